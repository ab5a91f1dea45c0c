from dataclasses import replace

import numpy as np
import pytest

import valvebench
from valvebench.analysis.best_known import best_known
from valvebench.methods.safeguards.candidates import Candidates
from valvebench.methods.safeguards.rounding import Rounding
from valvebench.solving.resolve import resolve
from valvebench.spec.backend import BACKENDS

PLUS = ["pen-plus", "rel-plus"]


def best(network, valves):
    settings = {"valves": valves, "headloss": "exact"}
    return next(x.azp for x in best_known() if (x.network, x.settings) == (network, settings))


@pytest.mark.parametrize("method", PLUS)
@pytest.mark.parametrize("network", ["nytun", "fossolo"])
def test_they_solve_where_the_papers_schedule_stalls(solve, method, network, monkeypatch):
    monkeypatch.setattr("valvebench.methods.search.method.Search", None)
    result = solve(network, 3, method=method)
    assert (result.status, result.azp) == ("solved", pytest.approx(best(network, 3), abs=1e-3))


def test_pen2_stalls_until_it_is_given_a_safeguard(solve):
    assert solve("nytun", 3, method="pen2").status == "fractional"
    for safeguard in ("directions", "safe_rounding"):
        assert solve("nytun", 3, method="pen2", **{safeguard: True}).status == "solved"


def test_the_papers_methods_have_no_safeguard_among_their_settings():
    for method in ("pen1", "pen2", "rel", "bonmin"):
        settings = resolve("net25", {"valves": 1, "method": method}).settings
        assert not settings.keys() & {"directions", "working_set", "safe_rounding", "scaled"}


@pytest.mark.parametrize(
    "settings",
    [
        {"backend": "cyipopt", "hessian": "lbfgs"},
        {"backend": "pyomo", "method": "rel-plus", "max_rounds": 2},
        {"backend": "bonmin", "max_rounds": 2},
        {"formulation": "split"},
        {"start": "random", "seed": 3},
        {"method": "interior-penalty", "safe_rounding": True, "scaled": True, "working_set": 8},
        {"method": "bonmin", "directions": True, "working_set": 6},
    ],
    ids=str,
)
@pytest.mark.end_to_end
def test_every_way_of_solving_takes_them(solve, settings):
    result = solve("nytun", 2, **{"method": "pen-plus", **settings})
    assert (result.status, result.azp) == ("solved", pytest.approx(best("nytun", 2), abs=0.1))


def test_a_later_pass_lets_in_a_valve_against_the_first_flow(solve):
    problem = valvebench.load_problem("nytun", 3)
    placed = solve("nytun", 3, method="pen-plus").solution.placement
    assert (np.array([1, -1]) @ placed * problem.baseline.flow[0]).min() < 0


def test_a_working_set_bounds_the_candidates_and_holds_their_flows():
    problem = valvebench.load_problem("balerma", 3)
    rounding = Rounding(problem)
    candidates, idle = Candidates(rounding.optimiser, True, 10), [rounding.settings(())]
    fewer = candidates.next_problem(idle, problem.baseline.flow)
    along = np.array([1, -1]) @ fewer.allowed * problem.baseline.flow[0]
    assert fewer.allowed.sum() == (along > 0).sum() == 10
    against = np.where(fewer.allowed[0], -fewer.limits.flow_min, fewer.limits.flow_max)[0]
    assert (against < 0.01 * problem.limits.flow_scale)[along > 0].all()
    assert candidates.next_problem(idle, problem.baseline.flow) is None


@pytest.mark.parametrize("network", ["net25", "anytown", "fossolo"])
def test_any_point_rounds_to_a_verified_design(network):
    problem = valvebench.load_problem(network, 3, step="8h")
    rounding, chance, idle = Rounding(problem), np.random.default_rng(0), problem.without_valves()
    for spoilt in (1, 1, 1, np.nan):
        head = spoilt * (idle.head + chance.normal(0, 20, idle.head.shape))
        point = replace(idle, head=head, placement=spoilt * chance.random(idle.placement.shape))
        assert valvebench.verify(problem, rounding.design(point, problem.allowed)).verified


def test_a_run_that_is_cut_short_has_a_design(solve):
    result = solve("fossolo", 3, method="pen-plus", options={"max_iter": 3}, max_rounds=1)
    assert result.verified and result.azp < result.azp_without_valves - 1
    stopped = solve("fossolo", 3, method="rel-plus", time_limit=1e-6)
    assert (stopped.status, stopped.verified) == ("time_limit", True)


def test_rounding_does_not_hide_a_solver_that_never_starts(solve, monkeypatch):
    solver = BACKENDS["casadi"].compile
    real = solver.solve

    def broken(self, request):
        return replace(real(self, request), status="failed", message="no licence", iterations=0)

    monkeypatch.setattr(solver, "solve", broken)
    result = solve("nytun", 2, method="pen-plus")
    assert (result.status, result.message) == ("failed", "no licence")


def test_the_schedules_are_scaled_by_the_first_round(solve):
    one_pass = {"directions": False, "working_set": 0, "step": "12h"}
    result = solve("net25", 2, method="pen-plus", formulation="signed", **one_pass)
    first = 0.15 * (result.azp_without_valves - result.rounds[0].objective) / 2 * 2
    assert [x.parameter for x in result.rounds[:3]] == pytest.approx([0, first, 4 * first])
    _, t, smaller = (x.parameter for x in solve("net25", 2, method="rel-plus", **one_pass).rounds)
    assert smaller == pytest.approx(0.3 * t) and 0.01 < t < 0.3 * 2


def test_a_run_says_when_its_rounds_and_its_last_solve_were_to_stop(solve):
    rounds, last = solve("net25", 1, duration=1, method="pen-plus").stopping_rule.split("; then ")
    assert "max_iter=100 tol=0.01" in rounds and "tol=1e-06" in last
    other = solve("net25", 1, duration=1, method="pen-plus", backend="uno").stopping_rule
    assert "max_iterations=2000" in other
