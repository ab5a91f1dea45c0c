from copy import deepcopy

import numpy as np
import pytest

import valvebench
from valvebench import verify

VALVE = 10  # link 11, whose valve points against the pipe


@pytest.fixture(scope="module")
def good(solve):
    return solve("net25", 1, method="pen2", fix="11:13").solution


def failed(solution, valves=1, **settings):
    verdict = verify(valvebench.load_problem("net25", valves, **settings), solution)
    return {check.name: check for check in verdict.failures}


def spoiled(solution, name, index, change):
    copy = deepcopy(solution)
    getattr(copy, name)[index] += change
    return copy


def test_accepts_a_good_solution(good):
    assert failed(good) == {}


def test_mass(good):
    check = failed(spoiled(good, "flow", (3, VALVE), -1e-5))["mass balance"]
    assert check.where in ("at junction 12, 3:00", "at junction 13, 3:00")


def test_energy(good):
    assert set(failed(spoiled(good, "head", (5, 19), 0.01))) == {"energy balance"}


def test_loss_without_a_valve(good):
    assert set(failed(spoiled(good, "placement", (1, VALVE), -1))) == {"energy balance"}


def test_valve_pointing_the_wrong_way(good):
    assert set(failed(spoiled(good, "placement", (slice(None), VALVE), [1, -1]))) == {
        "energy balance"
    }


def test_valve_that_adds_head(good):
    behind = np.isin(np.arange(22), [11])
    raised = spoiled(good, "head", (0, behind), 20)
    assert {"energy balance", "maximum pressure"} <= set(failed(raised))


def test_minimum_pressure(good):
    assert set(failed(good, min_pressure=30.01)) == {"minimum pressure"}


def test_velocity(good):
    assert "flow limit" in failed(good, max_velocity=0.3, strict_limits=True)


def test_integrality(good):
    assert set(failed(spoiled(good, "placement", (0, 4), 0.001))) == {"integrality"}


def test_valve_count(good):
    assert set(failed(spoiled(good, "placement", (0, 0), 1))) == {"valve count"}


def test_two_valves_on_a_pipe(good):
    assert set(failed(spoiled(good, "placement", (slice(None), 0), 1), 3)) == {"one valve a pipe"}


def test_excluded_and_fixed_links(good):
    assert set(failed(good, exclude="11")) == {"candidates"}
    assert set(failed(good, 2, fix="1")) == {"candidates"}


@pytest.mark.parametrize("name", ["head", "flow", "placement"])
def test_not_a_number(good, name):
    assert failed(spoiled(good, name, (1, 2), np.nan))


def test_backward_flow_is_flagged():
    problem = valvebench.load_problem("net25", 1)
    verdict = verify(problem, spoiled(problem.without_valves(), "placement", (0, VALVE), 1))
    assert verdict.verified
    assert verdict.backwards == ("11",)
