"""Read a study's `[tune]` table, and split its runs between the search and the final test."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from ...common.errors import InputError, StoreWarning, place
from ...common.options import Options
from ..grid import size
from ..plan import PlannedRun, plan_run, plan_solvers
from ..problems import PlannedProblem, plan_problems
from ..study import Study
from ..subject import AS_IT_IS, Subject
from .space import TuningSpace, read_space

WINNER = "tuned"
Instance = tuple[PlannedProblem, int]
"""A problem and a seed."""


class TuneOptions(Options):
    """The `[tune]` table of a study file."""

    minimise: Literal["time", "iterations", "gap"] = "time"
    """`time`, `iterations`, or `gap` with time to break ties. It is summed over a trial's runs."""
    delta: float = Field(default=0.1, gt=0)
    """Every run must end within this many metres of the best known, unless the gap is minimised."""
    trials: int = Field(default=40, ge=1, le=100_000)
    """How many in all. A larger number later extends the search."""
    holdout_seeds: int = Field(default=6, ge=1, le=100_000)
    """How many new seeds the final test has."""
    holdout: tuple[dict[str, Any], ...] = ()
    """Tables like `[[problems]]`. Without them, the second problem and every third after it are
    held out, and a single problem is tested on new seeds."""
    space: dict[str, Any]
    """Solver settings, and under `options` the solver's own: each a list of choices, or `low` and
    `high` with an optional `log`. BONMIN's integer options need `integer = true`."""


@dataclass(frozen=True)
class TuningPlan:
    """What to tune, on which runs, and the runs that are held back to test the winner."""

    study: Study
    options: TuneOptions
    space: TuningSpace
    baselines: Mapping[str, Mapping[str, Any]]
    """Solver tables by label. The first is the space's base."""
    training: Sequence[Instance]
    holdout: Sequence[Instance]
    subject: Subject

    @property
    def problems(self) -> dict[str, PlannedProblem]:
        """Give every problem by its key, as a subproblem if the base solver names one."""
        given = {problem.key: problem for problem, _ in (*self.training, *self.holdout)}
        met = (self.run((each, 0), self.space.base).problem for each in given.values())
        return {problem.key: problem for problem in met}

    @property
    def holds_out_problems(self) -> bool:
        return self.holdout[0][0].key not in {problem.key for problem, _ in self.training}

    def run(
        self, instance: Instance, table: Mapping[str, Any], cap: float | None = None
    ) -> PlannedRun:
        problem, limits = instance[0], self.study.limits(instance[1], cap)
        folder, subproblem = self.space.folder, problem.subproblem
        solver = plan_solvers(table, problem.formulation, folder, subproblem=subproblem)[0]
        return plan_run(problem, solver, limits, self.subject)


def plan_tuning(
    study: Study, path: Path, trials: int | None = None, subject: Subject = AS_IT_IS
) -> TuningPlan:
    if study.tune is None:
        raise InputError(f"{path} has no [tune] table; docs/tracking.md describes it")
    with place(f"{path}, [tune]"):
        options = TuneOptions.parse(study.tune | ({} if trials is None else {"trials": trials}))
    baselines: dict[str, Mapping[str, Any]] = {}
    if "subproblem" in options.space:
        raise InputError(
            f"{path}, [tune.space]: a subproblem is no setting; list it in [[problems]]"
        )
    if any("subproblem" in table for table in study.problems):
        solvers = tuple({"method": "nlp", **table} for table in study.solvers)
        study = study.model_copy(update={"solvers": solvers})
    for number, table in enumerate(study.solvers, 1):
        with place(f"{path}, [[solvers]] table {number}"):
            if size(table) > 1 or any(isinstance(value, list) for value in _values(table)):
                raise InputError("tuning takes one solver a table; lists go in [tune.space]")
            ((label, _, skip, _),) = plan_solvers(table, folder=path.parent)
            if skip:
                raise InputError(skip)
            if label in (*baselines, WINNER):
                raise InputError(f"the name {label!r} is taken")
            baselines[label] = {**table, "name": label}
    with place(f"{path}, [tune.space]"):
        space = read_space(study.solvers[0], options.space, path.parent)

    tested = options.holdout_seeds * (len(baselines) + 1)
    runs = max((options.trials + 1) * len(study.seeds), 0 if options.holdout else tested)
    planned = plan_problems(study.problems, path, subject, runs)
    training = list({each.key: each for each in planned if not each.skip}.values())
    if options.holdout:
        tables = tuple(
            each if study.frozen else {"frozen": False, **each} for each in options.holdout
        )
        held_out = plan_problems(tables, path, subject, tested, "tune.holdout")
        holdout = [each for each in held_out if not each.skip]
        for problem in holdout:
            if any(problem.key == other.key for other in training):
                raise InputError(f"{path}: {problem.label} is both searched on and held out")
    else:
        held_out = []
        holdout = training[1::3] or training
        training = [problem for index, problem in enumerate(training) if index % 3 != 1]
    unusable = {each.label: each.skip for each in (*planned, *held_out) if each.skip}
    for name, why in unusable.items():
        warnings.warn(f"{name} is skipped: {why}", StoreWarning, stacklevel=2)
    first = max(study.seeds) + 1
    seeds = range(first, first + options.holdout_seeds)
    searched, kept = _instances(training, study.seeds), _instances(holdout, seeds)
    plan = TuningPlan(study, options, space, baselines, searched, kept, subject)
    for problem, (label, solver) in product(plan.problems.values(), baselines.items()):
        if skip := plan.run((problem, 0), solver).skip:
            raise InputError(f"{path}: {label} cannot solve {problem.label}: {skip}")
    return plan


def _values(table: Mapping[str, Any]) -> list[Any]:
    options = table.get("options")
    return [*table.values(), *(options.values() if isinstance(options, dict) else ())]


def _instances(problems: Sequence[PlannedProblem], seeds: Sequence[int]) -> list[Instance]:
    return [(problem, seed) for seed, problem in product(seeds, problems)]
