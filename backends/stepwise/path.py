"""Follow the central path with a filter line search, as IPOPT does.

The constants that have a Greek name are IPOPT's, with its default values.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from valvebench.spec.backend import OptionValue, SolverStatus

from .primal_dual import Direction, Errors, PrimalDual, Values

_KAPPA_EPSILON = 10
_KAPPA_MU, _THETA_MU = 0.2, 1.5
_GAMMA_THETA, _GAMMA_PHI, _ETA_PHI = 1e-5, 1e-8, 1e-8
_S_THETA, _S_PHI = 1.1, 2.3
_KAPPA_SOC, _KAPPA_RESTORATION = 0.99, 0.9
_THETA_RANGE = 1e4
"""θ_min and θ_max lie this far on each side of a typical infeasibility."""
_TYPICAL_RESIDUAL = 1e-4
"""Of one row. The infeasibility is a sum, so on a large network a start's alone is too strict."""
_ROW_DELTA = 1e-8
"""On the rows' diagonal, so that any order of pivots works. It leaves the rows an error of
δ·Δy, so it is divided by the largest multiplier."""
_MOST_CORRECTIONS = 4
"""IPOPT's limit too."""
_MOST_HALVINGS = 20
"""A step that is a millionth of the longest makes no progress."""
_ROUNDING = 1e-14
"""The share of the objective by which rounding may raise it."""
_JAMMED = 1e8
"""A multiplier this large means that the steps are blocked on their way to a feasible point."""
_FIRST_ETA = 1e-2
"""The barrier starts at about this share of what restoration minimises, or it would lead."""
_LITTLE_GAIN = 1e-2
"""Of μ for each unknown. A restoration step that gains less has nearly converged."""
_ETA_FALL, _MOST_ETAS = 0.1, 8
"""An infeasibility that survives a weight 10⁸ times as large is taken to be the least."""


class Path:
    """One solve: its barrier parameter `mu`, its filter, and at last its `ending`."""

    def __init__(self, point: PrimalDual, options: Mapping[str, OptionValue]) -> None:
        self._at, self.mu = point, float(options["mu_init"])
        self._tolerance = float(options["tol"])
        self._primal_tolerance = min(self._tolerance, float(options["constr_viol_tol"]))
        self._product_tolerance = min(self._tolerance, float(options["compl_inf_tol"]))
        self._scale = max(1, point.values.infeasibility, _TYPICAL_RESIDUAL * len(point.residuals))
        self._filter: list[tuple[float, float]] = []
        self.ending: tuple[SolverStatus, str] | None = None
        self._corrected = np.zeros_like(point.residuals)

    def iterations(self) -> Iterator[Errors]:
        """Yield the errors at each iterate, without end. The caller stops once `ending` is set."""
        at, least_mu = self._at, self._product_tolerance / (_KAPPA_EPSILON + 1)
        if not np.isfinite(at.values).all():
            self.ending = "failed", "the functions are not finite at the start"
        while True:
            errors = at.linearise(at.weight)
            if not self.ending and self._is_optimal(errors):
                # What is claimed must hold for multipliers that have the right signs.
                at.tie_multipliers()
                if self._is_optimal(errors := at.linearise(at.weight)):
                    self.ending = "converged", "optimal"
            yield errors
            while errors.at(self.mu) <= _KAPPA_EPSILON * self.mu and self.mu > least_mu:
                self.mu = max(least_mu, min(_KAPPA_MU * self.mu, self.mu**_THETA_MU))
                self._filter = []
            is_feasible = errors.primal <= self._primal_tolerance
            is_jammed = not is_feasible and errors.multiplier > _JAMMED * at.weight
            row_delta = _ROW_DELTA / max(1, errors.multiplier)
            if is_jammed or not (at.factor(row_delta) and self._search(is_feasible)):
                yield from self._restore()

    def _is_optimal(self, errors: Errors) -> bool:
        return (
            errors.dual <= self._tolerance
            and errors.primal <= self._primal_tolerance
            and max(errors.most_product, errors.priced) <= self._product_tolerance
        )

    def _barrier(self, values: Values) -> float:
        return values.objective - self.mu * values.logs

    def _search(self, is_feasible: bool) -> bool:
        """Step along the Newton direction, and say whether the filter took any length."""
        at, mu = self._at, self.mu
        self._corrected[:] = at.residuals
        direction = at.aim(mu, at.residuals)
        length, slope = direction.longest, direction.objective_slope - mu * direction.log_slope
        for halvings in range(_MOST_HALVINGS):
            trial = at.try_step(length)
            if self._takes(trial, length, slope):
                at.accept(trial, length, mu)
                return True
            if not halvings and trial.infeasibility >= at.values.infeasibility:
                if self._correct(trial, direction, slope):
                    return True
                at.try_step(0.0)
                at.aim(mu, at.residuals)
            length /= 2
        # At a feasible point only rounding errors fail the tests, and restoration has no work.
        trial = at.try_step(direction.longest)
        if is_taken := is_feasible and bool(np.isfinite(trial).all()):
            at.accept(trial, direction.longest, mu)
            self._filter = []
        return is_taken

    def _correct(self, trial: Values, first: Direction, slope: float) -> bool:
        """Try second-order corrections, which allow for the curvature of the rows."""
        at, direction = self._at, first
        for _ in range(_MOST_CORRECTIONS):
            self._corrected *= direction.longest
            self._corrected += at.residuals
            direction, before = at.aim(self.mu, self._corrected), trial
            trial = at.try_step(direction.longest)
            if self._takes(trial, first.longest, slope):
                at.accept(trial, direction.longest, self.mu)
                return True
            if not trial.infeasibility <= _KAPPA_SOC * before.infeasibility:
                break
        return False

    def _passes_filter(self, trial: Values) -> bool:
        theta, phi = trial.infeasibility, self._barrier(trial)
        is_bounded = theta < _THETA_RANGE * self._scale and np.isfinite(phi)
        return is_bounded and all(theta < x or phi < y for x, y in self._filter)

    def _margins(self) -> tuple[float, float]:
        """Return the infeasibility and the barrier function that count as progress from here."""
        theta = self._at.values.infeasibility
        return (1 - _GAMMA_THETA) * theta, self._barrier(self._at.values) - _GAMMA_PHI * theta

    def _takes(self, trial: Values, length: float, slope: float) -> bool:
        """Say whether a step is acceptable. One that is no Armijo step adds to the filter."""
        if not self._passes_filter(trial):
            return False
        theta, phi = self._at.values.infeasibility, self._barrier(self._at.values)
        reached = self._barrier(trial) - _ROUNDING * abs(trial.objective)
        is_descent = slope < 0 and length * np.float64(-slope) ** _S_PHI > theta**_S_THETA
        is_armijo = is_descent and reached <= phi + _ETA_PHI * length * slope
        if is_descent and theta <= self._scale / _THETA_RANGE:
            return is_armijo
        margins = self._margins()
        is_taken = trial.infeasibility <= margins[0] or reached <= margins[1]
        if is_taken and not is_armijo:
            self._filter.append(margins)
        return is_taken

    def _restore(self) -> Iterator[Errors]:
        """Minimise ‖g − s‖²/2η with the barrier, until the filter takes the point again.

        A Gauss-Newton step for that is the usual step with y = 0, and η on the rows' diagonal.
        η falls whenever a step gains little, and if it falls far, no nearby point is feasible.
        """
        at = self._at
        self._filter.append(self._margins())
        enough = _KAPPA_RESTORATION * at.values.infeasibility
        at.try_step(0.0)
        barrier = self.mu * len(at.residuals)
        eta = _FIRST_ETA * max(float(at.residuals @ at.residuals), _ROW_DELTA**2) / barrier
        for _ in range(_MOST_ETAS):
            gain = np.inf
            while gain > _LITTLE_GAIN * barrier:
                at.y[:] = 0
                yield (errors := at.linearise(0.0))
                gain = self._restoration_step(eta)
                if at.values.infeasibility <= enough and self._passes_filter(at.values):
                    at.y[:] = 0
                    at.centre_multipliers(self.mu)
                    return
            eta *= _ETA_FALL
        if errors.primal > self._primal_tolerance:
            self.ending = "infeasible", "converged to a point of local infeasibility"
        else:
            self.ending = "failed", "no step is acceptable, at a feasible point"

    def _restoration_step(self, eta: float) -> float:
        """Take one step, and return by how much the function of `_restore` fell."""
        at, mu = self._at, self.mu

        def merit(values: Values) -> float:
            return float(at.residuals @ at.residuals) / (2 * eta) - mu * values.logs

        before = merit(at.values)
        if at.factor(eta, least_delta=mu):
            direction = at.aim(mu, at.residuals)
            for length in direction.longest * 0.5 ** np.arange(_MOST_HALVINGS):
                if (gain := before - merit(trial := at.try_step(length))) > 0:
                    at.accept(trial, length, mu)
                    return gain
        at.try_step(0.0)
        return 0.0
