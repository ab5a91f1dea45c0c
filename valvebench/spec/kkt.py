"""Judge whether a point is a local solution of a smooth problem, whatever its solver says.

Such a point meets the Karush-Kuhn-Tucker (KKT) conditions. Each has a residual, which is the
largest error in any variable or constraint, with no scaling:

- feasibility: how far a bound or a constraint is broken;
- stationarity: the gradient of the Lagrangian, L = f + rows·g + bounds·x;
- complementarity: a multiplier times the distance to the bound that it belongs to.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..common.arrays import Floats
from .backend import Point
from .spec import ProblemSpec

KKT_TOLERANCE = 1e-6
"""The most that any residual may be. A junction's weight in the objective is about 1e-3."""
_MOST_FITS = 60
"""On the library's subproblems, a point that has multipliers gets them well within this many."""
_DAMPING = 1e-14
"""Keeps the fit's matrix regular where constraints depend on each other."""


@dataclass(frozen=True)
class Kkt:
    """The three residuals of a solver's answer to one smooth problem, and its objective."""

    feasibility: float
    stationarity: float
    complementarity: float
    multipliers: Literal["solver", "negated", "least-squares"]
    """Whether they are the solver's, the solver's with their sign changed, or fitted."""
    objective: float
    """As the solver has it: AZP summed over the steps, with any penalty."""
    objective_per_step: float = np.nan
    """The same in metres, from which gaps are measured."""
    tolerance: float = KKT_TOLERANCE
    checksum: str = ""
    """Of the problem and its start, before a seed permutes them."""

    @property
    def residuals(self) -> dict[str, float]:
        names = "feasibility", "stationarity", "complementarity"
        return {name: getattr(self, name) for name in names}

    @property
    def failures(self) -> list[str]:
        over = ((name, x) for name, x in self.residuals.items() if not x <= self.tolerance)
        return [f"{name} is off by {value:.1e}" for name, value in over]


class _Room(NamedTuple):
    """How far each variable or constraint is from its two bounds. Negative if it is outside."""

    below: Floats
    above: Floats

    @classmethod
    def of(cls, values: Floats, lower: Floats, upper: Floats) -> "_Room":
        return cls(values - lower, upper - values)

    def towards(self, multipliers: Floats) -> Floats:
        """Return the distance to the bound that a multiplier of each sign belongs to."""
        return np.where(multipliers > 0, self.above, self.below).clip(min=0)

    def admitted(self, multipliers: Floats) -> Floats:
        """Return the multipliers, with zero for any whose bound does not exist."""
        return np.where(np.isinf(self.towards(multipliers)), 0, multipliers)


class _Linearised:
    """A problem's values and first derivatives at one point."""

    def __init__(self, spec: ProblemSpec, parameters: Sequence[float], x: Floats) -> None:
        columns, height = np.r_[x, parameters], spec.n_constraints + 1
        values, slopes = np.zeros(height), sparse.csr_array((height, len(columns)))
        for terms in spec.terms:
            rows = terms.rows % height  # the objective's comes last
            values += np.bincount(rows, terms.values(columns), height)
            for column, slope in zip(terms.columns, terms.slopes(columns), strict=True):
                slopes += sparse.csr_array((slope, (rows, column)), slopes.shape)
        self.objective, self.gradient = values[-1], slopes[[-1]].toarray()[0, : len(x)]
        self.jacobian = slopes[:-1, : len(x)]
        self.variables = _Room.of(x, spec.lower, spec.upper)
        self.rows = _Room.of(values[:-1], spec.row_lower, spec.row_upper)
        self._is_fixed = spec.lower == spec.upper

    def feasibility(self) -> float:
        return abs(float(np.concatenate([*self.variables, *self.rows]).min(initial=0)))

    def errors(self, rows: Floats, bounds: Floats | None) -> tuple[float, float]:
        """Return stationarity and complementarity. Without `bounds`, the best ones are taken."""
        rows = self.rows.admitted(rows)
        pull = self.gradient + self.jacobian.T @ rows
        if bounds is None:
            bounds = np.where(self.variables.towards(-pull) < 1, -pull, 0)
        # Solvers take a fixed variable out of the problem, and some give it no multiplier.
        bounds = np.where(self._is_fixed, -pull, self.variables.admitted(bounds))
        products = [
            np.abs(each[each != 0] * room.towards(each)[each != 0]).max(initial=0)
            for each, room in ((rows, self.rows), (bounds, self.variables))
        ]
        return float(np.abs(pull + bounds).max(initial=0)), float(np.max(products))

    def fits(self) -> Iterator[Floats]:
        """Yield multipliers of the rows, on the way to those with the least squared residuals.

        Each residual's weight is a distance, which depends on a multiplier's sign. So each fit
        takes its signs from the one before, and the first takes every nearer bound.
        """
        rows, free = np.zeros(self.jacobian.shape[0]), sparse.eye_array(len(self.gradient))
        near_rows, near = (np.minimum(*room).clip(0, 1) for room in (self.rows, self.variables))
        for _ in range(_MOST_FITS):
            weighted, pull = self.jacobian * near, self.gradient + self.jacobian.T @ rows
            damped = sparse.diags_array(-(near_rows**2) - _DAMPING)
            system = sparse.block_array([[free, weighted.T], [weighted, damped]], format="csc")
            rows = rows + splu(system).solve(np.r_[-near * pull, near_rows**2 * rows])[len(pull) :]
            yield rows
            pull = self.gradient + self.jacobian.T @ rows
            near_rows = self.rows.towards(rows).clip(max=1)
            near = self.variables.towards(-pull).clip(max=1)


def _other_signs(rows: Floats, bounds: Floats | None) -> list[tuple[Floats, Floats | None]]:
    if bounds is None:
        return [(-rows, None)]
    return [(-rows, bounds), (-rows, -bounds), (rows, -bounds)]


def judge_point(spec: ProblemSpec, parameters: Sequence[float], point: Point) -> Kkt:
    """Compute the residuals of `point`, fitting its multipliers if it has none."""
    with np.errstate(all="ignore"):
        at = _Linearised(spec, parameters, point.x)
        feasibility, objective = at.feasibility(), float(at.objective)
        if point.rows is not None:
            own = Kkt(feasibility, *at.errors(point.rows, point.bounds), "solver", objective)
            if not own.failures:
                return own
            # Solvers differ in the Lagrangian's signs, and any valid multipliers prove the point.
            for rows, bounds in _other_signs(point.rows, point.bounds):
                negated = Kkt(feasibility, *at.errors(rows, bounds), "negated", objective)
                if not negated.failures:
                    return negated
            return own
        best = at.errors(np.zeros(spec.n_constraints), None)
        if np.isfinite([feasibility, *best]).all():
            for rows in at.fits():
                best = min(best, at.errors(rows, None), key=max)
                if max(best) <= KKT_TOLERANCE or feasibility > KKT_TOLERANCE:
                    break
        return Kkt(feasibility, *best, "least-squares", objective)
