"""What a child process does with a task: warm up, do the work, and measure it."""

import errno
import gc
import os
import re
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..common.errors import InputError, telling_line
from ..common.jit import on_compiling
from ..methods.configure import settings_of
from ..methods.own_code import described
from ..methods.result import FrozenResult, Status
from ..methods.safeguards.settings import needs_passes
from ..solving.execute import COMPILING, Listener, Work, execute
from ..solving.resolve import resolve
from ..solving.task import Task
from .calibration import calibration_seconds

Send = Callable[[str, Any], None]
TINY_PROBLEM = {"valves": 2, "duration": 1}
"""On net25. It has the solver loaded, and its kernels compiled, in a fraction of a second."""
FEW_CANDIDATES = "1,11,21"
_BRIEF: dict[str, Any] = {
    "max_rounds": 1,
    "generations": 2,
    "population": 4,
    "gap": 100,
    "effort": 0.1,
}
_BRIEF |= {"program": "bundled"}
"""A warm-up gets whichever of these its method takes. An outside program gains nothing from one."""
_TRY_SECONDS = 1.0
"""For a user's function, which may use all the time that it is given."""
_warm: list[object] = []


def run_task(
    send: Send, task: Task, work: Work, heard: list[str], calibrates: bool
) -> FrozenResult | InputError | tuple[Status, str]:
    """Return the result; or a refusal; or, after an error, the status and the message.

    `heard` names the fields that the parent's own `Listener` has.
    """
    listener = Listener(**{kind: partial(send, kind) for kind in {"interim", *heard}})
    try:
        for own in task.own_code:
            own.prepare()
        with on_compiling(partial(listener.stage, COMPILING)):
            seconds = _warm_up(send, task, work)
        gc.collect()
        before = calibration_seconds() if calibrates else None
        _peak_megabytes(reset=True)
        send("started", seconds)
        cpu = _cpu_seconds()
        result = work(task, listener)
        result = replace(result, cpu_seconds=_cpu_seconds() - cpu, peak_memory_mb=_peak_megabytes())
        return replace(result, calibration_seconds=before and (before + calibration_seconds()) / 2)
    except InputError as error:
        return InputError(str(error))
    except ChildProcessError as error:
        return "crashed", telling_line(str(error))
    except Exception as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            return InputError("the disk that holds temporary files is full")
        traceback.print_exc()
        no_memory = isinstance(error, MemoryError) or "bad_alloc" in str(error)
        return "memory_limit" if no_memory else "failed", described(error)


def _warm_up(send: Send, task: Task, work: Work) -> float:
    """Solve tiny problems, to leave imports and compilation out of the timings that follow."""
    began = time.perf_counter()
    solver, problem = task.solver, task.problem
    if solver.method != "search" and not task.own_code:
        _solve_once({"method": solver.method, "backend": solver.backend}, task, execute)
    # `split` allows backflow, which search's kernels take out of its designs.
    borrows_kernels = solver.reduce or needs_passes(solver) or solver.formulation == "split"
    if solver.method == "search" or task.searches or borrows_kernels or not problem.frozen:
        chosen = {"method": "search", "control": problem.control, "frozen": problem.frozen}
        _solve_once(chosen, task, execute if problem.frozen else work)
    if task.own_code and task.own_code not in _warm:
        # From here the time limit holds, as a user's function may never return.
        send("started", 0.0)
        _try_own_code(task)
    return time.perf_counter() - began


def _try_own_code(task: Task) -> None:
    """It need not suit the tiny problem, so any error of its own waits for the real one."""
    tiny = resolve(
        "net25", TINY_PROBLEM | {"candidates": FEW_CANDIDATES, "time_limit": _TRY_SECONDS}
    )
    brief = {"subproblem": task.solver.subproblem and "penalty", "max_rounds": 1}
    with suppress(Exception):
        execute(replace(tiny, solver=task.solver.model_copy(update=brief)))
    _warm.append(task.own_code)


def _solve_once(chosen: dict[str, Any], task: Task, work: Work) -> None:
    if chosen in _warm:
        return
    taken = settings_of(chosen["method"], chosen)
    settings = {key: value for key, value in _BRIEF.items() if key in taken}
    if taken & {"backend", "gap"}:
        settings["candidates"] = FEW_CANDIDATES
    work(resolve("net25", TINY_PROBLEM | settings | chosen, type(task.problem)), Listener())
    gc.freeze()
    _warm.append(chosen)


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
