"""Run, tune, compare and follow studies."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.errors import InputError
from ..common.settings import Setting
from ..design.options import DesignOptions
from ..design.result import Result
from ..harness.ledger import statuses
from ..harness.plan import plan_study
from ..harness.runner import Progress, open_bench
from ..harness.study import load_study
from ..harness.subject import Subject
from ..harness.tracking.instructions import require_valgrind
from ..harness.tuning.plan import plan_tuning
from ..isolation.pool import Pool
from .work import carry_out

if TYPE_CHECKING:
    import pandas as pd

    from ..analysis.compare import Comparison
    from ..analysis.tracking.history import Timeline
    from ..analysis.tuning import Tuned
    from ..harness.tuning.trials import TuningTrial

BUDGET = 600.0
"""Seconds for a comparison that runs its own study: about what a pull request can wait."""


def subject_of(**given: Any) -> Subject:
    """A study's problems may have the design tool's settings, and be checked by it."""
    return Subject.parse({**given, "work": carry_out, "problem_options": DesignOptions})


def _with_full_results(progress: Progress | None) -> Progress | None:
    if progress is None:
        return None
    return lambda done, total, run, result: progress(done, total, run, result and Result.of(result))


def run(
    study: str | Path | Mapping[str, Any],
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
    overwrite: bool = False,
) -> "pd.DataFrame":
    """Run or resume a study, and write its report.

    Args:
        study: A bundled study's name, a study file, or a dict with the keys of one.
        out: The results folder.
        jobs: How many runs to do at once on this machine.
        scheduler: A Dask scheduler's address, in place of `jobs`.
        seeds: How many seeds, in place of the study's.
        time_limit: Seconds for each run, in place of the study's.
        memory_limit: For each run: megabytes, or text such as `"4GB"`.
        progress: Called with the runs done and planned, and each finished run and its result.
        retry: Statuses, such as `crashed`, whose stored runs are to be done again.
        trace: Whether to keep every iteration.
        program: A solver's executable, for every solver of the study that can run one.
        label: A name for what is tested, such as a commit.
        measure: `"instructions"` to count those too, under Valgrind.
        overwrite: As for `solve`.

    Returns:
        A row for each run, as `load_results` gives them.

    Raises:
        InputError: If the study is wrong, or the folder cannot be used. A failed run is a row.

    Example:
        >>> valvebench.run("mine.toml", "results").status.tolist()
        ['solved']
    """
    from ..analysis.best_known import best_known_by_key
    from ..analysis.outputs import check_folder
    from ..analysis.report import check_results_kept, write_report

    loaded, path = load_study(
        study, seeds=seeds, time_limit=time_limit, memory_limit=memory_limit, trace=trace
    )
    subject = subject_of(program=program, label=label, measure=measure)
    again = statuses(retry)
    runs = plan_study(loaded, path, subject)
    if subject.measure == "instructions" and not scheduler:
        require_valgrind()
    check_results_kept(Path(out), overwrite)
    check_folder(Path(out), overwrite)
    with open_bench(Path(out), jobs, scheduler) as bench:
        bench.publish(loaded, runs)
        bench.complete(runs, _with_full_results(progress), again)
        known = best_known_by_key({run.problem.network for run in runs})
        unknown = (run.problem for run in runs if not run.skip and run.problem.key not in known)
        bench.find_references(loaded, unknown, subject)
        bench.run_controls(loaded, runs)
        return write_report(Path(out), overwrite)


def tune(
    study: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    trials: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    on_trial: "Callable[[TuningTrial], None] | None" = None,
    progress: Progress | None = None,
    label: str | None = None,
    overwrite: bool = False,
) -> "Tuned":
    """Search a study's `[tune.space]`, or resume the search, and test the winner on held-out runs.

    Args:
        study: A bundled study's name, a study file, or a dict with the keys of one.
        out: The results folder.
        trials: How many in all, in place of the study's.
        jobs: As for `run`.
        scheduler: As for `run`.
        on_trial: Called with each trial as it ends.
        progress: As for `run`, during the held-out runs.
        label: As for `run`.
        overwrite: As for `solve`.

    Returns:
        A `Tuned`, with the `winner`, its `toml`, its `gains` and each setting's `importance`.

    Raises:
        InputError: If the study is wrong, or has no `[tune]` table.

    Example:
        >>> valvebench.tune("mine.toml", "tuning", trials=1).winner["name"]
        'tuned'
    """
    from ..analysis.best_known import best_known_by_key
    from ..analysis.outputs import REPORT, TUNING, check_folder
    from ..analysis.report import check_results_kept, write_report
    from ..analysis.tuning import write_tuning
    from ..harness.tuning import tune as tuner

    plan = plan_tuning(*load_study(study), trials, subject_of(label=label))
    check_results_kept(Path(out), overwrite)
    check_folder(Path(out), overwrite, (*REPORT, *TUNING))
    known = best_known_by_key({problem.network for problem in plan.problems.values()})
    with open_bench(Path(out), jobs, scheduler) as bench:
        tuning = tuner.tune(plan, bench, known, on_trial, _with_full_results(progress))
        return write_tuning(tuning, write_report(Path(out), overwrite), Path(out), overwrite)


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
    """Judge what changed between two sets of results.

    Args:
        base: From before a change: a results folder or a `results.csv`. With a `study`, it is a
            solver program or a Python environment instead.
        new: The same, from after it.
        study: A study to run on both sides, interleaved.
        seeds: With a `study`: how many seeds, in place of its own.
        budget: With a `study`: the seconds after which no more pairs of runs are added.
        measure: `"instructions"` to judge those in place of time.
        progress: Called with a line on each pair of runs.
        **thresholds: The command's `max_` flags, such as `max_time_increase=10`.

    Returns:
        A `Comparison`. Its `regressed`, `empty` and `missing` say whether the change fails.

    Raises:
        InputError: If a side cannot be read or run, or the two have no run in common.

    Example:
        >>> _ = valvebench.run("mine.toml", "results")
        >>> valvebench.compare("results", "results").regressed
        False
    """
    from ..analysis.compare import Thresholds, compare_folders
    from ..analysis.tracking.interleaved import Interleaved
    from ..harness.tracking.sides import Side

    limits = Thresholds.parse({**thresholds, "measure": measure})
    if study is None:
        if seeds is not None or budget is not None:
            raise InputError("seeds and budget are for a comparison that runs a study: add --study")
        return compare_folders(Path(base), Path(new), limits)
    loaded, path = load_study(study, seeds=seeds)
    seconds = Setting(float, low=0).check("budget", BUDGET if budget is None else budget)
    if limits.measure == "instructions":
        require_valgrind()
    subject = subject_of(measure=limits.measure)
    with closing(Pool()) as pool:
        sides = [Side(str(side), loaded, path, subject, pool) for side in (base, new)]
        return Interleaved(sides, limits, progress or (lambda _: None)).compare(seconds)


def history(
    sources: Sequence[str | Path], out: str | Path | None = None, *, overwrite: bool = False
) -> "Timeline":
    """Find where results changed over many labels.

    Args:
        sources: Results folders or `results.csv` files, the oldest first.
        out: A folder for the page, and for the file that github-action-benchmark reads.
        overwrite: As for `solve`.

    Returns:
        A `Timeline`, with its `labels`, its `points` and the `shifts` that were found.

    Raises:
        InputError: If a source cannot be read, or holds no run.

    Example:
        >>> _ = valvebench.run("mine.toml", "results", label="v1")
        >>> valvebench.history(["results"]).labels
        ('v1',)
    """
    from ..analysis.tracking.history import read_timeline
    from ..analysis.tracking.history_page import write_history

    if not (paths := [sources] if isinstance(sources, str | Path) else sources):
        raise InputError("history needs at least one results folder")
    timeline = read_timeline([Path(each) for each in paths])
    if out is not None:
        write_history(timeline, Path(out), overwrite)
    return timeline
