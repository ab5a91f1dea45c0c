"""Write a study's CSV file and its two reports."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import matplotlib
import pandas as pd

from ..common.errors import InputError, StoreWarning, count, some, unknown
from ..common.settings import Setting
from ..harness.store import FILE
from ..pages.document import (
    Block,
    Chart,
    Heading,
    Picker,
    Table,
    Text,
    to_html,
    to_markdown,
)
from ..pages.plotting import STYLE
from .findings import Findings, findings_of
from .latex import to_latex
from .outputs import write_outputs
from .references import contradictions
from .results import to_csv
from .sections import answer, appendix, figures, tables, traces
from .stored_runs import Source, open_source, side_by_side, unlike_machines
from .summary import scored


def _blocks(
    frame: pd.DataFrame, parts: Sequence[Findings], sources: Sequence[Source]
) -> Iterator[Block]:
    study = sources[0].study if len(sources) == 1 else {}
    runs = scored(frame)
    sizes = (count(runs[name].nunique(), name) for name in ("problem", "solver", "seed"))
    about = f"{count(len(runs), 'run')}: {', '.join(sizes)}."
    yield Text(
        f"{study['description'].rstrip('.')}. {about}" if study.get("description") else about
    )
    if missing := sum(source.missing for source in sources):
        yield Text(f"{count(missing, 'planned run')} still to do.", "This study is unfinished.")
    yield from (Text(f"{each}.", "Warning:") for each in _warnings(sources))
    if wrong := contradictions(frame):
        yield Text(f"{some(wrong, 3)}.", "A lower bound is wrong, or the verifier is.")
    yield from appendix.skipped(frame)
    if runs.empty:
        return
    first, *others = parts
    yield from answer.answer(first)
    yield Picker(runs.problem.unique().tolist(), sorted(runs.solver.unique()))
    yield from _evidence(first)
    for found in others:
        yield Heading("Subproblems")
        yield from answer.answer(found)
        yield from map(_set_apart, _evidence(found))
    yield Heading("Details")
    for section in (appendix.controls, appendix.failures, appendix.problems, appendix.stationarity):
        yield from section(runs)
    yield from appendix.provenance(runs, study)


def _evidence(found: Findings) -> Iterator[Block]:
    yield from tables.solvers(found)
    yield from tables.settings(found)
    yield Heading("Figures")
    for section in (figures.tradeoff, figures.profiles, figures.grids, figures.growth):
        yield from section(found)
    yield from traces.iterations(found)


def _set_apart(block: Block) -> Block:
    """Rename a block on subproblems, to follow those on designs in one report."""
    match block:
        case Heading(text):
            return Heading(f"{text}, on subproblems")
        case Chart(name=name) | Table(name=name):
            return replace(block, name=f"subproblem-{name}")
    return block


def _warnings(sources: Sequence[Source]) -> Iterator[str]:
    yield from (each for source in sources for each in source.damage)
    if why := unlike_machines(sources):
        yield f"{why}, so times from different sources cannot be compared"


def _files(
    frame: pd.DataFrame, parts: Sequence[Findings], sources: Sequence[Source]
) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {"results.csv": to_csv(frame)}
    with matplotlib.rc_context(STYLE):
        title = f"Study: {' and '.join(dict.fromkeys(source.name for source in sources))}"
        blocks = list(_blocks(frame, parts, sources))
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
    paths: Sequence[Path],
    out: Path,
    solvers: Sequence[str] = (),
    overwrite: bool = False,
    baseline: str | None = None,
    margin: float | None = None,
) -> pd.DataFrame:
    """One report of results folders and CSV files, with only `solvers` if any are named.

    `baseline` and `margin` replace the study's.
    """
    if solvers or list(paths) != [out]:
        _check_apart(paths, out)
    with ExitStack() as opened:
        sources = [opened.enter_context(open_source(path)) for path in paths]
        frame = side_by_side(sources, solvers)
        frame = _judged_against(frame, baseline, margin)
        check_results_kept(out, overwrite, frame)
        for warning in _warnings(sources):
            warnings.warn(warning, StoreWarning, stacklevel=3)
        files = _files(frame, list(findings_of(frame)), sources)
    write_outputs(out, files, overwrite)
    if wrong := contradictions(frame):
        raise InputError(f"{out}: {wrong[0]}; trust neither until that is explained")
    return frame


def _judged_against(
    frame: pd.DataFrame, baseline: str | None, margin: float | None
) -> pd.DataFrame:
    if baseline is not None:
        if baseline not in set(frame.solver):
            raise InputError(f"baseline: {unknown('solver', baseline, frame.solver.unique())}")
        frame = frame.assign(is_baseline=frame.solver == baseline)
    if margin is not None:
        frame = frame.assign(margin=Setting(float, low=1e-3, high=100).check("margin", margin))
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
