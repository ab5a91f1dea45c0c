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
    spread = "" if math.isnan(low) else f" ({low:{style}} to {high:{style}})"
    return f"{value:{style}}{spread}"


def comparison(found: Comparison) -> Iterator[Block]:
    changes = found.changes
    pairs = count(sum(change.pairs for change in changes), "pair")
    pairs += " of runs, from {} (base) to {} (new).".format(*found.commits)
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
        "The last three columns cover the runs solved on both sides, on all problems together. "
        "Time has a 95% interval. Each problem is also judged alone."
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
