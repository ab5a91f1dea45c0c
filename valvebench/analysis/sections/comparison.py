"""A comparison of two results folders, for a terminal or a pull request."""

import math
from collections.abc import Iterator

from ...common.errors import count, some
from ..compare import Comparison, Estimate
from ..document import Block, Heading, Table, Text


def _shown(estimate: Estimate, style: str) -> str:
    value, low, high = estimate
    if math.isnan(value):
        return "-"
    spread = f" ({low:{style}} to {high:{style}})" if f"{low:{style}}" != f"{high:{style}}" else ""
    return f"{value:{style}}{spread}"


def comparison(found: Comparison) -> Iterator[Block]:
    changes = found.changes
    pairs = f"{count(sum(change.pairs for change in changes), 'pair')} of runs were compared."
    yield Text(pairs, "Regression." if found.regressed else "No regression.")
    if found.regressed:
        yield Table.of(
            ["Solver", "Regression"], ([c.solver, what] for c in changes for what in c.regressions)
        )
    yield Table.of(
        ["Solver", "Pairs", "Solved", "Success rate", "AZP (m)", "Iterations ×", "Time ×"],
        (
            [
                change.solver,
                change.pairs,
                "{} to {}".format(*change.solved),
                _shown(change.success, "+z.0%"),
                _shown(change.azp, "+z.3f"),
                _shown(change.iterations, ".2f"),
                _shown(change.time, ".2f"),
            ]
            for change in changes
        ),
    )
    yield Text(
        "Intervals are 95%, and 99% for time. The last three cover runs solved on both sides."
    )
    for warning in (
        *found.warnings,
        *(f"{c.solver}: {each}" for c in changes for each in c.warnings),
    ):
        yield Text(f"{warning}.", "Warning:")
    if len(found.unpaired):
        yield Heading("Unpaired runs")
        seeds = found.unpaired.groupby(["side", "problem", "solver"]).seed
        yield Table.of(
            ["Only in", "Problem", "Solver", "Seeds"],
            ([*key, some([*map(str, own)], 10)] for key, own in seeds),
        )
