"""Whether one solver's designs are worse than another's, or differ only as runs do."""

from dataclasses import dataclass

import pandas as pd

from .statistics import sign_flip_p
from .summary import has_many_networks, networks_of, paired

SAME_GAP = 1e-3
"""Metres. Less than this is the solvers' tolerances, not a difference in quality."""
LARGE_GAP = 0.05
"""Metres. A difference over this is too large to call a tie, even if it may be chance."""
CHANCE = 0.05
"""Two-sided, so that a given one of two equal solvers is called worse half as often."""


@dataclass(frozen=True)
class Shortfall:
    """How far a solver is behind another, over the problems and seeds that both ran."""

    metres: float
    """In the mean gap, with failures charged."""
    p: float
    """The chance of as large a difference between equals: in that gap, or in failures."""
    pairs: int

    @property
    def is_real(self) -> bool:
        return self.p < CHANCE

    @property
    def is_tie(self) -> bool:
        return not self.is_real and self.metres <= LARGE_GAP


def shortfall(runs: pd.DataFrame, solver: str, leader: str) -> Shortfall:
    """Each network is one piece of evidence; or if they are few, each network with each seed.

    A network's problems never are, as they share its layout and so much the same luck.
    """
    if solver == leader:
        return Shortfall(0.0, 1.0, int((runs.solver == solver).sum()))
    gaps = paired(runs, runs.charged_gap, leader, solver)
    if gaps.empty:
        means = runs.groupby("solver").charged_gap.mean()
        return Shortfall(float(means[solver] - means[leader]), 1.0, 0)
    gaps = gaps.where(gaps.abs() > SAME_GAP, 0)
    failures = paired(runs, 1.0 - runs.success, leader, solver)
    networks = networks_of(runs, gaps)
    pieces = networks if has_many_networks(runs) else [networks, "seed"]
    behind = (each for each, least in ((gaps, SAME_GAP), (failures, 0)) if each.mean() > least)
    p = min((sign_flip_p(each.groupby(pieces).mean()) for each in behind), default=1.0)
    return Shortfall(float(gaps.mean()), p, len(gaps))
