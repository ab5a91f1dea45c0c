"""Solve the frozen problem, and turn its answer into one that holds in EPANET."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ..methods.configure import configure
from ..methods.options import SolverOptions
from ..methods.result import FrozenResult
from ..methods.run import Run
from ..methods.solve import solve_run
from ..solving.execute import Listener, start_run
from ..solving.task import Task
from .answers import Answers
from .check.trial import Trial
from .designing import (
    FROZEN_SHARE,
    FirstRuns,
    fill,
    first_runs,
    judge_for,
    solve_aside,
    with_fragility,
)
from .outputs.advice import fixed_advice, resetting_advice, resetting_alone
from .outputs.describe import unchecked
from .outputs.duty import duties, duty_warnings
from .outputs.measures import fire_in_full, prepare_fragility, with_resetting
from .progress import OutOfTime, Progress
from .repair.margins import hydrant_costs
from .repair.prvs import under_exact_law
from .result import Result
from .second_core import SecondCore

_SHARE_BEFORE_A_SEARCH = 0.4
"""Of the time limit: what the frozen problem may take, if a search in EPANET is to follow."""
_MOST_RESERVE = 60
"""Seconds. Repairing one placement needs no more on any network that those methods can solve."""
_IN_TIME = 0.97
"""Of the time limit: when the check stops, so that its answer arrives before a kill."""
_DAYS_IN_HAND = 6
"""A search leaves the time to set up this many days, to measure its design's fragility."""
_MOST_IN_HAND = 0.15
"""It leaves at most this share of the time limit."""
_FIRST_STAGE = "running the model without valves"


def solve_checked(task: Task, listener: Listener, exporting: bool) -> FrozenResult:
    """Solve a task that is not frozen. Nothing that is reported has valves until they hold."""
    began = time.perf_counter()
    limit = task.run.time_limit or math.inf
    searching = task.solver.method == "search"
    milestones: list[FrozenResult] = []
    report = listener.interim
    hidden = report and (lambda result: report(unchecked(Result.of(result))))
    keep = milestones.append if listener.milestone or searching else None
    run = start_run(task, replace(listener, interim=hidden, milestone=keep))
    long_check = searching and run.problem.network.reacts_to_valves
    share = _SHARE_BEFORE_A_SEARCH if long_check else FROZEN_SHARE
    run.deadline = began + max(share * limit, 0 if searching else limit - _MOST_RESERVE)
    progress = Progress(listener.stage, _FIRST_STAGE, began + _IN_TIME * limit)
    with SecondCore(run.options.jobs or 1, progress) as core:
        first = core.start(partial(first_runs, run.problem))
        frozen = solve_run(run)
        if frozen.solution is None and not searching:
            return frozen
        answers = Answers([*milestones, frozen], listener, math.isfinite(limit), exporting)
        with suppress(OutOfTime):
            answers.judge = judge = judge_for(run, progress, first())
            a_day = answers.seconds / len(judge.days)
            progress.reserve = min(_DAYS_IN_HAND * a_day, _MOST_IN_HAND * limit)
            reset = core.start(partial(_resetting, run, (judge.options, dict(judge.models))))
            core.start(lambda own: prepare_fragility(judge.beside(own.ran)))
            fill(run, answers, progress)
            progress.reserve = 0
            assert answers.finished is not None
            result = _measured(answers, progress, answers.finished, answers.last)
            return answers.finish(_advised(answers, result, reset))
    progress.reserve = 0
    return answers.timed(_measured(answers, progress, answers.latest, answers.best))


def _resetting(run: Run, first: FirstRuns, progress: Progress) -> Result | None:
    """Give the answer of `--valves 0 --adjust all`, if there is any PRV to reset."""
    if (problem := resetting_alone(run.problem)) is None:
        return None
    own = progress.beside("trying new settings for the existing PRVs")
    answers = solve_aside(problem, configure(SolverOptions(method="search")), run.seed, own, first)
    return answers.finished or answers.latest


def _measured(answers: Answers, progress: Progress, result: Result, trial: Trial | None) -> Result:
    """Add what is worked out only for the final answer, as far as time allows."""
    if trial is None or result.check is None:
        return result
    judge = answers.judge
    optimum = answers.frozen.solution
    progress.stage = "measuring the design"
    answers.send(result)
    names = {prv.name: judge.network.link_ids[prv.link] for prv in trial.written}
    reset = [prv.name for prv in trial.written if prv.existing]
    tasks: list[Callable[[], Any]] = [
        partial(duties, judge.network.inp, trial.model, names, reset, judge.rules.horizon),
        partial(with_fragility, judge, result, trial),
    ]
    found, result = judge.side_by_side(tasks)
    assert result.check is not None
    check = replace(result.check, duties=found)
    result = replace(result, check=check, warnings=(*result.warnings, *duty_warnings(found)))
    with suppress(OutOfTime):
        if judge.fire and check.fragility:
            answers.send(result)
            costs = hydrant_costs(judge, under_exact_law(judge.problem), optimum) if optimum else {}
            return replace(
                result, check=replace(check, fire=fire_in_full(judge, trial.model, costs))
            )
    return result


def _advised(answers: Answers, result: Result, reset: Callable[[], Result | None]) -> Result:
    """Add advice on cheaper designs. Advice that the time limit cuts short is left out."""
    if answers.last is None or not result.verified:
        return result
    first, last = list[str](), list[str]()
    answers.send(result)
    with suppress(OutOfTime):
        last += fixed_advice(answers.judge, answers.last)
        if alone := reset():
            advice, beats = resetting_advice(answers.judge.problem, result, alone)
            result = with_resetting(result, alone)
            (first if beats else last).extend(filter(None, [advice]))
    return replace(result, warnings=(*first, *result.warnings, *last))
