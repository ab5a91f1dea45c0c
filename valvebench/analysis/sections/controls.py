"""What each schedule gains over itself with no penalty, and with no iterations of its solver."""

from collections.abc import Iterator

import pandas as pd

from ...harness.controls import NO_ITERATIONS, NO_PENALTY
from ...pages.document import Block, Heading, Table, Text, number
from ..quality import LARGE_GAP


def controls(runs: pd.DataFrame) -> Iterator[Block]:
    azps = runs.reindex(columns=[NO_PENALTY, NO_ITERATIONS]).astype(float)
    if (own := runs[azps.notna().any(axis=1)]).empty:
        return
    gaps = azps.sub(runs.reference, axis=0).assign(reached=runs.reached).loc[own.index]
    yield Heading("What the schedule and the solver add")
    yield Text(
        "Each solver with a schedule was run twice more, on its first seed of each problem. One "
        "control has no penalty or bound on part valves. In the other, the solver may do no "
        "iteration, so only the start and any safeguards are left. Each figure is a gap reached, "
        "and a gain is how much lower the solver's own is."
    )
    rows, idle = [], dict[str, list[str]]()
    for solver, each in gaps.groupby(own.solver):
        cells = [solver, len(each), number(each.reached.mean())]
        for column, part in ((NO_PENALTY, "schedule"), (NO_ITERATIONS, "solver")):
            gain = (each[column] - each.reached).mean()
            cells += [number(each[column].mean()), number(gain)]
            if gain <= LARGE_GAP:
                idle.setdefault(part, []).append(str(solver))
        rows.append(cells)
    for part, solvers in sorted(idle.items(), reverse=True):
        words = f"It gains at most {LARGE_GAP} m over the control."
        yield Text(words, f"The {part} adds nothing to {'; '.join(solvers)}.")
    header = ["Solver", "Problems", "Gap reached (m)", "With no penalty (m)", "The schedule gains"]
    yield Table.of([*header, "With no iterations (m)", "The solver gains"], rows, "controls")
