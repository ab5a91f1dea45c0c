"""Each iteration of the runs that were traced."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from ...common.errors import count
from ...pages.document import Block, Chart
from ...pages.plotting import (
    MOST_LINES,
    WIDTH,
    legend,
    line_style,
    log_scale,
    only_the_best,
    short,
)
from ..findings import Findings

_MOST_ROWS = 6
_FLOOR = 1e-9
"""A logarithmic axis cannot show zero."""
_MEASURES = {
    "objective": "Objective (m)",
    "infeasibility": "Infeasibility",
    "mu": "Barrier parameter μ",
    "violation": "Violation",
}


def iterations(found: Findings) -> Iterator[Block]:
    runs = found.runs.sort_values("seed", kind="stable").drop_duplicates(["problem", "solver"])
    traces = runs.rounds.map(lambda rounds: [x for each in rounds for x in each.get("trace", ())])
    traced = runs.assign(iterates=traces)[traces.map(bool)]
    solvers = [solver for solver in found.table.index if solver in set(traced.solver)]
    shown = solvers[:MOST_LINES]
    groups = list(traced[traced.solver.isin(shown)].groupby("problem", sort=False))
    if not groups:
        return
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
        "The violation of complementarity is not known for a solver that runs as a program."
    )
    if rows < len(groups):
        caption += f" These are {rows} of {count(len(groups), 'problem')}."
    yield Chart("iterations", caption + only_the_best(MOST_LINES, len(solvers)), figure)
