"""`reduce`: let a method place its valves on a smaller problem, and set them on the whole one."""

import time
from dataclasses import replace

import numpy as np

from ..common.arrays import Ints, Mask
from ..common.errors import count
from ..common.sentences import joined
from ..networks.position import Position, placement_of, positions
from ..problem.coarsen import LARGEST_SHARE, Merger, coarsen, merge
from ..problem.problem import Problem
from ..setpoints.best import optimiser_for
from ..setpoints.optimiser import Optimiser, ValveLosses
from .method import Method
from .result import Round
from .run import Finish, Run

_MOST_PASSES = 6
_PLACES = 8
"""About how many of a merged pipe's own pipes are tried for its valve."""


def first_steps(problem: Problem) -> Ints:
    """Choose the time steps with the lowest, the median and the highest demand."""
    order = np.argsort(problem.network.demand.sum(axis=1), kind="stable")
    return np.unique(order[[0, len(order) // 2, -1]])


def solve_coarsely(run: Run, method: Method) -> Finish:
    finish = _solve(run, method)
    message = finish.message.replace("proven: ", "")
    if method.proves and finish.status == "solved":
        why = (
            "nothing is proven with reduce, as a bound on the smaller problem is none on the whole"
        )
        return Finish("failed", finish.solution, joined(why, message))
    return replace(finish, message=message)


def _solve(run: Run, method: Method) -> Finish:
    problem, steps = run.problem, first_steps(run.problem)
    unmerged = np.zeros(problem.network.n_links, bool)
    with run.building():
        optimiser = optimiser_for(problem, problem.valves)
    # A method that runs the model's file gets the whole problem, with fewer candidates.
    passes = 1 if method.runs_epanet else _MOST_PASSES
    for _ in range(passes):
        with run.building():
            merger = _merger(problem, unmerged)
            small = (
                _thinned(problem, merger) if method.runs_epanet else coarsen(problem, merger, steps)
            )
        left = run.seconds_left
        inner = Run(small, run.options, run.seed, max(left - min(0.1 * left, 30), 1e-9))
        found = inner.finish(method.solve(inner))
        run.absorb(found)
        if found.solution is None:
            return Finish(found.status, message=f"on the reduced problem: {found.message}")
        if method.runs_epanet:
            return Finish(found.status, found.solution, found.message)

        placed = positions(found.solution.placement)
        settings = _placed(run, optimiser, [merger.valves(valve) for valve in placed])
        if settings.feasible:
            size = f"{count(small.network.n_links, 'link')} and {count(len(steps), 'step')}"
            note = joined(f"placed on {size}", found.message)
            return Finish(found.status, run.best_solution, note)
        if run.seconds_left <= 0:
            return Finish("time_limit", message="the time limit was reached")
        unserved = optimiser.order[np.argsort(-settings.violations, kind="stable")]
        new = [s for s in unserved[: np.count_nonzero(settings.violations)] if s not in steps]
        before, steps = unmerged.sum(), np.union1d(steps, np.array(new[:1], np.int64))
        for valve in () if new else placed:
            unmerged[merger.chains[valve.link]] = True
        if not new and unmerged.sum() == before:
            break
    if run.best_solution is None:
        return Finish(
            "infeasible", message="no placement from the reduced problem meets the limits"
        )
    return Finish("solved", run.best_solution, "a valve that cannot serve every step is left out")


def _merger(problem: Problem, unmerged: Mask) -> Merger:
    """Merge the network's pipes as far as still leaves enough candidates for the valves."""
    share = LARGEST_SHARE
    while share > 1e-6:
        merger = merge(problem, unmerged, share)
        if sum(problem.allowed[:, links].any() for links in merger.chains) > problem.valves:
            return merger
        share /= 4
    return merge(problem, np.ones_like(unmerged))


def _thinned(problem: Problem, merger: Merger) -> Problem:
    """Return the problem with only one candidate, each way, on each merged pipe."""
    merged = positions(np.ones((2, len(merger.chains))))
    usable = ([each for each in merger.valves(x) if problem.allowed[each.cell]] for x in merged)
    firsts = placement_of((each[0] for each in usable if each), problem.network.n_links)
    return replace(problem, allowed=problem.fixed | firsts)


def _placed(run: Run, optimiser: Optimiser, options: list[list[Position]]) -> ValveLosses:
    """Put each valve on the best of its pipes, and offer as much of that design as is feasible."""
    problem, clock, before = run.problem, time.perf_counter(), optimiser.iterations

    def optimised(valves: list[Position]) -> ValveLosses:
        mask = placement_of(valves, problem.network.n_links)
        return optimiser.optimise(tuple(optimiser.codes(mask).tolist()))

    options = [[valve for valve in each if problem.allowed[valve.cell]] for each in options]
    chosen = [each[0] for each in options]
    best = optimised(chosen)
    for place, valves in enumerate(options):
        if run.seconds_left <= 0:
            break
        for valve in valves[: 0 : -(1 + len(valves) // _PLACES)]:
            other = optimised([*chosen[:place], valve, *chosen[place + 1 :]])
            if other.merits.mean() < best.merits.mean():
                best, chosen[place] = other, valve
    kept = best
    while not kept.feasible and (loose := [x for x in chosen if not problem.fixed[x.cell]]):
        tries = [[each for each in chosen if each != valve] for valve in loose]
        kept, chosen = min(((optimised(t), t) for t in tries), key=lambda x: x[0].merits.mean())
    solution, iterations = optimiser.solution(kept), optimiser.iterations - before
    status = "set on the whole problem" if best.feasible else "cannot serve the whole problem"
    azp = problem.azp(solution.head)
    run.record(Round(0.0, 0.0, azp, iterations, time.perf_counter() - clock, status), solution)
    return best
