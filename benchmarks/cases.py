"""The one list of cases that both suites measure: a quick subset, or with VALVEBENCH_LARGE=1 all.

ASV runs this file against the commit that it installed, so it keeps to what 1.0.0 and later have.
"""

import csv
import os
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from inspect import getsource
from itertools import product
from pathlib import Path
from typing import Any

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import valvebench
from valvebench.methods.method import METHODS
from valvebench.methods.subproblems import build_subproblem, stored_design
from valvebench.solving.resolve import resolve
from valvebench.spec.backend import BACKENDS
from valvebench.spec.complementarity import penalised, relaxed

# Once here, and not in each of the processes that ASV forks from this one.
import_module("casadi")
valvebench.load_problem  # noqa: B018

LARGE = os.environ.get("VALVEBENCH_LARGE", "0") not in ("", "0")
TIME_LIMIT = 900 if LARGE else 120
# The work tree's values, so that every commit's gap is to the same AZP.
_BEST_KNOWN = Path(__file__).parents[1] / "valvebench" / "analysis" / "best_known.toml"
_NAMED = {
    "nytun_v3_t1": ("nytun", "exact"),
    "fossolo_v3_t1": ("fossolo", "exact"),
    "net25_v3_t4": ("net25", "exact step=6h"),
    "anytown_v3_t3": ("anytown", "exact step=8h"),
    "ky3_v3_t1": ("ky3", "exact"),
    "balerma_v3_t1": ("balerma", "exact"),
}
"""The grids' instances, which all have three valves, with their places in that file."""


@cache
def _best_known() -> dict[str, Any]:
    return tomllib.loads(_BEST_KNOWN.read_text(encoding="utf-8"))


@cache
def _best_local() -> dict[str, dict[str, str]]:
    lines = _BEST_KNOWN.with_name("best_local.csv").read_text(encoding="utf-8").splitlines()
    return {row["instance"]: row for row in csv.DictReader(lines)}


@cache
def _warm_up(method: str | None, backend: str | None) -> None:
    """Import the solvers and load the compiled kernels, so that no timing includes them."""
    tiny = {"duration": 1, "candidates": "1,11,21", "method": method, "backend": backend}
    tiny |= {"generations": 1} if method == "genetic" else {}
    tiny |= {"max_rounds": 1} if method in ("pen2", "penalty", "relaxation") else {}
    valvebench.solve("net25", 2, isolate=False, frozen=True, **tiny)


_judging = [0.0]
"""The seconds that this process has spent in the KKT judge."""


def clock() -> float:
    """A timer that stands still while a subproblem's answer is judged."""
    return time.perf_counter() - _judging[0]


@dataclass(frozen=True)
class Case:
    network: str
    valves: int
    settings: dict[str, Any]

    @property
    def exists(self) -> bool:
        """Whether the installed commit has its method, and its backend with its Hessian."""
        has_method = self.settings.get("method", "search") in list(METHODS)
        backend, hessian = self.settings.get("backend", "casadi"), self.settings.get("hessian")
        has_backend = backend in list(BACKENDS) and hessian in (None, *BACKENDS[backend].hessians)
        return has_method and has_backend

    def warm_up(self) -> None:
        _warm_up(self.settings.get("method"), self.settings.get("backend"))

    def build(self) -> object:
        """Read the network, build the problem, and compile it for the backend if there is one."""
        task = resolve(self.network, {"valves": self.valves, **self.settings})
        problem, solver = task.build(), task.solver
        if solver.backend is None:
            return problem
        backend = BACKENDS[solver.backend]
        if name := self.settings.get("subproblem"):
            spec = build_subproblem(problem, name, stored_design(problem)).spec
        else:
            spec = valvebench.build_spec(problem, str(solver.formulation))
            if not METHODS[solver.method].integers:
                spec = relaxed(spec) if solver.factor else penalised(spec)
        return backend.compile(spec, solver.hessian == "exact")

    def solve(self) -> "valvebench.Result":
        """Raises unless the result is solved and verified, so that no failure looks fast."""
        settings = {**self.settings, "frozen": True, "time_limit": TIME_LIMIT}
        result = valvebench.solve(self.network, self.valves, isolate=False, **settings)
        _judging[0] += result.seconds.check
        if result.status != "solved" or not result.verified:
            raise RuntimeError(f"{self} ended as {result.status}: {result.message}")
        return result

    def _best_azp(self, law: str) -> float:
        network, kind = _NAMED.get(self.network, (self.network, law))
        entries = _best_known()[network][kind]
        return min(each["azp"] for each in entries if len(each["placement"]) <= self.valves)

    def metrics(self, result: "valvebench.Result") -> dict[str, float]:
        """The gap is in whole millimetres, and never negative: ASV compares by ratios."""
        if subproblem := self.settings.get("subproblem"):
            value, best = result.kkt.objective_per_step, _best_local()[self.network][subproblem]
        else:
            value, best = result.azp, self._best_azp(result.settings["headloss"])
        work = result.to_dict().get("evaluations") or {}
        return {
            "iterations": result.iterations,
            "rounds": len(result.rounds),
            "azp": value,
            "gap": max(0.0, round(value - float(best), 3)),
            **{f"evaluations_{name}": value for name, value in work.items()},
        }


@dataclass(frozen=True)
class Group:
    every: dict[str, list[Any]]
    case: Callable[..., Case]
    """Takes one value from each axis."""
    quick: dict[str, list[Any]] = field(default_factory=dict)
    """The shorter axes of the quick subset. With none, the group is not in that subset."""

    @property
    def axes(self) -> dict[str, list[Any]]:
        return self.every if LARGE else self.every | self.quick

    @property
    def is_chosen(self) -> bool:
        return LARGE or bool(self.quick)

    @property
    def points(self) -> list[tuple[Any, ...]]:
        return list(product(*self.axes.values()))

    @property
    def definition(self) -> tuple[str, Case]:
        """What turns a point into a case. It is the same with more points or fewer."""
        return getsource(self.case), self.case(*(axis[0] for axis in self.every.values()))

    @property
    def references(self) -> list[object]:
        """The best known values that its gaps are measured from, in the subset or not."""
        cases = [self.case(*point) for point in product(*self.every.values())]
        names = sorted({case.network for case in cases})
        if "subproblem" in cases[0].settings:
            return [_best_local()[name] for name in names]
        tables = (_best_known().get(_NAMED.get(name, [name])[0], {}) for name in names)
        laws = (entries for table in tables for entries in table.values())
        return [[(len(each["placement"]), each["azp"]) for each in entries] for entries in laws]


def _constants(schedule: str) -> dict[str, float]:
    return {name: float(value) for name, value in (word.split("=") for word in schedule.split())}


def _unaided(method: str, hessian: str, backend: str, instance: str, **constants: float) -> Case:
    """One plain schedule on `paired`, in which every solve is the backend's."""
    chosen = {"method": method, "hessian": hessian, "backend": backend}
    return Case(instance, 3, {**chosen, "formulation": "paired", "restarts": 0, **constants})


_SIGNED = {"formulation": "signed"}
"""Named, so that a case is the same at commits with another default."""


def _on_backend(backend: str) -> dict[str, str]:
    return {"backend": backend, "method": "bonmin" if backend == "bonmin" else "pen2"}


def _schedule(schedule: str, valves: int) -> Case:
    if " " not in schedule:
        return Case("net25", valves, {"method": schedule})
    return Case("net25", valves, {"method": "penalty", **_SIGNED, **_constants(schedule)})


def _method(method: str, valves: int) -> Case:
    name, _, rule = method.partition(" ")
    # From a random start, the dynamic rule can cut every round short and end with part valves.
    dynamic = {"rule": rule, "start": "hydraulic"} if rule else {}
    return Case("net25", valves, {"method": name, **dynamic})


_BACKENDS = ["casadi", "cyipopt", "pyomo", "bonmin", "stepwise"]
_GRID = {"hessian": ["exact", "lbfgs"], "backend": _BACKENDS, "instance": list(_NAMED)}
_QUICK_GRID = {"backend": ["casadi", "cyipopt", "stepwise"], "instance": ["nytun_v3_t1"]}

GROUPS = {
    "schedulegrid": Group(
        {"schedule": ["alpha=1 beta=3", "alpha=1 beta=10", "alpha=0.1 beta=3"], **_GRID},
        lambda schedule, *rest: _unaided("penalty", *rest, **_constants(schedule)),
        {"schedule": ["alpha=1 beta=3", "alpha=1 beta=10"], **_QUICK_GRID},
    ),
    "factorgrid": Group(
        {"factor": [0.2, 0.01, 1e-4], **_GRID},
        lambda factor, *rest: _unaided("relaxation", *rest, factor=factor),
        {"factor": [0.2, 0.01], **_QUICK_GRID},
    ),
    "subproblems": Group(
        {
            "subproblem": ["penalty", "relaxation", "late", "settings"],
            "backend": _BACKENDS,
            "instance": list(_NAMED),
        },
        lambda subproblem, backend, instance: Case(
            instance, 3, {"method": "nlp", "subproblem": subproblem, "backend": backend}
        ),
        {"backend": ["casadi", "pyomo"], "instance": ["fossolo_v3_t1"]},
    ),
    "backends": Group(
        {"backend": _BACKENDS, "valves": [1, 2]},
        lambda backend, valves: Case("net25", valves, _on_backend(backend)),
        {"backend": ["casadi"], "valves": [1]},
    ),
    "hessians": Group(
        {"formulation": ["signed", "split"], "hessian": ["exact", "lbfgs"], "valves": [1, 3]},
        lambda formulation, hessian, valves: Case(
            "net25", valves, {"method": "pen2", "formulation": formulation, "hessian": hessian}
        ),
    ),
    "schedules": Group(
        {"schedule": ["pen1", "pen2", "alpha=0.1 beta=3"], "valves": [3, 1, 2]}, _schedule
    ),
    "factors": Group(
        {"factor": [1e-2, 1e-4, 1e-1, 1e-6], "valves": [1, 3]},
        lambda factor, valves: Case(
            "net25", valves, {"method": "relaxation", **_SIGNED, "factor": factor}
        ),
    ),
    "sizes": Group(
        {"pipes": [30, 100, 300]},
        lambda pipes: Case(f"generated-{pipes}", 1, {"method": "pen2", "start": "hydraulic"}),
    ),
    "methods": Group(
        {"method": ["interior-penalty", "interior-penalty dynamic", "genetic"], "valves": [1, 3]},
        _method,
    ),
    "safeguarded": Group(
        {
            "method": ["pen-plus", "rel-plus"],
            "network": ["net25", "balerma", "generated-300", "l-town"],
        },
        lambda method, network: Case(network, 3, {"method": method}),
    ),
    "reduced": Group(
        {"pipes": [100, 300, 1000]},
        lambda pipes: Case(f"generated-{pipes}", 3, {"method": "pen2", "reduce": True}),
    ),
    "search": Group(
        {"network": ["net25", "generated-100", "generated-1000", "l-town", "ky12", "bwsn2"]},
        lambda network: Case(network, 3, {"method": "search"}),
        {"network": ["net25", "generated-100"]},
    ),
}
