"""From a frozen run to designs that hold, one for each number of valves."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

from ..common.errors import count
from ..methods.options import SolverOptions
from ..methods.result import FrozenResult
from ..methods.run import Run
from ..methods.solve import solve_run
from ..problem.problem import Problem, build_problem
from .answers import Answers
from .check.judge import DayModel, Judge
from .check.noise import noise_warning, options_for
from .check.trial import Trial
from .outputs.measures import fragility
from .progress import OutOfTime, Progress
from .repair.choose import Designer
from .repair.propose import Design, Proposer
from .result import Result

FROZEN_SHARE = 0.8
"""Of the time limit: what the frozen problem may take, so that the check has the rest."""
_STRICTER_SHARE = 0.5
"""Of the time left: the most for a stricter problem."""

FirstRuns = tuple[tuple[str, ...], dict[str, DayModel]]
"""The lines that every run adds to [OPTIONS], and the days that have been run without valves."""


def first_runs(problem: Problem, progress: Progress) -> FirstRuns:
    """Find out how accurately EPANET must solve this model."""
    models = dict[str, DayModel]()
    return options_for(problem, progress.ran, models), models


def judge_for(run: Run, progress: Progress, first: FirstRuns) -> Judge:
    """Run whichever days without valves `first` lacks."""
    (options, models), jobs = first, run.options.jobs or 1
    judge = Judge(run.problem, None, progress.ran, jobs, progress.burnt, options, dict(models))
    if options:
        judge.warnings.append(noise_warning("every run, and any export, has"))
    return judge


def fill(run: Run, answers: Answers, progress: Progress) -> None:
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
        answers.finish(answers.final(frozen, design, frozen.status))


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
            answers.finish(answers.final(answers.frozen, design))
            return
    for size in range(fixed, most + 1):
        frozen = answers.frozen_for(size)
        progress.stage = f"searching for {size} of {count(most, 'valve')} in EPANET"
        design = designer.best(size, frozen.solution, design)
        if size or len(problem.adjusted):
            design = designer.or_better(design, [x for x in stricter() if x.new_valves <= size])
        if size < most and not answers.is_sweep:
            continue
        result = answers.final(frozen, design) if design else frozen
        if design and size < most:
            result = with_fragility(answers.judge, result, answers.last)
        answers.finish(result)


def with_fragility(judge: Judge, result: Result, trial: Trial | None) -> Result:
    """Add the fragility of the result's `trial`, unless the time runs out."""
    with suppress(OutOfTime):
        if trial and result.check:
            found = fragility(judge, lambda day: judge.run_on(day, trial))
            check = replace(result.check, fragility=found)
            return replace(result, check=check, warnings=(*result.warnings, *found.warnings))
    return result


def solve_aside(
    problem: Problem, options: SolverOptions, seed: int, progress: Progress, first: FirstRuns | None
) -> Answers:
    """Solve another problem just as a user who asked for it would, as far as time allows."""
    seconds = max(FROZEN_SHARE * (progress.deadline - time.perf_counter()), 1e-9)
    results: list[FrozenResult] = []
    settings = {"valves": problem.options.valves}
    run = Run(problem, options, seed, seconds, settings=settings, on_milestone=results.append)
    results.append(solve_run(run))
    answers = Answers(results)
    with suppress(OutOfTime):
        answers.judge = judge_for(run, progress, first or first_runs(problem, progress))
        fill(run, answers, progress)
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
    own = progress.beside("trying a limit of 0 m too", seconds)
    return solve_aside(problem, run.options, run.seed, own, None).held
