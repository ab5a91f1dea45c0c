"""Record the states that a run passes through, and ask what a fire would leave in any of them.

Fires burn in a second copy of the model, so none can change the run or the next fire.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from ctypes import byref, c_double, c_long
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Floats, Ints, Mask, digest
from ...epanet.inp_file import InpFile
from ...epanet.simulate import Halted, simulate
from ...epanet.toolkit import Count, LinkValue, NodeValue, Option, Project, Time, open_project
from ...epanet.units import Units

_STEADY = b"valvebench-fire"
_SETTLED, _LEAST_FLOW = 0.01, 1e-3
"""EPANET iterates until no flow changes by more than this share of the fire's, or of that many
m³/s. Its usual test is on the sum of all flows, which in a large network a fire hardly moves."""
_TRIALS, _EXTRA_TRIALS = 300, 10
"""A fire may switch many valves, and need far more trials than the model allows."""
_CUT_OFF = -1000.0
"""Metres. EPANET gives a head far under this to a junction whose demand has no way in."""
_HAIR = 1e-7
"""By which a tank's range is narrowed, so that rounding cannot put its level just outside."""
_CHECK_VALVE, _PUMP, _GPV, _PBV, _PCV = 0, 2, 8, 5, 9
_CLOSED, _ACTIVE, _NO_PRESSURE = 2, 4, 7
_TANK, _UNBALANCED, _FRESH_FLOWS = 2, 1, 10
"""EPANET's codes for kinds of link, for their states, and for a node, a warning and a start."""


@dataclass(frozen=True, eq=False)
class Instant:
    """All that decides the flows at some `times` of a run, in the file's units."""

    times: list[int]
    demand: Floats
    sources: Floats
    """Their heads."""
    commands: Floats
    """By link: its setting or speed; or infinity if it is held open, and minus that if shut."""
    heads: Floats
    """Metres, at the junctions that were asked for."""


def hardest(alike: Sequence[Instant]) -> Instant:
    """Of instants with the same commands: each demand at its highest, each source at its lowest."""
    return Instant(
        [time for each in alike for time in each.times],
        np.max([each.demand for each in alike], axis=0),
        np.min([each.sources for each in alike], axis=0),
        alike[0].commands,
        np.min([each.heads for each in alike], axis=0),
    )


class _Parts:
    """What a project is made of, as far as a fire needs to know."""

    def __init__(self, project: Project, junctions: Sequence[str]) -> None:
        nodes, sources, links, controls = (
            project.get("getcount", each)
            for each in (Count.NODES, Count.SOURCES, Count.LINKS, Count.CONTROLS)
        )
        self.units, self.junctions = Units.of(project.get("getflowunits")), nodes - sources
        self.sources = range(self.junctions + 1, nodes + 1)
        self.asked: Ints = np.array([project.index("node", name) for name in junctions], np.int64)
        self.kind = np.array([project.get("getlinktype", k + 1) for k in range(links)])
        read = [project.get("getcontrol", k + 1, kinds="iidid") for k in range(controls)]
        self.by_pressure = {
            number: (link - 1, setting)
            for number, (_, link, setting, node, _) in enumerate(read, 1)
            if 0 < node <= self.junctions
        }
        """The link and the setting of each control that a junction's pressure sets off."""
        self.controls = controls

    def commands(self, state: Floats, setting: Floats) -> Floats:
        """A valve that is held open or shut has a setting of 0."""
        shut, kind = (state == _CLOSED) & (self.kind != _CHECK_VALVE), self.kind
        regulates = (kind > _PUMP) & (kind != _GPV) & ((setting != 0) | (state >= _ACTIVE))
        held = np.where(shut, -np.inf, np.inf)
        return np.where(regulates | ((kind == _PUMP) & ~shut), setting, held)


def instants(model: InpFile, horizon: int, junctions: Sequence[str]) -> list[Instant]:
    """The different ones among all of a run's steps, as far as EPANET gets."""
    wanted = NodeValue.HEAD, NodeValue.FULL_DEMAND, LinkValue.STATE, LinkValue.SETTING
    found: dict[str, Instant] = {}
    shared: dict[bytes, Floats] = {}
    with open_project(model) as project, suppress(Halted):
        project.set_time(Time.DURATION, horizon)
        project.call("setreport", b"MESSAGES NO")
        parts, last = _Parts(project, junctions), project.links(LinkValue.FIRST_SETTING)
        idle = [each for each in parts.by_pressure.values() if parts.kind[each[0]] == _PCV]
        for batch in simulate(project, horizon, wanted):
            rows = (batch.values[each.name] for each in wanted)
            for time, head, demand, state, setting in zip(
                batch.times.tolist(), *rows, strict=False
            ):
                commands = parts.commands(state, setting)
                # EPANET reports the position that a pressure gives a PCV, but does not move it.
                for link, position in idle:
                    commands[link] = last[link] if commands[link] == position else commands[link]
                demand, last = (
                    shared.setdefault(each.tobytes(), each.copy())
                    for each in (demand[: parts.junctions], commands)
                )
                sources = head[parts.junctions :].copy()
                if (key := digest(id(demand), id(last), sources.tobytes())) not in found:
                    heads = head[parts.asked] * parts.units.length
                    found[key] = Instant([], demand, sources, last, heads)
                found[key].times.append(time)
    return list(found.values())


class Burner:
    """A model that can be put in the state of any instant. Every demand is met in full.

    `iterations` counts EPANET's. `monotone` says that more demand or a lower source never raises a
    head, unless a control is set off: that holds for all links but general and breaker valves.
    """

    cut_off: Mask
    """The junctions that have no supply at this instant, even without a fire."""
    switched: bool
    """Whether the last fire set off a control."""

    def __init__(self, project: Project, junctions: Sequence[str]) -> None:
        self._project, self._parts = project, (parts := _Parts(project, junctions))
        self.iterations, self.monotone = 0, not np.isin(parts.kind, (_GPV, _PBV)).any()
        self._switchable = sorted({link for link, _ in parts.by_pressure.values()})
        # With a control on pressure, even a passing state of any link could set that off.
        self._delicate = (parts.kind == _PUMP) | bool(self._switchable)
        self._stop_the_clock()
        self._categories = [self._steady_demand(node + 1) for node in range(parts.junctions)]
        self._demand = np.zeros(parts.junctions)
        self._levels = list(map(self._free_level, parts.sources))
        project.call("openH")
        self._start()

    def _stop_the_clock(self) -> None:
        project, parts = self._project, self._parts
        project.set_time(Time.DURATION, 0)
        project.call("setreport", b"MESSAGES NO")
        project.call("addpattern", _STEADY)
        project.call("setdemandmodel", 0, *map(c_double, (0, 0.1, 0.5)))
        for option, value in (
            (Option.DEMAND_MULTIPLIER, 1),
            (Option.EMITTER_BACKFLOW, 0),
            (Option.TRIALS, max(project.get("getoption", Option.TRIALS, kinds="d"), _TRIALS)),
            (Option.EXTRA_TRIALS, _EXTRA_TRIALS),
        ):
            project.call("setoption", option, c_double(value))
        for number in range(parts.controls, 0, -1):
            if number not in parts.by_pressure:
                project.call("deletecontrol", number)
        for pump in np.flatnonzero(parts.kind == _PUMP).tolist():
            project.call("setlinkvalue", pump + 1, LinkValue.PATTERN, c_double(0))

    def _steady_demand(self, node: int) -> int:
        """Replace a junction's demands by one without a pattern, and give its number."""
        number = self._project.get("getnumdemands", node)
        for category in range(1, number + 1):
            self._project.call("setbasedemand", node, category, c_double(0))
        self._project.call("adddemand", node, c_double(0), _STEADY, b"")
        return number + 1

    def _free_level(self, node: int) -> tuple[float, float, float]:
        """Let a source take any head. Gives what its level counts from, and that level's range."""
        project = self._project
        if project.get("getnodetype", node) != _TANK:
            project.call("setnodevalue", node, NodeValue.PATTERN, c_double(0))
            return 0, -np.inf, np.inf
        ground, low, high = (
            project.get("getnodevalue", node, each, kinds="d")
            for each in (NodeValue.ELEVATION, NodeValue.MIN_LEVEL, NodeValue.MAX_LEVEL)
        )
        low, high = low + _HAIR, high - _HAIR
        for end, level in ((NodeValue.MIN_LEVEL, low), (NodeValue.MAX_LEVEL, high)):
            for what in (NodeValue.LEVEL, end):  # a tank with no range refuses, and needs neither
                project.try_call("setnodevalue", node, what, c_double(level))
        return ground, low, high

    def _start(self) -> None:
        self._project.call("initH", _FRESH_FLOWS)
        self._commands = self._read_commands()

    def _read_commands(self) -> Floats:
        return self._parts.commands(*map(self._project.links, (LinkValue.STATE, LinkValue.SETTING)))

    def _solve(self) -> bool:
        code = self._project.try_call("runH", byref(c_long()))
        self.iterations += int(self._project.get("getstatistic", 0, kinds="d"))
        if links := self._switchable:
            self._commands[links] = self._read_commands()[links]
        self.switched = not np.array_equal(self._commands, self._instant.commands)
        return code <= 100 and code != _UNBALANCED

    def _settle(self) -> None:
        """Solve the instant itself. If that sets off a control on the way, solve it again."""
        self._start()
        for _ in range(2):
            wanted = self._instant.commands
            for link in np.flatnonzero(self._commands != wanted).tolist():
                what, value = LinkValue.SETTING, wanted[link]
                if np.isinf(value):
                    what, value = LinkValue.STATUS, float(value > 0)
                self._project.call("setlinkvalue", link + 1, what, c_double(value))
            self._commands = wanted.copy()
            self._tighten(_LEAST_FLOW)
            self._solve()
            if not self.switched:
                break
        self._states = self._project.links(LinkValue.STATE)

    def _tighten(self, flow: float) -> None:
        change = _SETTLED * max(flow, _LEAST_FLOW) / self._parts.units.flow
        self._project.call("setoption", Option.FLOW_CHANGE, c_double(change))

    def _draw(self, node: int, flow: float) -> None:
        self._project.call("setbasedemand", node + 1, self._categories[node], c_double(flow))

    def _heads(self) -> Floats:
        heads = self._project.nodes(NodeValue.HEAD)[self._parts.asked] * self._parts.units.length
        return np.where(heads > _CUT_OFF, heads, -np.inf)

    def load(self, instant: Instant) -> None:
        for node in np.flatnonzero(instant.demand != self._demand).tolist():
            self._draw(node, instant.demand[node])
        sources = zip(self._parts.sources, instant.sources.tolist(), self._levels, strict=True)
        for node, head, (ground, low, high) in sources:
            level = min(max(head - ground, low), high)
            self._project.try_call("setnodevalue", node, NodeValue.LEVEL, c_double(level))
        self._instant, self._demand = instant, instant.demand
        self._settle()
        self.cut_off = np.isneginf(self._heads())

    def burn(self, flows: Mapping[int, float]) -> Floats:
        """The heads in metres, while these junctions give that many m³/s more.

        A head is minus infinity where the junction is cut off, or EPANET finds no answer.
        """
        nodes = {int(self._parts.asked[place]): flow for place, flow in flows.items()}
        for node, flow in nodes.items():
            self._draw(node, self._demand[node] + flow / self._parts.units.flow)
        self._tighten(min(flows.values()))
        solved = self._solve()
        heads, switched = self._heads(), self.switched
        for node in nodes:
            self._draw(node, self._demand[node])
        states = self._project.links(LinkValue.STATE)
        changed = states != self._states
        stuck = (changed & (self._delicate | (states == _NO_PRESSURE))).any()
        if stuck or switched or not solved:
            self._settle()
        self.switched = switched
        return heads if solved else np.full(len(heads), -np.inf)


@contextmanager
def burner_of(model: InpFile, junctions: Sequence[str]) -> Iterator[Burner]:
    """Its heads, and the places of its fires, are in the order of `junctions`."""
    with open_project(model) as project:
        yield Burner(project, junctions)
