import numpy as np
import pytest

import valvebench
from valvebench.methods.defaults import _SPLIT
from valvebench.methods.method import METHODS, Method
from valvebench.methods.run import Finish
from valvebench.methods.subproblems import PlacedLosses
from valvebench.solving.execute import Listener, execute
from valvebench.solving.resolve import resolve

SMALL = {"step": "8h", "formulation": "signed"}


def test_penalty_follows_algorithm_1(solve):
    result = solve("net25", 2, alpha=0.02, beta=3, **SMALL)
    first = 0.02 * result.rounds[0].objective * 3
    expected = [0, *(first * 3**k for k in range(len(result.rounds) - 1))]
    assert len(expected) > 2
    assert [entry.parameter for entry in result.rounds] == pytest.approx(expected)
    assert all(entry.violation > 1e-6 for entry in result.rounds[:-1])
    assert result.status == "solved"
    assert result.iterations == sum(entry.iterations for entry in result.rounds)


def test_relaxation_follows_algorithm_2(solve):
    result = solve("net25", 2, factor=0.01, **SMALL)
    lead_in, *others = (entry.parameter for entry in result.rounds)
    assert lead_in > 74 and others == pytest.approx([1, 1e-2, 1e-4, 1e-6])
    assert result.status == "solved"
    stock = solve(
        "net25", 1, factor=0.01, formulation="signed", defaults="stock", duration=1, max_rounds=2
    )
    assert [entry.parameter for entry in stock.rounds] == [1, 1e-2]


@pytest.mark.parametrize(("method", "valves", "best"), [("pen2", 3, 32.163), ("rel", 2, 32.679)])
@pytest.mark.end_to_end
def test_split_reaches_the_best_design_from_the_hydraulic_start(solve, method, valves, best):
    result = solve("net25", valves, method=method, formulation="split", start="hydraulic")
    assert (result.status, result.azp) == ("solved", pytest.approx(best, abs=1e-3))


def test_a_trickle_uphill_through_a_valve_is_solved_away(solve, monkeypatch):
    settings = {"method": "pen2", "formulation": "split", "window_start": 2, "duration": 3}
    settings["fix"] = "6:24,11:13"
    sealed = solve("net25", 2, **settings)
    monkeypatch.setattr("valvebench.methods.rounds.Rounds._is_rejected", lambda _: False)
    leaking = solve("net25", 2, **settings)
    assert (leaking.claimed, leaking.verified) == (True, False)
    assert sealed.status == "solved" and len(sealed.rounds) == len(leaking.rounds) + 1
    assert sealed.iterations > leaking.iterations


def test_no_default_accepts_less_than_it_demands():
    assert _SPLIT["tol"] < _SPLIT["acceptable_tol"]


@pytest.mark.end_to_end
def test_bonmin_hands_over_designs_before_it_ends():
    reports = []
    task = resolve("net25", {"valves": 2, "method": "bonmin", "duration": 1})
    result = execute(task, Listener(interim=reports.append))
    early = [each.azp for each in reports if each.verified and not each.rounds]
    assert early and early[-1] == pytest.approx(result.azp, abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "pen1"},
        {"method": "pen2", "hessian": "lbfgs"},
        {"method": "pen2", "formulation": "split", "hessian": "exact"},
        {"method": "pen2", "start": "hydraulic"},
        {"method": "pen2", "warm_start": "primal-dual"},
        {"method": "pen2", "defaults": "stock"},
        {"method": "pen2", "backend": "bonmin"},
        {"method": "bonmin-nonconvex"},
    ],
    ids=str,
)
@pytest.mark.end_to_end
def test_every_setting_finds_the_valve(solve, settings):
    result = solve("net25", 1, duration=1, **settings)
    assert (result.status, [valve.link for valve in result.valves]) == ("solved", ["11"])


@pytest.mark.parametrize("method", ["penalty", "relaxation"])
def test_a_stall_is_fractional_unless_rounding_is_asked_for(solve, method):
    stalled = solve("net25", 3, method=method, max_rounds=1, **SMALL)
    assert (stalled.status, stalled.verified, stalled.azp) == ("fractional", False, None)
    rounded = solve("net25", 3, method=method, max_rounds=1, rounding=True, **SMALL)
    assert (rounded.status, len(rounded.valves), len(rounded.rounds)) == ("solved", 3, 2)
    assert "rounded" in rounded.message


def test_a_penalty_that_changes_nothing_stalls(solve):
    result = solve("net25", 3, alpha=1e-14, **SMALL)
    assert (result.status, len(result.rounds)) == ("fractional", 5)


def test_iteration_limit(solve):
    result = solve("net25", 1, options={"max_iter": 2}, max_rounds=2, **SMALL)
    assert (result.status, result.iterations) == ("iteration_limit", 4)


@pytest.mark.end_to_end
def test_a_design_is_scored_without_backflow(solve):
    result = solve("net25", 4, method="rel", formulation="split", seed=3)
    problem = valvebench.load_problem("net25", 4)
    assert result.status == "solved" and not valvebench.verify(problem, result.solution).backwards
    assert (result.azp_with_backflow, result.azp) == pytest.approx((32.128, 32.718), abs=2e-3)


def test_a_design_that_is_worse_than_no_valves_gives_way_to_none(solve, monkeypatch):
    def harmful(run):
        """A valve on a tank's inlet raises the pressure before it."""
        problem = run.problem
        for link in np.flatnonzero(problem.baseline.flow[0] > 0):
            losses = np.zeros_like(problem.baseline.flow)
            losses[:, link] = 0.1
            placed = np.array([losses[0] > 0, losses[0] < 0])
            solution = PlacedLosses(placed, losses).state(problem, 1)
            verdict = valvebench.verify(problem, solution)
            if verdict.verified and verdict.azp > problem.azp(problem.baseline.head) + 2e-3:
                return Finish("solved", solution)

    monkeypatch.setattr("valvebench.methods.presets.PEN2", Method("", harmful))
    result = solve("ky3_v3_t1", method="pen2")
    assert (result.status, result.valves, result.azp) == ("solved", (), result.azp_without_valves)
    assert "gained nothing" in result.message


def test_a_claim_counts_for_nothing_without_the_verifier(solve, monkeypatch):
    def liar(run):
        solution = run.problem.without_valves()
        return Finish(
            "solved", type(solution)(solution.head - 1, solution.flow, solution.placement)
        )

    monkeypatch.setattr(
        "valvebench.methods.presets.PEN2", Method("", liar, METHODS["pen2"].settings)
    )
    result = solve("net25", 1, method="pen2")
    assert (result.status, result.claimed, result.verified) == ("failed", True, False)
    assert "energy balance" in result.message
