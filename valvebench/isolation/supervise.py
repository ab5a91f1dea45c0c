"""Supervise a child process, so that no hang, abort or runaway memory outlives its run."""

import math
import re
import signal
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..common.errors import InputError, telling_line
from ..common.sentences import metres
from ..methods.result import FrozenResult, Status
from ..solving.execute import Listener, Work
from ..solving.task import Task
from .child import Child
from .pool import SHARED, Pool
from .provenance import provenance

WARM_UP_LIMIT = 600.0
"""Seconds. The first warm-up after an install compiles the hydraulic solver."""
_BLOAT_MB = 300
"""A child that keeps more memory than this after a run is not used again."""
_SUSPENDED = 2.0
"""Seconds. A look at the child that comes this late means that we were suspended, as by Ctrl-Z."""
_LOOK = 0.5
_LOOK_AT_MEMORY = 0.05
"""Seconds between looks at the child: without a memory limit, and with one."""


class _Suspended(Exception):
    """This process was suspended during a run, so that run's times mean nothing."""


def run_isolated(
    task: Task,
    work: Work,
    listener: Listener = Listener(),  # noqa: B008
    pool: Pool = SHARED,
    timed: bool = False,
) -> FrozenResult:
    """Do `work` in a child process, and return a result however it ends.

    Bad input raises `InputError`. A `timed` run has the calibration timed beside it, and is done
    again if it was suspended.
    """
    heard = [kind for kind, hears in vars(listener).items() if hears]
    while True:
        with suppress(_Suspended), pool.lend() as child:
            child.call("run_task", task, work, heard, timed)
            return _Supervision(child, task, listener, timed).result()


class _Supervision:
    """One run in a child, from its warm-up to its end."""

    def __init__(self, child: Child, task: Task, listener: Listener, timed: bool) -> None:
        self._child = child
        self._task = task
        self._listener = listener
        self._timed = timed
        self._oom_kills = _oom_kills()
        self._provenance = provenance()
        self._latest = FrozenResult("failed", settings=task.settings)
        self._stage = ""
        self._began = self._last_look = time.perf_counter()
        self._limit = WARM_UP_LIMIT
        self._started = False
        self._resting_mb = self._peak_mb = self._cpu_before = self._cpu = 0.0

    def result(self) -> FrozenResult:
        ending = self._watch()
        result = self._latest
        if ending:
            seconds = time.perf_counter() - self._began
            result = result.cut_short(*ending, seconds, max(self._cpu - self._cpu_before, 0))
        result = replace(
            result,
            peak_memory_mb=max(self._peak_mb, self._resting_mb),
            start_memory_mb=self._resting_mb,
            log=self._child.log(),
            provenance=self._provenance,
        )
        # Memory that one run leaves behind would count against the next.
        if ending or self._child.usage()[0] > self._resting_mb + _BLOAT_MB:
            self._child.close()
        return result

    def _watch(self) -> tuple[Status, str] | None:
        """Follow the child's messages. If its run is cut short, return the status and why."""
        memory_limit = self._task.run.memory_limit or math.inf
        while True:
            kind, value = self._next_message()
            match kind, value:
                case "done", InputError():
                    raise value
                case "done", (status, message):
                    return status, message
                case "died", _:
                    return self._cause_of_death()
                case "started", _:
                    self._start(warm_up_seconds=value)
                case "milestone" | "built", _:
                    getattr(self._listener, kind)(value)
                case "interim" | "done", _:
                    self._latest = value
                    self._stage = _progress_of(value) or self._stage
                    self._peak_mb = max(self._peak_mb, value.peak_memory_mb or self._resting_mb)
                case _:
                    self._look(value or self._stage)
            if self._peak_mb > memory_limit:
                used = f"used {self._peak_mb:.0f} MB"
                return "memory_limit", f"{used}, over the limit of {memory_limit:g} MB"
            if kind == "done":
                return None
            if self._last_look >= self._began + self._limit:
                which = "time" if self._started else "warm-up"
                return "time_limit", f"stopped at the {which} limit of {self._limit:g} s"

    def _next_message(self) -> tuple[str, Any]:
        look = _LOOK_AT_MEMORY if self._task.run.memory_limit else _LOOK
        seconds_left = self._began + self._limit - self._last_look
        message = self._child.receive(max(min(look, seconds_left), 0))
        waited = time.perf_counter() - self._last_look
        self._last_look += waited
        if waited > _SUSPENDED:
            if self._timed:
                raise _Suspended
            self._began += waited
        return message

    def _start(self, warm_up_seconds: float) -> None:
        self._child.clear_log()
        self._resting_mb, self._cpu_before = self._child.usage()
        self._provenance = self._provenance | {"warm_up_seconds": round(warm_up_seconds, 2)}
        self._began = self._last_look
        self._limit = self._task.run.time_limit or math.inf
        self._started = True

    def _look(self, stage: str) -> None:
        megabytes, self._cpu = self._child.usage(with_children=True)
        if self._started:
            self._peak_mb = max(self._peak_mb, megabytes)
        if stage:
            self._stage = stage
            self._listener.stage(stage)

    def _cause_of_death(self) -> tuple[Status, str]:
        code = self._child.exit_status()
        if code == -9 and _oom_kills() > self._oom_kills:
            return "memory_limit", "the system ran out of memory and killed the run"
        how = f"exited with status {code}"
        if code < 0:
            how = f"died of signal {-code} ({signal.strsignal(-code)})"
            self._latest = replace(self._latest, signal=-code)
        # What follows that heading is only Python's own stack.
        why = telling_line(self._child.log().partition("Fatal Python error")[0])
        return "crashed", f"the run {how}, after saying: {why}" if why else f"the run {how}"


def _progress_of(result: FrozenResult) -> str:
    bound, azp = result.lower_bound, result.azp_frozen
    if bound is not None:
        gap = "" if azp is None else ", gap " + metres(azp - bound, 3)
        return "lower bound " + metres(bound, 3) + gap
    is_placing = azp is not None and not result.seconds.check
    return "placing valves: the best AZP so far is " + metres(azp, 3) if is_placing else ""


def _oom_kills() -> int:
    with suppress(OSError):
        if match := re.search(r"^oom_kill (\d+)", Path("/proc/vmstat").read_text(), re.MULTILINE):
            return int(match[1])
    return 0
