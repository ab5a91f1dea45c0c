"""Run a model in EPANET just as its file says, and keep what every hydraulic step adds up to."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints, Mask
from ..common.jit import kernel
from .checks import components
from .export import Site
from .network import Kind, Network
from .schedule import Schedule
from .simulate import UNBALANCED, Halted, steps
from .source import Source
from .toolkit import Count, LinkValue, NodeValue, Option, Project, Time, open_project

_CHUNK_VALUES = 20_000
_MOST_ROWS = 24
_ITERATIONS = 0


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
    supplied: float = 0.0
    energy: float = 0.0
    """kWh. This and the volumes count a snapshot as one second."""
    times: list[int] = field(default_factory=list)
    spans: list[int] = field(default_factory=list)
    azp: list[float] = field(default_factory=list)
    demand: list[float] = field(default_factory=list)
    """At each of `times`."""
    unbalanced: list[int] = field(default_factory=list)
    cut_off: dict[int, frozenset[int]] = field(default_factory=dict)
    """The customers that no open link joins to a source, at the times that have any."""
    halted: Halted | None = None
    complete: bool = False

    def mean_azp(self, until: float = np.inf) -> float:
        """Weighted by time."""
        spans = np.clip(until - np.array(self.times), 0, self.spans)
        return float(np.average(self.azp, weights=spans if spans.any() else None))


def trace_run(
    network: Network,
    model: Source,
    sites: Sequence[Site],
    horizon: int,
    weights: Floats,
    go_on: Callable[[Trace], bool],
) -> Trace:
    """Run `model`, which is `network` with PRVs at `sites`, while `go_on` says so."""
    with open_project(model) as project:
        project.set_time(Time.DURATION, horizon)
        if sites:
            project.call("setreport", b"MESSAGES NO")
        recorder = _Recorder(project, network, sites, weights)
        trace, trials = recorder.trace, project.get("getoption", Option.TRIALS, kinds="d")
        try:
            for now, code in steps(project, horizon):
                # Past its trials EPANET holds every link's state still, and its answer may be wrong.
                if code and (
                    code == UNBALANCED
                    or project.get("getstatistic", _ITERATIONS, kinds="d") > trials
                ):
                    trace.unbalanced.append(now)
                if recorder.is_full:
                    recorder.flush(now)
                    if not go_on(trace):
                        return trace
                recorder.read(now)
        except Halted as error:
            trace.halted = error
        recorder.flush(None if horizon else 1)
    trace.complete = trace.halted is None
    return trace


class _Recorder:
    """Reads a few steps into rows of arrays, and then sums them up in one go."""

    def __init__(
        self, project: Project, network: Network, sites: Sequence[Site], weights: Floats
    ) -> None:
        self._network, self._weights, self._schedule = network, weights, Schedule.of(network)
        sizes = project.get("getcount", Count.NODES), project.get("getcount", Count.LINKS)
        new_nodes = [project.index("node", name) for site in sites for name in site.new_nodes]
        new_links = [project.index("link", name) for site in sites for name in site.new_links]
        # EPANET keeps the order of the old nodes and links, wherever the new ones come.
        self._nodes = np.delete(np.arange(sizes[0]), new_nodes)[network.epanet_nodes]
        self._links = np.delete(np.arange(sizes[1]), new_links)[network.epanet_links]
        outlets = [project.index("node", site.outlet) for site in sites]
        self._watched = np.r_[self._nodes, outlets].astype(np.int64)
        self._valves = [project.index("link", site.name) for site in sites]
        self._valve_pipes = [site.link for site in sites]
        self._pumps = self._links[network.kind == Kind.PUMP]
        self._dry: dict[bytes, Ints] = {}

        self._size = min(max(_CHUNK_VALUES // sum(sizes), 1), _MOST_ROWS)
        of_nodes = (NodeValue.HEAD, NodeValue.DEMAND, NodeValue.DELIVERED, NodeValue.FULL_DEMAND)
        of_links = (LinkValue.FLOW, LinkValue.STATUS, LinkValue.ENERGY)
        self._node_rows = np.zeros((len(of_nodes), self._size, sizes[0]))
        self._link_rows = np.zeros((len(of_links), self._size, sizes[1]))
        tables = [
            *(("getnodevalues", *each) for each in zip(of_nodes, self._node_rows, strict=True)),
            *(("getlinkvalues", *each) for each in zip(of_links, self._link_rows, strict=True)),
        ][: None if len(self._pumps) else -1]
        self._getters = [
            (project.bind(name, int(value)), rows.ctypes.data, rows.strides[0])
            for name, value, rows in tables
        ]
        self._times: list[int] = []

        periods, watched, links = network.n_steps + 1, len(self._watched), network.n_links
        sources = len(self._nodes) - network.n_junctions
        self.trace = Trace(
            Extremes(
                np.full((periods, watched), np.inf),
                np.zeros((periods, watched), np.int64),
                np.full(watched, -np.inf),
                np.zeros((periods, links)),
                np.zeros((periods, links), np.int64),
            ),
            head=np.full((network.n_steps, len(self._nodes)), np.nan),
            flow=np.full((network.n_steps, links), np.nan),
            has_demand=np.zeros(network.n_junctions, bool),
            inflow=np.zeros(sources),
            exchanged=np.zeros(sources),
            passed=np.zeros(links),
        )

    @property
    def is_full(self) -> bool:
        return len(self._times) == self._size

    def read(self, now: int) -> None:
        row = len(self._times)
        for getter, address, stride in self._getters:
            getter(ctypes.c_void_p(address + row * stride))
        self._times.append(now)

    def flush(self, following: int | None) -> None:
        """`following` is when the last step read ends, or None if it is the run's last instant."""
        if not self._times:
            return
        network, trace, units = self._network, self.trace, self._network.units
        times, rows, junctions = np.array(self._times), len(self._times), network.n_junctions
        ends = np.array([*self._times[1:], self._times[-1] if following is None else following])
        spans = ends - times
        heads, demands, delivered, wanted = self._node_rows[:, :rows]
        flows, statuses, powers = self._link_rows[:, :rows]
        head = heads.take(self._watched, axis=1) * units.length
        flow = flows.take(self._links, axis=1) * units.flow
        _fold(trace.extremes, times, self._schedule.periods(times), head, flow)

        first, last = np.searchsorted(network.times, [times[0], max(ends[-1], times[-1] + 1)])
        covering = np.searchsorted(times, network.times[first:last], "right") - 1
        trace.head[first:last] = head[covering, : len(self._nodes)]
        trace.flow[first:last] = flow[covering]
        wants = wanted[:, self._nodes[:junctions]] > 0
        served = np.maximum(delivered[:, self._nodes[:junctions]], 0).sum(axis=1) * units.flow
        inflow = demands[:, self._nodes[junctions:]] * units.flow
        if not trace.times:
            trace.inflow = inflow[0]
        trace.has_demand |= wants.any(axis=0)
        trace.exchanged += spans @ np.abs(inflow)
        trace.passed += spans @ flow
        trace.supplied += float(spans @ served)
        trace.energy += float(spans @ powers[:, self._pumps].sum(axis=1)) / 3600
        trace.times += self._times
        trace.spans += spans.tolist()
        trace.demand += served.tolist()
        pressure = head[:, :junctions] - network.elevation[:junctions]
        trace.azp += (pressure @ self._weights).tolist()

        closed = statuses[:, self._links] == 0
        closed[:, self._valve_pipes] |= statuses[:, self._valves] == 0
        for row in np.flatnonzero(closed.any(axis=1)).tolist():
            dry = self._cut_off(closed[row])
            if len(dry) and wants[row, dry].any():
                trace.cut_off[self._times[row]] = frozenset(dry[wants[row, dry]].tolist())
        self._times = []

    def _cut_off(self, closed: Mask) -> Ints:
        network, key = self._network, np.packbits(closed).tobytes()
        if key not in self._dry:
            label = components(len(self._nodes), network.tail[~closed], network.tip[~closed])
            fed = np.zeros(len(label), bool)
            fed[label[network.n_junctions :]] = True
            self._dry[key] = np.flatnonzero(~fed[label])
        return self._dry[key]


@kernel
def _fold(extremes: Extremes, times: Ints, periods: Ints, head: Floats, flow: Floats) -> None:
    """A value that is not a number counts as the worst there is."""
    for row, period in enumerate(periods):
        for node in range(head.shape[1]):
            value = -np.inf if np.isnan(head[row, node]) else head[row, node]
            extremes.highest[node] = max(extremes.highest[node], value)
            if value < extremes.lowest[period, node]:
                extremes.lowest[period, node], extremes.lowest_at[period, node] = value, times[row]
        for link in range(flow.shape[1]):
            value = np.inf if np.isnan(flow[row, link]) else abs(flow[row, link])
            if value > extremes.peak[period, link]:
                extremes.peak[period, link], extremes.peak_at[period, link] = value, times[row]
