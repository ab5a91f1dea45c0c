"""Performance profiles, reliability curves, and how time grows with the problem."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from ...common.errors import count
from ..document import Block, Chart, Heading, Text
from ..plotting import MOST_LINES, legend, line_style, log_scale, panels, short
from ..statistics import (
    TIME_SHIFT,
    performance_ratios,
    profile,
    reliability,
    shifted_geometric_mean,
)
from ..summary import INSTANCE, common_instances

_MOST_PANELS = 6


def performance(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    shared, shown = common_instances(runs), order[:MOST_LINES]
    if len(order) < 2 or not shared.success.any():
        return
    yield Heading("Performance profiles")
    figure, both = panels(2)
    for axes, (column, title) in zip(
        both, [("seconds_total", "Time"), ("iterations", "Iterations")], strict=True
    ):
        cost = shared[column].where(shared.success, np.inf)
        table = shared.assign(cost=cost).pivot(index=INSTANCE, columns="solver", values="cost")
        ratios = performance_ratios(table[order].to_numpy(float))
        top = max(ratios[np.isfinite(ratios)].max() * 1.3, 2)
        for index, own in enumerate(ratios.T[:MOST_LINES]):
            factors = np.unique(np.r_[1, own[np.isfinite(own)], top])
            axes.step(factors, 100 * profile(own, factors), where="post", **line_style(index))
        axes.set(
            title=title,
            xlabel="Factor over the best solver",
            ylabel="Runs solved (%)",
            ylim=(-3, 103),
        )
        log_scale(axes, "x")
    legend(figure, shown)
    yield Chart(
        "profiles",
        f"Dolan-Moré profiles over the {count(len(table), 'pair')} of problem and seed that every "
        "solver ran. Higher and further left is better, and an unsolved run never counts. An "
        "iteration of search covers one time step and is far cheaper than one of IPOPT.",
        figure,
    )
    if len(order) > MOST_LINES:
        yield Text(f"Line charts show the {MOST_LINES} most reliable of the {len(order)} solvers.")


def reliability_curves(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    if len(runs) < 2 or not runs.success.any():
        return
    yield Heading("Reliability")
    groups = list(runs.groupby("problem", sort=False))
    if len(groups) > _MOST_PANELS:
        groups = [("All problems", runs)]
    figure, several = panels(len(groups), 2.8)
    deltas = np.linspace(0.002, 1, 500)
    for axes, (problem, own) in zip(several, groups, strict=True):
        for index, solver in enumerate(order[:MOST_LINES]):
            if len(gaps := own.gap[own.solver == solver].to_numpy(float)):
                axes.step(
                    deltas, 100 * reliability(gaps, deltas), where="post", **line_style(index)
                )
        axes.set(
            title=short(problem, 30), xlabel="δ (m)", ylabel="P(δ) (%)", ylim=(-3, 103), xlim=(0, 1)
        )
    legend(figure, order[:MOST_LINES])
    caption = (
        "P(δ) is the share of runs that are solved and less than δ above the best known AZP, as in "
        "the paper's Fig. 2. Curves that coincide hide each other."
    )
    yield Chart("reliability", caption, figure)


def growth(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    runs = runs.assign(links=runs.groupby("problem_key").links.transform("max"))
    if runs.network.nunique() == 1 and runs.valves.nunique() > 2:
        column, label, second, title = "valves", "Valves", "azp", "Best AZP (m)"
    elif runs.links.nunique() > 2 and runs.valves.nunique() == 1:
        column, label, second, title = "links", "Links", "added_memory_mb", "Added memory (MB)"
    else:
        return
    yield Heading(f"Growth with the number of {label.lower()}")
    figure, (left, right) = panels(2)
    for index, solver in enumerate(order[:MOST_LINES]):
        own, style = (
            runs[(runs.solver == solver) & (runs[column] > 0)].groupby(column),
            line_style(index),
        )
        time = own.charged.apply(shifted_geometric_mean, TIME_SHIFT)
        left.plot(time, marker=".", **style)
        left.plot(time[~own.success.all()], "x", color=style["color"], markersize=8)
        right.plot(own[second].min() if second == "azp" else own[second].max(), marker=".", **style)
    left.set(xlabel=label, ylabel="Time (s)")
    right.set(xlabel=label, ylabel=title)
    log_scale(left, "y")
    for axes in (left, right):
        if column == "links":
            log_scale(axes, "x")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(figure, order[:MOST_LINES])
    yield Chart(
        "growth", "A cross marks a mean that includes unsolved runs, at their time limit.", figure
    )
