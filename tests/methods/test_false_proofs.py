"""No bound may lie above a design, and a model that denies a known point gives no bound."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.oracles import proofs
from valvebench import InputError, check_design, load_problem, verify
from valvebench.methods.bounds import method
from valvebench.methods.bounds.step import check_covered, distinct_steps
from valvebench.methods.bounds.subproblem import Question, ask
from valvebench.problem import limits

CASES = Path(__file__).parents[1] / "cases"
IN_SERIES = """[JUNCTIONS]
S 0 0
M 0 0
D 0 0
A 0 1
[RESERVOIRS]
R 50
T 20
[PIPES]
P1 R S 1000 100 100
P2 D A 50 150 120
P3 A T 3000 100 100
[PUMPS]
U1 S M HEAD C
U2 M D HEAD C
[CURVES]
C 8 40
[OPTIONS]
UNITS LPS
"""
INFLOW = """[JUNCTIONS]
I 0 -5
A 0 1
[RESERVOIRS]
R 50
[PIPES]
P1 I A 3000 80 100
P2 A R 3000 80 100
[OPTIONS]
UNITS LPS
"""


@pytest.mark.parametrize("name", ["prove", "scip"])
@pytest.mark.end_to_end
def test_a_customer_behind_a_closed_pipe_proves_nothing(solve, name):
    result = solve(CASES / "cut-off-customer.inp", 3, method=name)
    assert result.status == "solved" and result.azp == pytest.approx(27.535, abs=2e-3)
    assert 27.4 < result.lower_bound <= 27.536


def test_a_boosters_suction_head_recovers(solve, design, tmp_path):
    frozen, checked = (way(CASES / "booster.inp", 1, method="prove") for way in (solve, design))
    assert frozen.azp == checked.azp_frozen == pytest.approx(17.988, abs=2e-3)
    assert all(17.9 < result.lower_bound < 17.989 for result in (frozen, checked))
    # The frozen optimum all but stops the pump, so the design that holds gives up a little.
    solve(CASES / "booster.inp", 1, method="prove", export=tmp_path / "frozen.inp")
    stopped = check_design(CASES / "booster.inp", tmp_path / "frozen.inp").check
    assert stopped.violations == ("pump PU runs against a shut valve at 0:00",)
    assert checked.check.holds and frozen.azp < checked.azp < 18.3
    strict = solve(CASES / "booster.inp", 1, method="prove", strict_limits=True, min_pressure=25)
    assert strict.status == "solved"


@pytest.mark.parametrize("balance", [False, True])
@pytest.mark.parametrize(
    ("name", "valves", "law", "best"),
    [
        ("wide-tree", 1, "exact", 32.820),
        ("wide-loops", 2, "quadratic", 24.500),
        ("pump-and-breaker", 2, "quadratic", 56.921),
    ],
)
def test_wide_and_short_pipes_lose_no_point(name, valves, law, best, balance):
    problem = load_problem(CASES / f"{name}.inp", valves, headloss=law)
    step = distinct_steps(problem)[0][0]
    for cutoff in (best + 0.01, best + 2, np.inf):
        answer = ask(Question(step, problem.allowed, problem.fixed, cutoff, 60, balance))
        assert not answer.denial and answer.bound <= best + 1e-3 and answer.azp <= cutoff + 1e-3


@pytest.mark.parametrize(("text", "reached"), [(IN_SERIES, 50 + 2 * 53.3), (INFLOW, 50 + 120)])
def test_the_ceiling_covers_pumps_in_series_and_inflows(model, text, reached):
    assert load_problem(model(text), 1, headloss="exact").limits.head_max.min() > reached


def test_the_verifier_does_not_share_the_ceiling(solve, monkeypatch):
    solution = solve(CASES / "booster.inp", 1).solution
    monkeypatch.setattr(limits, "head_ceiling", lambda network, *_: np.zeros(network.n_steps))
    assert verify(load_problem(CASES / "booster.inp", 1), solution).verified


def test_a_law_without_a_ceiling_is_refused():
    problem = load_problem("net25", 1)
    falling = replace(problem, law=replace(problem.law, linear=-problem.law.linear))
    with pytest.raises(InputError, match="no highest head is known"):
        check_covered(falling)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda step: replace(step, demand=step.demand * 1.01),
        lambda step: replace(step, head_max=np.minimum(step.head_max, step.base_head.max() - 9)),
    ],
    ids=["a wrong equation", "a ceiling that is too low"],
)
def test_a_model_that_denies_a_known_point_gives_no_bound(solve, monkeypatch, spoil):
    def spoilt(problem):
        steps, *rest = distinct_steps(problem)
        return [spoil(step) for step in steps], *rest

    monkeypatch.setattr(method, "distinct_steps", spoilt)
    result = solve(CASES / "booster.inp", 1, method="prove")
    assert (result.status, result.lower_bound, result.verified) == ("failed", None, True)
    assert "no bound is reported" in result.message


def test_scip_on_a_spec_that_denies_a_known_point_gives_no_bound(solve, monkeypatch):
    monkeypatch.setattr(limits, "head_ceiling", lambda network, *_: np.full(network.n_steps, 30.0))
    result = solve(CASES / "plain.inp", 1, method="scip", duration=1)
    assert (result.status, result.lower_bound) == ("failed", None)
    assert "no bound is reported" in result.message


@pytest.mark.parametrize(
    "seeds",
    [
        range(12),
        range(12, 24),
        (76, 261, 386, 711, 916, 1198, 10192, 10257, 30424, 31622, 40646, 41772),
    ],
)
@pytest.mark.end_to_end
def test_no_bound_is_above_a_design_that_epanet_finds(seeds):
    tested = [found for found in map(proofs.examine, seeds) if not found.left_out]
    assert len(tested) > len(seeds) / 2
    assert {found.seed: found.false_proofs for found in tested if found.false_proofs} == {}
    assert all(len(found.bounds) == 7 for found in tested)


def test_the_campaign_finds_a_ceiling_that_is_too_low(monkeypatch):
    def highest_without_valves(network, law, without_valves, *_):
        return np.maximum(without_valves.max(axis=1), network.source_head.max(axis=1))

    monkeypatch.setattr(limits, "head_ceiling", highest_without_valves)
    assert any(proofs.examine(seed).false_proofs for seed in (197, 200))


@pytest.mark.parametrize("name", ["prove", "scip"])
def test_a_zone_whose_heads_nothing_determines_is_refused(solve, model, name):
    """Its customers take just what its FCV is set to, so EPANET's heads there are arbitrary."""
    with pytest.raises(InputError, match="fed only through an active FCV"):
        solve(model(proofs.town(51358).text()), 1, method=name)
