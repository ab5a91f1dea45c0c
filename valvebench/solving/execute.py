"""Solve a task's frozen problem in this process."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from ..methods.result import FrozenResult
from ..methods.run import Run
from ..methods.solve import solve_run
from ..problem.problem import Problem
from .task import Task

COMPILING = "compiling the hydraulic solver: this takes a minute or so, once"
Tell = Callable[[str], None]
Report = Callable[[FrozenResult], None]


@dataclass(frozen=True)
class Listener:
    """What a run says on its way. Work that nobody listens for is not done."""

    stage: Tell = lambda _: None
    """Is given a few words on the work in hand."""
    interim: Report | None = None
    """Is given the result so far, which is the answer if the run is killed."""
    milestone: Report | None = None
    """Is given the result for each smaller number of valves, by a method that sweeps."""
    built: Callable[[Problem], None] | None = None
    """Is given the problem, so that a client need not read the network again."""


Work = Callable[[Task, Listener], FrozenResult]
"""`execute`, or a client's function that does more with a task."""


def start_run(task: Task, listener: Listener) -> Run:
    """Build the task's problem, with the run's clock already going."""
    began = time.perf_counter()
    listener.stage("reading the network")
    problem = task.build()
    if listener.built:
        listener.built(problem)
    listener.stage(f"placing valves with {task.solver.method}")
    return Run(
        problem,
        task.solver,
        task.run.seed,
        task.run.time_limit,
        began,
        listener.interim,
        task.settings,
        listener.milestone,
    )


def execute(task: Task, listener: Listener = Listener()) -> FrozenResult:
    """Here, the time limit is only as firm as the solver's own."""
    return solve_run(start_run(task, listener))
