"""Say when an existing PRV is set higher than it need be."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..common.errors import InputError, some
from ..problem.adjust import driven_links, working_prvs
from ..problem.problem import build_problem
from ..problem.verify import verify
from ..setpoints.optimiser import best_settings
from .cautious import guard
from .trials import Lab, Trial

_WORTH_SAYING = 0.05
"""Metres of AZP."""


def resetting_advice(lab: Lab, trial: Trial) -> Iterator[str]:
    """By the guarded frozen problem: the design's valves with and without the PRVs reset."""
    problem, network = lab.problem, lab.network
    if problem.options.adjust or not (prvs := working_prvs(network)):
        return
    if not (
        names := tuple(sorted(prvs.keys() - driven_links(network.source), key=prvs.__getitem__))
    ):
        return
    placed = np.zeros_like(problem.allowed)
    for valve in trial.valves:
        placed[int(not valve.forward), valve.link] = True
    try:
        freed = build_problem(network, problem.options.model_copy(update={"adjust": names}))
    except InputError:
        return
    for valves in (placed, placed & False):
        azps = []
        for each in (problem, freed):
            floor = lab.rules.pressure.floor_at(network.times)
            each, mask = guard(lab, each, floor, lab.rules.fastest), valves.copy()
            mask[0, each.adjusted] = True
            solution = best_settings(each, mask)
            verdict = verify(replace(each, allowed=mask, fixed=mask), solution)
            azps.append(verdict.azp if verdict.verified else np.nan)
        if azps[0] - azps[1] > _WORTH_SAYING:
            shed = (solution.head - problem.baseline.head)[:, network.tip[freed.adjusted]].mean(
                axis=0
            )
            lower = [names[k] for k in np.argsort(shed) if shed[k] < -_WORTH_SAYING] or list(names)
            flag = "all" if len(names) == len(prvs) else ",".join(lower[:20])
            yield (
                f"resetting the existing PRV {some(lower)} may lower AZP by about "
                f"{azps[0] - azps[1]:.1f} m, with nothing to buy: try --adjust {flag}"
            )
        if not np.isnan(sum(azps)):
            return
