"""Try settings in EPANET as the valves' controls allow them, and stop a run that cannot win."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import Floats, Ints
from ...epanet.window import DAY
from ...problem.control.kind import highest
from ..check.judge import Judge
from ..check.noise import ACCURATE
from ..check.trial import Trial
from ..model.export import Prv, WrittenPrv

WORTHWHILE = 1e-3
"""Metres of AZP: the least gain that counts, which is the last digit that is printed."""
FINEST = 0.01
"""Metres: no valve can be set more finely."""
CAREFUL_OPTIONS = ACCURATE, (*ACCURATE, "DAMPLIMIT 0.1")
"""What an export may add to [OPTIONS], where EPANET does not converge on a design without."""
_LONG = 2 * DAY
"""A shorter horizon leaves too little to save by stopping after the first day."""
_DRIFT = 0.02
"""Metres of AZP. Over a long horizon, any change of a setting moves the pumps' cycles by this."""
_FIRST_DAY_SHARE = 0.6
"""After each day, a run must show this share of the gain that it needs. Later days can gain more,
as the tanks settle."""
_FIRST_DAY_NOISE = 0.01
"""Metres of AZP by which it may fall short of that."""


class Cutoff:
    """Gives up on a run: once a tank is too low, or after a day with a violation or little gain.

    The run must get under the AZP `beat`. `anchor` is a like design that has run to its end.
    When `mending`, a limit that breaks after the first day ends nothing, as one whole run shows
    what all the days need.
    """

    def __init__(self, judge: Judge, anchor: Trial, beat: float, mending: bool = False) -> None:
        self._rules = judge.rules
        self._anchor = anchor
        self._beat = beat
        self._review = judge.exporter.schedule.end if judge.rules.horizon > _LONG else math.inf
        self._mending = mending
        self._mendable: set[str] = set()
        self.gains_too_little = False

    def __call__(self, trial: Trial) -> bool:
        rules, trace = self._rules, trial.trace
        if (now := trace.times[-1] + trace.spans[-1]) >= self._review:
            self._review = now + DAY
            if rules.violations_so_far(trace, spare=True).keys() - self._mendable:
                return True
            self._mendable = {"pressure", "velocity", "pump"} if self._mending else set()
            needed = _FIRST_DAY_SHARE * (self._anchor.azp - self._beat) - _FIRST_DAY_NOISE
            self.gains_too_little = trial.gain_over(self._anchor) < needed
        drained = (rules.lowest_tank_heads(trace) < rules.tank_floor(spare=False)).any()
        return self.gains_too_little or bool(drained)


def worth_a_run(judge: Judge) -> float:
    """The least gain in AZP for which one more run is made, while there is anything else to try."""
    return _DRIFT if judge.rules.horizon > _LONG else WORTHWHILE


def groups_of(judge: Judge, valve: Prv) -> Ints:
    """The periods that share one of its settings."""
    return judge.problem.usual_groups if valve.groups is None else valve.groups


def by_group(judge: Judge, valves: Sequence[Prv], values: Floats) -> Floats:
    """Valves × periods: the highest of the values that share each setting."""
    pairs = zip(values, valves, strict=True)
    return np.array([highest(row, groups_of(judge, valve)) for row, valve in pairs])


def as_controlled(judge: Judge, valve: Prv) -> Prv:
    """Periods that share a setting get the highest that any of them asks for."""
    groups = groups_of(judge, valve)
    heads = valve.head_at_end, valve.head_at_start
    shut = highest(~valve.shut, groups) == 0
    end, start = (highest(np.where(valve.shut & ~shut, -np.inf, x), groups) for x in heads)
    return replace(valve, head_at_end=end, head_at_start=start, shut=shut)


def try_out(
    judge: Judge,
    valves: Sequence[Prv],
    options: tuple[str, ...] = (),
    cutoff: Cutoff | None = None,
    whole: bool = False,
) -> Trial:
    controlled = [as_controlled(judge, valve) for valve in valves]
    return judge.run(controlled, options, cutoff or (lambda _: False), whole)


def with_heads(valves: Sequence[Prv], heads: Floats, shut_up_to: Floats) -> tuple[Prv, ...]:
    """The valves with new settings. One that is raised above `shut_up_to` is no longer idle."""
    return tuple(
        replace(valve, head_at_end=head, head_at_start=head, shut=valve.shut & (head <= top + 1e-9))
        for valve, head, top in zip(valves, heads, shut_up_to, strict=True)
    )


def lowest_setting(judge: Judge, prv: WrittenPrv) -> float:
    """No lower outlet head can be of use."""
    if prv.end < judge.network.n_junctions:
        return max(judge.rules.floor[prv.end], judge.network.elevation[prv.end])
    return judge.rules.base.extremes.lowest[:, prv.end].min()
