"""Time against gap, with the solvers that no other beats on both."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ...common.arrays import Floats, Mask
from ..document import Block, Chart, Live
from ..interactive import hover, trace, views
from ..plotting import COLOURS, MOST_LINES, key, log_scale, panels, short
from ..summary import by_solver
from .answer import SAME_GAP, basis_of

_SHAPES = ("o", "s", "D", "^")


def pareto(times: Floats, gaps: Floats) -> Mask:
    """Those that are better in gap than every faster one."""
    front, lowest = np.zeros(len(times), bool), np.inf
    for place in np.argsort(times, kind="stable"):
        if gaps[place] < lowest - SAME_GAP:
            front[place], lowest = True, gaps[place]
    return front


def tradeoff(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    table = by_solver(basis_of(runs))
    unsolved, table = (table.solved == 0).sum(), table[table.solved > 0]
    if table.empty:
        return
    table = table.assign(front=pareto(table.seconds.to_numpy(), table.mean_gap.to_numpy()))
    shown = table[table.front | table.solver.isin(order[: 2 * MOST_LINES])]
    figure, (axes,) = panels(1, 3.6)
    front = table[table.front].sort_values("seconds")
    edge = (
        np.r_[front.seconds, 1.3 * table.seconds.max()],
        np.r_[front.mean_gap, front.mean_gap.min()],
    )
    axes.step(*edge, where="post", color="#888", linewidth=1, zorder=1)
    handles = []
    for row in shown.itertuples():
        index = order.index(row.solver)
        colour, shape = COLOURS[index % len(COLOURS)], _SHAPES[index // len(COLOURS) % len(_SHAPES)]
        style: dict[str, Any] = {"marker": shape, "color": colour, "markersize": 8, "linestyle": ""}
        style["markerfacecolor"] = colour if row.rate == 1 else "none"
        axes.plot(row.seconds, row.mean_gap, **style)
        handles.append(Line2D([], [], label=short(row.solver, 34), **style))
    top = max(shown.mean_gap.max(), 0.01)
    axes.set(xlabel="Time (s)", ylabel="Mean gap (m)", ylim=(-0.08 * top, 1.1 * top))
    log_scale(axes, "x")
    key(figure, handles)
    caption = (
        "Lower and further left is better. The grey line is the Pareto front: nothing is both "
        "faster and closer to the reference than a solver on it. A hollow mark has unsolved runs, "
        "which count in its time but not in its gap."
        + (f" Solvers that solved nothing are left out: {unsolved}." if unsolved else "")
    )
    layout = {
        "xaxis": {"title": {"text": "Time (s)"}, "type": "log"},
        "yaxis": {"title": {"text": "Mean gap (m)"}, "tickformat": ".3f"},
    }
    live = Live(layout, views(runs, order, _points, basis_of(runs)), front=SAME_GAP)
    yield Chart("tradeoff", caption, figure, live)


def _points(runs: pd.DataFrame, order: list[str]) -> Iterator[dict[str, Any]]:
    table = by_solver(runs)
    for row in table[table.solved > 0].itertuples():
        text = hover(
            row.solver,
            f"{row.seconds:.3g} s",
            f"gap {row.mean_gap:.3f} m",
            f"{row.solved} of {row.runs} solved",
        )
        yield trace(row.solver, order, [row.seconds], [row.mean_gap], text, hollow=row.rate < 1)
