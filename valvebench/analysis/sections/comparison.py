"""A comparison of two results folders, for a terminal or a pull request."""

import math
from collections.abc import Iterator

from ...common.errors import count, some
from ...pages.document import Block, Heading, Table, Text, number
from ..compare import Comparison, Estimate


def _shown(estimate: Estimate, style: str) -> str:
    value, low, high = estimate
    if math.isnan(value):
        return "-"
    spread = "" if math.isnan(low) else f" ({low:{style}} to {high:{style}})"
    return f"{value:{style}}{spread}"


def _verdict(found: Comparison, allow_missing: bool) -> str:
    if found.regressed:
        return "Regression."
    if found.empty:
        return "Nothing was compared: neither side solves a run."
    if found.missing:
        return "No regression in what both sides have." if allow_missing else "Incomplete."
    doubts = [*found.blind_spots, "time is undecided"] if found.undecided else found.blind_spots
    return f"No regression seen, but {', and '.join(doubts)}." if doubts else "No regression."


def _sensitivity(found: Comparison) -> Iterator[Block]:
    if (smallest := found.smallest_slowdown) is not None and not (found.regressed or found.empty):
        words = f"The smallest slowdown that it could have seen on every problem is {smallest:.0%}."
        words = "Some problem had too few to show any slowdown." if math.isinf(smallest) else words
        yield Text(f"Time is from {count(found.timed_pairs, 'pair')}, interleaved. {words}")


def comparison(found: Comparison, allow_missing: bool = False) -> Iterator[Block]:
    changes = found.changes
    pairs = count(sum(change.pairs for change in changes), "pair")
    pairs += " of runs, from {} (base) to {} (new).".format(*found.labels)
    yield Text(pairs, _verdict(found, allow_missing))
    if found.regressed:
        yield Table.of(
            ["Solver", "Regression"], ([c.solver, what] for c in changes for what in c.regressions)
        )
    if found.missing:
        yield Table.of(["Not compared"], ([what] for what in found.missing))
        if not (allow_missing or found.empty):
            yield Text("To pass without these, give --allow-missing.")
    counted = any(not math.isnan(change.instructions) for change in changes)
    value = "Objective" if found.on_subproblems else "AZP"
    header = ["Solver", "Pairs", "Solved", "Success rate", f"{value} (m)", "Iterations ×", "Time ×"]
    yield Table.of(
        header + ["Instructions ×"] * counted,
        (
            [
                change.solver,
                change.pairs,
                "{} to {}".format(*change.solved),
                _shown(change.success, "+z.0%"),
                _shown(change.azp, "+z.3f"),
                _shown(change.iterations, ".2f"),
                _shown(change.time, ".2f"),
                *[number(change.instructions, 4)] * counted,
            ]
            for change in changes
        ),
    )
    yield Text(
        f"From {value} on, the columns cover the runs solved on both sides, on all problems "
        "together. Time has a 95% interval for these problems, if the seeds are enough. Each "
        "problem is also judged alone." + " Time is that inside the solver." * found.on_subproblems
    )
    yield from _sensitivity(found)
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
