"""Expand a study's grids into runs, checking everything before anything runs."""

import random
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import Any

from ..common.arrays import digest
from ..common.errors import InputError, Unsupported, count, unknown
from ..common.libraries import build_checksum, file_checksum, is_script
from ..common.settings import Setting
from ..epanet.inp_file import InpFile
from ..methods.configure import (
    backend_of,
    check_keys,
    check_suits,
    configure,
    implied_method,
    located,
    settings_of,
)
from ..methods.method import METHODS
from ..methods.options import SolverOptions
from ..networks.instances import find_instance, select
from ..networks.library import find_network
from ..networks.reader import read_network
from ..problem.options import ProblemOptions
from ..problem.problem import build_problem
from ..solving.side_files import SIDE_FILES, with_files_read
from ..solving.task import (
    RunOptions,
    check_problem_settings,
    problem_key,
    problem_options,
    subproblem_key,
)
from ..spec.option_files import input_files
from .fingerprint import fingerprint
from .grid import check_size, grid, size
from .study import Study
from .study_task import StudyTask
from .subject import Subject, can_run

TABLE_KEYS = ("name", "max_seeds", "max_seconds")
"""What a [[solvers]] table holds beside settings."""
_SELF_EXPLANATORY = ("method", "backend", "formulation", "hessian")
_AS_IT_IS = Subject()
_USUAL_FORMULATION = "paired"
"""That of a subproblem which names none."""


@dataclass(frozen=True)
class PlannedProblem:
    """One problem of a study, with its label and its model's text."""

    label: str
    network: str
    inp: InpFile
    options: ProblemOptions
    formulation: str | None = None
    subproblem: str | None = None

    @cached_property
    def key(self) -> str:
        key = problem_key(self.inp, self.options)
        if self.subproblem is None:
            return key
        return subproblem_key(key, self.formulation or _USUAL_FORMULATION, self.subproblem)

    @property
    def handed_down(self) -> tuple[str | None, str | None]:
        """Give the formulation and subproblem for solvers that name none of their own."""
        return self.formulation, self.subproblem

    def as_solved_by(self, solver: SolverOptions) -> "PlannedProblem":
        """Return the subproblem of this problem that a solver names, or else the problem."""
        if (name := solver.given().get("subproblem")) is None:
            return self
        words = [self.label.removesuffix(f", {self.subproblem}"), name]
        if solver.formulation not in (None, _USUAL_FORMULATION):
            words.append(solver.formulation)
        label = ", ".join(words)
        return replace(self, label=label, formulation=solver.formulation, subproblem=name)


@dataclass(frozen=True)
class PlannedRun:
    """One solver on one problem with one seed. `skip` says why it cannot be done, if so."""

    problem: PlannedProblem
    solver: str
    task: StudyTask
    skip: str = ""
    """Why the combination cannot work, if it cannot."""
    subject: Subject = _AS_IT_IS

    @property
    def label(self) -> str:
        return f"{self.problem.label} | {self.solver} | seed {self.task.run.seed}"

    @cached_property
    def build(self) -> str:
        """Give the name and checksum of the user's solver program, if the run has one."""
        program = self.task.solver.given().get("program")
        if self.skip or not program or not backend_of(self.task.solver).outside:
            return ""
        return f"{Path(program).name} {build_checksum(program)}"

    @property
    def is_reusable(self) -> bool:
        """A script may start any program, so only a label can say that it is still the same."""
        runs_a_script = self.build and is_script(self.task.solver.given()["program"])
        return bool(self.subject.label) or not runs_a_script

    @cached_property
    def recipe(self) -> dict[str, Any]:
        """Hash the run's input and code. Its limits and the study's own names are left out."""
        solver = self.task.solver.given()
        files = input_files(solver.get("options", {}))
        solver["options"] = sorted(solver.get("options", {}).items())
        code = {"the reason for skipping it": self.skip} if self.skip else fingerprint(self.task)
        if self.task.solver.backend and not self.skip:
            backend = backend_of(self.task.solver)
            solver = {key: value for key, value in solver.items() if key not in backend.resolved}
            code = code | {"the solver program": backend.identity}
        tested = {
            "the program or a library that it loads": self.build.rpartition(" ")[2],
            "a file that an option names": " ".join(map(file_checksum, files)),
            "the label": self.subject.label,
            "the occasion": "" if self.is_reusable else self.subject.occasion,
            "the measure": "instructions" * self.task.counted,
        }
        code = code | {name: value for name, value in tested.items() if value}
        given = digest(self.problem.key, sorted(solver.items()), self.task.run.seed)
        return {"input": given[:24], "code": code}

    @cached_property
    def stem(self) -> str:
        return digest(self.recipe)

    @cached_property
    def key(self) -> str:
        return digest(self.stem, self.task.run.time_limit, self.task.run.memory_limit)


@contextmanager
def place(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _check_placement(table: Mapping[str, Any], others: Collection[str], where: str) -> None:
    """Refuse a key that stands in the wrong table, which TOML makes an easy slip."""
    for key in table:
        if key in Study.model_fields and key not in ("name", "frozen", "trace"):
            raise InputError(f"{key} is a key of the whole study: move it above the first table")
        if key in others:
            raise InputError(f"{key} belongs in a [[{where}]] table")


def _describe(settings: Mapping[str, Any]) -> list[str]:
    words = []
    for key, value in settings.items():
        if isinstance(value, dict):
            words += _describe(dict(sorted(value.items())))
        elif key in _SELF_EXPLANATORY:
            words.append(value)
        elif key != "trace":
            shown = ",".join(value) if isinstance(value, tuple) else value
            words.append(f"{key}={shown:.12g}" if isinstance(shown, float) else f"{key}={shown}")
    return words


def _with_instances_listed(table: dict[str, Any]) -> dict[str, Any]:
    """Return a problem table with its `instances` spelt out, as a list under `network`."""
    if "instances" not in table:
        return table
    if "network" in table:
        raise InputError("give either network or instances; the other can have a table of its own")
    choices = table["instances"] if isinstance(table["instances"], list) else [table["instances"]]
    names = [each.name for choice in choices for each in select(str(choice))]
    if not names:
        raise InputError("instances is an empty list")
    return {key: value for key, value in table.items() if key != "instances"} | {"network": names}


def plan_problems(
    tables: tuple[dict[str, Any], ...], path: Path, heading: str = "problems", runs_each: int = 1
) -> list[PlannedProblem]:
    """Expand the `[[problems]]` tables into problems, and check that each can be built.

    `runs_each` is how many runs a problem will get. All are counted before any is made.
    """
    total, listed = 0, []
    for number, table in enumerate(tables, 1):
        with place(f"{path}, [[{heading}]] table {number}"):
            listed.append(_with_instances_listed(table))
            total += size(listed[-1]) * runs_each
    with place(str(path)):
        check_size(total)
    find, read = cache(find_network), cache(read_network)
    planned = []
    for number, table in enumerate(listed, 1):
        with place(f"{path}, [[{heading}]] table {number}"):
            valid = [
                "network",
                "instances",
                "encoding",
                "formulation",
                "subproblem",
                *ProblemOptions.model_fields,
            ]
            _check_placement(table, SolverOptions.model_fields.keys() - valid, "solvers")
            for key in (key for key in table if key not in valid):
                raise unknown("key", key, valid)
            if "network" not in table:
                raise InputError("network is missing")
            for settings in grid(table):
                name, encoding = str(settings.pop("network")), settings.pop("encoding", None)
                formulation = SolverOptions.parse(
                    {"formulation": settings.pop("formulation", None)}
                )
                subproblem = settings.pop("subproblem", None)
                subproblem = subproblem and METHODS["nlp"].settings["subproblem"].check(
                    "subproblem", subproblem
                )
                inp, own = find(name, encoding and str(encoding), path.parent)
                files = {key: str(settings[key]) for key in SIDE_FILES if key in settings}
                settings = with_files_read(settings, inp, encoding and str(encoding), path.parent)
                options = problem_options(name, {**own, **settings})
                check_problem_settings(name, settings)
                build_problem(read(inp, options.window, options.frozen), options)
                changed = options.model_dump(include=set(settings) - {"valves"}) | files
                label = ", ".join([name, count(options.valves, "valve"), *_describe(changed)])
                if instance := find_instance(name):
                    label, name = ", ".join([name, *_describe(changed)]), instance.network
                label += f", {subproblem}" if subproblem else ""
                planned.append(
                    PlannedProblem(label, name, inp, options, formulation.formulation, subproblem)
                )
    return planned


def plan_solvers(
    table: Mapping[str, Any],
    formulation: str | None = None,
    folder: Path = Path(),
    program: str | None = None,
    subproblem: str | None = None,
) -> list[tuple[str, SolverOptions, str]]:
    """Expand a `[[solvers]]` table. Each solver has a label, settings, and any reason to skip it.

    `formulation` and `subproblem` are the problem's own, for a table that names none. Paths start
    from `folder`. `program` replaces the table's own, wherever one can run. It is left out of the
    labels, and so is a subproblem, which labels the problem instead.
    """
    _check_placement(table, {"network", "instances", *ProblemOptions.model_fields}, "problems")
    check_keys(table, TABLE_KEYS)
    names, points = [], []
    for settings in grid(table):
        names.append(str(settings.pop("name", "")))
        settings.pop("max_seeds", None)
        settings.pop("max_seconds", None)
        if program and "program" in settings:
            settings["program"] = program
        given = SolverOptions.parse({"subproblem": subproblem, **settings}).given()
        points.append({"method": implied_method(located(given, folder)), **given})
    # In a grid over methods or other parts, a setting goes to those of them that take it.
    inherited = {"formulation": formulation} if formulation else {}
    takes = [settings_of(p["method"], located(inherited | p, folder)) for p in points]
    taken = set().union(*takes)
    planned = []
    for name, point, own in zip(names, points, takes, strict=True):
        point = {key: value for key, value in point.items() if key in own or key not in taken}
        if subproblem and "subproblem" not in own:
            point.pop("subproblem", None)
        inherits = formulation and "formulation" in own and "formulation" not in point
        if inherits:
            point["formulation"] = formulation
        tested = {"program": program} if program and can_run(program, point) else {}
        point = {key: value for key, value in point.items() if key not in tested}
        options, skip = SolverOptions.parse(point | tested), ""
        try:
            options = configure(options, folder)
        except Unsupported as error:
            skip = str(error)
        if subproblem and "subproblem" not in own:
            skip = f"method {point['method']} solves whole problems, and no subproblem"
        if options.method == "search" and (options.jobs or 1) > 1:
            raise InputError("a study's runs stay on one thread, so search takes no jobs here")
        of_problem = ("subproblem", "formulation") if "subproblem" in own else ()
        words = _describe({key: value for key, value in point.items() if key not in of_problem})
        if name:
            words = [name, *(w for w in words if any(w not in _describe(p) for p in points))]
        planned.append((" ".join(words), options, skip))
    return planned


def plan_run(
    problem: PlannedProblem,
    solver: tuple[str, SolverOptions, str],
    run: RunOptions,
    subject: Subject = _AS_IT_IS,
) -> PlannedRun:
    label, options, skip = solver
    try:
        if not skip:
            check_suits(options, problem.options)
    except Unsupported as error:
        skip = str(error)
    counted = subject.measure == "instructions"
    task = StudyTask(problem.inp, problem.options, options, run, counted=counted)
    return PlannedRun(problem.as_solved_by(options), label, task, skip, subject)


def plan_study(study: Study, path: Path, subject: Subject = _AS_IT_IS) -> list[PlannedRun]:
    """List a study's runs seed by seed, with the solvers shuffled so that none is always first."""
    runs_a_problem = 0
    for number, table in enumerate(study.solvers, 1):
        with place(f"{path}, [[solvers]] table {number}"):
            most = table.get("max_seeds", len(study.seeds))
            if type(most) is not int or most < 1:
                raise InputError(f"max_seeds = {most!r}: should be a count from 1")
            if "max_seconds" in table:
                Setting(float, low=1e-3).check("max_seconds", table["max_seconds"])
            runs_a_problem += size(table) * min(most, len(study.seeds))
    problems = plan_problems(study.problems, path, runs_each=runs_a_problem)
    solvers: dict[object, dict[object, tuple[str, SolverOptions, str]]] = {}
    max_seeds: dict[str, int] = {}
    max_seconds: dict[str, float] = {}
    traced = {"trace": True} if study.trace else {}
    for formulation, subproblem in dict.fromkeys(problem.handed_down for problem in problems):
        labelled = solvers[formulation, subproblem] = {}
        for number, table in enumerate(study.solvers, 1):
            with place(f"{path}, [[solvers]] table {number}"):
                most = table.get("max_seeds", len(study.seeds))
                for solver in plan_solvers(
                    traced | table, formulation, path.parent, subject.program, subproblem
                ):
                    max_seeds[solver[0]] = max(most, max_seeds.get(solver[0], 0))
                    if "max_seconds" in table:
                        max_seconds[solver[0]] = float(table["max_seconds"])
                    own = solver[1].given().get("subproblem")
                    identity = solver[0], own, own and solver[1].formulation
                    if labelled.setdefault(identity, solver) != solver:
                        raise InputError(f"two different solvers are named {solver[0]!r}")

    runs: dict[tuple[str, str, int], PlannedRun] = {}
    shuffler = random.Random(0)
    for (index, seed), problem in product(enumerate(study.seeds), problems):
        chosen = [s for s in solvers[problem.handed_down].values() if index < max_seeds[s[0]]]
        for solver in shuffler.sample(chosen, len(chosen)):
            run = plan_run(problem, solver, study.limits(seed, max_seconds.get(solver[0])), subject)
            runs.setdefault((run.problem.key, solver[0], seed), run)
    if subject.program and not any(x.task.solver.given().get("program") for x in runs.values()):
        raise InputError(
            f'{path}: none of its solvers can run a program; add one such as method = "penalty", '
            "with no backend or with pyomo, bonmin or ampl"
        )
    return list(runs.values())
