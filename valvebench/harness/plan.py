"""Expand a study's grids into runs, checking everything before anything runs.

A `[[solvers]]` table has the solver's flags of `solve`, with underscores, and a table `options`.
`name` labels it in reports, and `compare` pairs runs by that. `max_seeds` gives a costly solver
only the first few seeds, and `max_seconds` a shorter time limit.
"""

import random
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ..common.arrays import digest
from ..common.errors import InputError, Unsupported, place, unknown
from ..common.libraries import build_checksum, file_checksum, is_script
from ..common.settings import Setting
from ..methods.configure import (
    backend_of,
    check_keys,
    check_suits,
    configure,
    implied_method,
    located,
    settings_of,
)
from ..methods.options import SolverOptions
from ..methods.own_code import own_code_of
from ..problem.options import ProblemOptions
from ..solving.task import RunOptions, Task
from ..spec.option_files import input_files
from .fingerprint import fingerprint
from .grid import grid, size
from .problems import PlannedProblem, plan_problems
from .study import Study
from .subject import AS_IT_IS, Subject, can_run
from .tables import check_placement, describe
from .tracking.public_call import PublicCall

TABLE_KEYS = ("name", "max_seeds", "max_seconds")
"""What a [[solvers]] table holds beside settings."""


class PlannedSolver(NamedTuple):
    """One solver of a study: its complete `options`, and those that were `given` for it."""

    label: str
    options: SolverOptions
    skip: str
    """Why it cannot work, if it cannot."""
    given: dict[str, Any]


@dataclass(frozen=True)
class PlannedRun:
    """One solver on one problem with one seed. `skip` says why it cannot be done, if so."""

    problem: PlannedProblem
    solver: str
    task: Task
    skip: str
    subject: Subject
    given: dict[str, Any]
    """The solver's settings, before any default."""
    is_baseline: bool = False

    @property
    def labels(self) -> dict[str, str]:
        """Give what a store's plan holds of it, beside its key."""
        problem = self.problem
        labels = {"problem_key": problem.key, "problem": problem.label, "network": problem.network}
        return labels | {"solver": self.solver}

    @property
    def public_call(self) -> PublicCall:
        task, problem = self.task, self.problem
        settings = task.problem.changed | problem.files | {"frozen": task.problem.frozen}
        limits = task.run.model_dump(exclude_none=True)
        program = task.solver.given().get("program")
        command: tuple[str, ...] = (program,) if program else ()
        if program == "bundled":
            command = "-m", "valvebench.backends.ampl_driver", backend_of(task.solver).program
        return PublicCall(task.inp.text, problem.folder, settings, self.given | limits, command)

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
            "the measure": "instructions" if self.subject.measure == "instructions" else "",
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


def plan_solvers(
    table: Mapping[str, Any],
    formulation: str | None = None,
    folder: Path = Path(),
    program: str | None = None,
    subproblem: str | None = None,
) -> list[PlannedSolver]:
    """Expand a `[[solvers]]` table.

    `formulation` and `subproblem` are the problem's own, for a table that names none. Paths start
    from `folder`. `program` replaces the table's own, wherever one can run. It is left out of the
    labels, and so is a subproblem, which labels the problem instead.
    """
    check_placement(table, {"network", "instances", *ProblemOptions.model_fields}, "problems")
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
        if formulation and "formulation" in own:
            point.setdefault("formulation", formulation)
        tested = {"program": program} if program and can_run(program, point) else {}
        point = {key: value for key, value in point.items() if key not in tested}
        options = SolverOptions.parse(point | tested)
        skip = ""
        try:
            options = configure(options, folder)
        except Unsupported as error:
            skip = str(error)
        if subproblem and "subproblem" not in own:
            skip = f"method {point['method']} solves whole problems, and no subproblem"
        if options.method == "search" and (options.jobs or 1) > 1:
            raise InputError("a study's runs stay on one thread, so search takes no jobs here")
        of_problem = (
            ("subproblem", "formulation") if "subproblem" in own and options.subproblem else ()
        )
        words = describe({key: value for key, value in point.items() if key not in of_problem})
        if name:
            words = [name, *(w for w in words if any(w not in describe(p) for p in points))]
        planned.append(PlannedSolver(" ".join(words), options, skip, point | tested))
    return planned


def plan_run(
    problem: PlannedProblem,
    solver: PlannedSolver,
    run: RunOptions,
    subject: Subject = AS_IT_IS,
) -> PlannedRun:
    label, options, skip, given = solver
    skip = problem.skip or skip
    try:
        if not skip:
            check_suits(options, problem.options)
    except Unsupported as error:
        skip = str(error)
    task = Task(problem.inp, problem.options, options, run, own_code=own_code_of(options.given()))
    return PlannedRun(problem.as_solved_by(options), label, task, skip, subject, given)


def plan_study(study: Study, path: Path, subject: Subject = AS_IT_IS) -> list[PlannedRun]:
    """List a study's runs seed by seed, with the solvers shuffled so that none is always first."""
    tables = {f"{path}, [[solvers]] table {k}": table for k, table in enumerate(study.solvers, 1)}
    runs_a_problem = 0
    for where, table in tables.items():
        with place(where):
            check_placement(table, subject.problem_options.model_fields, "problems")
            most = table.get("max_seeds", len(study.seeds))
            if type(most) is not int or most < 1:
                raise InputError(f"max_seeds = {most!r}: should be a count from 1")
            if "max_seconds" in table:
                Setting(float, low=1e-3).check("max_seconds", table["max_seconds"])
            runs_a_problem += size(table) * min(most, len(study.seeds))
    problems = plan_problems(study.problems, path, subject, runs_a_problem)
    solvers: dict[object, dict[object, PlannedSolver]] = {}
    max_seeds: dict[str, int] = {}
    max_seconds: dict[str, float] = {}
    traced = {"trace": True} if study.trace else {}
    for formulation, subproblem in dict.fromkeys(problem.handed_down for problem in problems):
        labelled = solvers[formulation, subproblem] = {}
        for where, table in tables.items():
            with place(where):
                most = table.get("max_seeds", len(study.seeds))
                for solver in plan_solvers(
                    traced | table, formulation, path.parent, subject.program, subproblem
                ):
                    label, options = solver.label, solver.options
                    max_seeds[label] = max(most, max_seeds.get(label, 0))
                    if "max_seconds" in table:
                        max_seconds[label] = float(table["max_seconds"])
                    own = options.subproblem
                    first = labelled.setdefault((label, own, own and options.formulation), solver)
                    if first.options != options:
                        raise InputError(f"two different solvers are named {label!r}")

    baseline = study.baseline or next(iter(max_seeds))
    if baseline not in max_seeds:
        raise InputError(f"{path}: baseline: {unknown('solver', baseline, max_seeds)}")

    runs: dict[tuple[str, str, int], PlannedRun] = {}
    shuffler = random.Random(0)
    for (index, seed), problem in product(enumerate(study.seeds), problems):
        chosen = [x for x in solvers[problem.handed_down].values() if index < max_seeds[x.label]]
        for solver in shuffler.sample(chosen, len(chosen)):
            limits = study.limits(seed, max_seconds.get(solver.label))
            run = plan_run(problem, solver, limits, subject)
            run = replace(run, is_baseline=solver.label == baseline)
            runs.setdefault((run.problem.key, solver.label, seed), run)
    if subject.program and not any(x.task.solver.given().get("program") for x in runs.values()):
        raise InputError(
            f'{path}: none of its solvers can run a program; add one such as method = "penalty", '
            "with no backend or with pyomo, bonmin or ampl"
        )
    return list(runs.values())
