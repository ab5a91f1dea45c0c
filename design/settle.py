"""Move settings with EPANET in the loop: up until a design holds, and down while it does.

Pressure and velocity depend mostly on the settings of the moment, so one run corrects every period
at once, by interpolating towards a design that holds. Tanks depend on all the periods together,
and for them one common level is bisected.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..common.arrays import Floats
from ..networks.export import Prv, Site
from .rules import PRESSURE_TOLERANCE, VELOCITY_TOLERANCE
from .trials import Lab, Trial, with_heads

WORTHWHILE = 1e-3
"""Metres of AZP."""
_OF_TANKS = {"storage", "turnover", "snapshot"}
_FINEST = 0.01
"""Metres of setting."""


def add(
    lab: Lab, parent: Trial, valves: Sequence[Prv], runs: int, at_least: float = -math.inf
) -> Trial:
    """`parent` with more valves, as near to their settings as holds; or else a failed trial.

    Gives up once it is clear that AZP will not fall by `at_least`.
    """
    together, old = (*parent.valves, *valves), len(parent.valves)
    sites, extremes = lab.exporter.sites(together), parent.trace.extremes
    nodes = [site.end if site.at_end else site.start for site in sites[old:]]
    target = np.array([site.head for site in sites])
    ceiling, before = target.copy(), target.copy()
    ceiling[old:] = np.maximum(extremes.highest[nodes, None] + _FINEST, target[old:])
    before[old:] = np.minimum(extremes.lowest[:-1, nodes].T, ceiling[old:])
    return _approach(lab, parent, together, ceiling, before, runs, at_least)


def lowest_setting(lab: Lab, site: Site) -> float:
    """No lower outlet head can be of use."""
    network, floor = lab.network, lab.rules.floor
    if site.end < network.n_junctions:
        return max(floor[site.end], network.elevation[site.end])
    return lab.rules.base.extremes.lowest[:, site.end].min()


def polish(lab: Lab, trial: Trial, runs: int) -> Trial:
    """Lower the settings of a design that holds: all together, and then each valve's alone."""
    size = len(trial.valves)
    groups = [*([np.ones(size, bool)] if size > 1 else []), *np.eye(size, dtype=bool)]
    for group in groups:
        for step in (0.5, 4, 32, 256):
            heads, outlets = trial.heads, trial.outlets
            bottom = np.array([[lowest_setting(lab, site)] for site in trial.sites])
            wanted = np.minimum(heads, outlets) - step
            # Where the outlet is above the setting, the valve is shut already.
            moving = group[:, None] & (outlets < heads + _FINEST) & (heads > bottom + _FINEST)
            moving &= ~np.array([valve.shut for valve in trial.valves])
            if not moving.any():
                break
            target = np.where(moving, np.maximum(wanted, bottom), heads)
            valves = with_heads(trial.valves, target, heads)
            found = _approach(lab, trial, valves, heads, outlets, runs, WORTHWHILE)
            if found.faults or found.azp > trial.azp - WORTHWHILE:
                break
            trial = found
            if not (moving & (found.heads < wanted + 1e-6)).any():
                break
    return trial


def _approach(
    lab: Lab,
    anchor: Trial,
    valves: tuple[Prv, ...],
    ceiling: Floats,
    before: Floats,
    runs: int,
    at_least: float,
) -> Trial:
    """Between the valves' own settings and `ceiling`. In `anchor`, the outlets had `before`."""
    target = np.array([site.head for site in lab.exporter.sites(valves)])
    need, span = target.copy(), ceiling - target
    failures, best = np.zeros(target.shape[1]), None
    low, share, high = 0.0, 0.0, 1.0
    for _ in range(runs):
        heads = np.maximum(need, target + share * span)
        trial = lab.run(with_heads(valves, heads, target), anchor.options)
        if not trial.faults:
            best, high = (trial if best is None or trial.azp < best.azp else best), share
        elif trial.gain_over(anchor) <= at_least:
            break
        else:
            way_back = _way_back(lab, anchor, trial)
            raised = (way_back > 0) & (heads < ceiling - 1e-6)
            if raised.any() and not trial.faults.keys() & _OF_TANKS:
                failures += way_back > 0
                start = np.maximum(trial.outlets, heads)
                step = np.maximum(before - trial.outlets, 0) * way_back + 1e-3
                # Each further failure shows that the interpolation falls short.
                step = step * np.maximum(failures - 1, 1) ** 2
                step = np.maximum(step, (ceiling - start) * np.clip((failures - 3) / 4, 0, 1))
                need = np.where(raised, np.minimum(start + step, ceiling), need)
                continue
            low = share
        if (high - low) * span.max() < _FINEST:
            break
        share = (low + high) / 2
    return best or trial


def _way_back(lab: Lab, anchor: Trial, trial: Trial) -> Floats:
    """For each period, the share of the way to `anchor` that should mend its limits."""
    rules, network = lab.rules, lab.network
    junctions, floor = network.n_junctions, rules.floor
    if "supply" in trial.faults and network.full_supply_pressure is not None:
        full = network.elevation[:junctions] + network.full_supply_pressure
        full = np.minimum(full, rules.base.extremes.lowest[:-1, :junctions])
        floor = np.where(rules.base.has_demand, np.maximum(floor, full), floor)

    def slacks(each: Trial) -> tuple[Floats, Floats]:
        lowest, peak = each.trace.extremes.lowest, each.trace.extremes.peak
        return lowest[:-1, :junctions] - floor, (rules.fastest - peak[:-1]) / rules.area

    share = np.zeros(network.n_steps)
    tolerances = PRESSURE_TOLERANCE, VELOCITY_TOLERANCE
    for now, then, tolerance in zip(slacks(trial), slacks(anchor), tolerances, strict=True):
        periods, places = np.nonzero(now < -tolerance / 4)
        short, spare = np.minimum(-now[periods, places], 1e9), then[periods, places]
        spare = np.where(np.isfinite(spare), np.maximum(spare, 0), short)
        np.maximum.at(share, periods, short / (short + spare))
    unbalanced, cut_off = rules.troubled(trial.trace)
    times = np.array([*unbalanced, *cut_off], np.int64)
    troubled = np.isin(np.arange(network.n_steps), lab.exporter.schedule.periods(times))
    return np.where(troubled, np.maximum(share, 0.1), share)
