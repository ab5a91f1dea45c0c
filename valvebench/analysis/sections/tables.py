"""A report's main tables: each solver against the baseline, and each setting's values."""

import math
from collections.abc import Iterator

from ...pages.document import Block, Heading, Table, Text, number, seconds
from ..contrasts import Contrast
from ..effects import confounded
from ..findings import Findings
from ..statistics import MANY_NETWORKS
from ..summary import by_solver
from ..verdicts import TIE
from .answer import in_words

_OF_A_CONTRAST = ["Verdict", "Change (points)", "Better / tied / worse", "Time ×"]
_LOSSES = {
    "Missed gain": "The missed gain is (AZP − best known) / (AZP without valves − best known), "
    "where AZP is the average zone pressure. An unsolved run counts with the design that it left.",
    "Unsolved": "A subproblem is solved if the answer passes our own test of the KKT conditions. "
    "Its time is that inside the solver.",
}


def _cells(contrast: Contrast) -> list[str]:
    quality = contrast.quality
    ratio, low, high = contrast.time
    return [
        in_words(quality),
        f"{quality.mean:+z.1f} ({quality.low:+z.1f} to {quality.high:+z.1f})",
        " / ".join(map(str, quality.counts)),
        f"{ratio:.2f}" if math.isnan(low) else f"{ratio:.2f} ({low:.2f} to {high:.2f})",
    ]


def solvers(found: Findings) -> Iterator[Block]:
    apart = found.apart
    rows = []
    for name, loss, solved, runs, time, iterations in found.table.itertuples():
        contrast = found.against_baseline.get(name)
        losses = [loss, *(each.get(name) for each in apart.values())]
        rows.append(
            [name, f"{solved}/{runs}", *(number(each, 1) for each in losses)]
            + [seconds(time), number(iterations, 0)]
            + (_cells(contrast) if contrast else [found.verdict(name), "-", "-", "-"])
        )
    header = [f"{name} (%)" for name in (found.measure, *apart)]
    header = ["Solver", "Solved", *header, "Seconds", "Iterations", *_OF_A_CONTRAST]
    yield Heading("Solvers")
    yield Table.of(header, rows, "solvers", view="all")
    yield _by_problem(found)
    networks = found.counted.network.nunique()
    time_is_over = "networks" if networks >= MANY_NETWORKS else "seeds, for these problems alone"
    yield Text(
        f"{_LOSSES[found.measure]} Each network counts once. Seconds are a geometric mean "
        "in which an unsolved run counts as its time limit, and iterations "
        f"are a median. The last four columns are against the baseline, {found.baseline}. A solver "
        f"is equivalent if its change is within {found.margin:g} points, and a network is tied "
        f"within {TIE:g}. The intervals of a column hold together at 95%; those of time are over "
        f"{time_is_over}."
    )
    if "Generated" in apart:
        yield Text("Generated towns count only in their own column.")


def _by_problem(found: Findings) -> Table:
    rows = []
    for problem, runs in found.runs.groupby("problem", sort=False):
        solvers = runs.groupby("solver")
        best, worst = solvers.azp.min(), solvers.gap.max()
        for name, loss, solved, total, time, iterations in by_solver(runs).itertuples():
            rows.append(
                [
                    problem,
                    name,
                    f"{solved}/{total}",
                    number(loss, 1),
                    number(best[name]),
                    number(worst[name]),
                    seconds(time),
                    number(iterations, 0),
                ]
            )
    value = "Best objective (m)" if found.on_subproblems else "Best AZP (m)"
    header = ["Problem", "Solver", "Solved", f"{found.measure} (%)", value]
    header += ["Worst gap of a solved run (m)", "Seconds", "Iterations"]
    return Table.of(header, rows, "solvers-by-problem", "Each problem", view="one")


def settings(found: Findings) -> Iterator[Block]:
    mixed = [f"{name}, with {', '.join(others)}" for name, others in confounded(found.settings)]
    if found.effects or mixed:
        yield Heading("Settings")
    if found.effects:
        rows = (
            [effect.setting, value, effect.reference, *_cells(contrast)]
            for effect in found.effects
            for value, contrast in effect.values.items()
        )
        yield Table.of(["Setting", "Value", "Against", *_OF_A_CONTRAST], rows, "settings")
        yield Text(
            "Each row pools the pairs of solvers that differ in that setting alone. The intervals "
            "of one setting hold together at 95%."
        )
    if mixed:
        words = "These settings never change alone here, so they have no verdict"
        yield Text(f"{words}: {'; '.join(mixed)}.", "Confounded.")
