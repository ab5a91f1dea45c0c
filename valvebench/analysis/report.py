"""Write a study's CSV file and its two reports."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import matplotlib
import pandas as pd

from ..common.errors import InputError, StoreWarning, count, some
from ..harness.store import FILE, Store
from ..pages.document import (
    Block,
    Chart,
    Contents,
    Heading,
    Picker,
    Table,
    Text,
    to_html,
    to_markdown,
)
from ..pages.plotting import STYLE
from .latex import to_latex
from .outputs import write_outputs
from .references import contradictions
from .results import to_csv
from .sections import (
    answer,
    bounds,
    controls,
    designs,
    heat,
    mpcc,
    pairs,
    profiles,
    settings,
    stopping,
    subproblems,
    tables,
    traces,
    tradeoff,
)
from .stored_runs import Source, open_source, side_by_side, unlike_machines
from .subproblem_runs import is_subproblem
from .summary import by_solver, scored


def _blocks(frame: pd.DataFrame, sources: Sequence[Source]) -> Iterator[Block]:
    runs, study = scored(frame), sources[0].study if len(sources) == 1 else {}
    sizes = [count(runs.problem.nunique(), "problem"), count(runs.solver.nunique(), "solver")]
    about = f"{count(len(runs), 'run')}: {', '.join(sizes)}, {count(runs.seed.nunique(), 'seed')}."
    yield Text(
        f"{study['description'].rstrip('.')}. {about}" if study.get("description") else about
    )
    if missing := sum(source.missing for source in sources):
        yield Text(f"{count(missing, 'planned run')} still to do.", "This study is unfinished.")
    yield from (Text(f"{each}.", "Warning:") for each in _warnings(sources))
    if wrong := contradictions(frame):
        yield Text(f"{some(wrong, 3)}.", "A lower bound is wrong, or the verifier is.")
    if runs.empty:
        yield from tables.failures(frame)
        return
    own = is_subproblem(runs)
    if not own.all():
        store = sources[0].store if len(sources) == 1 else None
        yield from _on_designs(runs[~own], frame[~is_subproblem(frame)], store)
    if own.any():
        blocks = _on_subproblems(runs[own], frame if own.all() else frame[is_subproblem(frame)])
        yield from blocks if own.all() else _set_apart(blocks)
    yield from tables.provenance(runs, study)


def _on_designs(runs: pd.DataFrame, frame: pd.DataFrame, store: Store | None) -> Iterator[Block]:
    order = by_solver(runs).solver.tolist()
    yield from answer.answer(runs)
    yield from stopping.unlike_rules(runs)
    yield Picker(runs.problem.unique().tolist(), order)
    yield from tradeoff.tradeoff(runs, order)
    yield Contents()
    yield from tables.solvers(runs)
    yield from controls.controls(runs)
    yield from mpcc.stationarity(runs)
    yield from heat.heat_maps(runs, order)
    yield from tables.failures(frame)
    yield from tables.problems(runs)
    yield from bounds.bounds(runs)
    yield from profiles.growth(runs, order)
    yield from profiles.performance(runs, order)
    yield from profiles.reliability_curves(runs, order)
    yield from traces.progress(runs, order)
    yield from settings.time_split(runs, order)
    yield from pairs.backends(runs)
    yield from settings.schedules(runs)
    yield from pairs.hessians(runs)
    yield from settings.violations(runs, order)
    yield from traces.iterations(runs, order)
    if store:
        yield from designs.designs(runs, store)
    yield from stopping.stopping_rules(runs)
    yield from tables.all_runs(runs)


def _on_subproblems(runs: pd.DataFrame, frame: pd.DataFrame) -> Iterator[Block]:
    order = subproblems.ranked(runs).solver.tolist()
    yield from subproblems.answer(runs)
    yield from stopping.unlike_rules(runs)
    yield Picker(runs.problem.unique().tolist(), order)
    yield Contents()
    yield from subproblems.solvers(runs)
    yield from profiles.performance(runs, order)
    yield from heat.heat_maps(runs, order)
    yield from stopping.stopping_rules(runs)
    yield from tables.failures(frame)
    yield from pairs.backends(runs)
    yield from pairs.hessians(runs)
    yield from traces.iterations(runs, order)
    yield from subproblems.all_runs(runs)


def _set_apart(blocks: Iterable[Block]) -> Iterator[Block]:
    """The sections on subproblems, renamed to follow those on designs in one report."""
    yield Heading("Subproblems")
    for block in blocks:
        match block:
            case Heading(text):
                yield Heading(f"{text}, on subproblems")
            case Chart():
                yield replace(block, name=f"subproblem-{block.name}")
            case Table():
                yield replace(block, name=block.name and f"subproblem-{block.name}")
            case Text():
                yield block


def _warnings(sources: Sequence[Source]) -> Iterator[str]:
    yield from (each for source in sources for each in source.damage)
    if why := unlike_machines(sources):
        yield f"{why}, so times from different sources cannot be compared"


def _files(frame: pd.DataFrame, sources: Sequence[Source]) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {"results.csv": to_csv(frame)}
    with matplotlib.rc_context(STYLE):
        title = f"Study: {' and '.join(dict.fromkeys(source.name for source in sources))}"
        blocks = list(_blocks(frame, sources))
        for block in blocks:
            if isinstance(block, Chart):
                files |= {f"figures/{block.name}.{k}": block.render(k) for k in ("png", "pdf")}
            elif isinstance(block, Table) and block.name:
                files[f"tables/{block.name}.tex"] = to_latex(block)
        return files | {
            "report.html": to_html(title, blocks),
            "report.md": to_markdown(title, blocks),
        }


def write_report(folder: Path, overwrite: bool = False) -> pd.DataFrame:
    """Of the store in `folder`, beside it. Returns the runs."""
    return draw_report([folder], folder, overwrite=overwrite)


def draw_report(
    paths: Sequence[Path], out: Path, solvers: Sequence[str] = (), overwrite: bool = False
) -> pd.DataFrame:
    """One report of results folders and CSV files, with only `solvers` if any are named."""
    if solvers or list(paths) != [out]:
        _check_apart(paths, out)
    with ExitStack() as opened:
        sources = [opened.enter_context(open_source(path)) for path in paths]
        frame = side_by_side(sources, solvers)
        check_results_kept(out, overwrite, frame)
        for warning in _warnings(sources):
            warnings.warn(warning, StoreWarning, stacklevel=3)
        files = _files(frame, sources)
    write_outputs(out, files, overwrite)
    if wrong := contradictions(frame):
        raise InputError(f"{out}: {wrong[0]}; trust neither until that is explained")
    return frame


def check_results_kept(out: Path, overwrite: bool, runs: pd.DataFrame | None = None) -> None:
    """Refuse to replace a `results.csv` that has no store beside it, unless `runs` has its rows."""
    path = out / "results.csv"
    if overwrite or not path.is_file() or (out / FILE).exists():
        return
    try:
        with open_source(path) as earlier:
            row = ["problem_key", "solver", "seed"]
            kept = runs is not None and len(earlier.frame[row].merge(runs[row])) == len(
                earlier.frame
            )
    except InputError:
        return  # it holds no runs, so the rule for any other file applies
    if not kept:
        raise InputError(f"{path} holds runs that would be lost; give another folder as --out")


def _check_apart(paths: Sequence[Path], out: Path) -> None:
    """A report of other runs, or of fewer, must not take the place of a study's own."""
    if (out / FILE).exists() or (out / "results.csv").resolve() in [x.resolve() for x in paths]:
        raise InputError(f"{out} holds a study's own results; give another folder as --out")
