"""One run, with everything needed to do it on any machine."""

import math
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ..common.arrays import digest
from ..common.errors import InputError
from ..common.options import Options
from ..common.registry import Registry
from ..epanet.inp_file import InpFile
from ..epanet.window import DAY, clock
from ..methods.configure import check_keys, check_suits, configure
from ..methods.options import SolverOptions
from ..methods.result import ListRead, Result
from ..methods.run import Run
from ..methods.solve import solve_run
from ..networks.instances import find_instance
from ..networks.library import find_network
from ..networks.reader import read_network
from ..problem.options import ProblemOptions
from ..problem.problem import Problem, build_problem
from ..problem.stored_designs import FROM_A_DESIGN, stored_losses
from ..spec.formulation import FORMULATIONS
from .side_files import with_files_read

COMPILING = "compiling the hydraulic solver: this takes a minute or so, once"
Report = Callable[[Result], None]
Tell = Callable[[str], None]
CHECK = "check"
TOOLS: Registry[Callable[..., Result]] = Registry(
    "tool", "valvebench.design", {CHECK: ".checked:solve_checked"}
)
"""How a task that is not frozen reaches the design tool, which the core does not import."""


def _as_megabytes(value: Any) -> Any:
    match = re.fullmatch(r"([\d.]+) *(?:([mg])i?b?)?", str(value).strip().lower())
    if not match:
        raise ValueError("should be a size such as 500 (MB) or 4GB")
    if not match[2] and 0 < float(match[1]) < 100:
        size = f"{float(match[1]):g}"
        raise ValueError(
            f'a bare number is megabytes, too few for any run; did you mean "{size}GB"?'
        )
    return float(match[1]) * (1024 if match[2] == "g" else 1)


Megabytes = Annotated[float, BeforeValidator(_as_megabytes), Field(gt=0)]


class RunOptions(Options):
    """The settings of a run that belong to neither the problem nor the solver."""

    seed: int = Field(default=0, ge=0, lt=2**63)
    time_limit: float | None = Field(default=None, gt=0)
    memory_limit: Megabytes | None = None


@dataclass(frozen=True)
class Task:
    """A model's text with all of a run's settings. It can be sent to another process."""

    inp: InpFile
    problem: ProblemOptions
    solver: SolverOptions
    run: RunOptions
    lists: tuple[ListRead, ...] = ()
    """What was read from the files that the settings name."""
    sweep: bool = False
    """Whether its result is to have that of each smaller number of valves."""
    exporting: bool = False
    """Whether a checked result is to carry its exported model."""

    @property
    def settings(self) -> dict[str, Any]:
        settings = {**self.problem.shown(), **self.solver.given(), **self.run.model_dump()}
        # JSON has no infinity.
        return settings | {"effort": "inf"} if self.solver.effort == math.inf else settings

    @property
    def searches(self) -> bool:
        """Whether its method first runs `search`, for a start or for a subproblem's design."""
        if (subproblem := self.solver.given().get("subproblem")) is None:
            return self.solver.start == "search"
        return subproblem in FROM_A_DESIGN and not stored_losses(self.inp, self.problem)

    def build(self) -> Problem:
        network = read_network(self.inp, self.problem.window, self.problem.frozen)
        return build_problem(network, self.problem)

    def execute(self, report: Report | None = None, tell: Tell | None = None) -> Result:
        """Solve in this process, where the time limit is only as firm as the solver's own.

        `report` is given the result so far, and `tell` a few words on the work in hand.
        """
        began, tell = time.perf_counter(), tell or (lambda _: None)
        tell("reading the network")
        return self.solve(self.build(), began, report, tell)

    def solve(self, problem: Problem, began: float, report: Report | None, tell: Tell) -> Result:
        tell(f"placing valves with {self.solver.method}")
        if not self.problem.frozen:
            return TOOLS[CHECK](self, problem, began, report, tell)
        seed, limit, shown = self.run.seed, self.run.time_limit, self.settings
        return solve_run(Run(problem, self.solver, seed, limit, began, report, shown, self.sweep))

    def as_kind(self, kind: type["Task"], **more: Any) -> "Task":
        """The same task as one of a subclass, with that subclass's own fields."""
        return kind(**vars(self) | more)


class PageTask(Task):
    """Also hands back the problem, for a page: in the first report, or else in the result."""

    def solve(self, problem: Problem, began: float, report: Report | None, tell: Tell) -> Result:
        if report is None:
            return replace(super().solve(problem, began, report, tell), problem=problem)
        report(Result("time_limit", settings=self.settings, problem=problem))
        return super().solve(problem, began, report, tell)


def problem_key(inp: InpFile, options: ProblemOptions) -> str:
    """The same for the same problem, whatever its file is called and wherever it is."""
    return digest(inp.content_hash, sorted(options.model_dump(exclude_defaults=True).items()))[:24]


def subproblem_key(key: str, formulation: str, subproblem: str) -> str:
    """A subproblem counts as a problem of its own. `key` is that of the problem it is made from."""
    return digest(key, formulation, subproblem)[:24]


def check_problem_settings(network: str | Path, given: Mapping[str, Any]) -> None:
    """A network needs a number of valves. An instance has its own, and every other setting."""
    if (instance := find_instance(network)) is None:
        if "valves" not in given:
            raise InputError(f"say how many valves to place in {network}, as with --valves 3")
        return
    own, asked = (ProblemOptions.parse({**instance.settings, **each}) for each in ({}, given))
    for key in given:
        if key != "frozen" and getattr(own, key) != getattr(asked, key):
            raise InputError(
                f"instance {instance.name} is a fixed problem; "
                f"for another {key}, name its network, {instance.network}"
            )


def problem_options(network: str | Path, settings: Mapping[str, Any]) -> ProblemOptions:
    """An instance keeps its own steps, where a check would lengthen the window to a day."""
    options, instance = ProblemOptions.parse(settings), find_instance(network)
    if instance and not options.frozen and (own := instance.steps * options.window.step) < DAY:
        return ProblemOptions.parse({**settings, "duration": clock(own)})
    return options


def make_task(network: str | Path, settings: Mapping[str, Any]) -> Task:
    """From the flat settings of the command or the API, where None stands for the default."""
    others = ["encoding", *ProblemOptions.model_fields, *RunOptions.model_fields]
    check_keys(settings, others, "setting")
    given = {key: value for key, value in settings.items() if value is not None}
    problem, run = (
        {key: value for key, value in given.items() if key in group.model_fields}
        for group in (ProblemOptions, RunOptions)
    )
    configured = configure(SolverOptions.parse({k: v for k, v in given.items() if k not in others}))
    inp, own = find_network(network, settings.get("encoding"))
    lists: list[ListRead] = []
    problem = with_files_read(problem, inp, settings.get("encoding"), lists=lists)
    check_problem_settings(network, problem)
    options = problem_options(network, {**own, **problem})
    if "headloss" not in problem and not find_instance(network) and configured.formulation:
        laws = FORMULATIONS[configured.formulation].laws
        if options.headloss not in laws:
            options = options.model_copy(update={"headloss": laws[0]})
    check_suits(configured, options)
    if configured.effort == math.inf and "time_limit" not in run:
        raise InputError("effort = inf never stops by itself, so give a time_limit too")
    return Task(inp, options, configured, RunOptions.parse(run), tuple(lists))
