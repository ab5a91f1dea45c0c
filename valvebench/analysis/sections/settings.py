"""What each choice costs: backend, schedule and Hessian, and how the rounds converge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..document import Block, Chart, Heading, Table, Text, number, seconds
from ..plotting import COLOURS, MOST_LINES, legend, line_style, log_scale, panels, short
from ..statistics import TIME_SHIFT, ratio_interval, shifted_geometric_mean
from ..summary import INSTANCE

_PARTS = {"seconds_solve": "Solver", "seconds_build": "Build", "seconds_overhead": "Overhead"}
_FLOOR = 1e-9


def time_split(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    runs = runs[runs.backend.notna() & runs.solver.isin(order[: 2 * MOST_LINES])]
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
    axes.bar_label(bars, versions.tolist(), padding=4, fontsize=8, color="#55616e")
    axes.set_yticks(places, [short(solver) for _, solver in means.index])
    axes.set(
        xlabel="Mean seconds a run", xlim=(0, 1.5 * left.max() or 1), ylim=(len(means) - 0.4, -0.6)
    )
    axes.grid(axis="y", visible=False)
    figure.legend(loc="outside upper center", ncols=3)
    caption = (
        "Time as spent, unsolved runs included. Each backend has its own build of the solver, "
        "named beside its bar. Overhead includes writing .nl files and starting a solver program."
    )
    yield Chart("time-split", caption, figure)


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


def schedules(runs: pd.DataFrame) -> Iterator[Block]:
    charts = []
    for name, rows, columns, labels in (
        ("penalty", "alpha", "beta", ("β", "α")),
        ("relaxation", "formulation", "factor", ("c", "")),
    ):
        own = runs[runs[columns].notna()]
        if len(own[[rows, columns] if name == "penalty" else [columns]].drop_duplicates()) < 2:
            continue
        cells = own.groupby([rows, columns])
        figure, three = panels(3, 1.2 + 0.4 * own[rows].nunique())
        time = cells.charged.apply(shifted_geometric_mean, TIME_SHIFT)
        _heat(three[0], time.unstack(), "Time (s)", None, "Blues")
        _heat(three[1], cells.gap.mean().unstack(), "Mean gap (m)", 2, "Oranges")
        _heat(three[2], 100 * cells.success.mean().unstack(), "Solved (%)", 0, "Greens")
        for axes in three:
            axes.set(xlabel=labels[0], ylabel=labels[1])
        charts.append(Chart(name, f"The {name} method's schedules, over all their runs.", figure))
    if charts:
        yield Heading("Schedules")
        yield from charts


def hessians(runs: pd.DataFrame) -> Iterator[Block]:
    runs = runs[runs.hessian.notna()]
    if runs.hessian.nunique() < 2:
        return
    alike = runs.choices.map(lambda each: repr(sorted({**each, "hessian": ""}.items())))
    runs = runs.assign(alike=alike).drop_duplicates([*INSTANCE, "alike", "hessian"])
    exact, lbfgs = runs[runs.hessian == "exact"], runs[runs.hessian == "lbfgs"]
    pairs = exact.merge(lbfgs, on=[*INSTANCE, "alike"], suffixes=("", "_l"))
    if pairs.empty:
        return
    yield Heading("Exact Hessian against L-BFGS")
    yield Text(
        "Runs are paired by problem, seed and every other setting. "
        "Each cell gives exact, then L-BFGS."
    )
    figure, both = panels(2)
    rows, names = [], []
    for index, (key, own) in enumerate(pairs.groupby(["formulation", "method"])):
        names.append(" ".join(key))
        logs = np.log((own.charged_l + TIME_SHIFT) / (own.charged + TIME_SHIFT))
        ratio, low, high = ratio_interval(logs)
        rows.append(
            [
                names[-1],
                len(own),
                f"{own.success.sum()} and {own.success_l.sum()}",
                f"{number(own.gap.mean())} and {number(own.gap_l.mean())}",
                f"{own.iterations.median():.0f} and {own.iterations_l.median():.0f}",
                f"{ratio:.2f}",
                "-" if np.isnan(low) else f"{low:.2f} to {high:.2f}",
            ]
        )
        for axes, column in zip(both, ("charged", "iterations"), strict=True):
            points = (own[name].clip(lower=1e-3) for name in (column, f"{column}_l"))
            axes.plot(*points, "o", color=line_style(index)["color"], alpha=0.7, markersize=5)
    for axes, title in zip(both, ("Time (s)", "Iterations"), strict=True):
        drawn = np.concatenate([np.ravel(line.get_xydata()) for line in axes.lines])
        span = drawn.min() / 1.5, drawn.max() * 1.5
        axes.plot(span, span, color="#888", linewidth=0.8)
        axes.set(title=title, xlabel="Exact", ylabel="L-BFGS", xlim=span, ylim=span)
        log_scale(axes, "x")
        log_scale(axes, "y")
    legend(figure, names)
    header = [
        "Solver",
        "Pairs",
        "Solved",
        "Mean gap (m)",
        "Median iterations",
        "L-BFGS time / exact",
        "95% interval",
    ]
    yield Table.of(header, rows)
    yield Chart("hessians", "Below the diagonal, L-BFGS does better.", figure)


def violations(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    runs = runs[(runs.alpha.notna() | runs.factor.notna()) & (runs.n_rounds > 0)]
    shown = [solver for solver in order[:MOST_LINES] if (runs.solver == solver).any()]
    if not shown:
        return
    yield Heading("Violation by round")
    figure, (axes,) = panels(1)
    for solver in shown:
        series = [
            [entry["violation"] for entry in rounds]
            for rounds in runs.rounds[runs.solver == solver]
        ]
        table = (
            pd.DataFrame([dict(enumerate(each)) for each in series], dtype=float)
            .ffill(axis=1)
            .clip(lower=_FLOOR)
        )
        style, rounds = line_style(order.index(solver)), table.columns + 1
        axes.plot(rounds, table.median(), marker=".", **style)
        axes.fill_between(
            rounds, table.min(), table.max(), color=style["color"], alpha=0.08, linewidth=0
        )
    axes.axhline(1e-6, color="#888", linewidth=0.8)
    axes.set(xlabel="Round", ylabel="Violation: max of min(z, 1 − z)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    log_scale(axes, "y")
    legend(figure, shown, [order.index(solver) for solver in shown])
    caption = (
        "The median and the range. A finished run keeps its last value; the grey line is ε = 1e-6."
    )
    yield Chart("violations", caption, figure)
