"""A report's figures: time against quality, the profiles, growth with size, and the grids."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...common.arrays import Floats
from ...pages.document import Block, Chart, number, seconds
from ...pages.plotting import (
    COLOURS,
    MOST_LINES,
    key,
    legend,
    line_style,
    log_scale,
    only_the_best,
    panels,
    short,
)
from ..effects import UNSET, alike_but_for
from ..findings import Findings
from ..statistics import TIME_SHIFT, performance_ratios, profile, shifted_geometric_mean
from ..summary import INSTANCE, common_instances, is_generated

_SHAPES = ("o", "s", "D", "^", "v")
_MOST_GRIDS = 4
_GRIDS = (("alpha", "beta"), ("restarts", "factor"))
"""The settings along the rows and the columns."""
_FEWEST_SIZES = 4
"""Fewer sizes show no trend."""


def mark_sizes(times: Floats, losses: Floats) -> Floats:
    """A mark that later ones would cover is drawn larger, so that its rim shows."""
    span = max(float(np.ptp(np.log(times))), 1.0), max(losses.max(), 1.0)
    places = np.c_[np.log(times), losses] / span
    near = (abs(places[:, None] - places) < (0.006, 0.012)).all(axis=2)
    return 8.0 + 4 * np.minimum(np.triu(near, 1).sum(axis=1), 3)


def tradeoff(found: Findings) -> Iterator[Block]:
    shown = found.table.head(len(COLOURS) * len(_SHAPES))
    figure, (axes,) = panels(1, 3.6)
    handles = []
    sizes = mark_sizes(shown.seconds.to_numpy() + TIME_SHIFT, shown.loss.to_numpy())
    for index, row in enumerate(shown.itertuples()):
        shape, colour = divmod(index, len(COLOURS))
        style: dict[str, Any] = {"marker": _SHAPES[shape], "color": COLOURS[colour], "ls": ""}
        style["markerfacecolor"] = COLOURS[colour] if row.solved == row.runs else "none"
        axes.plot(row.seconds, row.loss, markersize=sizes[index], **style)
        handles.append(Line2D([], [], label=short(row.Index, 50), markersize=8, **style))
    top = max(shown.loss.max(), 1)
    axes.set(xlabel="Time (s)", ylabel=f"{found.measure} (%)", ylim=(-0.06 * top, 1.08 * top))
    log_scale(axes, "x")
    key(figure, handles)
    caption = "Time against quality. Lower and further left is better. A hollow mark has failures."
    yield Chart("tradeoff", caption + only_the_best(len(shown), len(found.table)), figure)


def profiles(found: Findings) -> Iterator[Block]:
    runs = common_instances(found.counted)
    if len(found.table) < 2 or not runs.success.any():
        return
    solvers = found.table.index[:MOST_LINES]
    figure, (left, right) = panels(2)

    def wide(values: pd.Series) -> Floats:
        table = runs.assign(value=values).pivot(index=INSTANCE, columns="solver", values="value")
        return table[solvers].to_numpy(float)

    def performance(axes: Axes, costs: pd.Series, noun: str, least: float | None = None) -> None:
        ratios = performance_ratios(wide(costs.where(runs.success).fillna(np.inf)), least)
        _draw_profiles(axes, ratios, 1, 1.3 * ratios[np.isfinite(ratios)].max(initial=2))
        axes.set(title="Performance profile", xlabel=f"Factor over the best solver's {noun}")
        log_scale(axes, "x")

    if found.on_subproblems:
        performance(left, runs.iterations, "iterations", 1)
    else:
        _draw_profiles(left, wide(runs.loss), 0, 100)
        left.set(title="Quality profile", xlabel="Missed gain (%)")
    performance(right, runs.seconds_total, "time")
    legend(figure, solvers)
    caption = (
        "The share of runs within each value, on the problems and seeds that every solver ran. "
        "Higher is better. An unsolved run never counts in a performance profile."
    )
    yield Chart("profiles", caption + only_the_best(len(solvers), len(found.table)), figure)


def _draw_profiles(axes: Axes, values: Floats, first: float, last: float) -> None:
    for index, own in enumerate(values.T):
        steps = np.unique(np.r_[first, own[np.isfinite(own)], last])
        axes.step(steps, 100 * profile(own, steps), where="post", **line_style(index))
    axes.set(ylabel="Runs (%)", ylim=(-3, 103))


def growth(found: Findings) -> Iterator[Block]:
    """Against links, on generated towns; and against valves, on one network that varies them."""
    runs = found.runs.assign(links=found.runs.groupby("problem_key").links.transform("max"))
    counts = runs.groupby("network").valves.transform("nunique")
    # Real networks differ in far more than size, so a line through them shows no trend.
    towns = runs[(counts == 1) & is_generated(runs)]
    for column, own in (("links", towns), ("valves", runs[counts >= _FEWEST_SIZES])):
        is_one_series = own["valves" if column == "links" else "network"].nunique() == 1
        if not is_one_series or own[column].nunique() < _FEWEST_SIZES:
            continue
        figure, (left, right) = panels(2)
        solvers = own.groupby("solver").loss.mean().sort_values().index
        for index, solver in enumerate(solvers[:MOST_LINES]):
            sizes = own[(own.solver == solver) & (own[column] > 0)].groupby(column)
            style = line_style(index)
            time = sizes.charged.apply(shifted_geometric_mean, TIME_SHIFT)
            left.plot(time, marker=".", **style)
            left.plot(time[~sizes.success.all()], "x", color=style["color"], markersize=8)
            right.plot(sizes.loss.mean(), marker=".", **style)
        left.set(xlabel=column.capitalize(), ylabel="Time (s)")
        right.set(xlabel=column.capitalize(), ylabel=f"{found.measure} (%)")
        log_scale(left, "y")
        log_scale(left, "x")
        log_scale(right, "x")
        legend(figure, solvers[:MOST_LINES])
        caption = f"Growth with the number of {column}. A cross marks unsolved runs."
        yield Chart(f"growth-{column}", caption + only_the_best(MOST_LINES, len(solvers)), figure)


def grids(found: Findings) -> Iterator[Block]:
    """Each group of solvers that has every combination of two settings, and differs in no other."""
    settings = found.settings
    full = [
        (own, names)
        for names in _GRIDS
        if set(names) <= set(settings)
        for own in alike_but_for(settings[(settings[[*names]] != UNSET).all(axis=1)], *names)
        if own[[*names]].nunique().min() > 1
        and len(own.drop_duplicates()) == len(own) == own[[*names]].nunique().prod()
    ][:_MOST_GRIDS]
    if not full:
        return
    figure, several = panels(2 * len(full), 2.2, columns=2)
    drawn = found.table.loc[[solver for own, _ in full for solver in own.index]]
    for place, (own, (rows, columns)) in enumerate(full):
        cells = own[[rows, columns]].astype(float).join(found.table)
        alike = settings[settings.method == own.method.iloc[0]]
        told = alike.columns[alike.nunique() > 1].difference([rows, columns])
        first = own.iloc[0]
        name = [first.method, *(f"{x}={first[x]}" for x in told if first[x] != UNSET)]
        measures = {"loss": f"{found.measure} (%)", "seconds": "Time (s)"}
        for axes, measure in zip(several[2 * place :], measures, strict=False):
            table = cells.pivot(index=rows, columns=columns, values=measure)
            _draw_grid(axes, table, measure, drawn[measure].max())
            axes.set_title(f"{measures[measure]}\n{short(' '.join(name), 60)}")
    yield Chart(
        "grids", "Within a panel, every other setting is the same. Paler is better.", figure
    )


def _draw_grid(axes: Axes, table: pd.DataFrame, measure: str, largest: float) -> None:
    """`largest` is over every panel, so that a colour means the same in each."""
    values = table.to_numpy()
    # The darkest part of a palette would hide the numbers.
    top = 1.7 * max(largest, 0.01)
    palette = "Oranges" if measure == "loss" else "Blues"
    axes.imshow(values, cmap=palette, aspect="auto", origin="lower", vmin=0, vmax=top)
    for (row, column), value in np.ndenumerate(values):
        text = number(value, 1) if measure == "loss" else seconds(value)
        axes.text(column, row, text, ha="center", va="center")
    axes.set_xticks(range(table.shape[1]), [f"{value:g}" for value in table.columns])
    axes.set_yticks(range(table.shape[0]), [f"{value:g}" for value in table.index])
    axes.set(xlabel=table.columns.name, ylabel=table.index.name)
    axes.grid(visible=False)
