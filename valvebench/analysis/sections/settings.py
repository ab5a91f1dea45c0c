"""What each choice costs: backend and schedule, and how the rounds converge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...pages.document import Block, Chart, Heading, number, seconds
from ...pages.plotting import (
    COLOURS,
    MOST_MARKS,
    WIDTH,
    log_scale,
    most_reliable,
    one_each,
    panels,
    short,
)
from ..statistics import TIME_SHIFT, shifted_geometric_mean
from ..summary import common_problems
from .pairs import other_choices

_PARTS = {"seconds_solve": "Solver", "seconds_build": "Build", "seconds_overhead": "Overhead"}
_MOST_GRIDS = 6
_FLOOR = 1e-9


def time_split(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    runs = runs[runs.backend.notna()]
    with_backend = set(runs.solver)
    order = [solver for solver in order if solver in with_backend]
    runs = runs[runs.solver.isin(order[:MOST_MARKS])]
    if runs.empty:
        return
    yield Heading("Time by backend")
    groups = runs.groupby(["backend", "solver"])
    means, versions = groups[list(_PARTS)].mean(), groups.solver_version.max()
    figure, (axes,) = panels(1, 0.9 + 0.3 * len(means))
    places, left = np.arange(len(means)), np.zeros(len(means))
    for (column, label), colour in zip(_PARTS.items(), COLOURS, strict=False):
        bars = axes.barh(places, means[column], left=left, label=label, color=colour, height=0.7)
        left += means[column].to_numpy()
    axes.bar_label(
        bars, [short(each, 60) for each in versions], padding=4, fontsize=8, color="#55616e"
    )
    axes.set_yticks(places, [short(solver) for _, solver in means.index])
    axes.set(
        xlabel="Mean seconds a run", xlim=(0, 1.5 * left.max() or 1), ylim=(len(means) - 0.4, -0.6)
    )
    axes.grid(axis="y", visible=False)
    figure.legend(loc="outside upper center", ncols=3)
    caption = (
        "Unsolved runs count at the time that they took. Each backend has its own build of the "
        "solver, named beside its bar. Overhead includes writing .nl files and starting a program."
    )
    yield Chart("time-split", caption + most_reliable(MOST_MARKS, len(order)), figure)


def _heat(axes: Axes, table: pd.DataFrame, title: str, digits: int | None, palette: str) -> None:
    values = table.to_numpy(float)
    known = values[np.isfinite(values)]
    top = 100 if "%" in title else max(known.max(initial=0), 0.01)
    axes.imshow(values, cmap=palette, aspect="auto", origin="lower", vmin=0, vmax=1.7 * top)
    for (row, column), value in np.ndenumerate(values):
        text = seconds(value) if digits is None else number(value, digits)
        axes.text(column, row, text, ha="center", va="center", fontsize=8)
    axes.set_xticks(range(table.shape[1]), [f"{value:g}" for value in table.columns])
    axes.set_yticks(
        range(table.shape[0]), [f"{v:g}" if isinstance(v, float) else v for v in table.index]
    )
    axes.set_title(title)
    axes.grid(visible=False)


def _grids(runs: pd.DataFrame, axes: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The groups of runs that differ in `axes` alone, and have every combination of them."""
    runs = runs[runs[axes].notna().all(axis=1)]
    if runs.empty:
        return
    for name, own in runs.groupby(other_choices(runs, "method", *axes)):
        own = common_problems(own)
        cells = len(own[axes].drop_duplicates())
        if 1 < cells == own[axes].nunique().prod():
            yield name, own


def schedules(runs: pd.DataFrame) -> Iterator[Block]:
    charts = []
    for name, axes, labels in (
        ("penalty", ["alpha", "beta"], ("β, its growth each round", "α, the first penalty")),
        ("relaxation", ["factor"], ("c, the tightening each round", "")),
    ):
        if not (grids := list(_grids(runs, axes))):
            continue
        shown = grids[:_MOST_GRIDS]
        height = 1.3 + 0.4 * max(own.alpha.nunique() for _, own in shown)
        figure = Figure(figsize=(WIDTH, max(height, 1.7) * len(shown)), layout="constrained")
        for (title, own), row in zip(
            shown, figure.subfigures(len(shown), squeeze=False).flat, strict=True
        ):
            cells, three = (
                own.assign(alpha=own.alpha.astype(object).fillna("")).groupby(["alpha", axes[-1]]),
                row.subplots(1, 3),
            )
            time = cells.charged.apply(shifted_geometric_mean, TIME_SHIFT)
            _heat(three[0], time.unstack(), "Time (s)", None, "Blues")
            _heat(three[1], cells.charged_gap.mean().unstack(), "Charged gap (m)", 2, "Oranges")
            _heat(three[2], 100 * cells.success.mean().unstack(), "Solved (%)", 0, "Greens")
            row.suptitle(short(title, 120), fontsize=10, fontweight="bold")
            three[0].set_ylabel(labels[1])
            three[1].set_xlabel(labels[0])
        caption = f"The {name} method. Within a row of panels, every other setting is the same."
        more = f" These are {len(shown)} of {len(grids)} rows." if len(shown) < len(grids) else ""
        charts.append(Chart(name, caption + more, figure))
    if charts:
        yield Heading("Schedules")
        yield from charts


def violations(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    runs = runs[(runs.alpha.notna() | runs.factor.notna()) & runs.rounds.map(bool)]
    tables = {}
    for solver in order:
        own = runs.rounds[runs.solver == solver]
        if series := [{k + 1: each["violation"] for k, each in enumerate(r)} for r in own]:
            tables[solver] = pd.DataFrame(series, dtype=float).ffill(axis=1).clip(lower=_FLOOR)
    if not tables:
        return
    yield Heading("Violation by round")
    curves = {name: (t.columns.to_numpy(), t.median().to_numpy()) for name, t in tables.items()}
    figure, several = one_each(curves, "Round", "Violation", steps=False)
    for axes, table in zip(several, tables.values(), strict=False):
        axes.fill_between(table.columns, table.min(), table.max(), alpha=0.15, linewidth=0)
        axes.axhline(1e-6, color="#888", linewidth=0.8)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        log_scale(axes, "y")
        axes.set(ylim=(_FLOOR / 3, 1), yticks=[1e-9, 1e-6, 1e-3, 1])
    caption = (
        "The violation is how far the least decided valve is from being placed or not. A run ends "
        "under the dark line, and keeps its last value. Blue is the median and the range; pale "
        "grey, the other solvers."
    )
    yield Chart("violations", caption + most_reliable(len(several), len(tables)), figure)
