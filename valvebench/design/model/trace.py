"""Run a model in EPANET just as its file says, and keep what every hydraulic step adds up to."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints, Mask
from ...common.errors import named
from ...common.jit import kernel
from ...epanet.inp_file import InpFile
from ...epanet.simulate import Batch, Halted, simulate, stop_at
from ...epanet.toolkit import Count, LinkValue, NodeValue, Project, Time, open_project
from ...networks.checks import components
from ...networks.network import Kind, Network
from .export import WrittenPrv
from .schedule import Schedule

_EARLY = 4
"""A run gets a first chance to stop after a quarter of the window, and another at its end."""
_RUNNING = 0, 3, 5
"""EPANET's states of a pump that is switched on: it lacks the head, it pumps, it pumps too much."""


class Extremes(NamedTuple):
    """In SI units. Periods end with the one in which the valves are open."""

    lowest: Floats
    """Periods × nodes, and then the new valves' outlets: heads."""
    lowest_at: Ints
    """The time of each of those."""
    highest: Floats
    peak: Floats
    """Periods × links: flows of either sign."""
    peak_at: Ints
    head_seconds: Floats
    seconds: Floats
    """By node: its head summed over the time for which it is supplied, and that time."""


@dataclass(eq=False)
class Trace:
    """A run, in the numbering of the network without valves. It fills as the run goes on."""

    extremes: Extremes
    head: Floats
    flow: Floats
    """At the network's own steps."""
    has_demand: Mask
    inflow: Floats
    """Each source's net inflow at the start."""
    exchanged: Floats
    """Cubic metres in or out of each source."""
    passed: Floats
    """Cubic metres along each link, less those against it."""
    energy: float = 0.0
    """kWh. This and the volumes count a snapshot as one second."""
    times: list[int] = field(default_factory=list)
    spans: list[int] = field(default_factory=list)
    azp: list[float] = field(default_factory=list)
    demand: list[float] = field(default_factory=list)
    """What customers get at each of `times`. With valves, only under pressure-driven demand."""
    unbalanced: list[int] = field(default_factory=list)
    dry: dict[int, frozenset[int]] = field(default_factory=dict)
    """The junctions that no open link joins to a source, at the times that have any."""
    halted: Halted | None = None
    complete: bool = False
    iterations: int = 0
    leaked: float | None = None
    """Cubic metres out of emitters and leaking pipes, if the model has any."""
    tank_heads: list[Floats] = field(default_factory=list)
    """At each of `times`."""
    pumped: list[Floats] = field(default_factory=list)
    """At each of `times`: each pump's flow, or infinity while it is switched off."""
    watched_rows: list[Floats] = field(default_factory=list)
    first_negative: Floats = field(default_factory=lambda: np.zeros(0))
    """By junction, in a run without valves: when its pressure is first under zero, or infinity."""
    sucked: float = 0.0
    """Cubic metres that emitters take in where the pressure is negative."""
    report_step: int = 0

    @property
    def watched(self) -> Floats:
        """`times` × the tracer's `watched` junctions: heads."""
        if len(self.watched_rows) > 1:
            self.watched_rows[:] = [np.vstack(self.watched_rows)]
        return self.watched_rows[0]

    @property
    def supplied(self) -> float:
        return float(np.dot(self.demand, self.spans))

    def cut_off(self, has_demand: Mask) -> dict[int, frozenset[int]]:
        """`dry`, but of customers alone."""
        of = {nodes: frozenset(filter(has_demand.item, nodes)) for nodes in set(self.dry.values())}
        return {time: of[nodes] for time, nodes in self.dry.items() if of[nodes]}

    def lowest_pressure(
        self, network: Network, has_demand: Mask, at_steps: bool = False
    ) -> tuple[float, str]:
        """Among the customers, if there are any, in metres; with its place and time."""
        junctions = network.n_junctions
        head = (self.head if at_steps else self.extremes.lowest)[:, :junctions]
        counts = has_demand | ~has_demand.any()
        pressure = np.where(counts, head - network.elevation[:junctions], np.inf)
        row, node = divmod(int(pressure.argmin()), junctions)
        when = network.when(network.times[row] if at_steps else self.extremes.lowest_at[row, node])
        return float(pressure.min()), f"{named('junction', network.node_ids[node])} at {when}"

    def mean_azp(self, until: float = np.inf) -> float:
        """Weighted by time."""
        spans = np.clip(until - np.array(self.times), 0, self.spans)
        return float(np.average(self.azp, weights=spans if spans.any() else None))


class Tracer:
    """Runs one network's models, with and without valves."""

    def __init__(self, network: Network, weights: Floats) -> None:
        self.network, self.weights, self.schedule = network, weights, Schedule.of(network)
        self.into_sources = network.incidence[:, network.n_junctions :].T.tocsr()
        self.leaks: bool | None = None
        self.watched: Ints = np.zeros(0, np.int64)
        """The junctions whose head is kept at every instant."""
        self.unsupplied: frozenset[int] = frozenset()
        """Junctions whose head means nothing while they are cut off. It then counts as infinite
        for the pressure rule, and as no pressure at all for AZP."""
        self.sealed: frozenset[int] = frozenset()
        """The same for the pressure rule alone: these have no demand, so their head stays tame."""
        self._dry: dict[bytes, frozenset[int]] = {}

    def run(
        self,
        model: InpFile,
        written: Sequence[WrittenPrv],
        horizon: int,
        go_on: Callable[[Trace], bool] = lambda _: True,
        at_steps: bool = False,
    ) -> Trace:
        """Run `model`, which is the network with these PRVs, while `go_on` says so.

        `at_steps` makes EPANET solve at each of the network's steps, which its file may not.
        """
        network, end = self.network, self.schedule.end
        with open_project(model) as project:
            project.set_time(Time.DURATION, horizon)
            if at_steps and horizon:
                stop_at(project, range(network.times[0], end, network.step))
            if written:
                project.call("setreport", b"MESSAGES NO")
            adder = _Adder(self, project, written)
            trace, breaks = adder.trace, (end // _EARLY, end)
            of_pumps = dict.fromkeys((LinkValue.ENERGY, LinkValue.STATE), adder.pumps)
            try:
                for batch in simulate(project, horizon, adder.wanted, breaks, of_pumps):
                    # A snapshot counts as one second.
                    adder.add(batch if horizon else batch._replace(ends=batch.ends + 1))
                    if batch.ends[-1] > batch.times[-1] and not go_on(trace):
                        return trace
            except Halted as error:
                trace.halted = error
        trace.complete = trace.halted is None
        return trace

    def dry(self, closed: Mask) -> Iterator[frozenset[int]]:
        """For each row of closed links, the junctions that they cut off from every source."""
        network = self.network
        for row, bits in zip(closed, np.packbits(closed, axis=1), strict=True):
            if (key := bits.tobytes()) not in self._dry:
                label = components(len(network.node_ids), network.tail[~row], network.tip[~row])
                fed = np.isin(label, label[network.n_junctions :])
                self._dry[key] = frozenset(np.flatnonzero(~fed).tolist())
            yield self._dry[key]


class _Adder:
    """Adds each batch of a run's instants to its trace. `wanted` is what must be read for that."""

    def __init__(self, tracer: Tracer, project: Project, written: Sequence[WrittenPrv]) -> None:
        self._tracer, network = tracer, tracer.network
        sizes = project.get("getcount", Count.NODES), project.get("getcount", Count.LINKS)
        new_nodes = [project.index("node", name) for prv in written for name in prv.new_nodes]
        new_links = [project.index("link", name) for prv in written for name in prv.new_links]
        # EPANET keeps the order of the old nodes and links, wherever the new ones come.
        self._nodes = np.delete(np.arange(sizes[0]), new_nodes)[network.epanet_nodes]
        self._links = np.delete(np.arange(sizes[1]), new_links)[network.epanet_links]
        outlets = [project.index("node", prv.outlet) for prv in written]
        self._watched = np.r_[self._nodes, outlets].astype(np.int64)
        self._valves = [project.index("link", prv.name) for prv in written]
        self._valve_pipes = [prv.link for prv in written]
        self._outlet_nodes = [prv.end for prv in written]
        self.pumps = self._links[network.kind == Kind.PUMP]

        wanted: list[NodeValue | LinkValue] = [NodeValue.HEAD, LinkValue.FLOW, LinkValue.STATUS]
        # Valves cannot change fixed demands, so those are read in the run without valves alone.
        if not written or network.full_supply_pressure is not None:
            wanted += [NodeValue.DELIVERED, NodeValue.FULL_DEMAND]
        if tracer.leaks is None:
            sizes_of_holes = (
                project.links(LinkValue.LEAK_AREA),
                project.links(LinkValue.LEAK_EXPANSION),
            )
            tracer.leaks = any(map(np.any, (project.nodes(NodeValue.EMITTER), *sizes_of_holes)))
        wanted += [NodeValue.EMITTED, NodeValue.LEAKED] if tracer.leaks else []
        self.wanted = wanted

        periods, watched, links = network.n_steps + 1, len(self._watched), network.n_links
        sources = len(self._nodes) - network.n_junctions
        self.trace = Trace(
            Extremes(
                np.full((periods, watched), np.inf),
                np.zeros((periods, watched), np.int64),
                np.full(watched, -np.inf),
                np.zeros((periods, links)),
                np.zeros((periods, links), np.int64),
                np.zeros(watched),
                np.zeros(watched),
            ),
            head=np.full((network.n_steps, len(self._nodes)), np.nan),
            flow=np.full((network.n_steps, links), np.nan),
            has_demand=np.zeros(network.n_junctions, bool),
            inflow=np.zeros(sources),
            exchanged=np.zeros(sources),
            passed=np.zeros(links),
            first_negative=np.full(network.n_junctions, np.inf),
            report_step=project.get("gettimeparam", Time.REPORT_STEP, kinds="l"),
        )

    def add(self, batch: Batch) -> None:
        tracer, trace, network = self._tracer, self.trace, self._tracer.network
        junctions, units = network.n_junctions, network.units
        times, ends, spans, read = batch.times, batch.ends, batch.ends - batch.times, batch.values
        trace.iterations += batch.iterations
        trace.unbalanced += batch.unbalanced
        head = read["HEAD"].take(self._watched, axis=1) * units.length
        flow = read["FLOW"].take(self._links, axis=1) * units.flow
        closed = read["STATUS"].take(self._links, axis=1) == 0
        closed[:, self._valve_pipes] |= read["STATUS"][:, self._valves] == 0
        dry = list(tracer.dry(closed))
        trace.dry.update((t, nodes) for t, nodes in zip(times.tolist(), dry, strict=True) if nodes)
        supplied = self._while_supplied(head, dry)
        _fold(trace.extremes, times, spans, tracer.schedule.periods(times), supplied, flow)
        watched = supplied[:, tracer.watched]
        trace.watched_rows.append(np.where(np.isnan(watched), -np.inf, watched))

        first, last = np.searchsorted(network.times, [times[0], max(ends[-1], times[-1] + 1)])
        covering = np.searchsorted(times, network.times[first:last], "right") - 1
        trace.head[first:last] = head[covering, : len(self._nodes)]
        trace.flow[first:last] = flow[covering]
        inflow = tracer.into_sources @ flow.T
        if not trace.times:
            trace.inflow = inflow[:, 0]
        trace.exchanged += np.abs(inflow) @ spans
        trace.passed += spans @ flow
        trace.times += times.tolist()
        trace.spans += spans.tolist()
        pressure = head[:, :junctions] - network.elevation[:junctions]
        cut_off = np.isposinf(supplied[:, :junctions])
        cut_off[:, list(tracer.sealed)] = False
        trace.azp += (np.where(cut_off, 0, pressure) @ tracer.weights).tolist()
        if not self._valves:
            negative = np.where(pressure < 0, times[:, None], np.inf).min(axis=0)
            trace.first_negative = np.minimum(trace.first_negative, negative)
        trace.tank_heads += list(head[:, network.tanks.nodes])
        if "LEAKED" in read:
            # A valve's own nodes count too, as they take over the leaks at the end of its pipe.
            out = np.array([read["EMITTED"], read["LEAKED"]]) * units.flow
            trace.leaked = (trace.leaked or 0) + float(spans @ out.clip(min=0).sum(axis=(0, 2)))
            trace.sucked -= float(spans @ out.clip(max=0).sum(axis=(0, 2)))
        trace.energy += float(spans @ read["ENERGY"].sum(axis=1)) / 3600
        # A pump that feeds a full tank directly is stopped by EPANET, as by a float switch.
        running = np.isin(read["STATE"], _RUNNING)
        trace.pumped += list(np.where(running, flow[:, network.kind == Kind.PUMP], np.inf))
        if "DELIVERED" in read:
            served = np.maximum(read["DELIVERED"][:, self._nodes[:junctions]], 0).sum(axis=1)
            trace.has_demand |= (read["FULL_DEMAND"][:, self._nodes[:junctions]] > 0).any(axis=0)
            trace.demand += (served * units.flow).tolist()

    def _while_supplied(self, head: Floats, dry: list[frozenset[int]]) -> Floats:
        if not (excused := self._tracer.unsupplied | self._tracer.sealed):
            return head
        head, nodes = head.copy(), np.r_[np.arange(len(self._nodes)), self._outlet_nodes]
        for row, cut_off in zip(head, dry, strict=True):
            row[np.isin(nodes, list(cut_off & excused))] = np.inf
        return head


@kernel
def _fold(
    extremes: Extremes, times: Ints, spans: Ints, periods: Ints, head: Floats, flow: Floats
) -> None:
    """A value that is not a number counts as the worst there is."""
    for row, period in enumerate(periods):
        for node in range(head.shape[1]):
            value = -np.inf if np.isnan(head[row, node]) else head[row, node]
            if value < np.inf:
                extremes.highest[node] = max(extremes.highest[node], value)
                extremes.head_seconds[node] += spans[row] * value
                extremes.seconds[node] += spans[row]
            if value < extremes.lowest[period, node]:
                extremes.lowest[period, node], extremes.lowest_at[period, node] = value, times[row]
        for link in range(flow.shape[1]):
            value = np.inf if np.isnan(flow[row, link]) else abs(flow[row, link])
            if value > extremes.peak[period, link]:
                extremes.peak[period, link], extremes.peak_at[period, link] = value, times[row]
