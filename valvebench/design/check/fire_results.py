"""What fires left at each junction, and which fires that makes the likeliest to fail next."""

from collections import defaultdict

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import count
from ...common.sentences import metres
from ...networks.network import Network
from ..model.burning import Instant
from ..model.schedule import Schedule
from .days import Day
from .overruns import PRESSURE_TOLERANCE, Violations

_NEAR = 1.0
"""Metres. A junction with more to spare, by its last fall, needs no fire in a quick test."""
_A_PERIOD = 8
"""Hydrants that a quick test tries in each period."""
_MOST_FALL = 1e3
"""Metres that stand in for a fire which cuts a junction off."""


class Fires:
    """The worst of the fires that were tried in one day's model. Arrays are periods × junctions.

    `measured` is the head above what the rule asks, in the fire at the junction `hydrant` at the
    time `when`. `spare` and `blamed` are those two, with estimates for untried fires.
    """

    spare: Floats
    blamed: Ints

    def __init__(self, network: Network, day: Day) -> None:
        self.network, self.day, self._schedule = network, day, Schedule.of(network)
        shape = network.n_steps + 1, network.n_junctions
        self.measured, self.before = np.full(shape, np.inf), np.zeros(shape)
        self.hydrant, self.when = np.full(shape, -1), np.zeros(shape, np.int64)
        self.tried: dict[int, set[int]] = defaultdict(set)
        """By period: the hydrants."""
        self._own = np.full(network.n_junctions, np.inf)
        """What each hydrant has to spare in its own fire."""
        self._periods: dict[Instant, dict[int, int]] = {}

    def periods(self, instant: Instant) -> list[int]:
        if instant not in self._periods:
            periods = self._schedule.periods(times := np.array(instant.times[::-1]))
            self._periods[instant] = dict(zip(periods.tolist(), times.tolist(), strict=True))
        return list(self._periods[instant])

    def add(self, instant: Instant, hydrant: int, spare: Floats) -> None:
        self._own[hydrant] = min(self._own[hydrant], spare[hydrant])
        for period in self.periods(instant):
            worse = period, np.flatnonzero(spare < self.measured[period])
            self.measured[worse], self.before[worse] = spare[worse[1]], instant.heads[worse[1]]
            self.hydrant[worse], self.when[worse] = hydrant, self._periods[instant][period]
            self.tried[period].add(int(hydrant))

    def forget(self, hydrant: int) -> None:
        """Its fires were of a flow that it turns out not to give."""
        if np.isfinite(self._own[hydrant]):
            own = self.hydrant == hydrant
            self.measured[own], self.hydrant[own], self._own[hydrant] = np.inf, -1, np.inf

    @property
    def short(self) -> Floats:
        return -self.measured

    def violations(self, share: float = 1) -> Violations:
        """`share` is how much of the tolerance may be used."""
        if not (failed := (self.short > share * PRESSURE_TOLERANCE).any(axis=0)).any():
            return {}
        lost = int((self._own < -share * PRESSURE_TOLERANCE).sum())
        numbers = {"hydrant": lost, "customer": int(failed.sum()) - lost}
        who = " and ".join(count(number, noun) for noun, number in numbers.items() if number)
        worst, names = divmod(int(self.short.argmax()), len(self._own)), self.network.node_ids
        where = f"{names[worst[1]]} at {self.network.when(self.when[worst])}"
        if self.hydrant[worst] != worst[1]:
            where += f", in a fire at {names[self.hydrant[worst]]}"
        how = (
            "by " + metres(self.short[worst], 2) if self.short[worst] < np.inf else "with no supply"
        )
        return {
            "fire": self.day.says(f"{who} under the fire pressure; the worst is {where}, " + how)
        }


class Suspects:
    """The latest that is known of each junction's greatest fall in a fire, in each period.

    It only guides the search for a design. No design holds on its word.
    """

    def __init__(self, network: Network) -> None:
        shape = network.n_steps + 1, network.n_junctions
        self._fall, self._hydrant = np.full(shape, -np.inf), np.full(shape, -1)
        self._when, self._schedule = np.zeros(shape, np.int64), Schedule.of(network)

    def _room(self, run: list[Instant], needed: Floats) -> tuple[Floats, Ints]:
        """Each junction's least head above `needed` without a fire, and at which of `run`."""
        room, where = np.full(self._fall.shape, np.inf), np.zeros(self._fall.shape, np.int64)
        for place, instant in enumerate(run):
            above = np.where(instant.heads > -_MOST_FALL, instant.heads - needed, np.inf)
            for period in np.unique(self._schedule.periods(np.array(instant.times))):
                where[period, above < room[period]] = place
                room[period] = np.minimum(room[period], above)
        return room, where

    def update(
        self, fires: Fires, run: list[Instant], needed: Floats, cleared: bool = False
    ) -> None:
        """Learn from `fires`, and give them their estimates. If `cleared`, no fire is short."""
        first, seen = (self._hydrant < 0).all(), fires.hydrant >= 0
        fall = np.where(
            seen, np.minimum(fires.before - needed - fires.measured, _MOST_FALL), -np.inf
        )
        stale = [np.isin(row, [*fires.tried[k]]) for k, row in enumerate(self._hydrant)]
        new = seen & ((fall > self._fall) | stale)
        self._fall[new], self._hydrant[new], self._when[new] = (
            each[new] for each in (fall, fires.hydrant, fires.when)
        )
        if first:  # the period in which every hydrant burnt speaks for those in which few did
            sizes = np.array([len(fires.tried[period]) for period in range(len(fall))])
            borrowed = (sizes < sizes.max())[:, None] & (self._fall < self._fall[sizes.argmax()])
            for table in (self._fall, self._hydrant):
                table[:] = np.where(borrowed, table[sizes.argmax()], table)
        estimate = self._room(run, needed)[0] - self._fall
        fires.spare = np.minimum(fires.measured, estimate.clip(min=0) if cleared else estimate)
        fires.blamed = np.where(fires.spare < fires.measured, self._hydrant, fires.hydrant)

    def likeliest(self, run: list[Instant], needed: Floats) -> dict[Instant, list[int]]:
        """The hydrants to try: when a junction's head is lowest, and when it last fell most."""
        room, lowest = self._room(run, needed)
        chosen = defaultdict[Instant, dict[int, None]](dict)
        times, places = np.array(sorted((t, k) for k, x in enumerate(run) for t in x.times)).T
        for period, spare in enumerate(room - self._fall):
            near = np.flatnonzero(spare < _NEAR)
            near = near[np.argsort(spare[near], kind="stable")]
            firsts = np.sort(np.unique(self._hydrant[period, near], return_index=True)[1])
            for node in near[firsts[:_A_PERIOD]]:
                when, instants = self._when[period, node], [lowest[period, node]]
                if self._schedule.periods(np.array([when]))[0] == period:
                    instants.append(places[np.searchsorted(times, when, "right") - 1])
                for place in instants:
                    chosen[run[place]][int(self._hydrant[period, node])] = None
        return {instant: list(hydrants) for instant, hydrants in chosen.items()}
