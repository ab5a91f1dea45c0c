"""A spec compiled once and solved round after round, each from where the last one ended."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.arrays import Floats, Mask
from ..common.errors import Unsupported
from ..common.settings import Setting
from ..problem.problem import Solution, why_no_bound
from ..problem.verify import verify
from ..spec.backend import BACKENDS, OptionValue, Point, Request
from ..spec.complementarity import smaller_sides, violation
from ..spec.formulation import FORMULATIONS
from ..spec.permutation import compile_permuted
from ..spec.solver_options import base_options, stopping_rule
from ..spec.spec import ProblemSpec
from .defaults import (
    FINER,
    FROM_NEARBY,
    LAST_SOLVE,
    ROUGHLY,
    ROUGHLY_ON_PAIRS,
    TIGHT,
    solver_options,
)
from .result import Round
from .run import Finish, Run
from .safeguards.settings import RESTARTS, SAFEGUARDS, safeguard
from .starts import starting_point

EPSILON = 1e-6
"""The paper's ε: the violation below which z counts as binary."""
_NEARLY_WHOLE = 0.05
"""The same with safe rounding, for which more rounds would change nothing."""
_SETTLED = 0.01
"""The same for pairs, which a last solve then makes exact."""
_FOR_THE_LAST = 0.15
"""With pairs: the share of the time that the rounds leave for that solve."""
MOST_ROUNDS = 100

NLP_SETTINGS: dict[str, Any] = {
    "backend": "casadi",
    "formulation": "signed",
    "hessian": None,
    "start": "random",
    "defaults": "tuned",
    "options": {},
}
"""The settings, with their defaults, that a method must take if it uses `Rounds`."""
SCHEDULE_SETTINGS = {
    **NLP_SETTINGS,
    "warm_start": "primal",
    "rounding": False,
    "max_rounds": MOST_ROUNDS,
    "treatment": Setting(str, None, "How the pairs are treated; see `list treatments`"),
    "restarts": RESTARTS,
    **SAFEGUARDS,
}
"""`NLP_SETTINGS`, and a schedule's own settings: rounds, treatment, restarts and safeguards."""


class Rounds:
    """Compiles a run's formulation on its backend, changed by `transform`, and solves rounds."""

    def __init__(
        self, run: Run, transform: Callable[[ProblemSpec], ProblemSpec], at_most: bool = False
    ) -> None:
        self.run, options = run, run.options
        chosen = options.given()
        self._rounds_safely = bool(safeguard(options, "safe_rounding"))
        # Σz = n_v only serves to push some z up to 1, and stalls where none can get there.
        at_most |= self._rounds_safely
        self._backend = backend = BACKENDS[str(options.backend)].using(chosen)
        with run.building():
            self._model = FORMULATIONS[str(options.formulation)].model(run.problem, at_most, chosen)
            spec = transform(self._model.spec)
            if spec.pairs:
                raise Unsupported(f"method {options.method} does not treat the formulation's pairs")
            # A seed either draws the start or permutes the problem, so each is a true repeat.
            order = 0 if options.start == "random" else run.seed
            self._solver = compile_permuted(backend.compiler(chosen), spec, order)
            self._size, start = self._model.spec.n_variables, starting_point(run, self._model)
        added = np.clip(1.0, spec.lower[self._size :], spec.upper[self._size :])
        self._point, self.solution = Point(np.r_[start, added]), self._model.decode(start)
        self._lower, self._upper = spec.lower, spec.upper
        self.has_pairs = bool(self._model.spec.pairs)
        self._is_rough = self.has_pairs
        """Whether the rounds only lead up to a last solve."""
        limited = self.has_pairs and math.isfinite(run.seconds_left)
        self._reserve = _FOR_THE_LAST * run.seconds_left if limited else 0.0
        self._whole = at_most and spec is self._model.spec
        """Whether a bound on what is solved is one on the problem."""
        self._integers = bool(spec.binary.any())

    @property
    def is_tuned(self) -> bool:
        """Say whether the solver is to get our choice of IPOPT's options."""
        return self._backend.takes_ipopt_options and self.run.options.defaults == "tuned"

    def solve(
        self,
        parameter: float | None,
        preset: Mapping[str, OptionValue] | None = None,
        stop: Callable[[Floats], bool] | None = None,
    ) -> Round:
        """Solve one round with this ρ or t, from where the last one ended, and record it.

        `preset` adds solver options. `stop` is shown each iterate's z, and may end the round there.
        """
        run, backend, chosen = self.run, self._backend, self.run.options
        # A soft limit, early enough for the solver to hand back what it has.
        share = 0.8 if backend.program == "bonmin" else 0.95
        seconds = max(share * (run.seconds_left - self._reserve), 1e-3)
        exact, stock = chosen.hessian == "exact", chosen.defaults == "stock"
        options = base_options(backend, exact, stock, seconds)
        tuning = {}
        if backend.takes_ipopt_options:
            warm = self._point.rows is not None
            tuning = solver_options(chosen, self._model.spec, self._integers, warm)
        options |= tuning
        if self.has_pairs and self.is_tuned:
            options |= ROUGHLY_ON_PAIRS if self._is_rough else LAST_SOLVE
        elif self._rounds_safely and self.is_tuned:
            cold = chosen.start == "random" and not (run.rounds or run.resumes)
            options |= ROUGHLY | ({} if cold else FROM_NEARBY)
        options |= {**(preset or {}), **(chosen.options or {})}
        run.stops_at(stopping_rule(options))
        parameters = [] if parameter is None else [parameter]
        bounds_it = self._whole and parameter is None and not why_no_bound(run.problem)
        known = self._known_point() if bounds_it else None
        request = Request(
            self._point,
            parameters,
            self._lower,
            self._upper,
            options,
            seconds,
            stop and (lambda x: stop(self._parts(x))),
            lambda x: run.offer(self._decode(x)),
            known,
            self._violation if chosen.trace else None,
            tuning.keys() - (chosen.options or {}).keys(),
        )
        self.outcome = outcome = self._solver.solve(request)
        self.solution = solution = self._decode(outcome.point.x)
        keep_duals = run.options.warm_start == "primal-dual"
        self._point = outcome.point if keep_duals else Point(outcome.point.x)
        run.solver_version = outcome.solver
        if (
            bounds_it
            and outcome.lower_bound is not None
            and (known is not None or verify(run.problem, solution).verified)
        ):
            run.bound(outcome.lower_bound / run.problem.network.n_steps)
        entry = Round(
            parameter or 0.0,
            self._violation(outcome.point.x) if self.has_pairs else violation(solution.placement),
            run.problem.azp(solution.head),
            outcome.iterations,
            outcome.solver_seconds,
            outcome.message,
            outcome.evaluations,
            outcome.trace,
        )
        run.record(entry, solution)
        return entry

    def _decode(self, x: Floats) -> Solution:
        return self._model.decode(x[: self._size])

    def _violation(self, x: Floats) -> float:
        return float(smaller_sides(self._model.spec, x).max(initial=0))

    def _parts(self, x: Floats) -> Floats:
        """Return the binaries of a point. A pair stands as a binary that is as far from whole."""
        spec = self._model.spec
        return (
            smaller_sides(spec, x).clip(max=0.5) if self.has_pairs else x[: self._size][spec.binary]
        )

    def _known_point(self) -> Floats | None:
        """Return a feasible point: the network without valves, or else the best design."""
        problem = self.run.problem
        idle = replace(problem.without_valves(), placement=problem.fixed.astype(float))
        verdict = verify(problem, idle)
        known = idle if verdict.verified and not verdict.backwards else self.run.best_solution
        return None if known is None else self._model.encode(known)

    def forget_multipliers(self) -> None:
        self._point = Point(self._point.x)

    def is_over(self) -> bool:
        """Say whether the valves are whole, or another round is not allowed or cannot help."""
        rounds, status = self.run.rounds, self.outcome.status
        enough = _NEARLY_WHOLE if self._rounds_safely else _SETTLED if self.has_pairs else EPSILON
        return (
            not rounds[-1].violation > enough
            or len(rounds) >= (self.run.options.max_rounds or MOST_ROUNDS)
            or self._out_of_time()
            or (status == "failed" and not rounds[-1].iterations)
        )

    def _out_of_time(self) -> bool:
        return self.outcome.status == "time_limit" or self.run.seconds_left <= self._reserve

    def finish(self, neutral: float | None = None) -> Finish:
        """End the schedule, with any last solve that makes its valves whole.

        `neutral` is the ρ or t with which to solve again once the placement is fixed.
        """
        if self.has_pairs:
            return self._finish_pairs(neutral)
        note = ""
        fractional = self.run.rounds[-1].violation > EPSILON
        if (
            fractional
            and neutral is not None
            and self.run.options.rounding
            and not self._out_of_time()
        ):
            note = f"rounded from a violation of {self.run.rounds[-1].violation:.2g}"
            self._fix(self._largest())
            self.solve(neutral)
        for preset in ({}, TIGHT if self.is_tuned else {}):
            if self._is_leaking():
                self._seal(neutral, preset)
        last, status = self.run.rounds[-1], self.outcome.status
        if status == "converged" and last.violation <= EPSILON:
            return Finish("solved", self.solution, note)
        if self._out_of_time():
            return Finish("time_limit", self.solution, "the time limit was reached")
        # A schedule whose earlier rounds were feasible has stalled; the problem is not infeasible.
        stalled = status == "infeasible" and len(self.run.rounds) > 1 and last.violation > EPSILON
        if status == "converged" or stalled:
            message = (
                f"stalled at a violation of {last.violation:.2g}; try the method penalty on its "
                "default formulation, paired"
            )
            return Finish("fractional", self.solution, message)
        return Finish(status, self.solution, "; ".join(filter(None, [self.outcome.message, note])))

    def _finish_pairs(self, neutral: float | None) -> Finish:
        """Hold one side of each pair at zero, and let the backend solve what is left."""
        last, late, x = self.run.rounds[-1], self._out_of_time(), self._point.x
        if not late and self.outcome.status == "failed" and not last.iterations:
            return Finish("failed", self.solution, self.outcome.message)
        before = self._lower, self._upper, self._reserve
        self._is_rough, self._reserve = False, 0.0
        for branch in self._model.branches_near(x[: self._size]):
            wholes = x, self._lower, self._upper
            start, self._lower, self._upper = (
                np.r_[own, whole[self._size :]] for own, whole in zip(branch, wholes, strict=True)
            )
            self._point = Point(start)
            parameter = last.parameter if neutral is None else neutral
            self.solve(parameter)
            converged = self.outcome.status == "converged"
            if converged and self.is_tuned and not verify(self.run.problem, self.solution).verified:
                self.solve(parameter, FINER)
            if self.outcome.status == "converged" or self._out_of_time():
                break
        late |= self._out_of_time()
        self._is_rough, (self._lower, self._upper, self._reserve) = True, before
        if late:
            return Finish("time_limit", self.solution, "the time limit was reached")
        note = f"rounded from a violation of {last.violation:.2g}" * (last.violation > _SETTLED)
        if (status := self.outcome.status) == "converged":
            return Finish("solved", self.solution, note)
        return Finish(status, self.solution, "; ".join(filter(None, [self.outcome.message, note])))

    def _is_leaking(self) -> bool:
        return (
            self._model.leaks is not None
            and not self._rounds_safely
            and self.outcome.status == "converged"
            and self.run.rounds[-1].violation <= EPSILON
            and not verify(self.run.problem, self.solution).verified
        )

    def _seal(self, neutral: float | None, preset: Mapping[str, OptionValue]) -> None:
        """Solve once more, with the placement fixed and what leaked held at zero."""
        assert self._model.leaks is not None
        self._upper = self._upper.copy()
        self._upper[self._model.leaks(self.solution)] = 0
        self._fix(self.solution.placement > 0.5)
        self.solve(neutral, preset)

    def _largest(self) -> Mask:
        """Return the placement of the valves with the largest z, at most one to a pipe."""
        problem = self.run.problem
        score = np.where(
            problem.allowed, np.nan_to_num(self.solution.placement) + problem.fixed, -1
        )
        links = np.argsort(-score.max(axis=0), kind="stable")[: problem.valves]
        placed = np.zeros_like(problem.allowed)
        placed[score.argmax(axis=0)[links], links] = True
        return placed

    def _fix(self, placed: Mask) -> None:
        model, self._whole = self._model, False
        z = model.encode(replace(self.solution, placement=placed.astype(float)))
        self._lower, self._upper = self._lower.copy(), self._upper.copy()
        columns = np.flatnonzero(model.spec.binary)
        self._lower[columns] = self._upper[columns] = z[columns]
        self._point = Point(np.clip(self._point.x, self._lower, self._upper))
