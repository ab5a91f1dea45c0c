"""What is proven about each problem, and how bound and best design closed in on each other."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ...pages.document import Block, Chart, Heading, Table, Text, number
from ...pages.plotting import COLOURS, key, panels, short

_MOST_PANELS = 9
_MARGIN = 0.08
"""A share of each axis, left free so that the marks at the lines' ends are drawn whole."""


def bounds(runs: pd.DataFrame) -> Iterator[Block]:
    if runs.proven_bound.isna().all():
        return
    yield Heading("Lower bounds")
    yield Text(
        "No design for the frozen problem is under its lower bound, so a proven gap is the most by "
        "which a design can be improved. The bound is the stored one, or this study's if higher."
    )
    rows = []
    for problem, own in runs.dropna(subset="proven_bound").groupby("problem", sort=False):
        figures = own.proven_bound.max(), own.lower_bound.max(), own.reference.min()
        rows.append([problem, *map(number, figures), number(own.proven_gap.min())])
    header = ["Lower bound (m)", "Best bound here (m)", "Reference (m)", "Least proven gap (m)"]
    yield Table.of(["Problem", *header], rows, "bounds")

    traced = runs.dropna(subset="lower_bound")
    traced = traced[traced.bound_history.map(bool)] if len(traced) else traced
    traced = traced.sort_values("seed", kind="stable")
    groups = list(traced.drop_duplicates(["problem", "solver"]).groupby("problem", sort=False))
    if not groups:
        return
    solvers = traced.solver.unique().tolist()[: len(COLOURS)]
    figure, several = panels(min(len(groups), _MOST_PANELS), 2.8)
    for axes, (problem, own) in zip(several, groups, strict=False):
        for run in own[own.solver.isin(solvers)].itertuples():
            history = np.array([*run.bound_history, run.bound_history[-1]], float)
            history[-1, 0] = run.seconds_total
            colour = COLOURS[solvers.index(run.solver)]
            for column, dashes, marker in ((1, "-", "^"), (2, "--", "o")):
                axes.step(
                    history[:, 0],
                    history[:, column],
                    dashes,
                    where="post",
                    color=colour,
                    marker=marker,
                    markevery=[-1],
                )
        axes.update_datalim([(0, 0)], updatey=False)  # or the margin is that of the marks alone
        axes.margins(_MARGIN)
        axes.set(title=short(problem, 30), xlabel="Time (s)", ylabel="AZP (m)", xlim=(0, None))
    key(
        figure,
        [
            Line2D([], [], color=c, label=short(s, 30))
            for s, c in zip(solvers, COLOURS, strict=False)
        ],
    )
    caption = (
        "A solid line that ends in a triangle is the lower bound. A dashed one that ends in a dot "
        "is the best design so far. Each solver's first seed is drawn. A solver that gives them "
        "only at the end has the two marks alone."
    )
    yield Chart("bounds", caption, figure)
