"""The pressure rule: no junction is under its limit for longer, or further, than without valves.

A junction that keeps its limit without valves must simply keep it. For the others, the pressures
of each run are sorted and the two lists compared, so that a pump's cycle may drift in time.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints
from ..model.schedule import Schedule
from ..model.trace import Trace

DRIFT = 0.02
"""Of the time that is judged: how much longer a junction may spend at or under a given pressure."""


@dataclass(frozen=True, eq=False)
class PressureRule:
    """All values are heads, in metres. `base` is the run without valves."""

    limit: Floats
    eased: Ints
    """The junctions that are ever under their limit in `base`. Each trace has all their heads."""
    base: Trace
    schedule: Schedule
    first_cycle: int
    """Seconds. The rule also holds over these alone, so that a later low spell excuses none."""

    @cached_property
    def floor(self) -> Floats:
        """By junction: the lowest head that is ever allowed."""
        floor = self.limit.copy()
        lowest = self.base.extremes.lowest[:, self.eased].min(axis=0)
        floor[self.eased] = np.minimum(floor[self.eased], lowest)
        return floor

    def floor_at(self, times: Ints) -> Floats:
        """Times × junctions: heads that keep the rule, if each is kept at its time."""
        floor = np.tile(self.limit, (len(times), 1))
        floor[:, self.eased] = self._eased_floor_at(times)
        return floor

    def _eased_floor_at(self, times: Ints) -> Floats:
        return self._base_required[np.searchsorted(self.base.times, times, "right") - 1]

    @cached_property
    def _base_required(self) -> Floats:
        """Half of the drift is kept in hand, as valves do move the pumps' cycles."""
        required = self._required(self.base, DRIFT / 2)
        return np.where(np.isfinite(self.base.watched), required, self.floor[self.eased])

    def shortfall(self, trace: Trace, drift: float = DRIFT) -> tuple[Floats, Ints]:
        """By junction: the most by which it is under what the rule requires, and when."""
        junctions, extremes = np.arange(len(self.limit)), trace.extremes
        period = extremes.lowest[:, junctions].argmin(axis=0)
        short = self.limit - extremes.lowest[period, junctions]
        when = extremes.lowest_at[period, junctions]
        if trace.times:
            under = self._required(trace, drift) - trace.watched
            short[self.eased] = under.max(axis=0)
            when[self.eased] = np.array(trace.times)[under.argmax(axis=0)]
        return short, when

    def spare(self, trace: Trace) -> Floats:
        """Periods × junctions: the head in hand, which is negative where a setting must rise."""
        spare = trace.extremes.lowest[:, : len(self.limit)] - self.limit
        if len(self.eased) and trace.times:
            times = np.array(trace.times)
            least = np.full((len(spare), len(self.eased)), np.inf)
            above = trace.watched - self._eased_floor_at(times)
            np.minimum.at(least, self.schedule.periods(times), above)
            # Where a dip has only moved in time, nothing is short.
            spare[:, self.eased] = np.maximum(least, -self.shortfall(trace)[0][self.eased])
        return spare

    def _required(self, trace: Trace, drift: float) -> Floats:
        """Times × eased junctions: what the rule requires of each head."""
        by_window = (_required_of(trace, base, drift) for base in self._base_ranks)
        return np.minimum(reduce(np.maximum, by_window), self.limit[self.eased])

    @cached_property
    def _base_ranks(self) -> list["_Ranks"]:
        shorter = [self.first_cycle] if self.first_cycle < sum(self.base.spans) else []
        return [_ranked(self.base, until) for until in (np.inf, *shorter)]


class _Ranks(NamedTuple):
    """Each watched junction's instants up to `until`, from its lowest head up."""

    until: float
    order: Ints
    heads: Floats
    seconds: Floats
    """The time at or under each head."""
    duration: float


def _ranked(trace: Trace, until: float) -> _Ranks:
    """An instant at which a junction is cut off has an infinite head, and counts for no time."""
    count = np.searchsorted(trace.times, until, "right")
    heads = trace.watched[:count]
    spans = np.minimum(trace.spans[:count], until - np.array(trace.times[:count], float))
    order = np.argsort(heads, axis=0, kind="stable")
    supplied = np.take_along_axis(np.where(heads < np.inf, spans[:, None], 0), order, axis=0)
    ranked = np.take_along_axis(heads, order, axis=0)
    return _Ranks(until, order, ranked, supplied.cumsum(axis=0), spans.sum())


def _required_of(trace: Trace, base: _Ranks, drift: float) -> Floats:
    """Times × watched junctions: the head that has the same place in `base`, less the drift."""
    ranks = _ranked(trace, base.until)
    # Time that is supplied with valves, and cut off without, has no pressure to keep.
    slack = drift * base.duration + np.maximum(ranks.seconds[-1] - base.seconds[-1], 0)
    required = np.full(trace.watched.shape, -np.inf)
    for column, wanted in enumerate((ranks.seconds - slack).T):
        places = np.searchsorted(base.seconds[:, column], wanted)
        required[ranks.order[:, column], column] = base.heads[places, column]
    return required
