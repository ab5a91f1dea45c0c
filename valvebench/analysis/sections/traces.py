"""How runs went: the best design over time, and each iteration of those that were traced."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...common.errors import count
from ...pages.document import Block, Chart, Heading, Table, Text, number
from ...pages.plotting import (
    MOST_LINES,
    WIDTH,
    legend,
    line_style,
    log_scale,
    most_reliable,
    panels,
    short,
)
from ..summary import by_solver
from .answer import basis_of

_MOST_PANELS, _MOST_ROWS = 9, 6
_FLOOR = 1e-9
"""A logarithmic axis cannot show zero."""
_MEASURES = {
    "objective": "Objective (m)",
    "infeasibility": "Infeasibility",
    "mu": "Barrier weight μ",
    "violation": "Distance from whole valves",
}


def _first_seeds(runs: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    firsts = runs[runs.seed == runs.groupby(["problem", "solver"]).seed.transform("min")]
    return list(firsts.groupby("problem", sort=False))


def progress(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    table = by_solver(basis_of(runs)).dropna(subset="primal_integral")
    if table.empty:
        return
    yield Heading("The best design over time")
    yield Text(
        "The primal integral is the gap averaged over the time limit, so lower is better. Until a "
        "run has a design, its gap is that of having no valves. Afterwards it is that of its best "
        "design, solved or not. That is fair to a method that is stopped with a good design."
    )
    if (runs.azp.notna() & runs.early_excess.isna()).any():
        yield Text(
            "Some runs have no record of when they found a design, so it counts from their end."
        )
    ranked = enumerate(table.sort_values("primal_integral", kind="stable").itertuples(), 1)
    rows = (
        [place, x.solver, number(x.primal_integral), f"{x.solved}/{x.runs}"] for place, x in ranked
    )
    yield Table.of(["Rank", "Solver", "Primal integral (m)", "Solved"], rows, "primal-integral")
    shown = order[:MOST_LINES]
    timed = runs[runs.early_excess.notna() & runs.reference.notna() & runs.solver.isin(shown)]
    if "azp_history" not in runs or not (
        groups := _first_seeds(timed.dropna(subset="azp_history"))
    ):
        return
    figure, several = panels(min(len(groups), _MOST_PANELS), 2.6)
    for axes, (problem, own) in zip(several, groups, strict=False):
        began = min(run.azp_history[0][0] for run in own.itertuples()) / 2
        for run in own.itertuples():
            points = [(began, run.azp_without_valves), *run.azp_history]
            times, azps = np.array([*points, (run.seconds_total, run.azp)]).T
            style = line_style(shown.index(run.solver))
            axes.step(
                times, azps - run.reference, where="post", marker="o", markevery=[-1], **style
            )
        axes.set(title=short(problem, 30), xlabel="Time (s)", ylabel="Gap (m)")
        log_scale(axes, "x")
    legend(figure, shown)
    caption = (
        "Each solver's first seed, with a dot where it ended. A run with no design has no line."
    )
    caption += _first_few(len(several), len(groups))
    yield Chart("progress", caption + most_reliable(MOST_LINES, len(order)), figure)


def _first_few(shown: int, problems: int) -> str:
    return f" These are {shown} of {count(problems, 'problem')}." if shown < problems else ""


def iterations(runs: pd.DataFrame, order: list[str]) -> Iterator[Block]:
    traces = runs.rounds.map(lambda rounds: [x for each in rounds for x in each.get("trace", ())])
    traced = runs.assign(iterates=traces)[traces.map(bool)]
    solvers = [solver for solver in order if solver in set(traced.solver)]
    shown = solvers[:MOST_LINES]
    if not (groups := _first_seeds(traced[traced.solver.isin(shown)])):
        return
    yield Heading("Iteration by iteration")
    rows = min(len(groups), _MOST_ROWS)
    figure = Figure(figsize=(WIDTH, 2.1 * rows + 0.5), layout="constrained")
    grid = figure.subplots(rows, len(_MEASURES), squeeze=False)
    for row, (problem, own) in zip(grid, groups, strict=False):
        for run in own.itertuples():
            table = pd.DataFrame(run.iterates, dtype=float)
            table["objective"] /= len(run.times)
            style = line_style(shown.index(run.solver)) | {"linewidth": 1.1}
            for axes, name in zip(row, _MEASURES, strict=True):
                axes.plot(table[name].clip(lower=_FLOOR), **style)
        for axes in row:
            log_scale(axes, "y")
        row[0].set_ylabel(short(problem, 24))
    for top, bottom, title in zip(grid[0], grid[-1], _MEASURES.values(), strict=True):
        top.set_title(short(title, 18))
        bottom.set_xlabel("Iteration")
    legend(figure, shown)
    caption = (
        "Each solver's first seed, through all its rounds. The objective is AZP with any penalty. "
        "Infeasibility is the most by which an equation is broken. A solver that runs as a "
        "separate program does not show its valves."
    )
    caption += _first_few(rows, len(groups))
    yield Chart("iterations", caption + most_reliable(MOST_LINES, len(solvers)), figure)
