"""Run, tune, compare and follow studies."""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from .common.errors import InputError
from .common.settings import Setting
from .harness.ledger import statuses
from .harness.plan import plan_study
from .harness.runner import Progress, open_bench
from .harness.study import load_study
from .harness.subject import Subject
from .harness.tracking.instructions import require_valgrind
from .harness.tuning.plan import plan_tuning

if TYPE_CHECKING:
    import pandas as pd

    from .analysis.compare import Comparison
    from .analysis.tracking.history import Timeline
    from .analysis.tuning import Tuned
    from .harness.tuning.trials import TuningTrial

BUDGET = 600.0
"""Seconds for a comparison that runs its own study: about what a pull request can wait."""


def run(
    study: str | Path,
    out: str | Path,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    seeds: int | None = None,
    time_limit: float | None = None,
    memory_limit: float | str | None = None,
    progress: Progress | None = None,
    retry: str | Collection[str] = (),
    trace: bool | None = None,
    program: str | Path | None = None,
    label: str | None = None,
    measure: str | None = None,
) -> "pd.DataFrame":
    """Run, or resume, a bundled study or a study file, and write its report.

    Stored runs with a status in `retry` are done again. `program` goes to every solver that can
    run one, `label` names what is tested, and `measure="instructions"` counts those too.
    """
    from .analysis.outputs import check_folder
    from .analysis.report import write_report

    loaded, path = load_study(
        study, seeds=seeds, time_limit=time_limit, memory_limit=memory_limit, trace=trace
    )
    subject = Subject.parse({"program": program, "label": label, "measure": measure})
    again, runs = statuses(retry), plan_study(loaded, path, subject)
    if subject.measure == "instructions" and not scheduler:
        require_valgrind()
    check_folder(Path(out))
    with open_bench(Path(out), jobs, scheduler) as bench:
        bench.publish(loaded, runs)
        bench.complete(runs, progress, again)
        bench.find_references(loaded, (run.problem for run in runs if not run.skip))
        bench.run_controls(loaded, runs)
        return write_report(Path(out))


def tune(
    study: str | Path,
    out: str | Path,
    *,
    trials: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    on_trial: "Callable[[TuningTrial], None] | None" = None,
    progress: Progress | None = None,
) -> "Tuned":
    """Search a study's `[tune.space]`, or resume the search, and test the winner."""
    from .analysis.best_known import best_known_by_key
    from .analysis.outputs import check_folder
    from .analysis.report import write_report
    from .analysis.tuning import write_tuning
    from .harness.tuning import tune as tuner

    plan = plan_tuning(*load_study(study), trials)
    check_folder(Path(out), tuning=True)
    known = best_known_by_key({problem.network for problem in plan.problems.values()})
    with open_bench(Path(out), jobs, scheduler) as bench:
        tuning = tuner.tune(plan, bench, known, on_trial, progress)
        return write_tuning(tuning, write_report(Path(out)), Path(out))


def compare(
    base: str | Path,
    new: str | Path,
    *,
    study: str | Path | None = None,
    seeds: int | None = None,
    budget: float | None = None,
    measure: str | None = None,
    progress: Callable[[str], None] | None = None,
    **thresholds: float | None,
) -> "Comparison":
    """What changed between two results folders. `thresholds` are the command's `max_` flags.

    With a `study`, each side is a solver program or a Python environment, and is run here. Pairs
    are added for up to `budget` seconds, and `progress` is given a line on each.
    """
    from .analysis.compare import Thresholds, compare_folders
    from .analysis.tracking.interleaved import Interleaved
    from .harness.tracking.sides import Side

    limits = Thresholds.parse({**thresholds, "measure": measure})
    if study is None:
        if seeds is not None or budget is not None:
            raise InputError("seeds and budget are for a comparison that runs a study: add --study")
        return compare_folders(Path(base), Path(new), limits)
    path = load_study(study, seeds=seeds)[1]
    seconds = Setting(float, low=0).check("budget", BUDGET if budget is None else budget)
    if limits.measure == "instructions":
        require_valgrind()
    with (
        closing(Side(str(base), path, seeds, limits.measure)) as first,
        closing(Side(str(new), path, seeds, limits.measure)) as second,
    ):
        return Interleaved([first, second], limits, progress or (lambda _: None)).compare(seconds)


def history(sources: Sequence[str | Path], out: str | Path | None = None) -> "Timeline":
    """Where results changed, over folders or CSV files given oldest first.

    With `out`, the page and the file for github-action-benchmark are written in that folder.
    """
    from .analysis.tracking.history import read_timeline
    from .analysis.tracking.history_page import write_history

    if not (paths := [sources] if isinstance(sources, str | Path) else sources):
        raise InputError("history needs at least one results folder")
    timeline = read_timeline([Path(each) for each in paths])
    if out is not None:
        write_history(timeline, Path(out))
    return timeline
