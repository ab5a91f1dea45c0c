"""Time against gap, with the solvers that no other beats on both."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ...common.arrays import Floats, Mask
from ...pages.document import Block, Chart
from ...pages.plotting import COLOURS, MOST_MARKS, key, log_scale, most_reliable, panels, short
from ..quality import SAME_GAP
from ..statistics import TIME_SHIFT
from ..summary import by_solver
from .answer import basis_of

_SHAPES = ("o", "s", "D", "^", "v")
_GAP = "Mean gap, with failures charged (m)"


def pareto(times: Floats, gaps: Floats) -> Mask:
    """Those that are better in gap than every faster one."""
    front, lowest = np.zeros(len(times), bool), np.inf
    for place in np.argsort(times, kind="stable"):
        if gaps[place] < lowest - SAME_GAP:
            front[place], lowest = True, gaps[place]
    return front


def mark_sizes(times: Floats, gaps: Floats) -> Floats:
    """A mark that later ones would cover is drawn larger, so that its rim shows."""
    span = max(float(np.ptp(np.log(times))), 1.0), max(gaps.max(), 0.01)
    places = np.c_[np.log(times), gaps] / span
    near = (abs(places[:, None] - places) < (0.006, 0.012)).all(axis=2)
    return 8.0 + 4 * np.minimum(np.triu(near, 1).sum(axis=1), 3)


def tradeoff(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    table = by_solver(basis_of(runs))
    unsolved, table = (table.solved == 0).sum(), table[table.solved > 0]
    if table.empty:
        return
    table = table.assign(front=pareto(table.seconds.to_numpy(), table.charged_gap.to_numpy()))
    shown = table[table.front | table.solver.isin(order[:MOST_MARKS])]
    figure, (axes,) = panels(1, 3.6)
    front = table[table.front].sort_values("seconds")
    axes.step(front.seconds, front.charged_gap, where="post", color="#888", linewidth=1, zorder=1)
    handles = []
    sizes = mark_sizes(shown.seconds.to_numpy() + TIME_SHIFT, shown.charged_gap.to_numpy())
    for row, size in zip(shown.itertuples(), sizes, strict=True):
        index = order.index(row.solver)
        colour, shape = COLOURS[index % len(COLOURS)], _SHAPES[index // len(COLOURS) % len(_SHAPES)]
        style: dict[str, Any] = {"marker": shape, "color": colour, "linestyle": ""}
        style["markerfacecolor"] = colour if row.rate == 1 else "none"
        axes.plot(row.seconds, row.charged_gap, markersize=size, **style)
        handles.append(Line2D([], [], label=short(row.solver, 34), markersize=8, **style))
    top = max(shown.charged_gap.max(), 0.01)
    axes.set(xlabel="Time (s)", ylabel=_GAP, ylim=(-0.08 * top, 1.1 * top))
    log_scale(axes, "x")
    key(figure, handles)
    caption = (
        "Lower and further left is better. The grey line is the Pareto front: nothing is both "
        "faster and closer to the reference than a solver on it. A hollow mark has unsolved runs, "
        "each of which counts as its time limit and as the gap of having no valves."
        + (f" Solvers that solved nothing are left out: {unsolved}." if unsolved else "")
    )
    yield Chart("tradeoff", caption + most_reliable(len(shown), len(table)), figure)
