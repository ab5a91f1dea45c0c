"""The one list of cases that both suites measure. VALVEBENCH_LARGE=1 lengthens it.

ASV runs this file against the commit that it installed, so it keeps to what every release has.
"""

import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from inspect import getsource
from itertools import product
from pathlib import Path
from typing import Any

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import valvebench

LARGE = os.environ.get("VALVEBENCH_LARGE", "0") not in ("", "0")
TIME_LIMIT = 900 if LARGE else 120
# The work tree's values, so that every commit's gap is to the same AZP.
_BEST_KNOWN = Path(__file__).parents[1] / "valvebench" / "analysis" / "best_known.toml"


@cache
def _best_known() -> dict[str, Any]:
    return tomllib.loads(_BEST_KNOWN.read_text(encoding="utf-8"))


@cache
def _frozen() -> dict[str, bool]:
    """The cases are the benchmark problem, which the first release solves without being asked."""
    return {"frozen": True} if "check" in valvebench.Result.__dataclass_fields__ else {}


@cache
def _warm_up(method: str | None, backend: str | None) -> None:
    """Import the solvers and load the compiled kernels, so that no timing includes them."""
    tiny = {"duration": 1, "candidates": "1,11,21", "method": method, "backend": backend}
    tiny |= {"generations": 1} if method == "genetic" else {}
    valvebench.solve("net25", 2, isolate=False, **tiny, **_frozen())


@dataclass(frozen=True)
class Case:
    network: str
    valves: int
    settings: dict[str, Any]

    @property
    def exists(self) -> bool:
        """Whether the installed commit has its method and its settings."""
        methods = import_module("valvebench.methods.method").METHODS
        shared = import_module("valvebench.methods.options").SolverOptions.model_fields
        known = self.settings.get("method", "search") in list(methods)
        return known and ("reduce" in shared or "reduce" not in self.settings)

    def warm_up(self) -> None:
        _warm_up(self.settings.get("method"), self.settings.get("backend"))

    def build(self) -> object:
        """Read the network, build the problem, and compile it for the backend if there is one."""
        make_task = import_module("valvebench.harness.task").make_task  # as every release has it
        backends = import_module("valvebench.backends.backend").BACKENDS
        task = make_task(self.network, {"valves": self.valves, **self.settings})
        problem, solver = task.build(), task.solver
        if solver.backend is None:
            return problem
        backend, spec = (
            backends[solver.backend],
            valvebench.build_spec(problem, str(solver.formulation)),
        )
        if not backend.integers:
            stand_ins = import_module("valvebench.formulations.complementarity")
            spec = stand_ins.relaxed(spec) if solver.factor else stand_ins.penalised(spec)
        return backend.compile(spec, solver.hessian == "exact")

    def solve(self) -> "valvebench.Result":
        """Raises unless the result is solved and verified, so that no failure looks fast."""
        settings = {**self.settings, **_frozen(), "time_limit": TIME_LIMIT}
        result = valvebench.solve(self.network, self.valves, isolate=False, **settings)
        if result.status != "solved" or not result.verified:
            raise RuntimeError(f"{self} ended as {result.status}: {result.message}")
        return result

    def metrics(self, result: "valvebench.Result") -> dict[str, float]:
        """The gap is in whole millimetres, and never negative: ASV compares by ratios."""
        assert result.azp is not None
        entries = _best_known()[self.network][result.settings["headloss"]]
        best = min(each["azp"] for each in entries if len(each["placement"]) <= self.valves)
        work = result.to_dict().get("evaluations") or {}
        return {
            "iterations": result.iterations,
            "rounds": len(result.rounds),
            "azp": result.azp,
            "gap": max(0.0, round(result.azp - best, 3)),
            **{f"evaluations_{name}": value for name, value in work.items()},
        }


@dataclass(frozen=True)
class Group:
    axes: dict[str, list[Any]]
    case: Callable[..., Case]
    """Takes one value from each axis."""

    @property
    def points(self) -> list[tuple[Any, ...]]:
        return list(product(*self.axes.values()))

    @property
    def definition(self) -> tuple[str, Case]:
        """What turns a point into a case. It is the same with more points or fewer."""
        return getsource(self.case), self.case(*self.points[0])

    @property
    def references(self) -> list[list[tuple[int, float]]]:
        """The best known AZPs of its networks, by their numbers of valves."""
        networks = sorted({self.case(*point).network for point in self.points})
        laws = (entries for name in networks for entries in _best_known().get(name, {}).values())
        return [[(len(each["placement"]), each["azp"]) for each in entries] for entries in laws]


def _more(usual: list[Any], large: list[Any]) -> list[Any]:
    return usual + large if LARGE else usual


def _schedule(schedule: str, valves: int) -> Case:
    if " " not in schedule:
        return Case("net25", valves, {"method": schedule})
    pairs = (word.split("=") for word in schedule.split())
    return Case(
        "net25", valves, {"method": "penalty", **{name: float(value) for name, value in pairs}}
    )


def _method(method: str, valves: int) -> Case:
    name, _, rule = method.partition(" ")
    # From a random start, the dynamic rule can cut every round short and end with part valves.
    dynamic = {"rule": rule, "start": "hydraulic"} if rule else {}
    return Case("net25", valves, {"method": name, **dynamic})


GROUPS = {
    "backends": Group(
        {"backend": ["casadi", "cyipopt", "pyomo", "bonmin"], "valves": _more([1], [2])},
        lambda backend, valves: Case("net25", valves, {"backend": backend}),
    ),
    "hessians": Group(
        {
            "formulation": ["signed", "split"],
            "hessian": ["exact", "lbfgs"],
            "valves": _more([1], [3]),
        },
        lambda formulation, hessian, valves: Case(
            "net25", valves, {"method": "pen2", "formulation": formulation, "hessian": hessian}
        ),
    ),
    "schedules": Group(
        {"schedule": ["pen1", "pen2", "alpha=0.1 beta=3"], "valves": _more([3], [1, 2])}, _schedule
    ),
    "factors": Group(
        {"factor": _more([1e-2, 1e-4], [1e-1, 1e-6]), "valves": _more([1], [3])},
        lambda factor, valves: Case("net25", valves, {"method": "relaxation", "factor": factor}),
    ),
    "sizes": Group(
        {"pipes": _more([30, 100], [300])},
        lambda pipes: Case(f"generated-{pipes}", 1, {"method": "pen2", "start": "hydraulic"}),
    ),
    "methods": Group(
        {
            "method": ["interior-penalty", "interior-penalty dynamic", "genetic"],
            "valves": _more([1], [3]),
        },
        _method,
    ),
    "safeguarded": Group(
        {
            "method": ["pen-plus", "rel-plus"],
            "network": _more(["net25", "balerma"], ["generated-300", "l-town"]),
        },
        lambda method, network: Case(network, 3, {"method": method}),
    ),
    "reduced": Group(
        {"pipes": _more([100], [300, 1000])},
        lambda pipes: Case(f"generated-{pipes}", 3, {"method": "pen2", "reduce": True}),
    ),
    "search": Group(
        {
            "network": _more(
                ["net25", "generated-100", "generated-1000"], ["l-town", "ky12", "bwsn2"]
            )
        },
        lambda network: Case(network, 3, {"method": "search"}),
    ),
}
