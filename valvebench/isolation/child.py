"""A child process that cannot outlive this one, with a scratch folder and a log."""

import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import psutil

from ..common.errors import telling_line
from ..common.loader import loader_paths
from . import watchdog

_SCRIPT = Path(__file__).with_name("child_script.py")
_LOG_BYTES = 20_000
_ONE_THREAD = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    "VECLIB_MAXIMUM_THREADS": "1",
}


class Launch(NamedTuple):
    """How to start a child: whose functions it offers, and under which Python."""

    source: str = f"{__package__}.serve"
    python: str | None = None
    """None for our own, with our own packages."""
    under: tuple[str, ...] = ()
    """A command to put before Python's."""
    variables: tuple[tuple[str, str], ...] = ()


class Child:
    """Runs `child_script.py` in a session of its own, where Ctrl-C does not look like a crash."""

    def __init__(self, launch: Launch) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="valvebench-worker-"))
        self._log = self.folder / "log.txt"
        self._closed = threading.Lock()
        self._messages = queue.SimpleQueue[tuple[str, Any]]()
        command = [*launch.under, launch.python or sys.executable, "-P", _SCRIPT, launch.source]
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.folder,
                env=self._environment(launch),
                start_new_session=True,
            )
        self.pid = self._process.pid
        self._watchdog = watchdog.start(self.pid, self.folder)
        threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True).start()

    def _environment(self, launch: Launch) -> dict[str, str]:
        variables = {**os.environ, **_ONE_THREAD, **loader_paths(), **dict(launch.variables)}
        variables |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self.folder))
        variables["PYTHONUNBUFFERED"] = "1"
        # Dask's setting makes the allocator hand memory back at once, which slows a run.
        variables.pop("MALLOC_TRIM_THRESHOLD_", None)
        if launch.python is None:
            variables["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        else:
            # Our own valvebench must not stand in for that environment's.
            variables.pop("PYTHONPATH", None)
            folders = [os.path.dirname(launch.python), *os.get_exec_path()]
            variables["PATH"] = os.pathsep.join(folders)
        return variables

    def _listen(self, channel: IO[bytes]) -> None:
        with channel, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(channel))
        self._messages.put(("died", None))

    @property
    def alive(self) -> bool:
        return not self._closed.locked() and self._process.poll() is None

    def call(self, function: str, *arguments: Any) -> None:
        """Start one of the child's functions. `receive` gives what it sends."""
        assert self._process.stdin is not None
        self.clear_log()
        # If the child is gone, its next message says so.
        with suppress(OSError, ValueError):
            self._process.stdin.write(pickle.dumps((function, arguments)))
            self._process.stdin.flush()

    def receive(self, timeout: float | None) -> tuple[str, Any]:
        """Return the kind and value of the next message, or "quiet" if none comes in time."""
        try:
            return self._messages.get(timeout=timeout)
        except queue.Empty:
            return "quiet", None

    def ask(self, function: str, *arguments: Any, timeout: float | None = None) -> Any:
        """Return what a function returns. If it dies or is late, raise `ChildProcessError`."""
        self.call(function, *arguments)
        kind, value = self.receive(timeout)
        if kind == "done":
            return value
        why = f"it took over {timeout:g} s" if kind == "quiet" else telling_line(self.log())
        self.close()
        raise ChildProcessError(why or "it ended early, and said nothing")

    def clear_log(self) -> None:
        with suppress(OSError):
            os.truncate(self._log, 0)

    def log(self) -> str:
        """Return the end of what the child has printed."""
        with suppress(OSError), self._log.open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
            return log.read().decode(errors="replace")
        return ""

    def usage(self, with_children: bool = False) -> tuple[float, float]:
        """Measure the resident memory in megabytes, and the CPU seconds."""
        megabytes = seconds = 0.0
        with suppress(psutil.Error):
            own = psutil.Process(self.pid)
            for process in (own, *own.children(recursive=True)) if with_children else (own,):
                megabytes += process.memory_info().rss / 2**20
                seconds += sum(process.cpu_times()[:4])
        return megabytes, seconds

    def exit_status(self) -> int:
        """Of a child that has stopped talking. A signal's number is negative."""
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(2)
        return 0

    def close(self) -> None:
        """Kill the child and all that it started, and remove the folder. Any thread may call it."""
        if self._closed.acquire(blocking=False):
            watchdog.kill_tree(self.pid, self.folder)
            self._watchdog.kill()
            for process in (self._process, self._watchdog):
                process.wait()
                with suppress(OSError):
                    assert process.stdin is not None
                    process.stdin.close()
            shutil.rmtree(self.folder, ignore_errors=True)
