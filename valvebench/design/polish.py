"""Spend EPANET runs where they promise most: among rival attempts, and on the winner's settings."""

from collections.abc import Callable, Iterator

import numpy as np

from ..common.arrays import Floats
from ..networks.export import Prv, Site
from ..problem.control import highest
from .repair import FINEST, Attempt
from .trials import Lab, Trial, with_heads

WORTHWHILE = 1e-3
"""Metres of AZP."""
_NEWCOMERS = 0.3
"""The share of a race's work that goes to first runs."""
_POLISH_RUNS = 5


def lowest_setting(lab: Lab, site: Site) -> float:
    """No lower outlet head can be of use."""
    network, floor = lab.network, lab.rules.floor
    if site.end < network.n_junctions:
        return max(floor[site.end], network.elevation[site.end])
    return lab.rules.base.extremes.lowest[:, site.end].min()


def from_below(lab: Lab, parent: Trial, link: int, forward: bool) -> Attempt:
    """One more valve, starting from its lowest setting."""
    zeros = np.zeros(lab.network.n_steps)
    site = lab.exporter.sites([Prv(link, forward, zeros, zeros, zeros > 0)])[0]
    head = zeros + lowest_setting(lab, site)
    return Attempt.adding(lab, parent, [Prv(link, forward, head, head, zeros > 0)])


def race(
    lab: Lab,
    started: list[Attempt],
    newcomers: Iterator[Attempt],
    beat: float,
    limit: float,
    found: Callable[[Trial], object],
) -> None:
    """Run the most promising attempt next, until the lab's work reaches `limit`.

    `started` gains each newcomer that runs, and `found` is given each new best under `beat`.
    """
    began, on_newcomers = lab.work, 0

    def promise(attempt: Attempt) -> float:
        spent = attempt.work / lab.run_work
        return (beat - attempt.hope) * 0.75**spent * 0.9**attempt.runs

    while lab.work < limit:
        alive = [each for each in started if not each.done and each.hope < beat]
        wanted = not alive or on_newcomers < _NEWCOMERS * (lab.work - began)
        if wanted and (attempt := next(newcomers, None)):
            started.append(attempt)
            attempt.finish(1, beat)
            on_newcomers += attempt.work
        elif alive:
            attempt = max(alive, key=promise)
            attempt.step(beat)
        else:
            return
        if attempt.best and attempt.best.azp < beat:
            beat = attempt.best.azp - WORTHWHILE
            found(attempt.best)


def _by_group(lab: Lab, trial: Trial, values: Floats) -> Floats:
    pairs = zip(values, trial.valves, strict=True)
    return np.array([highest(row, lab.groups(valve)) for row, valve in pairs])


def polish(lab: Lab, trial: Trial, limit: float) -> Trial:
    """Lower the settings of a design that holds: each valve's alone, and then all together."""
    size = len(trial.valves)
    for group in [*np.eye(size, dtype=bool)[::-1], *([np.ones(size, bool)] if size > 1 else [])]:
        for step in (0.5, 4, 32, 256):
            heads, outlets = trial.heads, trial.outlets
            bottom = np.array([[lowest_setting(lab, site)] for site in trial.sites])
            wanted = _by_group(lab, trial, np.minimum(heads, outlets)) - step
            # Where the outlet is above the setting, the valve is shut already.
            moving = group[:, None] & (_by_group(lab, trial, heads - outlets) > -FINEST)
            moving &= heads > bottom + FINEST
            moving &= ~np.array([valve.shut for valve in trial.valves])
            if not moving.any() or lab.work > limit:
                break
            valves = with_heads(
                trial.valves, np.where(moving, np.maximum(wanted, bottom), heads), heads
            )
            beat = trial.azp - WORTHWHILE
            found = Attempt(lab, trial, valves, heads, outlets).finish(_POLISH_RUNS, beat)
            if found is None or found.azp > beat:
                break
            trial = found
            if not (moving & (found.heads < wanted + 1e-6)).any():
                break
    return trial
