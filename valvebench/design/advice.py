"""Say when an existing PRV is set higher than it need be."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..check.judge import Judge, Trial
from ..common.errors import InputError, some
from ..networks.position import placement_of
from ..problem.adjust import driven_links, working_prvs
from ..problem.problem import build_problem
from ..problem.verify import verify
from ..setpoints.best import best_settings
from .cautious import with_caution

_WORTH_SAYING = 0.05
"""Metres of AZP. The estimate is no better than this."""
_MOST_NAMED = 20
"""PRVs in the suggested flag, so that it can still be typed."""


def resetting_advice(judge: Judge, trial: Trial) -> Iterator[str]:
    """By the cautious frozen problem: the design's valves with and without the PRVs reset."""
    problem, network = judge.problem, judge.network
    if problem.options.adjust or not (prvs := working_prvs(network)):
        return
    if not (names := tuple(sorted(prvs.keys() - driven_links(network.inp), key=prvs.__getitem__))):
        return
    placed = placement_of((valve.position for valve in trial.valves), network.n_links)
    try:
        freed = build_problem(network, problem.options.model_copy(update={"adjust": names}))
    except InputError:
        return
    for valves in (placed, placed & False):
        azps = []
        for each in (problem, freed):
            floor = judge.rules.pressure.floor_at(network.times)
            each, mask = with_caution(judge, each, floor, judge.rules.fastest), valves.copy()
            mask[0, each.adjusted] = True
            solution = best_settings(each, mask)
            verdict = verify(replace(each, allowed=mask, fixed=mask), solution)
            azps.append(verdict.azp if verdict.verified else np.nan)
        if azps[0] - azps[1] > _WORTH_SAYING:
            shed = (solution.head - problem.baseline.head)[:, network.tip[freed.adjusted]].mean(
                axis=0
            )
            lower = [names[k] for k in np.argsort(shed) if shed[k] < -_WORTH_SAYING] or list(names)
            flag = "all" if len(names) == len(prvs) else ",".join(lower[:_MOST_NAMED])
            yield (
                f"resetting the existing PRV {some(lower)} may lower AZP by about "
                f"{azps[0] - azps[1]:.1f} m, with nothing to buy: try --adjust {flag}"
            )
        if not np.isnan(sum(azps)):
            return
