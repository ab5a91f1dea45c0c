"""Raise a design's settings, one EPANET run at a time, until it holds.

Pressure and velocity depend mostly on the settings of the moment, so one run corrects every period
at once, by interpolating towards a design that holds. Tanks depend on all the periods together,
and for them one common level is bisected.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..check.rules import PRESSURE_TOLERANCE, VELOCITY_TOLERANCE
from ..common.arrays import Floats
from ..networks.export import Prv
from .trials import CAREFUL_OPTIONS, Lab, Trial, with_heads

FINEST = 0.01
"""Metres of setting."""
_OF_TANKS = {"storage", "turnover", "snapshot"}
_SWING = 0.2
"""Of a setting's range: higher by day and lower by night, which moves more water through tanks."""
_EASE = 0.05
"""Of the way back to no valves: what older valves give up, to leave a tank room for a new one."""
_MOST_RUNS = 24


class Attempt:
    """Looks between the valves' own settings and `ceiling`, for the lowest that hold.

    `anchor` holds, and in it the valves' outlets had the heads `before`.
    """

    def __init__(
        self, lab: Lab, anchor: Trial, valves: Sequence[Prv], ceiling: Floats, before: Floats
    ) -> None:
        self._lab, self.anchor, self._valves, self._before = lab, anchor, valves, before
        self._target = np.array([site.head for site in lab.exporter.sites(valves)])
        self._ceiling, self._need = ceiling, self._target.copy()
        self._failures = np.zeros(ceiling.shape[1])
        self._low, self._share, self._high, self._swing = 0.0, 0.0, 1.0, 0.0
        self._mended: tuple[float, Floats, Floats] | None = None
        """The worst fault, `_need` and `_failures` before the last raise at this level."""
        self._eased: Floats | None = None
        """The settings to which the older valves may yet be raised."""
        self.options = anchor.options
        self.best: Trial | None = None
        self.last: Trial | None = None
        self.hope = anchor.azp - float((ceiling - self._target).mean(axis=1).max())
        """The lowest AZP that further runs may still reach."""
        self.runs = self.work = 0
        self.done = False

    @classmethod
    def adding(cls, lab: Lab, parent: Trial, valves: Sequence[Prv]) -> "Attempt":
        together, old = (*parent.valves, *valves), len(parent.valves)
        sites, extremes = lab.exporter.sites(together), parent.trace.extremes
        nodes = [site.end if site.at_end else site.start for site in sites[old:]]
        target = np.array([site.head for site in sites])
        ceiling, before = target.copy(), target.copy()
        ceiling[old:] = np.maximum(extremes.highest[nodes, None] + FINEST, target[old:])
        before[old:] = np.minimum(extremes.lowest[:-1, nodes].T, ceiling[old:])
        attempt = cls(lab, parent, together, ceiling, before)
        if old and lab.problem.options.control != "hourly":
            tops = lab.none.trace.extremes.highest[[site.start for site in sites[:old]], None]
            attempt._eased = target.copy()
            attempt._eased[:old] += _EASE * np.maximum(tops - target[:old], 0)
        return attempt

    def finish(self, runs: int = _MOST_RUNS, beat: float = math.inf) -> Trial | None:
        while not self.done and self.runs < runs and self.hope < beat:
            self.step(beat)
        return self.best

    def step(self, beat: float = math.inf) -> None:
        """One more run, which is cut short if its AZP will not get under `beat`."""
        lab, span, work = self._lab, self._ceiling - self._target, self._lab.work
        share = np.clip(self._share + self._swing * lab.busy, 0, 1)
        heads = np.maximum(self._need, self._target + share * span)
        valves = with_heads(self._valves, heads, self._target)
        self.last = trial = lab.run(valves, self.options, (self.anchor, beat))
        self.runs, self.work = self.runs + 1, self.work + lab.work - work
        self.done = self.runs >= _MOST_RUNS
        if not trial.faults:
            self.best = trial if self.best is None or trial.azp < self.best.azp else self.best
            self._high = self._share
        else:
            if "solvable" not in trial.faults:
                self.hope = self.anchor.azp - trial.gain_over(self.anchor)
            if trial.hopeless:
                self.done = True
                return
            of_tanks = trial.faults.keys() & _OF_TANKS
            if not of_tanks and self._mend(trial, heads):
                return
            if of_tanks and self._share and self._eased is not None:
                self._need, self._eased = np.maximum(self._need, self._eased), None
                return
            swings = lab.problem.options.control != "fixed" and not self._swing
            if of_tanks == {"turnover"} and self._share and swings:
                self._swing = _SWING
                return
            self._low = self._share
        self.done |= (self._high - self._low) * span.max() < FINEST
        self._share, self._mended = (self._low + self._high) / 2, None

    def _mend(self, trial: Trial, heads: Floats) -> bool:
        """Change what may cure a trial's faults at the same level, if anything may."""
        if self._lab.rules.troubled(trial.trace)[0] and self.options != CAREFUL_OPTIONS[-1]:
            self.options = CAREFUL_OPTIONS[-1]
            return True
        way_back, worst = _way_back(self._lab, self.anchor, trial)
        if len(self._lab.network.tanks.nodes) and self._mended and worst > 0.7 * self._mended[0]:
            # A fault that its own period's setting does not cure comes from the tanks' levels.
            _, self._need, self._failures = self._mended
            return False
        self._mended = worst, self._need, self._failures.copy()
        raised = (way_back > 0) & (heads < self._ceiling - 1e-6)
        self._failures += way_back > 0
        start = np.maximum(trial.outlets, heads)
        step = np.maximum(self._before - trial.outlets, 0) * way_back + 1e-3
        # Each further failure shows that the interpolation falls short.
        step *= np.maximum(self._failures - 1, 1) ** 2
        step = np.maximum(step, (self._ceiling - start) * np.clip((self._failures - 2) / 3, 0, 1))
        self._need = np.where(raised, np.minimum(start + step, self._ceiling), self._need)
        return bool(raised.any())


def _way_back(lab: Lab, anchor: Trial, trial: Trial) -> tuple[Floats, float]:
    """For each period, the share of the way to `anchor` that mends it; and the worst fault."""
    rules, network = lab.rules, lab.network
    junctions, full = network.n_junctions, network.full_supply_head(rules.base.has_demand)
    full = np.minimum(full, rules.base.extremes.lowest[:-1, :junctions])

    def slacks(each: Trial) -> tuple[Floats, Floats]:
        spare, extremes = rules.pressure.spare(each.trace)[:-1], each.trace.extremes
        if "supply" in trial.faults:
            spare = np.fmin(spare, extremes.lowest[:-1, :junctions] - full)
        return spare, (rules.fastest - extremes.peak[:-1]) / rules.area

    share, worst = np.zeros(network.n_steps), 0.0
    tolerances = PRESSURE_TOLERANCE, VELOCITY_TOLERANCE
    for now, then, tolerance in zip(slacks(trial), slacks(anchor), tolerances, strict=True):
        periods, places = np.nonzero(now < -tolerance / 4)
        short, spare = np.minimum(-now[periods, places], 1e9), then[periods, places]
        spare = np.where(np.isfinite(spare), np.maximum(spare, 0), short)
        worst += short.max(initial=0)
        np.maximum.at(share, periods, short / (short + spare))
    unbalanced, cut_off = rules.troubled(trial.trace)
    times = np.array([*unbalanced, *cut_off], np.int64)
    troubled = np.isin(np.arange(network.n_steps), lab.exporter.schedule.periods(times))
    return np.where(troubled, np.maximum(share, 0.1), share), worst
