"""A primal-dual point of the barrier problem, its Newton direction, and steps along that.

    minimise f(x) − μ·Σ log(distance to a bound)  subject to  g(x) − s = 0

v holds the variables x and the slacks s. So that no loop needs a branch, a bound that does not
exist is a very distant one, and a fixed v is held by a very stiff spring.
"""

import math
from typing import NamedTuple

import numpy as np

from valvebench.common.arrays import Floats, Mask
from valvebench.common.jit import inner, vectorised
from valvebench.spec.backend import Point, Request
from valvebench.spec.spec import ProblemSpec

from .functions import Functions
from .layout import StepLayout
from .newton import NewtonSystem

_FAR, _STIFF = 1e30, 1e100
_LEAST_DELTA = 1e-9
"""Always on the variables' diagonal, as no pivot may be zero."""
_FIRST_DELTA, _MOST_DELTA = 1e-6, 1e12
_DELTA_GROWTH, _DELTA_DECAY = 8, 3
"""The regularisation that corrects the inertia. These two factors are IPOPT's."""
_KAPPA_SIGMA = 1e10
"""A bound's multiplier is at most this many times its central value, μ over its distance."""
_LEAST_KEPT = 0.5
"""It keeps this share of that value, or of itself if less. With 0.9 it converged less often."""
_MOST_FIRST_MULTIPLIER = 1e3
_ROUGH = 1e-3
"""A solve with a looser tolerance gains nothing from refining its Newton steps."""
_LOG_BATCH = 16
"""The ratios of this many distances are multiplied, so that one logarithm does for all."""


class _State(NamedTuple):
    """Of each v: its distances from its two bounds, their multipliers, and its spring."""

    is_row: Mask
    y: Floats
    v: Floats
    below: Floats
    above: Floats
    z_lower: Floats
    z_upper: Floats
    spring: Floats
    pull: Floats
    """The negative gradient of f + y·g."""
    dv: Floats


class Errors(NamedTuple):
    """The largest residuals of the KKT conditions, and the range of distance × multiplier."""

    dual: float
    primal: float
    most_product: float
    least_product: float
    priced: float
    """The largest |y·(g − s)|, which is part of complementarity."""
    multiplier: float
    """The largest |y|."""

    def at(self, mu: float) -> float:
        return max(self.dual, self.primal, self.most_product - mu, mu - self.least_product)


class Direction(NamedTuple):
    """The longest step that keeps the distances positive, and two slopes."""

    longest: float
    objective_slope: float
    log_slope: float


class Values(NamedTuple):
    """‖g − s‖₁, the objective with its weight, and the sum of the logarithms since the start."""

    infeasibility: float
    objective: float
    logs: float


class PrimalDual:
    """The arrays of one spec, which every solve of it uses again."""

    def __init__(self, spec: ProblemSpec) -> None:
        self._spec, self._layout = spec, StepLayout(spec)
        self.functions = functions = Functions(spec, self._layout)
        self._system = NewtonSystem(self._layout, functions.matrix)
        self._rhs, self._solution, *arrays = np.zeros((10, self._layout.size))
        self._state = _State(self._layout.is_row, functions.y[:-1], *arrays)
        self.residuals, self.y = functions.residuals[:-1], self._state.y

    def start(self, request: Request, weight: float) -> None:
        """Move the request's start inside its bounds. `weight` multiplies the objective."""
        spec, state, options, places = self._spec, self._state, request.options, self._layout.places
        lower, upper = np.zeros((2, self._layout.size))
        lower[places] = np.r_[request.lower, spec.row_lower].clip(min=-_FAR)
        upper[places] = np.r_[request.upper, spec.row_upper].clip(max=_FAR)
        is_fixed = upper <= lower
        room = []
        for bound, outwards in ((lower, -1), (upper, 1)):
            scale = np.maximum(abs(bound), 1) * ~is_fixed
            bound += outwards * float(options["bound_relax_factor"]) * scale
            room.append(float(options["bound_push"]) * scale)
        most = float(options["bound_frac"]) * (upper - lower)
        inside = lower + np.minimum(room[0], most), upper - np.minimum(room[1], most)

        self.functions.parameters[:] = request.parameters
        state.v[:] = state.y[:] = state.dv[:] = 0
        state.v[places[: spec.n_variables]] = request.start.x
        self.functions.v[:] = np.where(state.is_row, 0, state.v.clip(*inside))
        self.functions.evaluate()
        state.v[:] = (self.functions.v + self.residuals).clip(*inside)
        state.below[:] = np.where(is_fixed, _FAR, state.v - lower)
        state.above[:] = np.where(is_fixed, _FAR, upper - state.v)
        state.spring[:] = np.where(is_fixed, _STIFF, _LEAST_DELTA)
        self.centre_multipliers(float(options["mu_init"]))
        self.weight = self.functions.y[-1] = weight
        self._delta, self.values = 0.0, Values(0, 0, 0)
        self._system.shift, self._refines = 0.0, float(options["tol"]) < _ROUGH
        self.values = self.try_step(0.0)

    def centre_multipliers(self, mu: float) -> None:
        state = self._state
        state.z_lower[:] = np.minimum(mu / state.below, _MOST_FIRST_MULTIPLIER)
        state.z_upper[:] = np.minimum(mu / state.above, _MOST_FIRST_MULTIPLIER)

    def tie_multipliers(self) -> None:
        """Give each inequality the multiplier of its slack's bounds."""
        state = self._state
        np.copyto(state.y, state.z_upper - state.z_lower, where=state.is_row & (state.spring < 1))

    def linearise(self, weight: float) -> Errors:
        """Evaluate the derivatives, with this weight on the objective."""
        functions, state = self.functions, self._state
        functions.y[-1] = weight
        functions.differentiate()
        np.multiply(functions.gradient, -weight, state.pull)
        self._system.subtract_product(state.pull, state.y)
        return Errors(*_errors(state, self.residuals))

    def factor(self, row_delta: float, least_delta: float = 0.0) -> bool:
        """Factor the Newton matrix, with as much on its diagonal as its inertia needs."""
        delta = self._delta / _DELTA_DECAY if self._delta > _FIRST_DELTA / 10 else 0.0
        while delta < _MOST_DELTA:
            self._added = delta + least_delta
            _fill_diagonal(self._state, self._added, row_delta, self._system.diagonal)
            if self._system.factor():
                self._delta = delta
                return True
            delta = max(_FIRST_DELTA, _DELTA_GROWTH * delta)
        self._delta = 0.0
        return False

    def aim(self, mu: float, residuals: Floats) -> Direction:
        """Find the Newton direction that would remove these residuals of the rows."""
        state, fraction = self._state, max(0.99, 1 - mu)
        _fill_rhs(state, mu, self._added, residuals, self._rhs)
        self._system.solve(self._rhs, self._solution, self._refines)
        fall, log_slope = _follow(state, mu, self._added, self._solution)
        slope = self.weight * float(self.functions.gradient @ state.dv)
        return Direction(fraction / max(fraction, fall), slope, log_slope)

    def try_step(self, length: float) -> Values:
        """Evaluate the functions that far along the direction."""
        logs = _move(self._state, length, self.functions.v)
        self.functions.evaluate()
        objective = self.weight * self.functions.residuals[-1]
        return Values(_sum_of_sizes(self.residuals), objective, self.values.logs + logs)

    def accept(self, values: Values, length: float, mu: float) -> None:
        """Take the step that was last tried."""
        _accept(self._state, length, mu, self._solution)
        self.values = values

    def point(self) -> Point:
        state, places = self._state, self._layout.places
        columns, rows = np.split(places, [self._spec.n_variables])
        bounds = np.where(state.spring > 1, state.pull, state.z_upper - state.z_lower) / self.weight
        return Point(state.v[columns], state.y[rows] / self.weight, bounds[columns])


@inner
def _curvature(state: _State, k: int, delta: float) -> float:
    return (
        state.z_lower[k] / state.below[k]
        + state.z_upper[k] / state.above[k]
        + state.spring[k]
        + delta
    )


@inner
def _force(state: _State, k: int, mu: float) -> float:
    """Return the negative gradient of the barrier problem's Lagrangian."""
    return state.pull[k] + state.y[k] + mu / state.below[k] - mu / state.above[k]


@vectorised
def _errors(state: _State, residuals: Floats) -> tuple[float, ...]:
    dual = primal = most = priced = multiplier = 0.0
    least = _FAR
    for k in range(len(residuals)):
        unbalanced = state.pull[k] + state.y[k] + state.z_lower[k] - state.z_upper[k]
        dual = max(dual, abs(unbalanced) * (state.spring[k] < 1))
        primal = max(primal, abs(residuals[k]))
        low, high = state.z_lower[k] * state.below[k], state.z_upper[k] * state.above[k]
        most = max(most, low, high)
        least = min(least, low, high)
        priced = max(priced, abs(state.y[k] * residuals[k]))
        multiplier = max(multiplier, abs(state.y[k]))
    return dual, primal, most, least, priced, multiplier


@vectorised
def _fill_diagonal(state: _State, delta: float, row_delta: float, diagonal: Floats) -> None:
    """A slack is eliminated, which leaves its row the negative inverse of its curvature."""
    for k in range(len(diagonal)):
        curvature = _curvature(state, k, delta)
        diagonal[k] = -row_delta - 1 / curvature if state.is_row[k] else curvature


@vectorised
def _fill_rhs(state: _State, mu: float, delta: float, residuals: Floats, rhs: Floats) -> None:
    for k in range(len(rhs)):
        force = _force(state, k, mu)
        of_row = force / _curvature(state, k, delta) - residuals[k]
        rhs[k] = of_row if state.is_row[k] else force


@vectorised
def _follow(state: _State, mu: float, delta: float, solution: Floats) -> tuple[float, float]:
    """Fill in dv. Return the fastest relative fall of a distance, and the logarithms' slope."""
    for k in range(len(solution)):
        of_slack = (solution[k] + _force(state, k, mu)) / _curvature(state, k, delta)
        state.dv[k] = of_slack if state.is_row[k] else solution[k]
    fall = log_slope = 0.0
    for k in range(len(solution)):
        up, down = state.dv[k] / state.below[k], state.dv[k] / state.above[k]
        fall = max(fall, -up, down)
        log_slope += up - down
    return fall, log_slope


@vectorised
def _move(state: _State, length: float, moved: Floats) -> float:
    """Fill in v + length·dv, and return the change in the sum of the logarithms."""
    logs = 0.0
    for first in range(0, len(moved), _LOG_BATCH):
        ratio = 1.0
        for index in range(first, min(first + _LOG_BATCH, len(moved))):
            k = np.uint64(index)
            step = length * state.dv[k]
            moved[k] = state.v[k] + step
            ratio *= (1 + step / state.below[k]) * (1 - step / state.above[k])
        logs += math.log(ratio)
    return logs


@vectorised
def _sum_of_sizes(values: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += abs(values[k])
    return total


@inner
def _move_bound(
    distance: Floats, z: Floats, dv: Floats, sign: int, length: float, mu: float
) -> None:
    """Each distance is kept by itself, as v less its bound could round to zero.

    Each multiplier takes its whole Newton step, as far as that keeps it near the central path. With
    one common length, the bounds that block the step would get their multipliers one at a time.
    """
    for k in range(len(dv)):
        newton = (mu - sign * dv[k] * z[k]) / distance[k]
        distance[k] += length * sign * dv[k]
        central = mu / distance[k]
        z[k] = min(max(newton, _LEAST_KEPT * min(z[k], central)), central * _KAPPA_SIGMA)


@vectorised
def _accept(state: _State, length: float, mu: float, solution: Floats) -> None:
    _move_bound(state.below, state.z_lower, state.dv, 1, length, mu)
    _move_bound(state.above, state.z_upper, state.dv, -1, length, mu)
    for k in range(len(solution)):
        state.v[k] += length * state.dv[k]
        state.y[k] += length * solution[k] * state.is_row[k]
