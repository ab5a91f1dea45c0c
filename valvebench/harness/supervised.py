"""A child process that cannot outlive this one, with a scratch folder and a log."""

import os
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from . import watchdog
from .launch import Forked

LOG_BYTES = 20_000
Process = subprocess.Popen[bytes] | Forked


class Supervised:
    """`start` is given the folder and the open log, and starts the child in its own session."""

    def __init__(self, start: Callable[[Path, IO[bytes]], Process]) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="valvebench-worker-"))
        self._log, self._closed = self.folder / "log.txt", threading.Lock()
        with self._log.open("ab") as log:
            self._child = start(self.folder, log)
        self._watchdog = watchdog.start(self._child.pid, self.folder)

    @property
    def alive(self) -> bool:
        return not self._closed.locked() and self._child.poll() is None

    def _send(self, message: bytes) -> None:
        assert self._child.stdin is not None
        with suppress(BrokenPipeError):
            self._child.stdin.write(message)
            self._child.stdin.flush()

    def _tail(self) -> str:
        with suppress(OSError), self._log.open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - LOG_BYTES, 0))
            return log.read().decode(errors="replace")
        return ""

    def close(self) -> None:
        """Kill the child and all that it started, and remove the folder. Any thread may call it."""
        if self._closed.acquire(blocking=False):
            watchdog.kill_tree(self._child.pid, self.folder)
            self._watchdog.kill()
            for process in (self._child, self._watchdog):
                process.wait()
                with suppress(OSError):
                    assert process.stdin is not None
                    process.stdin.close()
            shutil.rmtree(self.folder, ignore_errors=True)
