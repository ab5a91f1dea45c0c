"""Performance profiles, reliability curves, and how time grows with the problem."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from ...common.arrays import Floats
from ...pages.document import Block, Chart, Heading, Text
from ...pages.plotting import (
    MOST_LINES,
    MOST_PANELS,
    legend,
    line_style,
    log_scale,
    most_reliable,
    one_each,
    panels,
)
from ..quality import SAME_GAP
from ..statistics import (
    TIME_SHIFT,
    performance_ratios,
    profile,
    reliability,
    shifted_geometric_mean,
)
from ..summary import INSTANCE, common_instances

Curves = dict[str, tuple[Floats, Floats]]


def _panels_caption(order: list[str]) -> str:
    caption = "Each panel has one solver in blue, and the others in grey."
    return caption + most_reliable(MOST_PANELS, len(order))


def _profiles(runs: pd.DataFrame, order: list[str], column: str) -> Curves:
    uncounted = runs.solver[runs.success & runs[column].isna()]
    shared = common_instances(runs[~runs.solver.isin(uncounted)])
    if not shared.success.any():
        return {}
    cost = shared[column].where(shared.success, np.inf)
    table = shared.assign(cost=cost).pivot(index=INSTANCE, columns="solver", values="cost")
    solvers = [solver for solver in order if solver in table]
    ratios = performance_ratios(
        table[solvers].to_numpy(float), 1 if column == "iterations" else None
    )
    top, curves = max(ratios[np.isfinite(ratios)].max() * 1.3, 2), {}
    for solver, own in zip(solvers, ratios.T, strict=True):
        factors = np.unique(np.r_[1, own[np.isfinite(own)], top])
        curves[solver] = factors, 100 * profile(own, factors)
    return curves


def performance(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    if len(order) < 2 or not common_instances(runs).success.any():
        return
    yield Heading("Performance profiles")
    yield Text(
        "A profile (Dolan and Moré's) shows the share of runs that a solver solves within some "
        "factor of the best solver's cost, on the problems and seeds that every solver ran. Higher "
        "and further left is better, and an unsolved run never counts."
    )
    for name, column, noun, caption in (
        ("profiles", "seconds_total", "time", "Time."),
        (
            "profiles-iterations",
            "iterations",
            "iterations",
            "Iterations. What one costs differs greatly between solvers.",
        ),
    ):
        label = f"Factor over the best solver's {noun}"
        if not (drawn := _profiles(runs, order, column)):
            continue
        figure, several = one_each(drawn, label, "Runs solved (%)")
        for axes in several:
            axes.set_ylim(-3, 103)
            log_scale(axes, "x")
        yield Chart(name, f"{caption} {_panels_caption(order)}", figure)


def _reliabilities(runs: pd.DataFrame, order: list[str]) -> Curves:
    curves, top = {}, np.fmax(1.0, 1.1 * runs.gap.max())
    for solver, own in runs.groupby("solver"):
        gaps = own.gap.to_numpy(float)
        deltas = np.unique(np.r_[0, gaps[np.isfinite(gaps)].round(3), top]) + SAME_GAP
        curves[solver] = deltas, 100 * reliability(gaps, deltas)
    return {solver: curves[solver] for solver in order if solver in curves}


def reliability_curves(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    if len(runs) < 2 or not runs.success.any():
        return
    yield Heading("Reliability")
    label = "Metres above the reference AZP"
    figure, several = one_each(_reliabilities(runs, order), label, "Runs (%)")
    for axes in several:
        axes.set_ylim(-3, 103)
    caption = "The share of all runs that are solved and less than so far above the reference."
    yield Chart("reliability", f"{caption} {_panels_caption(order)}", figure)


def growth(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    """Time against valves, on the one network that varies them, and against links on the rest."""
    runs = runs.assign(links=runs.groupby("problem_key").links.transform("max"))
    is_varied = runs.groupby("network").valves.transform("nunique") > 2
    varied, rest = runs[is_varied], runs[~is_varied]
    name = "growth"
    if rest.links.nunique() > 2 and rest.valves.nunique() == 1:
        yield from _growth(rest, order, name, "links")
        name = "growth-valves"
    if varied.network.nunique() == 1:
        yield from _growth(varied, order, name, "valves")


def _growth(runs: pd.DataFrame, order: list[str], name: str, column: str) -> Iterator[Block]:
    """Time against `column`. Beside it is the best AZP for valves, or the memory for links."""
    by_valves, label = column == "valves", column.capitalize()
    yield Heading(f"Growth with the number of {column}")
    figure, (left, right) = panels(2)
    for index, solver in enumerate(order[:MOST_LINES]):
        own, style = (
            runs[(runs.solver == solver) & (runs[column] > 0)].groupby(column),
            line_style(index),
        )
        time = own.charged.apply(shifted_geometric_mean, TIME_SHIFT)
        left.plot(time, marker=".", **style)
        left.plot(time[~own.success.all()], "x", color=style["color"], markersize=8)
        right.plot(own.azp.min() if by_valves else own.added_memory_mb.max(), marker=".", **style)
    left.set(xlabel=label, ylabel="Time (s)")
    right.set(xlabel=label, ylabel="Best AZP (m)" if by_valves else "Added memory (MB)")
    log_scale(left, "y")
    for axes in (left, right):
        if by_valves:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            log_scale(axes, "x")
    legend(figure, order[:MOST_LINES])
    caption = "A cross marks a mean that includes unsolved runs, at their time limit."
    if by_valves:
        caption = f"The network is {runs.network.iloc[0]}. {caption}"
    yield Chart(name, caption + most_reliable(MOST_LINES, len(order)), figure)
