"""Tests that every backend must pass. Subclass `BackendConformance`, set `name`, run pytest."""

from typing import Any

import numpy as np
import pytest

from .backend import BACKENDS, Outcome, Point, Request, Solver
from .solver_options import typed
from .spec import OBJECTIVE, ProblemSpec, SpecBuilder

START = np.array([0.5, 2.5, 0.5])


def _spec(binary: bool = False, area: float = 4, pull: float = 2.8) -> ProblemSpec:
    """Minimise x + p·y + z² − pull·z, with x·y ≥ area. By default x = 2√p, y = 2/√p, z = 1."""
    builder = SpecBuilder()
    x, y = builder.variables("sides", np.full(2, 0.1), 10)
    (z,) = builder.variables("switch", np.zeros(1), 1, binary=binary)
    p = builder.parameter("p")
    builder.add(OBJECTIVE, [1, -pull], [x, z])
    builder.add(OBJECTIVE, 1, [p, z], [y, z])
    builder.add(builder.constraints("area", (1,), lower=area), 1, x, y)
    return builder.spec


class BackendConformance:
    name: str

    def compile(self, spec: ProblemSpec, exact_hessian: bool = True) -> Solver:
        BACKENDS[self.name].require(self.name)
        return BACKENDS[self.name].compile(spec, exact_hessian)

    def solve(
        self,
        solver: Solver,
        p: float = 1,
        start: Point | None = None,
        top: float = 1,
        **options: Any,
    ) -> Outcome:
        options = typed(BACKENDS[self.name].program, {"print_level": 0, "sb": "yes", **options})
        bounds = np.array([0.1, 0.1, 0]), np.array([10, 10, top])
        return solver.solve(Request(start or Point(START), [p], *bounds, options))

    def test_one_compilation_serves_any_parameter_and_bounds(self) -> None:
        solver = self.compile(_spec())
        first, second = self.solve(solver), self.solve(solver, p=4, top=0.5)
        assert (first.status, second.status) == ("converged", "converged")
        assert first.point.x == pytest.approx([2, 2, 1], abs=1e-5)
        assert second.point.x == pytest.approx([4, 1, 0.5], abs=1e-5)

    def test_reports_its_work(self) -> None:
        outcome = self.solve(self.compile(_spec()))
        assert outcome.iterations > 2
        assert outcome.solver_seconds > 0
        assert any(character.isdigit() for character in outcome.solver), "no version"

    def test_limited_memory_hessian(self) -> None:
        outcome = self.solve(self.compile(_spec(), False), hessian_approximation="limited-memory")
        assert outcome.point.x == pytest.approx([2, 2, 1], abs=1e-4)

    def test_options_reach_the_solver(self) -> None:
        solver = self.compile(_spec())
        loose: dict[str, Any] = dict.fromkeys(("tol", "compl_inf_tol", "constr_viol_tol"), "1")
        assert self.solve(solver, **loose).iterations < self.solve(solver).iterations
        assert self.solve(solver, max_iter=1.0).status in ("iteration_limit", "failed")

    def test_infeasible(self) -> None:
        assert self.solve(self.compile(_spec(area=200))).status == "infeasible"

    def test_multipliers_or_integers_as_declared(self) -> None:
        backend = BACKENDS[self.name]
        if backend.integers:
            outcome = self.solve(self.compile(_spec(binary=True, pull=0.8)))
            assert outcome.point.x == pytest.approx([2, 2, 0], abs=1e-5)
        if backend.duals:
            solver = self.compile(_spec())
            cold = self.solve(solver)
            assert cold.point.rows == pytest.approx([-0.5], abs=1e-5)
            assert cold.point.bounds == pytest.approx([0, 0, 0.8], abs=1e-5)
            pushes = {
                f"warm_start_{what}_push": 1e-9 for what in ("bound", "mult_bound", "slack_bound")
            }
            warm = self.solve(
                solver, 1, cold.point, 1, warm_start_init_point="yes", mu_init=1e-9, **pushes
            )
            assert warm.iterations <= 1
