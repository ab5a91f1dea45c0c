"""Solve the frozen problem, and turn its answer into one that holds in EPANET."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

from ..common.errors import count
from ..methods.configure import configure
from ..methods.options import SolverOptions
from ..methods.result import Result
from ..methods.run import Run
from ..methods.solve import solve_run
from ..problem.problem import Problem
from ..solving.task import Report, Task, Tell
from .answers import Answers
from .check.judge import Judge, Trial
from .check.noise import noise_warning, options_for
from .outputs.advice import fixed_advice, resetting_advice, resetting_alone
from .outputs.describe import unchecked
from .outputs.duty import duties
from .outputs.measures import fire_in_full, fragility, with_resetting
from .progress import OutOfTime, Progress
from .repair.choose import Designer
from .repair.margins import hydrant_costs
from .repair.propose import Design, Proposer
from .repair.prvs import under_exact_law

_FROZEN_SHARE, _SHARE_BEFORE_A_SEARCH = 0.8, 0.4
"""Of the time limit: what the frozen problem may take, so that the check has the rest."""
_MOST_RESERVE = 60
"""Seconds. Repairing one placement needs no more on any network that those methods can solve."""
_IN_TIME = 0.97
"""Of the time limit: when the check stops, so that its answer arrives before a kill."""
_DAYS_IN_HAND, _MOST_IN_HAND = 6, 0.15
"""What a search leaves, to measure its design's fragility: the time to set up this many days, but
at most this share of the time limit."""
_FIRST_STAGE = "running the model without valves"


def solve_checked(
    task: Task, problem: Problem, began: float, report: Report | None, tell: Tell
) -> Result:
    """Solve a task that is not frozen. Nothing that is reported has valves until they hold."""
    limit, searching = task.run.time_limit, task.solver.method == "search"
    long_check = searching and problem.network.reacts_to_valves
    share = _SHARE_BEFORE_A_SEARCH if long_check else _FROZEN_SHARE
    seconds = limit and max(share * limit, 0 if searching else limit - _MOST_RESERVE)
    hidden = report and (lambda result: report(unchecked(result)))
    by_size = task.sweep or searching
    run = Run(problem, task.solver, task.run.seed, seconds, began, hidden, task.settings, by_size)
    frozen = solve_run(run)
    if frozen.solution is None and not searching:
        return frozen
    answers = Answers(frozen, report, limit, task.sweep, task.exporting)
    progress = Progress(tell, _FIRST_STAGE, began + _IN_TIME * (limit or math.inf))
    with _resetting(run, progress.deadline) as reset:
        is_done = _design(run, answers, progress)
        progress.reserve = 0
        if not is_done:
            return answers.timed(_measured(answers, progress, answers.latest, answers.best))
        result = _measured(answers, progress, answers.finished[-1], answers.last)
        result = _advised(answers, result, reset, tell)
        answers.finished[-1] = answers.timed(result, whole=False)
        return answers.timed(result)


def _design(run: Run, answers: Answers, progress: Progress) -> bool:
    """Fill `answers` with designs that were run in EPANET. False if the time ran out first."""
    effort, jobs, problem = run.options.effort or 1, run.options.jobs or 1, run.problem
    effort = effort if math.isfinite(effort) else 1  # the frozen search has had that time
    with suppress(OutOfTime):
        options = options_for(problem, progress.ran)
        answers.judge = judge = Judge(problem, None, progress.ran, jobs, progress.burnt, options)
        if options:
            judge.warnings.append(noise_warning("every run, and any export, has"))
        a_day = answers.seconds / len(judge.days)
        progress.reserve = min(_DAYS_IN_HAND * a_day, _MOST_IN_HAND * (answers.time_limit or 0))
        proposer = Proposer(judge, effort, run.seed, progress.deadline)
        designer, frozen = Designer(judge, proposer, effort, answers.found), answers.frozen
        progress.stage = "checking the design in EPANET"
        if run.options.method == "search" or not problem.valves:
            _search(designer, answers, progress)
        else:
            assert frozen.solution is not None
            design = designer.repaired(frozen.solution)
            answers.finished.append(answers.result(frozen, design, frozen.status))
        return True
    return False


def _search(designer: Designer, answers: Answers, progress: Progress) -> None:
    problem, without = answers.judge.problem, answers.judge.without_valves
    fixed, most, design = problem.new_among(problem.fixed.sum()), problem.options.valves, None
    if not fixed and not without.violations:
        answers.found(Design(without))
    optimum = answers.frozen.solution
    if optimum and not (answers.is_sweep or problem.network.reacts_to_valves):
        # With nothing frozen, the smaller designs matter only if this one cannot hold.
        first = designer.repaired(optimum) if most == fixed else designer.moved(most, optimum)
        if designer.is_final(first):
            answers.finished.append(answers.result(answers.frozen, first))
            return
    for size in range(fixed, most + 1):
        frozen = answers.frozen_for(size)
        progress.stage = f"searching for {count(size, 'valve')} in EPANET"
        design = designer.best(size, frozen.solution, design)
        result = answers.result(frozen, design) if design else frozen
        if answers.is_sweep and design and size < most:
            result = _with_fragility(answers.judge, result, answers.last)
        answers.finished.append(answers.timed(result, whole=False))
        answers.send(answers.latest)


@contextmanager
def _resetting(run: Run, deadline: float) -> Iterator[Callable[[], Result] | None]:
    """Give a way to get the answer of `--valves 0 --adjust all`, which a second core starts on."""
    if (problem := resetting_alone(run.problem)) is None:
        yield None
        return
    progress = Progress(None, _FIRST_STAGE, deadline)

    def solve() -> Result:
        options, left = configure(SolverOptions(method="search")), deadline - time.perf_counter()
        aside = Run(problem, options, run.seed, max(left, 1e-9), settings={"valves": 0})
        answers = Answers(solve_run(aside))
        return answers.finished[-1] if _design(aside, answers, progress) else answers.latest

    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(solve).result if (run.options.jobs or 1) > 1 else solve
        finally:
            progress.deadline = -math.inf


def _with_fragility(judge: Judge, result: Result, trial: Trial | None) -> Result:
    with suppress(OutOfTime):
        if trial and result.check:
            found = fragility(judge, lambda day: judge.run_on(day, trial))
            return replace(result, check=replace(result.check, fragility=found))
    return result


def _measured(answers: Answers, progress: Progress, result: Result, trial: Trial | None) -> Result:
    """Add what is worked out only for the final answer, as far as time allows."""
    if trial is None or result.check is None:
        return result
    judge, optimum, progress.stage = answers.judge, answers.frozen.solution, "measuring the design"
    answers.send(result)
    names = {prv.name: judge.network.link_ids[prv.link] for prv in trial.written}
    reset = [prv.name for prv in trial.written if prv.existing]
    found = duties(judge.network.inp, trial.model, names, reset, judge.rules.horizon)
    result = replace(result, check=replace(result.check, duties=found))
    result = _with_fragility(judge, result, trial)
    with suppress(OutOfTime):
        if judge.fire and (check := result.check) and check.fragility:
            answers.send(result)
            costs = hydrant_costs(judge, under_exact_law(judge.problem), optimum) if optimum else {}
            return replace(
                result, check=replace(check, fire=fire_in_full(judge, trial.model, costs))
            )
    return result


def _advised(
    answers: Answers, result: Result, reset: Callable[[], Result] | None, tell: Tell
) -> Result:
    """Add advice on cheaper designs. Advice that the time limit cuts short is left out."""
    if answers.last is None or not result.verified:
        return result
    first, last = list[str](), list[str]()
    answers.send(result)
    with suppress(OutOfTime):
        last += fixed_advice(answers.judge, answers.last)
        if reset:
            tell("trying new settings for the existing PRVs")
            advice, beats = resetting_advice(answers.judge.problem, result, alone := reset())
            result = with_resetting(result, alone)
            (first if beats else last).extend(filter(None, [advice]))
    return replace(result, warnings=(*first, *result.warnings, *last))
