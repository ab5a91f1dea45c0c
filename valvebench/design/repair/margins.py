"""Turn the other days and the fires into higher limits on the modelled day.

A trial shows how much head each junction has to spare in each period, on its hardest day or in a
fire. Its limit on the modelled day becomes its head there, less that spare. So the objective stays
the modelled day's AZP, and the problem gains no step. Each new trial corrects the limits.
"""

from dataclasses import replace

import numpy as np

from ...common.arrays import Floats, Mask
from ...problem.limits import FLOW_MARGIN, HEAD_MARGIN
from ...problem.problem import Problem, Solution
from ...setpoints.best import best_settings
from ..check.judge import Judge
from ..check.trial import Trial
from .cautious import with_caution
from .prvs import prvs_of
from .raising import Repair
from .trials import CAREFUL_OPTIONS, try_out

_ROUNDS = 5
"""Each leaves a fraction of the last one's error, as the spare hardly moves with the settings."""
_SETTLED = 0.01
"""Metres of AZP: a round that changes it by less is the last."""
_REPAIRS = 8
"""Runs to mend what the rounds leave. More would be a tank's doing, which the race handles."""
_NAMED = 8
"""Hydrants whose cost is worked out."""


def _raised(judge: Judge, problem: Problem, heads: Floats) -> Problem:
    """With these least heads too, as far as the network gives them without valves."""
    floor = judge.rules.pressure.floor_at(problem.network.times)
    floor = np.maximum(floor, np.minimum(heads, problem.baseline.head - HEAD_MARGIN))
    return with_caution(judge, problem, floor, judge.rules.fastest)


def with_margins(judge: Judge, problem: Problem, trial: Trial) -> Problem:
    """The frozen `problem`, with the limits that `trial` shows to be needed."""
    days = [(rules, trace) for rules, trace in trial.days if trace.times]
    spare = np.fmin.reduce([rules.pressure.spare(trace)[:-1] for rules, trace in days])
    spare = np.fmin.reduce([spare, *(fires.spare[:-1] for fires in trial.fires)])
    heads = np.nan_to_num(trial.trace.head[:, : judge.network.n_junctions] - spare, nan=-np.inf)
    problem = _raised(judge, problem, heads)

    room = np.fmin.reduce([rules.fastest - trace.extremes.peak[:-1] for rules, trace in days])
    most = np.fmax(np.abs(trial.trace.flow) + room, np.abs(problem.baseline.flow)) + FLOW_MARGIN
    most = np.where(np.isnan(trial.trace.flow), np.inf, most)
    limits = problem.limits
    low, high = np.maximum(limits.flow_min, -most), np.minimum(limits.flow_max, most)
    return replace(problem, limits=replace(limits, flow_min=low, flow_max=high))


def settled(judge: Judge, problem: Problem, placement: Mask, start: Trial) -> Trial | None:
    """These valves with settings that hold, if any are found. `start` gives the first limits."""
    trial = start
    options = start.options
    held = []
    for _ in range(_ROUNDS):
        before = trial.azp
        tight = with_margins(judge, problem, trial)
        valves = list(prvs_of(tight, best_settings(tight, placement)))
        trial = try_out(judge, valves, options, whole=True)
        if not trial.spare_violations:
            held.append(trial)
        if "solvable" in trial.violations and options != CAREFUL_OPTIONS[-1]:
            options = CAREFUL_OPTIONS[-1]
        elif not trial.trace.complete or abs(trial.azp - before) < _SETTLED:
            break
    if trial.spare_violations and not any(each.azp < trial.azp + _SETTLED for each in held):
        repair = Repair.adding(judge, judge.without_valves, trial.valves)
        repair.options = options
        beat = min((each.azp for each in held), default=np.inf)
        if repaired := repair.finish(_REPAIRS, beat):
            held.append(repaired)
    return min(held, key=lambda each: each.azp, default=None)


def hydrant_costs(judge: Judge, problem: Problem, optimum: Solution) -> dict[int, float]:
    """The metres of AZP that each of the worst hydrants alone adds to the frozen `optimum`."""
    placement = optimum.placement > 0.5
    if judge.fire is None or not placement.any():
        return {}
    nothing = np.full(problem.baseline.head.shape, -np.inf)
    free = best_settings(_raised(judge, problem, nothing), placement, optimum)
    fires = judge.fire.quick(judge.exporter.write(list(prvs_of(problem, free))))
    spare, blamed = fires.spare[:-1], fires.blamed[:-1]
    short = np.zeros(spare.shape)
    periods, nodes = np.nonzero(spare < 0)
    np.maximum.at(short, (periods, blamed[periods, nodes]), -spare[periods, nodes])
    costs = {}
    number = min(_NAMED, short.any(axis=0).sum())
    for node in np.argsort(-short.mean(axis=0))[:number].tolist():
        heads = np.where(blamed == node, free.head - spare, -np.inf)
        kept = best_settings(_raised(judge, problem, heads), placement, free)
        costs[node] = problem.azp(kept.head) - problem.azp(free.head)
    return costs
