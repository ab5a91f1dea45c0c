"""Write a results folder's CSV file and its two reports."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import matplotlib
import pandas as pd

from ..common.errors import count
from ..common.files import write_file
from ..harness.store import Store, open_store
from .document import Block, Chart, Text, to_html, to_markdown
from .plotting import STYLE
from .results import to_csv, to_frame
from .sections import answer, designs, profiles, settings, tables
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
    if runs.empty:
        yield from tables.failures(frame)
        return
    order = by_solver(runs).solver.tolist()
    yield from answer.answer(runs)
    yield from tables.solvers(runs)
    yield from tables.failures(frame)
    yield from tables.problems(runs)
    yield from profiles.growth(runs, order)
    yield from profiles.performance(runs, order)
    yield from profiles.reliability_curves(runs, order)
    yield from settings.time_split(runs, order)
    yield from settings.schedules(runs)
    yield from settings.hessians(runs)
    yield from settings.violations(runs, order)
    yield from designs.designs(runs, store)
    yield from tables.all_runs(runs)
    yield from tables.provenance(runs, study)


def _remove_figures(folder: Path) -> None:
    """Those of the last report, which the new one may lack. Any other file there is the user's."""
    with suppress(OSError):
        markdown = (folder / "report.md").read_text(encoding="utf-8", errors="replace")
        for name in re.findall(r"^!\[.*\]\((figures/[\w-]+\.png)\)$", markdown, re.MULTILINE):
            (folder / name).unlink(missing_ok=True)


def write_report(folder: Path) -> pd.DataFrame:
    """Returns the runs."""
    with open_store(folder) as store, matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a name that the font lacks
        frame = to_frame(store.runs())
        write_file(folder / "results.csv", to_csv(frame))
        title = f"Study: {(store.note('study') or {}).get('name', folder.name)}"
        blocks = list(_blocks(frame, store))
        with suppress(OSError):  # writing into it gives the error
            (folder / "figures").mkdir(exist_ok=True)
        _remove_figures(folder)
        for chart in blocks:
            if isinstance(chart, Chart):
                write_file(folder / "figures" / f"{chart.name}.png", chart.render("png"))
        write_file(folder / "report.html", to_html(title, blocks))
        write_file(folder / "report.md", to_markdown(title, blocks))
    return frame
