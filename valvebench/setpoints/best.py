"""The best settings for a placement, under whichever kind of control the problem has."""

import numpy as np

from ..common.arrays import Mask
from ..problem.problem import Problem, Solution
from .controlled import ControlledOptimiser
from .linearise import existing_losses
from .optimiser import FINE, Optimiser, ValveLosses

_MOST_STARTS, _STARTS_WORK, _SPANS = 8, 1_000_000, (20.0, 80.0)
"""Random starts: at most so many, with so many links × steps × valves in all, and in turn up to
these metres of loss. Where there is a better optimum, about every other start finds it."""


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


def from_random_starts(optimiser: Optimiser, settings: ValveLosses) -> ValveLosses:
    """Look for better hourly settings of the same valves. Pumps can give them several optima."""
    chance, shape = np.random.default_rng(0), settings.losses.shape
    work = len(optimiser.circuit.before) * max(settings.losses.size, 1)
    spans = np.resize(_SPANS, min(_MOST_STARTS, _STARTS_WORK // work))
    starts = spans[:, None, None] * chance.random((len(spans), *shape))
    found = optimiser.at_steps([settings.placement] * len(spans), optimiser.order, starts, FINE)
    return ValveLosses.best_of([settings, *found])


def letting_water_back(optimiser: Optimiser, settings: ValveLosses) -> ValveLosses:
    """Mend each infeasible step by leaving wide open the valves that its water runs against.

    The verifier passes such settings, with a warning, though a real PRV would shut.
    """
    mended, codes = ValveLosses.best_of([settings]), np.array(settings.placement, np.int64)
    working, layout = np.ones(settings.losses.shape, bool), optimiser.problem.layout
    for _ in codes:
        flow = layout.to_links(optimiser.solution(mended).flow * layout.link_sign)[optimiser.order]
        working &= flow[:, codes >> 1] * (1 - 2 * (codes & 1)) >= 0
        for place in np.flatnonzero(mended.violations):
            own, step = working[place], optimiser.order[place : place + 1]
            start = np.zeros((1, 1, own.sum()))
            (found,) = optimiser.at_steps([tuple(codes[own].tolist())], step, start, FINE)
            mended.losses[place], mended.losses[place, own] = 0, found.losses[0]
            mended.values[place], mended.violations[place] = found.values[0], found.violations[0]
    return mended
