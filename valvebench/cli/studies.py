"""`valvebench run`, `report` and `tune`."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError, count
from ..common.overwriting import check_replaceable, write_output
from . import flags
from .output import note, print_blocks, say, table


def results_folder(study: str, out: str | None) -> Path:
    return Path(out) if out else Path("results", Path(study).stem)


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note(f"interrupted; the finished runs are in {folder}, and the same command resumes")
        raise


def run(
    study: flags.Study,
    out: flags.Out = None,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    seeds: flags.Seeds = None,
    time_limit: flags.TimeLimit = None,
    memory_limit: flags.MemoryLimit = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="List what is stored and what is to do, and do nothing.")
    ] = False,
    retry: Annotated[
        list[str] | None, Option(help="Do stored failures again: STATUS,... such as crashed.")
    ] = None,
    trace: Annotated[bool, Option("--trace", help="Keep and draw every iteration.")] = False,
    program: Annotated[
        str | None, Option(help="An AMPL solver executable, for every solver that can run one.")
    ] = None,
    label: flags.Label = None,
    measure: flags.Measure = None,
    overwrite: flags.Overwrite = False,
) -> int:
    """Run or resume a study, and write its report."""
    from ..api import studies
    from .progress import study_progress
    from .summary import print_summary

    overrides: dict[str, Any] = {
        "seeds": seeds,
        "time_limit": time_limit,
        "memory_limit": memory_limit,
        "trace": trace or None,
    }
    folder, again = results_folder(study, out), ",".join(retry or [])
    subject: dict[str, Any] = {"program": program, "label": label, "measure": measure}
    if dry_run:
        _print_plan(study, overrides, subject, folder, again)
        return 0
    then = "Finishing with any reference runs and controls, which can be slow, and the report"
    with _resumable(folder), study_progress(then) as progress:
        frame = studies.run(
            study,
            folder,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            retry=again,
            overwrite=overwrite,
            **overrides,
            **subject,
        )
    print_summary(frame, folder)
    return 0 if frame.verified.any() else 1


def report(
    sources: Annotated[list[Path], Argument(help="Results folders, or results.csv files.")],
    out: Annotated[
        Path | None, Option(help="Where to write; default the one results folder.")
    ] = None,
    solver: Annotated[list[str] | None, Option(help="Keep only this one; may be repeated.")] = None,
    baseline: Annotated[
        str | None, Option(help="The solver to judge the others against, instead of the study's.")
    ] = None,
    margin: Annotated[
        float | None, Option(help="The points of missed gain within which two are equivalent.")
    ] = None,
    paver: Annotated[Path | None, Option(help="Also write this trace file for PAVER.")] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write the CSV file and the reports again, of one study or of several side by side."""
    from ..analysis.paver import to_paver
    from ..analysis.report import draw_report
    from .summary import print_summary

    if out is None and (solver or len(sources) > 1 or sources[0].suffix.lower() == ".csv"):
        raise InputError("say where the new report goes, with --out DIR")
    if paver:
        check_replaceable(paver, overwrite)
    folder = out or sources[0]
    frame = draw_report(sources, folder, solver or (), overwrite, baseline, margin)
    if paver:
        write_output(paver, to_paver(frame), overwrite)
    print_summary(frame, folder)


def tune(
    study: flags.Study,
    out: flags.Out = None,
    trials: Annotated[int | None, Option(help="How many in all, instead of the study's.")] = None,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    label: flags.Label = None,
    overwrite: flags.Overwrite = False,
) -> int:
    """Search for faster solver settings, and test them on held-out runs."""
    from ..api import studies
    from .progress import show_trial, study_progress

    folder = results_folder(study, out)
    with _resumable(folder), study_progress() as progress:
        tuned = studies.tune(
            study,
            folder,
            trials=trials,
            jobs=jobs,
            scheduler=scheduler,
            on_trial=show_trial,
            label=label,
            overwrite=overwrite,
            progress=progress,
        )
    print_blocks(tuned.blocks)
    if tuned.winner:
        say(f"\nThe winner, also in {folder / 'tuned.toml'}:\n\n{tuned.toml.rstrip()}")
    return 0 if tuned.winner or tuned.base_passed else 1


def _print_plan(
    name: str, overrides: dict[str, Any], subject: dict[str, Any], folder: Path, retry: str
) -> None:
    from ..api.studies import subject_of
    from ..harness.ledger import statuses, take_stock
    from ..harness.plan import plan_study
    from ..harness.store import FILE, open_store
    from ..harness.study import load_study

    study, path = load_study(name, **overrides)
    runs = plan_study(study, path, subject_of(**subject))
    with open_store(folder) if (folder / FILE).is_file() else nullcontext() as store:
        entries = take_stock(store, runs, statuses(retry))
    states = ["skipped" if r.skip else "stored" if entries[r.key].stored else "to do" for r in runs]
    rows = (
        [r.problem.label, r.solver, r.task.run.seed, state, r.skip or entries[r.key].reason]
        for r, state in zip(runs, states, strict=True)
    )
    table(["problem", "solver", "seed", "state", "why"], rows)
    tally = ", ".join(f"{states.count(state)} {state}" for state in ("skipped", "stored", "to do"))
    say(f"\n{count(len(runs), 'run')}, {tally} in {folder}, at most {study.time_limit:g} s each")
