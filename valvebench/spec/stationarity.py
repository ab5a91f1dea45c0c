"""Judge how stationary a point of a problem with complementarity pairs (an MPCC) is.

At a point where the pairs hold, call a side active if it is zero.

- The point is weakly stationary if it is a KKT point with every active side fixed at zero.
- It is strongly stationary if it is one even when both sides may rise, in each pair that has two
  active sides. No pair can then be left with a gain, to first order.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..common.arrays import Floats, Mask
from .backend import Point
from .complementarity import smaller_sides, without_pairs
from .kkt import KKT_TOLERANCE, Kkt, judge_point
from .spec import ProblemSpec

_CLEARLY_POSITIVE = 1e-3
"""A pair whose larger side is under this counts as having two active sides, the stricter test."""


@dataclass(frozen=True)
class Stationarity:
    """The residuals of an MPCC's answer, with fitted multipliers, and what they prove."""

    feasibility: float
    complementarity: float
    """The largest of the pairs' smaller sides."""
    weak: float
    strong: float
    kind: Literal["strong", "weak", "none"]
    """The best kind of stationarity whose residuals are all within `KKT_TOLERANCE`."""


def judge_stationarity(spec: ProblemSpec, x: Floats) -> Stationarity:
    left, right = (side.at(x) for side in spec.sides)
    columns = np.concatenate([side.columns for side in spec.sides])

    def with_fixed(sides: Mask) -> Kkt:
        smooth = without_pairs(spec).spec
        fixed = np.isin(np.arange(len(x)), columns[sides])
        inside = x.clip(spec.lower, spec.upper)
        lower, upper = (np.where(fixed, inside, each) for each in (spec.lower, spec.upper))
        return judge_point(replace(smooth, lower=lower, upper=upper), [], Point(x))

    active = np.r_[left, right] <= KKT_TOLERANCE
    tightened = with_fixed(active)
    relaxed = with_fixed(active & (np.r_[right, left] > _CLEARLY_POSITIVE))
    strong = max(relaxed.stationarity, relaxed.complementarity)
    # Multipliers that prove a point strongly stationary prove it weakly so.
    weak = min(max(tightened.stationarity, tightened.complementarity), strong)
    complementarity = float(np.abs(smaller_sides(spec, x)).max(initial=0))
    residuals = tightened.feasibility, complementarity, weak, strong
    if not all(each <= KKT_TOLERANCE for each in residuals[:3]):
        return Stationarity(*residuals, "none")
    return Stationarity(*residuals, "strong" if strong <= KKT_TOLERANCE else "weak")
