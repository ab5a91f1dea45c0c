"""Names that a release had, and whose job is now done in another way. `aliases.toml` leads here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .common.arrays import Ints
from .common.errors import InputError, some
from .common.executor import Executor, in_threads, on_cluster
from .design.check.judge import Judge, Trial
from .design.checked import solve_checked
from .design.progress import Progress
from .design.repair.raising import Repair
from .epanet.inp_file import InpFile
from .epanet.simulate import steps, stop_at
from .epanet.toolkit import Count, Project, Time
from .hydraulics.circuit import Circuit
from .methods.bounds.subproblem import ask
from .methods.run import Run
from .networks import checks
from .networks.network import Network
from .networks.position import Position
from .problem.control import CONTROLS
from .problem.problem import Problem
from .setpoints.families import Families
from .solving.task import RunOptions, Task


class Lab(Judge):
    """A `Judge` that tells of its progress, and raises `OutOfTime` at a deadline."""

    def __init__(self, problem: Problem, deadline: float, tell: Callable[[str], None]) -> None:
        super().__init__(
            problem, tick=Progress(tell, "checking the design in EPANET", deadline).ran
        )
        self.none = self.without_valves


class CheckedRun:
    """A checked solve whose frozen run comes from `start(time_limit, report, sweep)`."""

    def __init__(
        self, start: Callable[..., Run], problem: Problem, began: float, *rest: Any
    ) -> None:
        limit, report, tell, sweep, exporting = rest
        run = start(limit, report, sweep)
        limits = RunOptions(seed=run.seed, time_limit=limit)
        task = Task(problem.network.inp, problem.options, run.options, limits, (), sweep, exporting)
        self.solve = lambda _method: solve_checked(task, problem, began, report, tell)


def gives_way(network: Network) -> bool:
    return network.reacts_to_valves


def from_below(lab: Judge, parent: Trial, link: int, forward: bool) -> Repair:
    return Repair.from_below(lab, parent, Position(link, forward))


def usual_groups(network: Network, control: str) -> Ints:
    return CONTROLS[control].usual_groups(network)


def families(circuit: Circuit) -> Ints:
    return Families(circuit).labels[::2]


def open_workers(jobs: int, scheduler: str | None) -> AbstractContextManager[Executor[Any, Any]]:
    return in_threads(jobs, ask) if scheduler is None else on_cluster(scheduler, ask)


def moments(project: Project, times: Sequence[int]) -> Iterator[tuple[int, int]]:
    if isinstance(times, range) and project.get("gettimeparam", Time.DURATION, kinds="l"):
        stop_at(project, times)
    end = times[-1] + (times.step if isinstance(times, range) else 1)
    for now, code in steps(project, times[-1]):
        if now >= end:
            return
        yield now, code


def check_connected(inp: InpFile, nodes: Sequence[str], junctions: int, *ends: Ints) -> None:
    if stranded := checks.pick(nodes, ~checks.connected(inp, len(nodes), junctions, *ends)):
        raise InputError(f"{inp.name}: unconnected junction {some(stranded)}")


def check_supplied(network: Network) -> None:
    checks.without_the_cut_off(network, refuse=True)


def approximations(
    project: Project, nodes: Sequence[str], links: Sequence[str], kind: Ints
) -> Iterator[str]:
    sources = range(len(nodes) - project.get("getcount", Count.SOURCES), len(nodes))
    tanks = np.array([k for k in sources if project.get("getnodetype", k + 1) == 2], np.int64)
    yield from checks.assumptions(project.inp)
    yield from checks.frozen_parts(project, nodes, links, kind, tanks)
