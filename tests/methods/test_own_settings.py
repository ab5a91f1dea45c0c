"""A method, a backend and a formulation from outside, each with settings of its own."""

import json
from dataclasses import replace

import pytest

from valvebench import InputError
from valvebench.common.settings import Setting
from valvebench.harness.plan import plan_solvers
from valvebench.methods.method import METHODS
from valvebench.spec.backend import BACKENDS, Backend
from valvebench.spec.formulation import FORMULATIONS

SMALL = {"duration": 1, "candidates": "1,11,21"}


class Point:
    def __init__(self, part):
        self.load = lambda: part


@pytest.fixture
def seen(monkeypatch):
    """What reached the parts."""
    seen = {}

    def solve(run):
        seen.update(rho=run.options.rho, loud=run.options.loud, note=run.options.note)
        return METHODS["pen2"].solve(run)

    def build(problem, at_most, scale):
        seen["scale"] = scale
        return FORMULATIONS["signed"].build(problem, at_most)

    class Solver:
        def __init__(self, spec, exact, layer):
            seen["layer"], self.inner = layer, BACKENDS["bonmin"].compile(spec, exact)

        def solve(self, request):
            seen.update(options=dict(request.options), seconds=request.seconds)
            return self.inner.solve(replace(request, options={}))

    pen2 = METHODS["pen2"]
    own = {"rho": 50.0, "loud": False, "note": Setting(str)}
    method = replace(pen2, solve=solve, settings={**pen2.settings, **own})
    backend = Backend(
        "",
        Solver,
        program="fancy",
        integers=True,
        duals=False,
        hessians=("exact",),
        settings={"layer": Setting(str, "a", choices=("a", "b"))},
        options={"limits/nodes": Setting(int, 7, low=1), "quiet": Setting(bool)},
    )
    formulation = replace(FORMULATIONS["signed"], build=build, settings={"scale": 2})
    monkeypatch.setitem(METHODS.plugins, "mine", Point(method))
    monkeypatch.setitem(METHODS.plugins, "rude", Point(replace(pen2, settings={"status": 1})))
    monkeypatch.setitem(BACKENDS.plugins, "fancy", Point(backend))
    monkeypatch.setitem(FORMULATIONS.plugins, "scaled", Point(formulation))
    return seen


def test_defaults_and_values_reach_each_part(solve, seen):
    result = solve("net25", 1, method="mine", formulation="scaled", scale="3", **SMALL)
    assert seen == {"rho": 50, "loud": False, "note": None, "scale": 3}
    assert result.verified and (result.settings["rho"], result.settings["scale"]) == (50, 3)


def test_another_solver_gets_only_its_own_options(solve, seen):
    result = solve("net25", 1, backend="fancy", options={"quiet": "yes"}, time_limit=99, **SMALL)
    assert (result.status, result.settings["method"]) == ("solved", "minlp")
    assert (seen["layer"], seen["options"]) == ("a", {"limits/nodes": 7, "quiet": True})
    assert 0 < seen["seconds"] < 99
    assert plan_solvers({"backend": "fancy"})[0][0] == "minlp fancy"


def test_they_are_flags_of_the_command(command, seen, monkeypatch):
    monkeypatch.setattr("valvebench.api.designs.run_isolated", lambda task, work, _: work(task, _))
    flags = "--method mine --rho 3 --loud --set note=x --valves 1 --duration 1 --json"
    status, out, _ = command("solve", *flags.split(), "net25")
    assert (status, json.loads(out)["settings"]["rho"]) == (0, 3)
    assert seen == {"rho": 3, "loud": True, "note": "x"}
    assert "options.limits/nodes" in command("list", "settings")[1]


def test_in_a_grid_they_go_to_the_parts_that_take_them(seen):
    table = {"method": ["mine", "pen2"], "backend": ["fancy", "casadi"], "rho": 1, "layer": "b"}
    assert [each.label for each in plan_solvers(table)] == [
        "mine fancy rho=1 layer=b",
        "mine casadi rho=1",
        "pen2 fancy layer=b",
        "pen2 casadi",
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "mine", "rho": "big"}, "rho takes a number"),
        ({"method": "mine", "rhoo": 1}, "did you mean 'rho'"),
        ({"method": "pen2", "rho": 1}, "takes no rho; mine would"),
        ({"formulation": "scaled", "scale": 1.5}, "scale takes an integer"),
        ({"backend": "fancy", "layer": "c"}, "choose from a, b"),
        ({"backend": "fancy", "options": {"tol": 1}}, "unknown fancy option 'tol'"),
        ({"backend": "fancy", "options": {"limits/nodes": 0}}, "between 1 and"),
        ({"backend": "fancy", "hessian": "lbfgs"}, "takes no hessian"),
        ({"backend": "fancy", "method": "bonmin"}, "use minlp"),
        ({"backend": "casadi", "program": "bundled"}, "backend casadi takes no program"),
        ({"method": "rude"}, "'status' has a name that valvebench uses"),
    ],
)
def test_bad_values_are_refused(solve, seen, settings, message):
    with pytest.raises(InputError, match=message):
        solve("net25", 1, **settings)
