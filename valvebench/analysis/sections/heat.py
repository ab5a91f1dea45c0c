"""Every solver on every problem at a glance: one heat map of time, and one of the gap."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure

from ...pages.document import Block, Chart, Heading
from ...pages.plotting import MOST_MARKS, WIDTH, most_reliable, short
from ..statistics import TIME_SHIFT, shifted_geometric_mean

_FEWEST_PROBLEMS = 3
"""With fewer, the table of problems is as easy to read."""
_MOST_NAMED = 64
"""Beyond this many problems their names would overlap, so only every so many is written."""


def _draw(table: pd.DataFrame, failed: pd.DataFrame, label: str, by_time: bool) -> Figure:
    solvers, problems = table.shape
    figure = Figure(figsize=(WIDTH, 2.1 + 0.24 * solvers), layout="constrained")
    axes, top = figure.subplots(), float(np.nanmax(table.to_numpy(), initial=0))
    norm: Normalize = LogNorm(1, max(top, 2)) if by_time else PowerNorm(0.5, 0, max(top, 0.01))
    colours = colormaps["Blues" if by_time else "Oranges"].with_extremes(bad="#d5dbe1")
    image = axes.imshow(table.to_numpy(), cmap=colours, norm=norm, aspect="auto")
    rows, columns = np.nonzero(failed.to_numpy())
    size = min(6.0, 400 / problems)
    axes.plot(columns, rows, "X", color="#c00000", markeredgecolor="white", mew=0.4, ms=size)
    named = range(0, problems, -(-problems // _MOST_NAMED))
    names = [short(table.columns[place], 40) for place in named]
    axes.set_xticks(named, names, rotation=90, fontsize=7)
    axes.set_yticks(range(solvers), [short(each, 60) for each in table.index], fontsize=8)
    axes.set_title(label)
    axes.grid(visible=False)
    bar = figure.colorbar(image, pad=0.01, aspect=max(solvers, 6))
    if by_time:
        bar.set_ticks([x for x in (1, 2, 5, 10, 30, 100, 1000, 10_000) if x <= max(top, 2)])
        bar.minorticks_off()
    bar.ax.yaxis.set_major_formatter("{x:g}")
    return figure


def heat_maps(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    problems, shown = runs.problem.unique(), order[:MOST_MARKS]
    if len(problems) < _FEWEST_PROBLEMS or len(order) < 2:
        return
    cells = runs.groupby(["solver", "problem"])

    def table(values: pd.Series) -> pd.DataFrame:
        return values.unstack().reindex(index=shown, columns=problems).astype(float)

    time = table(cells.charged.apply(shifted_geometric_mean, TIME_SHIFT)) + TIME_SHIFT
    failed, gap = table(cells.success.mean()) < 1, table(cells.charged_gap.mean()).clip(lower=0)
    caption = (
        "Paler is better. A red cross marks a problem with an unsolved run, which is charged {}. "
        "Grey was not run." + most_reliable(len(shown), len(order))
    )
    yield Heading("Each solver on each problem")
    figure = _draw(time / time.min(), failed, "Time, over the problem's fastest", True)
    yield Chart("heat-time", caption.format("its time limit"), figure)
    figure = _draw(gap, failed, "Charged gap (m)", False)
    yield Chart("heat-gap", caption.format("the gap of no valves"), figure)
