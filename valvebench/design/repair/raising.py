"""Step 2, repair: raise a design's settings, one EPANET run at a time, until it holds.

Pressure and velocity depend mostly on the settings of the moment, so one run corrects every period
at once, by interpolating towards a design that holds. Tanks depend on all the periods together,
and for them one common level is bisected.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...common.arrays import Floats
from ...networks.position import Position
from ..check.fire_results import Fires
from ..check.judge import Judge
from ..check.overruns import PRESSURE_TOLERANCE, VELOCITY_TOLERANCE, speed_over
from ..check.rules import SPARE, Rules
from ..check.trial import Trial
from ..model.export import Prv
from ..model.trace import Trace
from .trials import (
    CAREFUL_OPTIONS,
    FINEST,
    WORTHWHILE,
    Cutoff,
    lowest_setting,
    try_out,
    with_heads,
    worth_a_run,
)

_OF_TANKS = {"storage", "turnover", "snapshot"}
_SWING = 0.2
"""Of a setting's range: higher by day and lower by night, which moves more water through tanks."""
_MOST_RUNS = 24
"""Twelve bisect a range of 40 m down to the finest setting, and each may need a correction."""
_UNCURED = 0.7
"""A correction that leaves this share of the worst violation has not met its cause."""
_MENDED = 0.5
"""Of a tolerance. A period that uses more is mended with those that fail, or it would fail next."""
_OVERSHOOT = 1e-3
"""Metres added to each correction, so that it does not end just short of the limit."""
_CUT_OFF = 1e9
"""Metres: stands for the infinite shortfall of a junction without supply."""
_DEFAULT_SHARE = 0.1
"""Of the way back: the correction for a period that EPANET cannot solve, or in which a pump
stalls. Neither gives a measure."""


class Repair:
    """Looks between the valves' own settings and `ceiling`, for the lowest that hold.

    `anchor` holds, and in it the valves' outlets had the heads `before`.
    """

    def __init__(
        self, judge: Judge, anchor: Trial, valves: Sequence[Prv], ceiling: Floats, before: Floats
    ) -> None:
        self._judge = judge
        self.anchor = anchor
        self._valves = valves
        self._before = before
        self._target = np.array([prv.head for prv in judge.exporter.written(valves)])
        self._ceiling = ceiling
        self._need = self._target.copy()
        """Valves × periods: the least heads that the violations so far call for."""
        self._failures = np.zeros(ceiling.shape[1])
        self._share = 0.0
        """The common level: how far all settings are from `_target` towards the ceiling."""
        self._low, self._high = 0.0, 1.0
        """The bisection's bracket on that level."""
        self._swing = 0.0
        self._mended: tuple[float, Floats, Floats] | None = None
        """The worst violation, `_need` and `_failures` before the last raise at this level."""
        self.options = anchor.options
        self.best: Trial | None = None
        self.last: Trial | None = None
        self.best_case = anchor.azp - float((ceiling - self._target).mean(axis=1).max())
        """The lowest AZP that further runs may still reach."""
        self.starts_lowest = False
        """Whether its first settings are the best under the limits alone, with tanks left free."""
        self.runs = 0
        self.done = False

    @classmethod
    def adding(cls, judge: Judge, parent: Trial, valves: Sequence[Prv]) -> "Repair":
        """`parent`, which holds, with more valves. Only the new ones' settings are raised."""
        together = (*parent.valves, *valves)
        old = len(parent.valves)
        written = judge.exporter.written(together)
        extremes = parent.trace.extremes
        nodes = [prv.end if prv.at_end else prv.start for prv in written[old:]]
        target = np.array([prv.head for prv in written])
        ceiling, before = target.copy(), target.copy()
        ceiling[old:] = np.maximum(extremes.highest[nodes, None] + FINEST, target[old:])
        before[old:] = np.minimum(extremes.lowest[:-1, nodes].T, ceiling[old:])
        return cls(judge, parent, together, ceiling, before)

    @classmethod
    def from_below(cls, judge: Judge, parent: Trial, position: Position) -> "Repair":
        """`parent` with one more valve, which starts from its lowest setting."""
        zeros = np.zeros(judge.network.n_steps)
        (prv,) = judge.exporter.written([Prv.holding(position, zeros)])
        return cls.adding(
            judge, parent, [Prv.holding(position, zeros + lowest_setting(judge, prv))]
        )

    @property
    def is_tight(self) -> bool:
        """Whether it held with the lowest settings, raised only in the periods that failed."""
        return self.starts_lowest and self.best is not None and not self._high

    def finish(self, runs: int = _MOST_RUNS, beat: float = math.inf) -> Trial | None:
        """The best that has held, after this many runs or once `beat` is out of reach."""
        while not self.done and self.runs < runs and self.best_case < beat:
            self.step(beat)
            if self.best and self.best.azp - self.best_case < worth_a_run(self._judge):
                break
        return self.best

    def step(self, beat: float = math.inf) -> None:
        """One more run, which is cut short if its AZP will not get under `beat`."""
        judge = self._judge
        span = self._ceiling - self._target
        share = np.clip(self._share + self._swing * _busy(judge), 0, 1)
        heads = np.maximum(self._need, self._target + share * span)
        valves = with_heads(self._valves, heads, self._target)
        cutoff = Cutoff(judge, self.anchor, beat, mending=True)
        self.last = trial = try_out(judge, valves, self.options, cutoff)
        self.runs += 1
        self.done = self.runs >= _MOST_RUNS
        if not trial.spare_violations:
            # Lower settings can raise AZP, as pumps run longer. Going lower still is then no use.
            self.done |= self.best is not None and trial.azp > self.best.azp - WORTHWHILE
            if self.best is None or trial.azp < self.best.azp:
                self.best = trial
            self._high = self._share
        else:
            if "solvable" not in trial.spare_violations:
                self.best_case = self.anchor.azp - trial.gain_over(self.anchor)
            self.done |= cutoff.gains_too_little
            if cutoff.gains_too_little or self._mend(trial, heads):
                return
            self._low = self._share
        self.done |= (self._high - self._low) * span.max() < max(FINEST, judge.exporter.step / 2)
        self._share = (self._low + self._high) / 2
        self._mended = None

    def _mend(self, trial: Trial, heads: Floats) -> bool:
        """Change what may cure a trial's violations at the same level, if anything may."""
        if of_tanks := trial.spare_violations.keys() & _OF_TANKS:
            return bool(self._share) and self._help_tanks(of_tanks)
        unbalanced = any(rules.troubled(trace)[0] for rules, trace in trial.days)
        if unbalanced and self.options != CAREFUL_OPTIONS[-1]:
            self.options = CAREFUL_OPTIONS[-1]
            return True
        return self._raise_periods(trial, heads)

    def _help_tanks(self, broken: set[str]) -> bool:
        varies = self._judge.problem.options.control_kind.most_switches
        if broken == {"turnover"} and varies and not self._swing:
            self._swing = _SWING
            return True
        return False

    def _raise_periods(self, trial: Trial, heads: Floats) -> bool:
        days = zip(trial.days, self.anchor.days, strict=False)
        ways = [_way_back(*now, then) for now, (_, then) in days]
        ways += map(_way_back_from_fire, trial.fires, self.anchor.fires)
        shares, worsts = zip(*ways, strict=True)
        way_back = np.max(shares, axis=0)
        worst = max(worsts)
        has_tanks = len(self._judge.network.tanks.nodes) > 0
        if has_tanks and self._mended and worst > _UNCURED * self._mended[0]:
            # A violation that its own period's setting does not cure comes from the tanks' levels.
            _, self._need, self._failures = self._mended
            return False
        self._mended = worst, self._need, self._failures.copy()
        raised = (way_back > 0) & (heads < self._ceiling - 1e-6)
        self._failures += way_back > 0
        start = np.maximum(trial.outlets, heads)
        step = np.maximum(self._before - trial.outlets, 0) * way_back + _OVERSHOOT
        # Each further failure shows that the interpolation falls short.
        step *= np.maximum(self._failures - 1, 1) ** 2
        self._need = np.where(raised, np.minimum(start + step, self._ceiling), self._need)
        return bool(raised.any())


def one_by_one(judge: Judge, valves: Sequence[Prv]) -> Trial | None:
    """Valves at these positions, each set as low as it can go before the next is added."""
    trial: Trial | None = judge.without_valves
    for valve in valves:
        trial = trial and Repair.from_below(judge, trial, valve.position).finish()
    return trial


def _busy(judge: Judge) -> Floats:
    """1 for each period in the half with the higher demand, and −1 for the others."""
    demand = judge.network.demand.sum(axis=1)
    return np.where(np.argsort(np.argsort(-demand, kind="stable")) < len(demand) / 2, 1.0, -1.0)


def _way_back_from_fire(failed: Fires, held: Fires) -> tuple[Floats, float]:
    short = np.minimum(failed.short[:-1], _CUT_OFF)
    spare = held.spare[:-1]
    short[short <= SPARE * PRESSURE_TOLERANCE] = 0
    spare = np.where(np.isfinite(spare), np.maximum(spare, 0), short)
    shares = short / np.maximum(short + spare, 1e-9)
    return shares.max(axis=1, initial=0), float(short.max(initial=0))


def _way_back(rules: Rules, failed: Trace, held: Trace) -> tuple[Floats, float]:
    """Return each period's share of the way from `failed` to `held`, and the worst violation.

    By linear interpolation that share is short / (short + spare), at the worst junction or pipe.
    """
    network, junctions = rules.network, rules.network.n_junctions
    full = network.full_supply_head(rules.base.has_demand)
    full = np.minimum(full, rules.base.extremes.lowest[:-1, :junctions])
    lacks_supply = np.isfinite(full).any() and "supply" in rules.violations(failed, spare=True)

    def slacks(trace: Trace) -> tuple[Floats, Floats]:
        spare, extremes = rules.pressure.spare(trace)[:-1], trace.extremes
        if lacks_supply:
            spare = np.fmin(spare, extremes.lowest[:-1, :junctions] - full)
        return spare, -speed_over(network, extremes.peak[:-1], rules.fastest)

    share = np.zeros(network.n_steps)
    worst = 0.0
    tolerances = PRESSURE_TOLERANCE, VELOCITY_TOLERANCE
    for now, then, tolerance in zip(slacks(failed), slacks(held), tolerances, strict=True):
        periods, places = np.nonzero(now < -_MENDED * tolerance)
        short = np.minimum(-now[periods, places], _CUT_OFF)
        spare = then[periods, places]
        spare = np.where(np.isfinite(spare), np.maximum(spare, 0), short)
        worst += short.max(initial=0)
        np.maximum.at(share, periods, short / (short + spare))
    unbalanced, cut_off = rules.troubled(failed)
    stalled = np.array(failed.times, np.int64)[rules.stalled(failed, spare=True).any(axis=1)]
    times = np.array([*unbalanced, *cut_off, *stalled], np.int64)
    troubled = np.isin(np.arange(network.n_steps), rules.pressure.schedule.periods(times))
    return np.where(troubled, np.maximum(share, _DEFAULT_SHARE), share), worst
