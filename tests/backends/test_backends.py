import sys
import time
from typing import ClassVar

import pytest

from valvebench import InputError
from valvebench.methods.run import Run
from valvebench.solving.task import Task
from valvebench.spec import conformance
from valvebench.spec.callbacks import Callbacks
from valvebench.spec.conformance import BackendConformance
from valvebench.spec.solver_options import typed


class TestCasadi(BackendConformance):
    name = "casadi"


class TestPyomo(BackendConformance):
    name = "pyomo"


class TestCyipopt(BackendConformance):
    name = "cyipopt"


class TestBonmin(BackendConformance):
    name = "bonmin"


class TestScip(BackendConformance):
    name = "scip"
    stop_early: ClassVar = {"limits/nodes": 0}


class TestUno(BackendConformance):
    name = "uno"
    stop_early: ClassVar = {"max_iterations": 1}


class TestPounce(BackendConformance):
    name = "pounce"
    stop_early: ClassVar = {"max_iter": 1}


class TestStepwise(BackendConformance):
    name = "stepwise"
    stop_early: ClassVar = {"max_iter": 1}


@pytest.mark.parametrize("backend", ["casadi", "pyomo", "cyipopt", "bonmin", "stepwise"])
@pytest.mark.end_to_end
def test_every_backend_finds_the_papers_valve(solve, backend):
    result = solve("net25", 1, backend=backend, method="bonmin" if backend == "bonmin" else "pen2")
    assert result.status == "solved"
    assert [(valve.from_node, valve.to_node) for valve in result.valves] == [("13", "12")]
    assert result.azp == pytest.approx(33.631, abs=5e-4)
    seconds = result.seconds
    assert min(seconds.build, seconds.solve, seconds.overhead) > 0


def test_each_kind_of_work_is_charged_to_its_own_time(solve, monkeypatch):
    """The clock jumps by a known amount in each part, so the parts can be told apart."""
    clock, jumped = time.perf_counter, []
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(jumped))

    def slow(work, seconds):
        return lambda *given, **named: jumped.append(seconds) or work(*given, **named)

    monkeypatch.setattr(Task, "build", slow(Task.build, 1e3))
    monkeypatch.setattr(Callbacks, "hessian", slow(Callbacks.hessian, 1e4))
    monkeypatch.setattr(Run, "finish", slow(Run.finish, 1e9))
    seconds = solve("net25", 1, backend="cyipopt", duration=1).seconds
    parts = 1e3, 1e4 * jumped.count(1e4), 1e9
    assert (seconds.build, seconds.solve, seconds.overhead) == pytest.approx(parts, abs=500)


def test_backends_start_from_the_same_point(solve):
    def start(backend, seed):
        settings = {"method": "pen2", "max_rounds": 1, "options": {"max_iter": 0}, "duration": 2}
        return solve("net25", 1, backend=backend, seed=seed, **settings).rounds[0].objective

    first = start("casadi", 5)
    assert [start("pyomo", 5), start("cyipopt", 5)] == pytest.approx([first, first], rel=1e-12)
    assert start("casadi", 6) != pytest.approx(first)


@pytest.mark.parametrize("name", ["casadi", "pyomo", "cyipopt"])
def test_multipliers_warm_start_ipopt(name):
    tests = BackendConformance()
    tests.name = name
    solver = tests.compile(conformance._spec())
    pushes = {f"warm_start_{what}_push": 1e-9 for what in ("bound", "mult_bound", "slack_bound")}
    cold = tests.solve(solver).point
    warm = tests.solve(solver, 1, cold, 1, warm_start_init_point="yes", mu_init=1e-9, **pushes)
    assert warm.iterations <= 1


def test_uno_finds_the_papers_valve(solve):
    result = solve("net25", 1, backend="uno", duration=2, start="hydraulic")
    assert (result.status, result.valves[0].link) == ("solved", "11")
    assert "filterSQP" in result.solver_version


def test_a_missing_backend_leaves_the_others(solve, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(InputError, match="pip install cyipopt-wheels"):
        solve("net25", 1, backend="cyipopt")
    assert solve("net25", 1, backend="casadi", duration=1).verified


def test_options_get_their_types():
    found = typed("bonmin", {"tol": 1, "max_iter": "1e3", "sb": True, "bonmin.algorithm": "b-bb"})
    assert found == {"tol": 1.0, "max_iter": 1000, "sb": "yes", "algorithm": "B-BB"}
    assert [type(value) for value in found.values()] == [float, int, str, str]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu_stratgy": "adaptive"}, "did you mean 'mu_strategy'"),
        ({"node_limit": 5}, "unknown IPOPT option"),
        ({"max_iter": 1.5}, "takes an integer"),
        ({"tol": "small"}, "takes a number"),
        ({"tol": 0}, "must be between"),
        ({"mu_strategy": 3}, "choose from monotone, adaptive"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        typed("ipopt", options)
