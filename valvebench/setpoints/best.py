"""The best settings for a placement, under whichever kind of control the problem has."""

from ..common.arrays import Mask
from ..problem.problem import Problem, Solution
from .controlled import ControlledOptimiser
from .linearise import existing_losses
from .optimiser import Optimiser


def optimiser_for(problem: Problem, valves: int, jobs: int = 1) -> Optimiser:
    kind = ControlledOptimiser if problem.options.control_kind.shares else Optimiser
    return kind(problem, valves, jobs)


def best_settings(problem: Problem, valves: Mask, near: Solution | None = None) -> Solution:
    """The best solution found with exactly these valves, which may be an infeasible one."""
    optimiser = optimiser_for(problem, int(valves.sum()))
    codes, start = optimiser.codes(valves), None
    if near is not None:
        surplus = problem.network.drop(near.head) - problem.law.loss(near.flow)
        surplus -= existing_losses(problem)
        along = problem.layout.to_links(surplus * problem.layout.link_sign)[:, codes >> 1]
        start = (along * (1 - 2 * (codes & 1)))[optimiser.order]
    return optimiser.solution(optimiser.optimise(tuple(codes.tolist()), start))
