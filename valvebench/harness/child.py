"""The child process: warm up, solve, and report, for one task after another.

Tasks arrive pickled on standard input, and (kind, value) messages leave on standard output.
Whatever the solvers print goes to standard error, which is the log.
"""

import errno
import faulthandler
import gc
import os
import pickle
import re
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import chdir, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from ..common.errors import InputError, telling_line
from ..common.jit import on_compiling
from ..methods.configure import settings_of
from ..methods.result import Result, Status
from ..methods.safeguards.settings import needs_passes
from ..solving.task import COMPILING, Task, make_task
from .calibration import calibration_seconds
from .study_task import StudyTask

Send = Callable[[str, Any], None]


@cache
def warm_up(
    method: str | None, backend: str | None, frozen: bool = True, control: str = "hourly"
) -> float:
    """Solve a tiny problem, to leave imports and compilation out of the timings that follow."""
    began = time.perf_counter()
    settings: dict[str, Any] = {"method": method, "backend": backend, "frozen": frozen}
    settings |= {"valves": 2, "duration": 1}
    settings |= {"control": control, "effort": 0.1} if method == "search" else {}
    if "max_rounds" in settings_of(str(method)):
        settings["max_rounds"] = 1
    if "generations" in settings_of(str(method)):
        settings |= {"generations": 2, "population": 4}
    if backend is not None:
        settings["candidates"] = "1,11,21"
    if "program" in settings_of(str(method), {"backend": backend}):
        settings["program"] = "bundled"  # an outside program gains nothing from a warm-up
    if "gap" in settings_of(str(method)):
        settings |= {"gap": 100, "candidates": "1,11,21"}
    make_task("net25", settings).execute()
    gc.freeze()
    return time.perf_counter() - began


def _cpu_seconds() -> float:
    children = os.times()
    return time.process_time() + children.children_user + children.children_system


def _peak_megabytes(reset: bool = False) -> float:
    """Read or reset this process's peak memory. It is 0 except on Linux."""
    with suppress(OSError):
        if reset:
            Path("/proc/self/clear_refs").write_text("5")
        elif peak := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(peak[1]) / 1024
    return 0.0


def _serve(task: Task, send: Send) -> None:
    def report(result: Result) -> None:
        send("progress", result)

    def tell(stage: str) -> None:
        send("stage", stage)

    with on_compiling(lambda: tell(COMPILING)):
        solver, problem, seconds = task.solver, task.problem, 0.0
        if solver.method != "search":
            seconds += warm_up(solver.method, solver.backend)
        searches = solver.method == "search" or task.searches
        # `split` allows backflow, which the same kernels take out of its designs.
        searches = (
            searches or solver.reduce or needs_passes(solver) or solver.formulation == "split"
        )
        if searches or not problem.frozen:
            seconds += warm_up("search", None, problem.frozen, problem.control)
    gc.collect()
    before = calibration_seconds() if isinstance(task, StudyTask) else 0.0
    _peak_megabytes(reset=True)
    send("started", seconds)
    cpu = _cpu_seconds()
    result = task.execute(report, tell)
    result = replace(result, cpu_seconds=_cpu_seconds() - cpu, peak_memory_mb=_peak_megabytes())
    if before:
        result = replace(result, calibration_seconds=(before + calibration_seconds()) / 2)
    send("done", result)


def _status(error: Exception) -> Status:
    if isinstance(error, MemoryError) or "bad_alloc" in str(error):
        return "memory_limit"
    return "crashed" if isinstance(error, ChildProcessError) else "failed"


def main() -> None:
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # A forked child has its parent's buffers, temporary folder and paused collector.
    sys.stdout, tempfile.tempdir = sys.stderr, None
    gc.freeze()
    gc.enable()
    faulthandler.enable()

    def send(kind: str, value: Any) -> None:
        pickle.dump((kind, value), channel, pickle.HIGHEST_PROTOCOL)
        channel.flush()

    tasks = os.fdopen(0, "rb")
    while tasks.peek(1):
        task = pickle.load(tasks)
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, chdir(folder):
                _serve(task, send)
        except InputError as error:
            send("refused", str(error))
        except Exception as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                send("refused", "the disk that holds temporary files is full")
                continue
            if not isinstance(error, ChildProcessError):
                traceback.print_exc()
            kind = "" if isinstance(error, ChildProcessError) else f"{type(error).__name__}: "
            send("error", (_status(error), kind + telling_line(str(error))))


if __name__ == "__main__":
    main()
