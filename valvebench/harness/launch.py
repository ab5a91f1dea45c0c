"""Start a worker's process: a fresh Python, or a copy of this one, which needs no imports."""

import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import IO

from ..common.loader import loader_paths

ONE_THREAD = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    "VECLIB_MAXIMUM_THREADS": "1",
}
_may_fork = False


def allow_forking() -> None:
    """Let workers start as copies of this process.

    Call it only in a process that is ours alone, and before it imports NumPy.
    """
    global _may_fork
    os.environ.update(ONE_THREAD)
    _may_fork = sys.platform == "linux"


class Forked:
    """As much of `subprocess.Popen` as a worker needs."""

    def __init__(self, folder: Path, log: IO[bytes], environment: dict[str, str]) -> None:
        from . import child

        (task_out, task_in), (answer_out, answer_in), (ready, set_up) = (
            os.pipe() for _ in range(3)
        )
        sys.stdout.flush()
        sys.stderr.flush()
        self.returncode: int | None = None
        self.pid = os.fork()
        if not self.pid:
            try:
                os.setsid()
                for source, target in ((task_out, 0), (answer_in, 1), (log.fileno(), 2)):
                    os.dup2(source, target)
                for end in (task_out, task_in, answer_out, answer_in, ready, set_up):
                    os.close(end)
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                sys.path[:] = map(os.path.abspath, sys.path)
                os.chdir(folder)
                os.environ.update(environment)
                child.main()
            except BaseException:
                traceback.print_exc()
            os._exit(1)
        for end in (task_out, answer_in, set_up):
            os.close(end)
        # Until the child has its own session, it could not be killed as one.
        os.read(ready, 1)
        os.close(ready)
        self.stdin, self.stdout = os.fdopen(task_in, "wb"), os.fdopen(answer_out, "rb")

    def poll(self, flags: int = os.WNOHANG if sys.platform != "win32" else 0) -> int | None:
        if self.returncode is None and (ended := os.waitpid(self.pid, flags))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def wait(self, timeout: float | None = None) -> int | None:
        deadline = time.monotonic() + (timeout or 0)
        while timeout and self.poll() is None and time.monotonic() < deadline:
            time.sleep(0.01)
        return self.poll() if timeout else self.poll(0)


def launch(folder: Path, log: IO[bytes]) -> "subprocess.Popen[bytes] | Forked":
    """Start a worker in a session of its own, where Ctrl-C does not look like its crash."""
    environment = {
        # Dask's setting makes the allocator hand memory back at once, which slows a run.
        **{key: value for key, value in os.environ.items() if key != "MALLOC_TRIM_THRESHOLD_"},
        **ONE_THREAD,
        **loader_paths(),
        **dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder)),
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "PYTHONUNBUFFERED": "1",
    }
    if _may_fork and threading.active_count() == 1 and "MALLOC_TRIM_THRESHOLD_" not in os.environ:
        return Forked(folder, log, environment)
    return spawn([sys.executable, "-m", f"{__package__}.child"], environment, folder, log)


def spawn(
    command: list[str], environment: dict[str, str], folder: Path, log: IO[bytes]
) -> subprocess.Popen[bytes]:
    """Start a program in a session of its own, with pipes to its input and output."""
    pipe, env = subprocess.PIPE, environment | {"TMPDIR": str(folder)}
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=log, cwd=folder, env=env, start_new_session=True
    )
