"""Tests that every backend must pass. Subclass `BackendConformance`, set `name`, run pytest."""

from typing import Any, ClassVar

import numpy as np
import pytest

from .backend import BACKENDS, Backend, Outcome, Point, Request, Solver
from .solver_options import base_options, checked_options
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
    """Tests that every backend must pass. Subclass this in pytest, and set `name`."""

    name: str
    settings: ClassVar[dict[str, Any]] = {}
    """The backend's own, where the defaults will not do."""
    stop_early: ClassVar[dict[str, Any]] = {}
    """Solver options that end a solve before it converges, to show that options arrive."""

    @property
    def backend(self) -> Backend:
        BACKENDS[self.name].require(self.name)
        return BACKENDS[self.name].using(self.settings)

    def compile(self, spec: ProblemSpec, exact_hessian: bool = True) -> Solver:
        self._exact = exact_hessian
        return self.backend.compile(spec, exact_hessian, **self.backend.own_settings(self.settings))

    def solve(
        self,
        solver: Solver,
        p: float = 1,
        start: Point | None = None,
        top: float = 1,
        **options: Any,
    ) -> Outcome:
        options = base_options(self.backend, self._exact) | checked_options(self.backend, options)
        bounds = np.array([0.1, 0.1, 0]), np.array([10, 10, top])
        return solver.solve(Request(start or Point(START), [p], *bounds, options))

    @staticmethod
    def reaches(outcome: Outcome, x: float, y: float, z: float) -> bool:
        """The optimum is flat along x·y = 4, so x and y may be less exact than x + p·y."""
        found = outcome.point.x
        sharp = [found[0] + x / y * found[1], found[0] * found[1], found[2]]
        return outcome.status == "converged" and sharp == pytest.approx([2 * x, 4, z], abs=2e-5)

    def test_one_compilation_serves_any_parameter_and_bounds(self) -> None:
        solver = self.compile(_spec())
        assert self.reaches(self.solve(solver), 2, 2, 1)
        assert self.reaches(self.solve(solver, p=4, top=0.5), 4, 1, 0.5)

    def test_reports_its_work(self) -> None:
        outcome = self.solve(self.compile(_spec()))
        assert outcome.iterations is None or outcome.iterations > 0
        assert outcome.solver_seconds > 0
        assert any(character.isdigit() for character in outcome.solver), "no version"

    def test_every_hessian_that_it_declares(self) -> None:
        for hessian in self.backend.hessians:
            assert self.reaches(self.solve(self.compile(_spec(), hessian == "exact")), 2, 2, 1)

    def test_options_reach_the_solver(self) -> None:
        options = self.stop_early or ({"max_iter": 1} if self.backend.takes_ipopt_options else {})
        if not options:
            pytest.skip("set stop_early to options that end a solve before it converges")
        assert self.solve(self.compile(_spec()), **options).status != "converged"

    def test_infeasible(self) -> None:
        assert self.solve(self.compile(_spec(area=200))).status == "infeasible"

    def test_multipliers_or_integers_as_declared(self) -> None:
        if self.backend.integers:
            assert self.reaches(self.solve(self.compile(_spec(binary=True, pull=0.8))), 2, 2, 0)
        point = self.solve(self.compile(_spec())).point
        assert len(point.x) == 3
        if self.backend.duals:
            assert point.rows == pytest.approx([-0.5], abs=1e-5)
            assert point.bounds == pytest.approx([0, 0, 0.8], abs=1e-5)
