"""How stationary the answers are, of solvers that took the pairs themselves."""

from collections.abc import Iterator

import pandas as pd

from ...pages.document import Block, Heading, Table, Text

_RESIDUALS = ["mpcc_complementarity", "mpcc_weak", "mpcc_strong"]


def stationarity(runs: pd.DataFrame) -> Iterator[Block]:
    if "mpcc_kind" not in runs:
        return
    yield Heading("MPCC solvers")
    yield Text(
        "These solvers took the whole problem with its pairs. Of the answers that they returned, "
        "the table counts those that are shown to be strongly stationary, and only weakly so. "
        "The residuals are medians."
    )
    rows = (
        [solver, len(own), *(sum(own.mpcc_kind == kind) for kind in ("strong", "weak"))]
        + [f"{value:.0e}" for value in own[_RESIDUALS].median()]
        for solver, own in runs.dropna(subset="mpcc_kind").groupby("solver")
    )
    residuals = "Complementarity", "Weak stationarity", "Strong stationarity"
    yield Table.of(["Solver", "Answers", "Strong", "Weak", *residuals], rows, "mpcc")
