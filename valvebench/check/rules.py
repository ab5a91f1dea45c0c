"""When a design holds: its EPANET run against the run without valves. See docs/networks.md."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.errors import count, some
from ..networks.network import Network
from ..networks.schedule import Schedule
from ..networks.trace import Trace
from ..problem.options import ProblemOptions
from .pressure import DRIFT, PressureRule

PRESSURE_TOLERANCE = 0.02
VELOCITY_TOLERANCE = 0.02
SUPPLY_TOLERANCE = 1e-3
LEAST_TURNOVER = 0.5
INFLOW_TOLERANCE = 0.01
SPARE = 0.9
"""The share of a tolerance that a search may use."""
_EMPTY = 1e-3
"""Metres above a tank's bottom that count as the bottom."""
_STILL = 1e-3
"""Cubic metres. A tank that exchanges less has no turnover to keep."""

Breaches = dict[str, str]
"""What went wrong, by the rule's name."""


def head_limits(network: Network, options: ProblemOptions, base: Trace) -> Floats:
    """By junction: the user's pressure limit, as a head."""
    idle = (
        options.min_pressure if options.no_demand_pressure is None else options.no_demand_pressure
    )
    limit = np.where(base.has_demand, options.min_pressure, idle)
    return network.elevation[: network.n_junctions] + limit


@dataclass(frozen=True, eq=False)
class Rules:
    """With `spare`, a test is a little stricter, so that another build of EPANET agrees."""

    network: Network
    options: ProblemOptions
    horizon: int
    base: Trace
    eased: Ints
    """The junctions that are ever under their limit without valves, unless limits are strict."""

    @cached_property
    def pressure(self) -> PressureRule:
        limit = head_limits(self.network, self.options, self.base)
        return PressureRule(limit, self.eased, self.base, Schedule.of(self.network))

    @property
    def floor(self) -> Floats:
        """The lowest head that is ever allowed at each junction."""
        return self.pressure.floor

    @cached_property
    def fastest(self) -> Floats:
        """The greatest flow allowed in each link."""
        network = self.network
        limit = np.where(network.is_pipe, network.area * self.options.max_velocity, np.inf)
        peak = self.base.extremes.peak.max(axis=0)
        return limit if self.options.strict_limits else np.maximum(limit, peak)

    @cached_property
    def area(self) -> Floats:
        return np.where(self.network.is_pipe, self.network.area, 1.0)

    def lowest_tank_heads(self, trace: Trace) -> Floats:
        return trace.extremes.lowest[:, self.network.tanks.nodes].min(axis=0)

    def tank_floor(self, spare: bool) -> Floats:
        tanks, before = self.network.tanks, self.lowest_tank_heads(self.base)
        drop = self.options.tank_drop / 100 * (tanks.top - tanks.bottom) * (0.995 if spare else 1)
        clear = np.minimum(before, tanks.bottom + (0.02 if spare else _EMPTY))
        clear[before <= tanks.bottom + _EMPTY / 10] = -np.inf
        return np.maximum(before - drop, clear) - 1e-6

    def breaches_so_far(self, trace: Trace, spare: bool) -> Breaches:
        limits = self._limits(trace, SPARE if spare else 1)
        return dict([*limits, *self._storage(trace, spare), *self._solvable(trace)])

    def breaches(self, trace: Trace, spare: bool = False) -> Breaches:
        """None at all means that the design holds."""
        found = self.breaches_so_far(trace, spare)
        if trace.complete:
            found |= self._volumes(trace, spare)
        elif not found:
            found["unfinished"] = (
                f"EPANET's steps grow too short after {self._when(trace.times[-1])}"
            )
        return found

    def _when(self, seconds: int) -> str:
        return self.network.when(seconds)

    def _limits(self, trace: Trace, share: float) -> Iterator[tuple[str, str]]:
        network, extremes = self.network, trace.extremes
        deficit, when = self.pressure.shortfall(trace, share * DRIFT)
        if short := int((deficit > share * PRESSURE_TOLERANCE).sum()):
            node = deficit.argmax()
            yield (
                "pressure",
                f"{count(short, 'junction')} under the pressure limit; the worst is "
                f"{network.node_ids[node]} at {self._when(when[node])}, by {deficit.max():.2f} m",
            )
        excess = (extremes.peak - self.fastest) / self.area
        if fast := int((excess.max(axis=0) > share * VELOCITY_TOLERANCE).sum()):
            period, link = divmod(int(excess.argmax()), network.n_links)
            yield (
                "velocity",
                f"{count(fast, 'pipe')} over the velocity limit; the worst is "
                f"{network.link_ids[link]} at {self._when(extremes.peak_at[period, link])}, "
                f"by {excess.max():.2f} m/s",
            )

    def _storage(self, trace: Trace, spare: bool) -> Iterator[tuple[str, str]]:
        tanks, lowest = self.network.tanks, self.lowest_tank_heads(trace)
        if (short := self.tank_floor(spare) - lowest).max(initial=0) > 0:
            tank = short.argmax()
            node, fall = tanks.nodes[tank], (self.lowest_tank_heads(self.base) - lowest)[tank]
            when = trace.extremes.lowest_at[trace.extremes.lowest[:, node].argmin(), node]
            how = (
                "empties"
                if lowest[tank] <= tanks.bottom[tank] + _EMPTY
                else f"falls {fall:.2f} m under its lowest level without valves"
            )
            yield "storage", f"tank {self.network.node_ids[node]} {how} at {self._when(when)}"

    def troubled(self, trace: Trace) -> tuple[list[int], dict[int, frozenset[int]]]:
        """The times of unbalanced steps, and customers cut off, that are new with the valves."""
        base = self.base

        def before(time: int) -> int:
            return base.times[np.searchsorted(base.times, time, "right") - 1]

        unbalanced = [time for time in trace.unbalanced if before(time) not in base.unbalanced]
        cut_off = {
            time: new
            for time, nodes in trace.cut_off(base.has_demand).items()
            if (new := nodes - base.dry.get(before(time), frozenset()))
        }
        return unbalanced, cut_off

    def _solvable(self, trace: Trace) -> Iterator[tuple[str, str]]:
        unbalanced, cut_off = self.troubled(trace)
        if cut_off:
            names = [self.network.node_ids[node] for node in sorted(cut_off[min(cut_off)])]
            yield "solvable", f"junction {some(names)} is cut off at {self._when(min(cut_off))}"
        elif halted := trace.halted:
            yield "solvable", f'EPANET stops at {self._when(halted.time)}, saying "{halted.said}"'
        elif unbalanced:
            yield "solvable", f"EPANET does not converge at {some([*map(self._when, unbalanced)])}"

    def _volumes(self, trace: Trace, spare: bool) -> Iterator[tuple[str, str]]:
        network, base = self.network, self.base
        # What an emitter sucks in is not real water.
        lost = (base.supplied - trace.supplied if trace.demand else 0) + trace.sucked - base.sucked
        if lost > base.supplied * SUPPLY_TOLERANCE * (SPARE if spare else 1) > 0:
            yield "supply", f"customers lose {lost / base.supplied:.1%} of their water"
        for node in network.tanks.nodes.tolist():
            tank, name = node - network.n_junctions, network.node_ids[node]
            before, fall = base.exchanged[tank], base.inflow[tank] - trace.inflow[tank]
            if not self.horizon:
                if fall > INFLOW_TOLERANCE * base.demand[0] * (0.98 if spare else 1) + 1e-9:
                    yield "snapshot", f"tank {name}'s net inflow falls by {1000 * fall:.2f} L/s"
            elif before > _STILL:
                share = trace.exchanged[tank] / before
                if share < LEAST_TURNOVER * (1.005 if spare else 1):
                    yield "turnover", f"tank {name} exchanges only {share:.0%} as much water"
