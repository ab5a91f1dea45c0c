"""Write a results folder's CSV file and its two reports."""

from collections.abc import Iterator
from pathlib import Path

import matplotlib
import pandas as pd

from ..common.errors import InputError, count, some
from ..harness.store import Store, open_store
from .document import Block, Chart, Contents, Picker, Table, Text, to_html, to_markdown
from .fonts import families_for
from .latex import to_latex
from .outputs import write_outputs
from .plotting import STYLE
from .references import contradictions
from .results import read_runs, to_csv
from .sections import answer, bounds, designs, pairs, profiles, settings, tables, tradeoff
from .summary import by_solver, scored


def _blocks(frame: pd.DataFrame, store: Store) -> Iterator[Block]:
    runs, study = scored(frame), store.note("study") or {}
    sizes = [count(runs.problem.nunique(), "problem"), count(runs.solver.nunique(), "solver")]
    about = f"{count(len(runs), 'run')}: {', '.join(sizes)}, {count(runs.seed.nunique(), 'seed')}."
    yield Text(
        f"{study['description'].rstrip('.')}. {about}" if study.get("description") else about
    )
    if missing := store.planned() - len(frame):
        yield Text(f"{count(missing, 'planned run')} still to do.", "This study is unfinished.")
    yield from (Text(f"{damage}.", "Warning:") for damage in store.damage)
    if wrong := contradictions(frame):
        yield Text(f"{some(wrong, 3)}.", "A lower bound is wrong, or the verifier is.")
    if runs.empty:
        yield from tables.failures(frame)
        return
    order = by_solver(runs).solver.tolist()
    yield from answer.answer(runs)
    yield Picker(runs.problem.unique().tolist(), order)
    yield from tradeoff.tradeoff(runs, order)
    yield Contents()
    yield from tables.solvers(runs)
    yield from tables.failures(frame)
    yield from tables.problems(runs)
    yield from bounds.bounds(runs)
    yield from profiles.growth(runs, order)
    yield from profiles.performance(runs, order)
    yield from profiles.reliability_curves(runs, order)
    yield from settings.time_split(runs, order)
    yield from pairs.backends(runs)
    yield from settings.schedules(runs)
    yield from pairs.hessians(runs)
    yield from settings.violations(runs, order)
    yield from designs.designs(runs, store)
    yield from tables.all_runs(runs)
    yield from tables.provenance(runs, study)


def write_report(folder: Path) -> pd.DataFrame:
    """Returns the runs."""
    with open_store(folder) as store:
        frame = read_runs(store)
        files: dict[str, str | bytes] = {"results.csv": to_csv(frame)}
        names = frame.reindex(columns=["solver", "problem", "placement"]).astype(str).to_numpy()
        with matplotlib.rc_context(STYLE | {"font.family": families_for(set(names.ravel()))}):
            title = f"Study: {(store.note('study') or {}).get('name', folder.name)}"
            blocks = list(_blocks(frame, store))
            for block in blocks:
                if isinstance(block, Chart):
                    files |= {f"figures/{block.name}.{k}": block.render(k) for k in ("png", "pdf")}
                elif isinstance(block, Table) and block.name:
                    files[f"tables/{block.name}.tex"] = to_latex(block)
            files |= {
                "report.html": to_html(title, blocks),
                "report.md": to_markdown(title, blocks),
            }
    write_outputs(folder, files)
    if wrong := contradictions(frame):
        raise InputError(f"{folder}: {wrong[0]}; trust neither until that is explained")
    return frame
