"""Solve the frozen problem, and turn its answer into one that holds in EPANET."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache, partial

from ..common.errors import count
from ..methods.configure import configure
from ..methods.options import SolverOptions
from ..methods.result import Result
from ..methods.run import Run
from ..methods.solve import solve_run
from ..problem.problem import Problem, build_problem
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
_STRICTER_SHARE = 0.5
"""Of the time left: the most for a stricter problem."""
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
    with ExitStack() as stack, suppress(OutOfTime):
        _set_judge(run, answers, progress)
        reset = stack.enter_context(_resetting(run, answers.judge, progress.deadline))
        _design(run, answers, progress)
        progress.reserve = 0
        result = _measured(answers, progress, answers.finished[-1], answers.last)
        result = _advised(answers, result, reset, tell)
        answers.finished[-1] = answers.timed(result, whole=False)
        return answers.timed(result)
    progress.reserve = 0
    return answers.timed(_measured(answers, progress, answers.latest, answers.best))


def _set_judge(run: Run, answers: Answers, progress: Progress, like: Judge | None = None) -> None:
    """Run the model without valves. `like` has the same limits, and has done that already."""
    problem, models = run.problem, dict(like.models) if like else {}
    options = like.options if like else options_for(problem, progress.ran, models)
    jobs = run.options.jobs or 1
    answers.judge = judge = Judge(
        problem, None, progress.ran, jobs, progress.burnt, options, models
    )
    if options:
        judge.warnings.append(noise_warning("every run, and any export, has"))
    a_day = answers.seconds / len(judge.days)
    progress.reserve = min(_DAYS_IN_HAND * a_day, _MOST_IN_HAND * (answers.time_limit or 0))


def _design(run: Run, answers: Answers, progress: Progress) -> None:
    """Fill `answers` with designs that were run in EPANET. This may raise `OutOfTime`."""
    effort, judge, frozen = run.options.effort or 1, answers.judge, answers.frozen
    effort = effort if math.isfinite(effort) else 1  # the frozen search has had that time
    proposer = Proposer(judge, effort, run.seed, progress.deadline, run.rivals)

    def found(design: Design) -> None:
        progress.best_azp = design.trial.azp
        answers.found(design)

    designer = Designer(judge, proposer, effort, found)
    progress.stage = "checking the design in EPANET"
    if run.options.method == "search" or not run.problem.valves:
        _search(designer, answers, progress, cache(partial(_stricter, run, progress)))
    else:
        assert frozen.solution is not None
        design = designer.repaired(frozen.solution)
        answers.finished.append(answers.result(frozen, design, frozen.status))


def _search(
    designer: Designer, answers: Answers, progress: Progress, stricter: Callable[[], list[Trial]]
) -> None:
    problem, without = answers.judge.problem, answers.judge.without_valves
    fixed, most, design = problem.new_among(problem.fixed.sum()), problem.options.valves, None
    if not fixed and not without.violations:
        answers.found(Design(without))
    optimum = answers.frozen.solution
    if optimum and not (answers.is_sweep or problem.network.reacts_to_valves):
        # With nothing frozen, the smaller designs matter only if this one cannot hold.
        first = designer.repaired(optimum) if most == fixed else designer.moved(most, optimum)
        if designer.is_final(first):
            design = designer.or_better(first, stricter()) or first
            answers.finished.append(answers.result(answers.frozen, design))
            return
    for size in range(fixed, most + 1):
        frozen = answers.frozen_for(size)
        progress.stage = f"searching for {size} of {count(most, 'valve')} in EPANET"
        design = designer.best(size, frozen.solution, design)
        if size or len(problem.adjusted):
            design = designer.or_better(design, [x for x in stricter() if x.new_valves <= size])
        if size < most and not answers.is_sweep:
            continue
        result = answers.result(frozen, design) if design else frozen
        if design and size < most:
            result = _with_fragility(answers.judge, result, answers.last)
        answers.finished.append(answers.timed(result, whole=False))
        answers.send(answers.latest)


def _aside(run: Run, progress: Progress, like: Judge | None) -> Answers:
    """Solve another problem just as a user who asked for it would, as far as time allows."""
    answers = Answers(solve_run(run))
    with suppress(OutOfTime):
        _set_judge(run, answers, progress, like)
        _design(run, answers, progress)
    return answers


def _stricter(run: Run, progress: Progress) -> list[Trial]:
    """The designs that hold with a limit of 0 m without demand, if the user's is lower.

    Under a lower one, the frozen answer may drain a zone, which no valve can: 0 is its lowest
    setting. That answer is then a poor start, and its repair loses to the stricter problem's.
    """
    options, network = run.problem.options, run.problem.as_read or run.problem.network
    if (options.no_demand_pressure or 0) >= 0 or network.has_demand.all():
        return []
    problem = build_problem(network, options.model_copy(update={"no_demand_pressure": 0.0}))
    seconds = _STRICTER_SHARE * (progress.deadline - time.perf_counter())
    aside = _run_of(problem, run.options, run.seed, _FROZEN_SHARE * seconds)
    return _aside(aside, progress.beside("trying a limit of 0 m too", seconds), None).held


def _run_of(problem: Problem, options: SolverOptions, seed: int, seconds: float) -> Run:
    settings = {"valves": problem.options.valves}
    return Run(problem, options, seed, max(seconds, 1e-9), settings=settings, sweep=True)


@contextmanager
def _resetting(run: Run, judge: Judge, deadline: float) -> Iterator[Callable[[], Result] | None]:
    """Give a way to get the answer of `--valves 0 --adjust all`, which a second core starts on."""
    if (problem := resetting_alone(run.problem)) is None:
        yield None
        return
    progress = Progress(None, _FIRST_STAGE, deadline)

    def solve() -> Result:
        options, left = configure(SolverOptions(method="search")), deadline - time.perf_counter()
        answers = _aside(_run_of(problem, options, run.seed, left), progress, judge)
        return answers.finished[-1] if answers.finished else answers.latest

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
