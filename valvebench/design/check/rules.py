"""When a design holds: its EPANET run against the run without valves. See docs/rules.md."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Floats, Ints, Mask
from ...common.sentences import amount
from ...networks.network import Kind, Network
from ...problem.requirements import Requirements
from ..model.schedule import Schedule
from ..model.trace import Trace
from ..options import design_options
from .days import Day
from .overruns import Overrun, Violations, overrun_violations, speed_over, unsolvable
from .pressure import DRIFT, PressureRule

SUPPLY_TOLERANCE = 1e-3
LEAST_TURNOVER = 0.5
INFLOW_TOLERANCE = 0.01
LEAST_PUMPED = 0.01
"""Of a pump's highest flow without valves. A running pump that moves less is stalled."""
SPARE = 0.9
"""The share of a tolerance that a search may use."""
_EMPTY = 1e-3
"""Metres above a tank's bottom that count as the bottom."""
_TRICKLE = 1e-5
"""Cubic metres a second: EPANET's own error, which a model without demand must be allowed."""
_STILL = 1e-3
"""Cubic metres. A tank that exchanges less has no turnover to keep."""
_MOST_INSTANTS, _MOST_EXTRA = 20, 2000
"""A run may take this many times the instants that it takes without valves, and that many more.
Beyond that a tank is opening and shutting every second, and the run would take hours."""


@dataclass(frozen=True, eq=False)
class Rules:
    """The rules on one day, set by `base`, its run without valves.

    With `spare`, a test is a little stricter, so that another build of EPANET agrees.
    """

    required: Requirements
    day: Day
    horizon: int
    base: Trace
    eased: Ints
    """The junctions that are ever under their limit without valves, unless limits are strict."""
    first_cycle: int
    """Seconds: a day, the model's own duration or a cycle of its patterns, whichever is longest."""

    @property
    def network(self) -> Network:
        return self.required.network

    @cached_property
    def pressure(self) -> PressureRule:
        limit = self.required.lowest_head(self.base.has_demand)
        return PressureRule(
            limit, self.eased, self.base, Schedule.of(self.network), self.first_cycle
        )

    @property
    def floor(self) -> Floats:
        """The lowest head that is ever allowed at each junction."""
        return self.pressure.floor

    @cached_property
    def fastest(self) -> Floats:
        """The greatest flow allowed in each link."""
        limit, peak = self.required.most_flow, self.base.extremes.peak.max(axis=0)
        return limit if self.required.options.strict_limits else np.maximum(limit, peak)

    def lowest_tank_heads(self, trace: Trace) -> Floats:
        return trace.extremes.lowest[:, self.network.tanks.nodes].min(axis=0)

    def tank_floor(self, spare: bool) -> Floats:
        tanks, before = self.network.tanks, self.lowest_tank_heads(self.base)
        drop = design_options(self.required.options).tank_drop / 100 * (tanks.top - tanks.bottom)
        drop *= 0.995 if spare else 1
        clear = np.minimum(before, tanks.bottom + (0.02 if spare else _EMPTY))
        clear[before <= tanks.bottom + _EMPTY / 10] = -np.inf
        return np.maximum(before - drop, clear) - 1e-6

    def violations_so_far(self, trace: Trace, spare: bool) -> Violations:
        share, network, extremes = SPARE if spare else 1, self.network, trace.extremes
        deficit, when = self.pressure.shortfall(trace, share * DRIFT)
        fast = Overrun(speed_over(network, extremes.peak, self.fastest), extremes.peak_at)
        limits = overrun_violations(network, Overrun(deficit[None], when[None]), fast, share)
        solvable = unsolvable(network, *self.troubled(trace), trace.halted)
        return dict([*limits, *self.storage(trace, spare), *self._pumps(trace, spare), *solvable])

    def violations(self, trace: Trace, spare: bool = False) -> Violations:
        """None at all means that the design holds."""
        found = self.violations_so_far(trace, spare)
        if trace.complete:
            found |= self._volumes(trace, spare)
        return found if found or trace.complete else self.unfinished(trace)

    def unfinished(self, trace: Trace) -> Violations:
        last = self.network.when(trace.times[-1])
        return {"unfinished": f"EPANET's steps grow too short after {last}"}

    @property
    def most_instants(self) -> int:
        return _MOST_INSTANTS * len(self.base.times) + _MOST_EXTRA

    def storage(self, trace: Trace, spare: bool) -> Iterator[tuple[str, str]]:
        tanks, lowest = self.network.tanks, self.lowest_tank_heads(trace)
        if (short := self.tank_floor(spare) - lowest).max(initial=0) > 0:
            tank = short.argmax()
            node, fall = tanks.nodes[tank], (self.lowest_tank_heads(self.base) - lowest)[tank]
            when = trace.extremes.lowest_at[trace.extremes.lowest[:, node].argmin(), node]
            how = (
                "empties"
                if lowest[tank] <= tanks.bottom[tank] + _EMPTY
                else "falls " + amount("level", fall, 2) + " under its lowest level without valves"
            )
            yield (
                "storage",
                f"tank {self.network.node_ids[node]} " + how + f" at {self.network.when(when)}",
            )

    @cached_property
    def least_pumped(self) -> Floats:
        """By pump: the flow under which it runs as if against a shut valve."""
        peaks = self.base.extremes.peak[:, self.network.kind == Kind.PUMP].max(axis=0)
        return np.maximum(LEAST_PUMPED * peaks, _TRICKLE)

    def stalled(self, trace: Trace, spare: bool) -> Mask:
        """Times × pumps: where one is stalled, of those that are so for longer than before."""
        if not trace.times:
            return np.zeros((0, len(self.least_pumped)), bool)
        before = np.array(self.base.pumped) < self.least_pumped
        now = np.array(trace.pumped) < self.least_pumped / np.where(
            before.any(axis=0), 1, SPARE if spare else 1
        )
        grace = DRIFT * sum(self.base.spans) * (SPARE if spare else 1) * before.any(axis=0)
        return now & (np.dot(trace.spans, now) > np.dot(self.base.spans, before) + grace)

    def _pumps(self, trace: Trace, spare: bool) -> Iterator[tuple[str, str]]:
        if len(self.least_pumped) and (stalled := self.stalled(trace, spare)).any():
            row, pump = np.argwhere(stalled)[0]
            name = self.network.link_ids[np.flatnonzero(self.network.kind == Kind.PUMP)[pump]]
            when = self.network.when(trace.times[row])
            yield "pump", f"pump {name} runs against a shut valve at {when}"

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
                allowed = max(INFLOW_TOLERANCE * base.demand[0], _TRICKLE)
                if fall > allowed * (0.98 if spare else 1):
                    yield (
                        "snapshot",
                        f"tank {name}'s net inflow falls by " + amount("flow", 1000 * fall, 2),
                    )
            elif before > _STILL:
                share = trace.exchanged[tank] / before
                if share < LEAST_TURNOVER * (1.005 if spare else 1):
                    yield "turnover", f"tank {name} exchanges only {share:.0%} as much water"
