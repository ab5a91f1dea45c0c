"""Show a study's progress on standard error, with an estimate of the time left."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from ..common.errors import count
from ..harness import runner
from ..harness.plan import PlannedRun
from ..methods.result import FrozenResult
from .output import figure, note

if TYPE_CHECKING:
    from ..harness.tuning.trials import TuningTrial


@contextmanager
def study_progress(then: str = "") -> Iterator[runner.Progress]:
    """A line for each finished run, and on a terminal a bar beneath them.

    `then` is said once no run is left. It names work that the estimate leaves out.
    """
    console = Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}")
    bar = Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task("", total=None)
    began, stored, warned = time.monotonic(), 0, set[str]()

    def show(done: int, total: int, run: PlannedRun | None, result: FrozenResult | None) -> None:
        nonlocal began, stored
        left = ""
        if run is None or result is None:
            began, stored = time.monotonic(), done
            note(f"{count(total, 'run')}: {done} stored or skipped, {total - done} to do")
        else:
            # Runs are interleaved, so those done are a fair sample of those to come.
            seconds = (time.monotonic() - began) / (done - stored) * (total - done)
            left = f"about {timedelta(seconds=round(seconds))} left"
            for warning in (f"warning: {run.problem.network}: {each}" for each in result.warnings):
                if warning not in warned:
                    warned.add(warning)
                    note(warning)
            value = f"AZP {figure(result.azp)}"
            if result.kkt:
                value = f"objective {figure(result.kkt.objective_per_step)}"
            note(
                f"[{done}/{total}] {run.label}: "
                f"{result.status}, {value}, {result.seconds.total:.2f} s; {left}"
            )
        if then and done == total:
            note(then)
        bar.update(task, completed=done, total=total, description=left, refresh=True)

    with bar:
        yield show


def show_trial(trial: "TuningTrial") -> None:
    point = " ".join(f"{name}={value}" for name, value in trial.point.items()) or "the base solver"
    cost = (
        f"at a cost of {sum(trial.costs):.4g}" if trial.passed else f"in run {len(trial.costs) + 1}"
    )
    note(f"[trial {trial.number}] {trial.outcome} {cost}: {point.replace('options.', '')}")
