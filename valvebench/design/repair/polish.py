"""Step 3, polish: lower the settings of a design that holds, and drop valves that do nothing."""

import numpy as np

from ...common.arrays import Mask
from ..check.judge import Judge
from ..check.trial import Trial
from .prvs import STANDBY
from .raising import Repair
from .trials import (
    CAREFUL_OPTIONS,
    FINEST,
    WORTHWHILE,
    Cutoff,
    by_group,
    lowest_setting,
    try_out,
    with_heads,
    worth_a_run,
)

_STEPS = 0.5, 4, 32, 256
"""Metres to lower by. Most settings have little to give, and a few have all of their range."""
_RUNS_A_STEP = 5
"""To raise again the periods that went too far. The first two do most of that."""


def polish(judge: Judge, trial: Trial, limit: float) -> Trial:
    """Lower each valve alone, and then all together, until the judge's work reaches `limit`."""
    size = len(trial.valves)
    groups = list(np.eye(size, dtype=bool)[::-1])
    if size > 1:
        groups.append(np.ones(size, bool))
    for group in groups:
        for step in _STEPS:
            valves, heads, outlets = trial.valves, trial.heads, trial.outlets
            bottom = np.array([[lowest_setting(judge, prv)] for prv in trial.written])
            wanted = by_group(judge, valves, np.minimum(heads, outlets))
            wanted -= max(step, judge.exporter.step)
            # Where the outlet is above the setting, the valve is shut already.
            moving = group[:, None] & (by_group(judge, valves, heads - outlets) > -FINEST)
            moving &= (heads > bottom + FINEST) & ~np.array([valve.shut for valve in valves])
            if not moving.any() or judge.work > limit:
                break
            valves = with_heads(valves, np.where(moving, np.maximum(wanted, bottom), heads), heads)
            beat = trial.azp - worth_a_run(judge)
            found = Repair(judge, trial, valves, heads, outlets).finish(_RUNS_A_STEP, beat)
            if found is None or found.azp > trial.azp - WORTHWHILE:
                break
            trial = found
            if not (moving & (found.heads < wanted + 1e-6)).any():
                break
    return trial


def prune(judge: Judge, trial: Trial) -> Trial:
    """Without the valves that gain nothing, unless they are fixed."""
    if len(trial.valves) < 2:
        return trial
    for valve in trial.valves:
        if not judge.problem.fixed[:, valve.link].any():
            others = [each for each in trial.valves if each is not valve]
            fewer = try_out(judge, others, trial.options, Cutoff(judge, trial, trial.azp))
            if not fewer.spare_violations and fewer.azp < trial.azp + WORTHWHILE:
                trial = fewer
    return trial


def idle(judge: Judge, trial: Trial) -> Mask:
    """Valves × periods: where the outlet stayed above the setting, so nothing passed."""
    if not trial.valves:
        return np.zeros((0, judge.network.n_steps), bool)
    return by_group(judge, trial.valves, trial.heads + FINEST - trial.outlets) <= 0


def on_standby(judge: Judge, trial: Trial) -> Trial:
    """With each idle valve set just under its outlet's pressure, to open as soon as needed."""
    if not trial.valves or trial.violations:
        return trial
    wanted = -by_group(judge, trial.valves, -trial.outlets) - STANDBY
    pairs = zip(wanted, trial.written, strict=True)
    wanted = np.array([judge.exporter.rounded(x, prv.elevation, down=True) for x, prv in pairs])
    low = idle(judge, trial) & (trial.heads < wanted - STANDBY / 2)
    if not low.any():
        return trial
    heads = np.where(low, wanted, trial.heads)
    work = judge.work
    for options in dict.fromkeys((trial.options, CAREFUL_OPTIONS[-1])):
        raised = try_out(judge, with_heads(trial.valves, heads, heads), options)
        judge.work = work  # this is no part of the search, and must not change it
        if not raised.violations and set(raised.spare_violations) <= set(trial.spare_violations):
            return raised
    return trial
