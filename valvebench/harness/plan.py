"""Expand a study's grids into runs, checking everything before anything runs."""

import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import Any

from ..common.arrays import digest
from ..common.errors import InputError, Unsupported, count, unknown
from ..methods.configure import (
    backend_of,
    check_keys,
    check_law,
    configure,
    implied_method,
    located,
    settings_of,
)
from ..methods.options import SolverOptions
from ..networks.library import find_network
from ..networks.reader import read_network
from ..networks.source import Source
from ..problem.options import ProblemOptions
from ..problem.problem import build_problem
from .provenance import code_key
from .study import Study
from .task import RunOptions, Task, problem_key

MAX_RUNS = 1_000_000
TABLE_KEYS = ("name", "max_seeds")
"""What a [[solvers]] table holds beside settings."""
# These take a list as one value, so only a list of lists is a grid.
_LISTS = ("candidates", "exclude", "fix")
_SELF_EXPLANATORY = ("method", "backend", "formulation", "hessian")


@dataclass(frozen=True)
class PlannedProblem:
    label: str
    network: str
    source: Source
    options: ProblemOptions
    formulation: str | None = None

    @cached_property
    def key(self) -> str:
        return problem_key(self.source, self.options)


@dataclass(frozen=True)
class PlannedRun:
    problem: PlannedProblem
    solver: str
    task: Task
    skip: str = ""
    """Why the combination cannot work, if it cannot."""

    @cached_property
    def key(self) -> str:
        """The content of the problem, the settings, the seed and the code. No label is in it."""
        solver = self.task.solver.given()
        solver["options"] = sorted(solver.get("options", {}).items())
        if self.task.solver.backend and not self.skip:
            backend = backend_of(self.task.solver)
            solver |= dict.fromkeys(backend.resolved, backend.identity)
        limits = self.task.run.model_dump(exclude_none=True)
        return digest(self.problem.key, sorted(solver.items()), limits, self.skip, code_key())


def grid(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    axes = []
    for key, value in table.items():
        several = isinstance(value, list)
        if key in _LISTS and several:
            several = bool(value) and isinstance(value[0], list)
        values = value if several else [value]
        if not values:
            raise InputError(f"{key} is an empty list")
        axes.append([each for v in values for each in (grid(v) if isinstance(v, dict) else [v])])
    return [dict(zip(table, values, strict=True)) for values in product(*axes)]


@contextmanager
def place(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _check_keys(table: Mapping[str, Any], valid: list[str]) -> None:
    for key in table:
        if key not in valid:
            raise unknown("key", key, valid)


def _describe(settings: Mapping[str, Any]) -> list[str]:
    words = []
    for key, value in settings.items():
        if isinstance(value, dict):
            words += _describe(dict(sorted(value.items())))
        elif key in _SELF_EXPLANATORY:
            words.append(value)
        else:
            shown = ",".join(value) if isinstance(value, tuple) else value
            words.append(f"{key}={shown:.12g}" if isinstance(shown, float) else f"{key}={shown}")
    return words


def plan_problems(
    tables: tuple[dict[str, Any], ...], path: Path, heading: str = "problems"
) -> list[PlannedProblem]:
    find, read = cache(find_network), cache(read_network)
    planned = []
    for number, table in enumerate(tables, 1):
        with place(f"{path}, [[{heading}]] table {number}"):
            _check_keys(table, ["network", "encoding", "formulation", *ProblemOptions.model_fields])
            if "network" not in table:
                raise InputError("network is missing")
            for settings in grid(table):
                name, encoding = str(settings.pop("network")), settings.pop("encoding", None)
                formulation = SolverOptions.parse(
                    {"formulation": settings.pop("formulation", None)}
                )
                source, own = find(name, encoding and str(encoding), path.parent)
                options = ProblemOptions.parse({**own, **settings})
                build_problem(read(source, options.window, options.frozen), options)
                changed = options.model_dump(include=set(settings) - {"valves"})
                label = ", ".join([name, count(options.valves, "valve"), *_describe(changed)])
                planned.append(
                    PlannedProblem(label, name, source, options, formulation.formulation)
                )
    return planned


def plan_solvers(
    table: Mapping[str, Any], formulation: str | None = None, folder: Path = Path()
) -> list[tuple[str, SolverOptions, str]]:
    """Each point of a table's grid: its label, its settings, and why it cannot work.

    `formulation` is the problem's own, for a table that names none. Paths start from `folder`.
    """
    check_keys(table, TABLE_KEYS)
    names, points = [], []
    for settings in grid(table):
        names.append(str(settings.pop("name", "")))
        settings.pop("max_seeds", None)
        given = SolverOptions.parse(settings).given()
        points.append({"method": implied_method(located(given, folder)), **given})
    # In a grid over methods or other parts, a setting goes to those of them that take it.
    inherited = {"formulation": formulation} if formulation else {}
    takes = [settings_of(p["method"], located(inherited | p, folder)) for p in points]
    taken = set().union(*takes)
    planned = []
    for name, point, own in zip(names, points, takes, strict=True):
        point = {key: value for key, value in point.items() if key in own or key not in taken}
        inherits = formulation and "formulation" in own and "formulation" not in point
        if inherits:
            point["formulation"] = formulation
        options, skip = SolverOptions.parse(point), ""
        try:
            options = configure(options, folder)
        except Unsupported as error:
            skip = str(error)
        words = _describe(point)
        if name:
            words = [name, *(w for w in words if any(w not in _describe(p) for p in points))]
        planned.append((" ".join(words), options, skip))
    return planned


def plan_run(
    problem: PlannedProblem, solver: tuple[str, SolverOptions, str], run: RunOptions
) -> PlannedRun:
    label, options, skip = solver
    try:
        if not skip:
            check_law(options, problem.options.headloss)
    except Unsupported as error:
        skip = str(error)
    return PlannedRun(problem, label, Task(problem.source, problem.options, options, run), skip)


def plan_study(study: Study, path: Path) -> list[PlannedRun]:
    """The runs in order: seed by seed, and the solvers shuffled so that none always goes first."""
    problems = plan_problems(study.problems, path)
    solvers: dict[str | None, dict[str, tuple[str, SolverOptions, str]]] = {}
    max_seeds: dict[str, int] = {}
    for formulation in dict.fromkeys(problem.formulation for problem in problems):
        labelled = solvers[formulation] = {}
        for number, table in enumerate(study.solvers, 1):
            with place(f"{path}, [[solvers]] table {number}"):
                most = table.get("max_seeds", len(study.seeds))
                if type(most) is not int or most < 1:
                    raise InputError(f"max_seeds = {most!r}: should be a count from 1")
                for solver in plan_solvers(table, formulation, path.parent):
                    max_seeds[solver[0]] = max(most, max_seeds.get(solver[0], 0))
                    if labelled.setdefault(solver[0], solver) != solver:
                        raise InputError(f"two different solvers are named {solver[0]!r}")
    size = len(study.seeds) * sum(len(solvers[problem.formulation]) for problem in problems)
    if size > MAX_RUNS:
        raise InputError(f"{path}: {size:,} runs is over the limit of {MAX_RUNS:,}")

    runs: dict[tuple[str, str, int], PlannedRun] = {}
    shuffler = random.Random(0)
    for (index, seed), problem in product(enumerate(study.seeds), problems):
        run = RunOptions(seed=seed, time_limit=study.time_limit, memory_limit=study.memory_limit)
        chosen = [s for s in solvers[problem.formulation].values() if index < max_seeds[s[0]]]
        for solver in shuffler.sample(chosen, len(chosen)):
            runs.setdefault((problem.key, solver[0], seed), plan_run(problem, solver, run))
    return list(runs.values())
