"""Kill a worker and remove its folder when the supervisor dies, even by `kill -9`.

    python watchdog.py PID FOLDER

It is a process of its own because a worker stuck in a solver can run no Python. It learns of the
death when its standard input closes.
"""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path


def kill_tree(pid: int, folder: os.PathLike[str] | str) -> None:
    """Kill a process that leads its own process group, and all that it started.

    On Linux, one that has left the group is known by its `TMPDIR`, which is the worker's `folder`.
    """
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
        for environment in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                if b"TMPDIR=" + os.fsencode(folder) in environment.read_bytes().split(b"\0"):
                    os.kill(int(environment.parent.name), signal.SIGKILL)


def start(pid: int, folder: os.PathLike[str]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-IS", __file__, str(pid), folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


if __name__ == "__main__":
    sys.stdin.buffer.read()
    kill_tree(int(sys.argv[1]), sys.argv[2])
    shutil.rmtree(sys.argv[2], ignore_errors=True)
