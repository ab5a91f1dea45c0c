"""Say whether one solver is better than another, from their difference on each network.

Most networks tie, and a few differ by tens of points. Student's interval then shrinks to nothing
whenever a sample happens to lack those few. So the interval here is the Bayesian bootstrap's, of
the networks and one more that is imagined to speak against each end of it:

    low = the α/2 quantile of Σ wᵢdᵢ − w₀h,    high = the 1 − α/2 quantile of Σ wᵢdᵢ + w₀h,

where the weights w are uniform on the simplex, and α is 5% over the number of comparisons.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..common.arrays import Floats

TIE = 1.0
"""Points. A network on which two solvers differ by no more than this counts as tied."""
ERROR_RATE = 0.05
"""Of all the comparisons on one question together, by Bonferroni's correction."""
_LEAST_UNSEEN = 35.0
"""Points: the least h. It is the root mean square by which two schedules differ, where they do."""
_DRAWS = 20_000
"""Enough to put 10 draws in each tail with 50 comparisons."""
_LARGER_STUDIES = (1.5, 2, 3, 5, 10, 20, 50)
"""The multiples of a study's networks that are tried, to see how many would decide."""

Word = Literal["better", "worse", "equivalent", "undecided"]


@dataclass(frozen=True)
class QualityVerdict:
    """A mean difference over networks, in percentage points. Below zero is better."""

    word: Word
    mean: float
    low: float
    high: float
    counts: tuple[int, int, int]
    """The networks on which it is better, tied and worse."""
    networks_needed: int | None = None
    """If undecided: about how many like these would decide. None if no study within reach would."""


def judge(differences: Floats, margin: float, comparisons: int = 1) -> QualityVerdict:
    """`differences` has one for each network. Within `margin`, even a sure one is equivalent."""

    def decide(multiple: float) -> tuple[Word, float, float]:
        low, high = _interval(differences, ERROR_RATE / comparisons, multiple)
        if -margin < low and high < margin:
            return "equivalent", low, high
        return "better" if high < 0 else "worse" if low > 0 else "undecided", low, high

    word, low, high = decide(1)
    needed = None
    if word == "undecided":
        deciding = (each for each in _LARGER_STUDIES if decide(each)[0] != "undecided")
        needed = next((round(each * len(differences)) for each in deciding), None)
    better = int((differences < -TIE).sum())
    worse = int((differences > TIE).sum())
    counts = better, len(differences) - better - worse, worse
    return QualityVerdict(word, float(differences.mean()), low, high, counts, needed)


def _interval(differences: Floats, error_rate: float, multiple: float) -> tuple[float, float]:
    """Each network counts `multiple` times. h is the untied ones' root mean square, if larger."""
    untied = np.abs(differences[np.abs(differences) > TIE])
    unseen = max(_LEAST_UNSEEN, np.sqrt(np.mean(untied**2)) if len(untied) else 0)
    values, repeats = np.unique(differences.round(1), return_counts=True)
    shapes = np.r_[1, multiple * repeats]
    weights = np.random.default_rng(0).dirichlet(shapes, _DRAWS)
    low = np.quantile(weights @ np.r_[-unseen, values], error_rate / 2)
    high = np.quantile(weights @ np.r_[unseen, values], 1 - error_rate / 2)
    return float(low), float(high)
