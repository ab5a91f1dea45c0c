import numpy as np
import pytest

import valvebench
from valvebench.methods.coarse import first_steps
from valvebench.problem.coarsen import coarsen, merge

# At 2:00 the east reservoir is the higher one, though that step's demand is not special.
SEESAW = """
[JUNCTIONS]
A 0 10 use
B 0 10 use
[RESERVOIRS]
West 60
East 50 level
[PIPES]
W West A 1000 300 100
M A B 1000 250 100
E East B 1000 300 100
[PATTERNS]
use 0.5 1 1.2 1.5 0.8
level 1 1 1.4 1 1
[TIMES]
DURATION 4
[OPTIONS]
UNITS LPS
"""


def reduced(problem):
    merger = merge(problem, np.zeros(problem.network.n_links, bool))
    return merger, coarsen(problem, merger, first_steps(problem))


@pytest.mark.parametrize("network", ["generated-300", "balerma", "ky4", "devices"])
def test_the_smaller_problem_behaves_like_the_whole(network, model, devices_text):
    problem = valvebench.load_problem(model(devices_text) if network == "devices" else network, 2)
    merger, small = reduced(problem)
    whole = problem.baseline.head[first_steps(problem)]
    assert small.network.n_steps <= 3
    assert small.network.n_links <= problem.network.n_links * (1 if network == "devices" else 0.6)
    assert valvebench.verify(small, small.without_valves()).verified
    error = small.baseline.head - whole[:, merger.nodes[: small.network.n_junctions]]
    assert np.abs(error).mean() < 0.05 * max(np.ptp(whole), 1)


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "pen2", "backend": "cyipopt"}, {"method": "pen2", "formulation": "split"}],
    ids=str,
)
@pytest.mark.end_to_end
def test_the_answer_is_one_to_the_whole_problem(solve, settings):
    result = solve("generated-100", 2, reduce=True, **settings)
    problem = valvebench.load_problem("generated-100", 2, headloss=result.settings["headloss"])
    assert result.status == "solved" and valvebench.verify(problem, result.solution).verified
    assert len(result.valves[0].settings) == 24 and "3 steps" in result.message
    # The penalty method finds a local optimum, which on split is 4 m above search's.
    best = solve("generated-100", 2, headloss=problem.law.name).azp
    assert result.azp < best + (5 if "formulation" in settings else 0.1)
    assert result.seconds.total >= sum(entry.seconds for entry in result.rounds) > 0


def test_a_step_that_the_placement_cannot_serve_is_added(solve, model):
    result = solve(model(SEESAW), 1, reduce=True, min_pressure=20, candidates="W,M")
    assert "cannot serve the whole problem" in [entry.status for entry in result.rounds]
    assert result.status == "solved" and "4 steps" in result.message


def test_a_bound_on_the_smaller_problem_is_not_reported(solve):
    result = solve("net25", 1, method="prove", reduce=True, gap=5, duration=1)
    assert result.verified and result.lower_bound is None
    assert result.status == "failed" and "prove" in result.message
