"""A run's spec, compiled once for its backend and solved again and again."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from ..common.errors import Unsupported
from ..problem.problem import Solution, why_no_bound
from ..problem.verify import verify
from ..spec.backend import BACKENDS, OptionValue, Point, Request
from ..spec.complementarity import smaller_sides, violation
from ..spec.formulation import FORMULATIONS
from ..spec.permutation import compile_permuted
from ..spec.solver_options import base_options, stopping_rule
from ..spec.spec import ProblemSpec
from .defaults import OptionTable, solver_options
from .result import Round
from .run import Run
from .starts import starting_point

_SOFT_LIMIT = 0.95
"""The share of the time left after which a solver should hand back the point that it has."""
_BONMINS_SOFT_LIMIT = 0.8
"""BONMIN looks at the clock only between nodes."""


class Compiled:
    """Holds the `point` and the bounds for the next solve, and the last `outcome`."""

    def __init__(
        self, run: Run, transform: Callable[[ProblemSpec], ProblemSpec], at_most: bool
    ) -> None:
        self.run = run
        options, chosen = run.options, run.options.given()
        self._backend = BACKENDS[str(options.backend)].using(chosen)
        with run.building():
            self.model = FORMULATIONS[str(options.formulation)].model(run.problem, at_most, chosen)
            spec = transform(self.model.spec)
            if spec.pairs:
                raise Unsupported(f"method {options.method} does not treat the formulation's pairs")
            # A seed either draws the start or permutes the problem, so each is a true repeat.
            order = 0 if options.start == "random" else run.seed
            self._solver = compile_permuted(self._backend.compiler(chosen), spec, order)
            start = starting_point(run, self.model)
        added = np.clip(1.0, spec.lower, spec.upper)[len(start) :]
        self.point = Point(np.r_[start, added])
        self.solution = self.model.decode(start)
        self.lower, self.upper = spec.lower, spec.upper
        self.has_pairs = bool(self.model.spec.pairs)
        self.is_tuned = self._backend.takes_our_defaults and options.defaults == "tuned"
        """Whether the solver is to get our choice of IPOPT's options."""
        self.is_whole_problem = at_most and spec is self.model.spec
        """Whether a lower bound on what is solved is one on the problem."""
        self._has_integers = bool(spec.binary.any())

    def if_tuned(self, options: OptionTable) -> OptionTable:
        return options if self.is_tuned else {}

    def forget_multipliers(self) -> None:
        self.point = Point(self.point.x)

    def solve_once(
        self,
        parameter: float | None,
        preset: Mapping[str, OptionValue],
        reserve: float = 0.0,
        stop: Callable[[Floats], bool] | None = None,
    ) -> Round:
        """Solve from `point`, leaving `reserve` seconds unused, and record that as a round.

        Of the solver's options, the user's come before `preset`, and that before our defaults.
        """
        run, backend, chosen = self.run, self._backend, self.run.options
        share = _BONMINS_SOFT_LIMIT if backend.program == "bonmin" else _SOFT_LIMIT
        seconds = max(share * (run.seconds_left - reserve), 1e-3)
        tuning = {}
        if backend.takes_our_defaults:
            is_warm = self.point.rows is not None
            tuning = solver_options(chosen, self.model.spec, self._has_integers, is_warm)
        users = chosen.options or {}
        base = base_options(backend, chosen.hessian == "exact", chosen.defaults == "stock", seconds)
        options = backend.known({**base, **tuning, **preset, **users})
        run.stops_at(stopping_rule(options))
        gives_bound = self.is_whole_problem and parameter is None and not why_no_bound(run.problem)
        known = self._known_point() if gives_bound else None
        request = Request(
            start=self.point,
            parameters=[] if parameter is None else [parameter],
            lower=self.lower,
            upper=self.upper,
            options=options,
            seconds=seconds,
            stop=stop and (lambda x: stop(self._binaries(x))),
            found=lambda x: run.offer(self._decode(x)),
            known=known,
            trace=self._violation if chosen.trace else None,
            optional=tuning.keys() - users.keys(),
        )
        self.outcome = outcome = self._solver.solve(request)
        self.solution = solution = self._decode(outcome.point.x)
        self.point = outcome.point if chosen.warm_start == "primal-dual" else Point(outcome.point.x)
        run.solver_version = outcome.solver
        bound = outcome.lower_bound if gives_bound else None
        if bound is not None and (known is not None or verify(run.problem, solution).verified):
            run.bound(bound / run.problem.network.n_steps)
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
        return self.model.decode(x[: self.model.spec.n_variables])

    def _violation(self, x: Floats) -> float:
        return float(smaller_sides(self.model.spec, x).max(initial=0))

    def _binaries(self, x: Floats) -> Floats:
        """Return the z of a point. A pair stands as a binary that is as far from whole."""
        spec = self.model.spec
        if self.has_pairs:
            return smaller_sides(spec, x).clip(max=0.5)
        return x[: spec.n_variables][spec.binary]

    def _known_point(self) -> Floats | None:
        """Return a feasible point: the network without valves, or else the best design."""
        problem = self.run.problem
        idle = replace(problem.without_valves(), placement=problem.fixed.astype(float))
        verdict = verify(problem, idle)
        known = idle if verdict.verified and not verdict.backwards else self.run.best_solution
        return None if known is None else self.model.encode(known)
