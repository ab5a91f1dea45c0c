"""Supervise a child process, so that no hang, abort or runaway memory outlives its run."""

import os
import pickle
import queue
import re
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import psutil

from ..common.errors import InputError, telling_line
from ..methods.result import Result, Status
from ..solving.task import Task
from .launch import launch
from .provenance import provenance
from .study_task import StudyTask, is_counted
from .supervised import Supervised
from .tracking.instructions import InstructionCounter

WARM_UP_LIMIT = 600.0
"""Seconds. The first warm-up after an install compiles the hydraulic solver."""
_BLOAT_MB = 300
_PAUSE = 2.0
"""Seconds. A look at the child that comes this late means that we were suspended, as by Ctrl-Z."""


class Paused(Exception):
    """A study was suspended during a run, so that run's times mean nothing."""


class Worker(Supervised):
    """One warm child. After a run that had to be killed it is no longer `alive`."""

    def __init__(self) -> None:
        super().__init__(launch)
        self._counter, self._process = InstructionCounter(), psutil.Process(self._child.pid)
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(self._child.stdout,), daemon=True).start()

    def _listen(self, channel: IO[bytes]) -> None:
        with channel, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(channel))
        self._messages.put(("died", None))

    def run(self, task: Task, tell: Callable[[str], None] | None = None) -> Result:
        """Have the child solve a task, and return a result however it ends.

        Bad input raises `InputError`, and a study's run that was suspended raises `Paused`.
        """
        os.truncate(self._log, 0)
        oom_kills = _oom_kills()
        self._send(pickle.dumps(task, pickle.HIGHEST_PROTOCOL))

        memory_limit = task.run.memory_limit or float("inf")
        last = Result("failed", settings=task.settings)
        stage = ""
        about = provenance()  # while the child warms up
        began, limit, started = time.perf_counter(), WARM_UP_LIMIT, False
        resting = peak = cpu_before = cpu = 0.0
        ending: tuple[Status, str] | None = None
        last_look = time.perf_counter()
        while ending is None:
            wait = min(0.05 if task.run.memory_limit else 0.5, began + limit - time.perf_counter())
            try:
                kind, value = self._messages.get(timeout=max(wait, 0))
            except queue.Empty:
                kind, value = "quiet", None
            now = time.perf_counter()
            if now - last_look > _PAUSE:
                if isinstance(task, StudyTask):
                    raise Paused
                began += now - last_look
            last_look = now
            if kind in ("quiet", "stage"):
                megabytes, cpu = self._usage(with_children=True)
                peak = max(peak, megabytes) if started else 0.0
            if kind in ("stage", "quiet"):
                if tell is not None and (stage := value or stage):
                    tell(stage)
            elif kind == "started":
                os.truncate(self._log, 0)
                resting, cpu_before = self._usage()
                about = {**about, "warm_up_seconds": round(value, 2)}
                began, limit, started = (
                    time.perf_counter(),
                    task.run.time_limit or float("inf"),
                    True,
                )
            elif kind in ("progress", "done"):
                last = replace(value, problem=value.problem or last.problem)
                peak = max(peak, value.peak_memory_mb or resting)
                if value.lower_bound is not None:
                    stage = f"lower bound {value.lower_bound:.3f} m"
                    if value.azp_frozen is not None:
                        stage += f", gap {value.azp_frozen - value.lower_bound:z.3f} m"
                elif value.azp_frozen is not None and not value.seconds.check:
                    stage = f"placing valves: the best AZP so far is {value.azp_frozen:.3f} m"
            elif kind == "refused":
                raise InputError(value)
            elif kind == "error":
                ending = value
            elif kind == "died":
                ending = self._cause_of_death(oom_kills)
            if peak > memory_limit:
                ending = (
                    "memory_limit",
                    f"used {peak:.0f} MB, over the limit of {memory_limit:g} MB",
                )
            elif kind == "done":
                break
            elif ending is None and now - began >= limit:
                ending = (
                    "time_limit",
                    f"stopped at the {'time' if started else 'warm-up'} limit of {limit:g} s",
                )

        if ending is not None:
            total = time.perf_counter() - began
            last = last.cut_short(*ending, total, max(cpu - cpu_before, 0))
        result = replace(
            last,
            peak_memory_mb=max(peak, resting),
            start_memory_mb=resting,
            log=self._tail(),
            provenance=about,
        )
        if is_counted(task) and result.status == "solved":
            (file := self.folder / "task.pickle").write_bytes(pickle.dumps(task))
            count, warning = self._counter.count(file, task.run.time_limit)
            warnings = (*result.warnings, warning) if warning else result.warnings
            result = replace(result, instructions=count, warnings=warnings)
        # Memory that one run leaves behind would count against the next.
        if ending is not None or self._usage()[0] > resting + _BLOAT_MB:
            self.close()
        return result

    def _usage(self, with_children: bool = False) -> tuple[float, float]:
        """Measure the child's resident memory in megabytes, and its CPU seconds."""
        megabytes = seconds = 0.0
        with suppress(psutil.Error):
            children = self._process.children(recursive=True) if with_children else []
            for process in (self._process, *children):
                megabytes += process.memory_info().rss / 2**20
                seconds += sum(process.cpu_times()[:4])
        return megabytes, seconds

    def _cause_of_death(self, oom_kills: int) -> tuple[Status, str]:
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(2)
        code = self._child.returncode or 0
        if code == -9 and _oom_kills() > oom_kills:
            return "memory_limit", "the system ran out of memory and killed the run"
        how = f"exited with status {code}"
        if code < 0:
            how = f"died of signal {-code} ({signal.strsignal(-code)})"
        # What follows that heading is only Python's own stack.
        why = telling_line(self._tail().partition("Fatal Python error")[0])
        return "crashed", f"the run {how}" + (f", after saying: {why}" if why else "")

    def close(self) -> None:
        self._counter.close()
        super().close()


def _oom_kills() -> int:
    with suppress(OSError):
        if match := re.search(r"^oom_kill (\d+)", Path("/proc/vmstat").read_text(), re.MULTILINE):
            return int(match[1])
    return 0
