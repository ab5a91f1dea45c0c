"""One run, with everything needed to do it on any machine."""

import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ..common.arrays import digest
from ..common.errors import unknown
from ..common.options import Options
from ..formulations.formulation import FORMULATIONS
from ..formulations.options import ProblemOptions
from ..formulations.problem import Problem, Solution, build_problem
from ..methods.configure import check_law, configure
from ..methods.export import export_design
from ..methods.options import SolverOptions
from ..methods.result import Result
from ..methods.run import Run
from ..methods.solve import solve_run
from ..networks.library import find_network
from ..networks.reader import read_network
from ..networks.source import Source


def _as_megabytes(value: Any) -> Any:
    match = re.fullmatch(r"([\d.]+) *(?:([mg])i?b?)?", str(value).strip().lower())
    if not match:
        raise ValueError("should be a size such as 500 (MB) or 4GB")
    return float(match[1]) * (1024 if match[2] == "g" else 1)


Megabytes = Annotated[float, BeforeValidator(_as_megabytes), Field(gt=0)]


class RunOptions(Options):
    seed: int = Field(default=0, ge=0, lt=2**63)
    time_limit: float | None = Field(default=None, gt=0)
    memory_limit: Megabytes | None = None


@dataclass(frozen=True)
class Task:
    source: Source
    problem: ProblemOptions
    solver: SolverOptions
    run: RunOptions
    export: Solution | None = None
    """If given, the task is to export this solution rather than to find one."""
    sweep: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        return {
            **self.problem.model_dump(mode="json"),
            **self.solver.given(),
            **self.run.model_dump(),
        }

    def build(self) -> Problem:
        return build_problem(read_network(self.source, self.problem.window), self.problem)

    def execute(self, report: Callable[[Result], None] | None = None) -> Result:
        """Solve in this process, where the time limit is only as firm as the solver's own."""
        began = time.perf_counter()
        problem, limit = self.build(), self.run.time_limit
        if self.export is not None:
            return Result("solved", replay=export_design(problem, self.export))
        return solve_run(
            Run(
                problem, self.solver, self.run.seed, limit, began, report, self.settings, self.sweep
            )
        )


def problem_key(source: Source, options: ProblemOptions) -> str:
    """The same for the same problem, whatever its file is called and wherever it is."""
    return digest(source.content_hash, sorted(options.model_dump(exclude_defaults=True).items()))[
        :24
    ]


def make_task(network: str | Path, settings: Mapping[str, Any]) -> Task:
    """From the flat settings of the command or the API, where None stands for the default."""
    groups = (ProblemOptions, SolverOptions, RunOptions)
    known = ["encoding", *(key for group in groups for key in group.model_fields)]
    for key in settings:
        if key not in known:
            raise unknown("setting", key, known)
    problem, solver, run = (
        {
            key: value
            for key, value in settings.items()
            if key in group.model_fields and value is not None
        }
        for group in groups
    )
    configured = configure(SolverOptions.parse(solver))
    source, own = find_network(network, settings.get("encoding"))
    options = ProblemOptions.parse({**own, **problem})
    if "headloss" not in problem and configured.formulation:
        laws = FORMULATIONS[configured.formulation].laws
        if options.headloss not in laws:
            options = options.model_copy(update={"headloss": laws[0]})
    check_law(configured, options.headloss)
    return Task(source, options, configured, RunOptions.parse(run))
