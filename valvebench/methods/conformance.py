"""Tests that every method must pass. Subclass `MethodConformance`, set `name`, run pytest."""

from typing import Any, ClassVar

import pytest

from ..networks.library import find_network
from ..networks.reader import read_network
from ..problem.options import ProblemOptions
from ..problem.problem import build_problem
from ..problem.verify import verify
from .configure import configure
from .options import SolverOptions
from .result import FrozenResult
from .run import Run
from .solve import solve_run


class MethodConformance:
    """Tests that every method must pass. Subclass this in pytest, and set `name`."""

    name: str
    settings: ClassVar[dict[str, Any]] = {}
    """Any of the method's settings, such as a smaller budget."""

    def solve(self, valves: int, time_limit: float | None = None, **settings: Any) -> FrozenResult:
        """Solve one time step of net25 with the method under test."""
        inp, own = find_network("net25")
        options = ProblemOptions.parse({**own, "valves": valves, "duration": 1, **settings})
        self.problem = build_problem(read_network(inp, options.window), options)
        solver = configure(SolverOptions.parse({"method": self.name, **self.settings}))
        return solve_run(Run(self.problem, solver, seed=1, time_limit=time_limit))

    def test_lowers_azp_with_a_verified_design(self) -> None:
        result = self.solve(1)
        assert result.status == "solved", result.message
        assert result.solution is not None and verify(self.problem, result.solution).verified
        assert result.azp is not None and result.azp < self.problem.azp(self.problem.baseline.head)

    def test_records_its_work(self) -> None:
        result = self.solve(1)
        assert result.rounds and result.iterations
        assert 0 < result.seconds.solve <= result.seconds.total

    def test_repeats_itself_for_a_seed(self) -> None:
        first, second = self.solve(1), self.solve(1)
        assert (first.iterations, first.azp) == (second.iterations, pytest.approx(second.azp))

    def test_honours_candidates_and_fixed_valves(self) -> None:
        result = self.solve(2, candidates="1,21", fix="11:13")
        assert result.status == "solved", result.message
        assert {"11"} <= {valve.link for valve in result.valves} < {"1", "11", "21"}

    def test_claims_no_success_on_an_infeasible_problem(self) -> None:
        result = self.solve(1, candidates="1,11", max_velocity=0.01, strict_limits=True)
        assert not result.claimed and not result.verified

    def test_heeds_the_time_limit(self) -> None:
        assert self.solve(3, time_limit=1e-6).status == "time_limit"
