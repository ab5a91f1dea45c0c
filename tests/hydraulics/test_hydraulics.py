import numpy as np
import pytest

from valvebench import load_problem
from valvebench.common.jit import kernel
from valvebench.hydraulics.newton import new_workspace, solve_step
from valvebench.hydraulics.sensitivity import gradient, respond
from valvebench.hydraulics.simulate import State, simulate, to_circuit
from valvebench.problem.placement import open_pipes

solve_step, gradient, respond = (kernel(each.py_func) for each in (solve_step, gradient, respond))


@pytest.fixture(params=["net25", "generated-60", "balerma", "devices"])
def problem(request, devices_text, model):
    return load_problem(model(devices_text) if request.param == "devices" else request.param, 0)


def test_newton_needs_no_help_from_epanet(problem):
    network = problem.network
    flat = State(np.zeros_like(problem.baseline.head), np.zeros_like(problem.baseline.flow))
    assert simulate(network, problem.layout, flat).head == pytest.approx(
        problem.baseline.head, abs=1e-5
    )


def test_trees_and_series_pipes_are_removed():
    problem = load_problem("balerma", 0)
    assert (problem.network.n_junctions, problem.layout.circuit.unknowns) == (443, 16)


@pytest.mark.end_to_end
def test_sensitivities_match_finite_differences(problem):
    circuit, generator = problem.layout.circuit, np.random.default_rng(0)
    work = new_workspace(circuit)
    head, flow = (each[0] for each in to_circuit(problem.network, problem.layout, problem.baseline))
    pipes = problem.layout.link_place[open_pipes(problem.network)]
    for link in generator.choice(pipes, 12).tolist():
        states = []
        for loss in (1e-6, -1e-6, 0.0):
            work.valve_loss[link] = loss
            for _ in range(3):
                assert solve_step(circuit, work, 0, head, flow) > 0
            states.append(np.r_[head, flow])
        by_head, by_flow, everywhere = np.empty_like(head), np.empty_like(flow), np.empty_like(flow)
        respond(circuit, work, link, 1.0, by_head, by_flow)
        forward = np.r_[by_head, by_flow]
        assert forward == pytest.approx((states[0] - states[1]) / 2e-6, abs=2e-4)
        weights = generator.normal(size=len(forward))
        gradient(
            circuit, work, weights[: len(head)].copy(), weights[len(head) :].copy(), everywhere
        )
        assert everywhere[link] == pytest.approx(weights @ forward, abs=1e-7)
