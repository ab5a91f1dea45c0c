"""Run a model in `owa-epanet`, and record what the judge needs. Nothing is from valvebench."""

import math
import re
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

with suppress(ImportError):  # ASV imports every file here, in environments without it
    from epanet import toolkit as en

DAY = 86400
WEEK = 7 * DAY
LITRES = 28.3168, 0.0630902, 43.8126, 52.6168, 14.2764, 1, 1 / 60, 11.5741, 1 / 3.6, 1 / 86.4, 1000
"""L/s in each of EPANET's flow units."""
Edit = Callable[[object], None]


@dataclass
class Simulation:
    """Metres, seconds, and the file's own flow unit. Everything is by ID."""

    horizon: int
    reached: int = -1
    report_step: int = 3600
    history: dict[str, np.ndarray] = field(default_factory=dict)
    """Each junction's pressure at every instant."""
    spans: list[int] = field(default_factory=list)
    starved: list[set[str]] = field(default_factory=list)
    """At every instant: the junctions that are cut off, if a customer is among them."""
    dry: list[set[str]] = field(default_factory=list)
    """The same, with or without a customer."""
    trickle: float = 0.0
    """A flow of 0.01 L/s."""
    negative: dict[str, int] = field(default_factory=dict)
    """When each junction's pressure is first under zero."""
    forced_shut: set[str] = field(default_factory=set)
    """The valves that the file or a control closes outright."""
    pressure_driven: bool = False
    mean: dict[str, float] = field(default_factory=dict)
    """Junctions' pressures."""
    weight: dict[str, float] = field(default_factory=dict)
    customers: set[str] = field(default_factory=set)
    fastest: dict[str, float] = field(default_factory=dict)
    supplied: float = 0.0
    leaked: float = 0.0
    """Out of emitters and leaks. What they take in is not supplied."""
    tank_range: dict[str, float] = field(default_factory=dict)
    tank_lowest: dict[str, float] = field(default_factory=dict)
    """Above the minimum level."""
    exchanged: dict[str, float] = field(default_factory=dict)
    inflow: dict[str, float] = field(default_factory=dict)
    unbalanced: set[int] = field(default_factory=set)
    pumped: dict[str, list[float | None]] = field(default_factory=lambda: defaultdict(list))
    """Each pump's flow at each step, or None while it is switched off."""
    cut_off: dict[str, int] = field(default_factory=dict)
    """When each customer is first cut off."""


@contextmanager
def opened(path: Path) -> Iterator[object]:
    project = en.createproject()
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            en.open(project, str(path), f"{folder}/report", "")
            en.setreport(project, "MESSAGES NO")
            en.setstatusreport(project, 0)
            yield project
        finally:
            en.close(project)
            en.deleteproject(project)


def simulate(path: Path, horizon: int | None = None, edit: Edit | None = None) -> Simulation:
    """For the file's own duration, unless a horizon is given. `edit` changes the open model."""
    with opened(path) as project:
        if edit is not None:
            edit(project)
        if horizon is not None:
            en.settimeparam(project, en.DURATION, horizon)
        return _simulate(project)


def _simulate(project: object) -> Simulation:
    run = Simulation(en.gettimeparam(project, en.DURATION))
    run.report_step = en.gettimeparam(project, en.REPORTSTEP)
    run.pressure_driven = en.getdemandmodel(project)[0] == en.PDA
    run.forced_shut = _forced_shut(project)
    run.trickle = 0.01 / LITRES[en.getflowunits(project)]
    metre = 1.0 if en.getflowunits(project) >= en.LPS else 0.3048
    nodes, links = (range(1, en.getcount(project, k) + 1) for k in (en.NODECOUNT, en.LINKCOUNT))
    names = [en.getnodeid(project, node) for node in nodes]
    kinds = np.array([en.getnodetype(project, node) for node in nodes])
    ends = [[end - 1 for end in en.getlinknodes(project, link)] for link in links]
    pipes = [link - 1 for link in links if en.getlinktype(project, link) <= en.PIPE]

    pumps = [link for link in links if en.getlinktype(project, link) == en.PUMP]

    def of_nodes(what: int) -> np.ndarray:
        return np.array([en.getnodevalue(project, node, what) for node in nodes])

    def of_links(what: int) -> np.ndarray:
        return np.array([en.getlinkvalue(project, link, what) for link in links])

    def fed(is_open: np.ndarray) -> np.ndarray:
        neighbours = defaultdict(list)
        for link in np.flatnonzero(is_open):
            a, b = ends[link]
            neighbours[a].append(b)
            neighbours[b].append(a)
        reached = kinds != en.JUNCTION
        stack = list(np.flatnonzero(reached))
        while stack:
            for node in neighbours[stack.pop()]:
                if not reached[node]:
                    reached[node] = True
                    stack.append(node)
        return reached

    elevation, junction = of_nodes(en.ELEVATION), kinds == en.JUNCTION
    lowest, fastest = np.full(len(nodes), np.inf), np.zeros(len(links))
    total, exchanged, inflow = np.zeros((3, len(nodes)))
    elapsed, history, unfed = 0, [], []
    en.openH(project)
    en.initH(project, 0)
    while True:
        try:
            now = en.runH(project)
        except Exception:
            break
        error = en.getstatistic(project, en.RELATIVEERROR)
        if error > en.getoption(project, en.ACCURACY):
            run.unbalanced.add(now)
        pressure, inflow = (of_nodes(en.HEAD) - elevation) * metre, of_nodes(en.DEMAND)
        wants = junction & (of_nodes(en.FULLDEMAND) > 0)
        lowest = np.minimum(lowest, pressure)
        fastest = np.maximum(fastest, np.abs(of_links(en.VELOCITY)) * metre)
        delivered = of_nodes(en.DEMANDFLOW)[wants].sum()
        run.customers.update(names[node] for node in np.flatnonzero(wants))
        history.append(pressure)
        unfed.append((now, {names[n] for n in np.flatnonzero(~fed(of_links(en.STATUS) > 0))}))
        for node in np.flatnonzero(junction & (pressure < 0)):
            run.negative.setdefault(names[node], now)
        others = (inflow - of_nodes(en.DEMANDFLOW))[junction]
        for pump in pumps:
            # EPANET's states 1 and 2 are a pump that a full tank has stopped, and one that is off.
            off = en.getlinkvalue(project, pump, en.PUMP_STATE) in (1, 2)
            flow = None if off else en.getlinkvalue(project, pump, en.FLOW)
            run.pumped[en.getlinkid(project, pump)].append(flow)
        step = en.nextH(project)
        if step or now >= run.horizon:
            run.reached = now
        span = step if run.horizon else 1
        total, exchanged = total + span * pressure, exchanged + span * np.abs(inflow)
        run.leaked += span * others[others > 0].sum()
        run.supplied += span * (delivered + others[others < 0].sum())
        run.spans.append(span)
        elapsed += span
        if not step:
            break
    en.closeH(project)

    for now, dry in unfed:
        run.dry.append(dry)
        run.starved.append(dry if dry & run.customers else set())
        for name in dry & run.customers:
            run.cut_off.setdefault(name, now)
    pressures = np.array(history).reshape(-1, len(nodes))
    weight, length = np.zeros(len(nodes)), of_links(en.LENGTH)
    for pipe in pipes:
        weight[ends[pipe]] += length[pipe]
        run.fastest[en.getlinkid(project, pipe + 1)] = fastest[pipe]
    for node in np.flatnonzero(junction & fed(np.ones(len(links)))):
        name = names[node]
        run.history[name], run.weight[name] = pressures[:, node], weight[node]
        run.mean[name] = total[node] / max(elapsed, 1)
    for node in np.flatnonzero(kinds == en.TANK).tolist():
        low, high = (en.getnodevalue(project, node + 1, k) for k in (en.MINLEVEL, en.MAXLEVEL))
        name = names[node]
        run.tank_range[name] = (high - low) * metre
        run.tank_lowest[name] = lowest[node] - low * metre
        run.exchanged[name], run.inflow[name] = exchanged[node], inflow[node]
    return run


def cycle_of(path: Path) -> int:
    """The seconds after which the model's demands, reservoirs, pumps and timers repeat; or 0."""
    with opened(path) as project:
        used = set()
        for node in range(1, en.getcount(project, en.NODECOUNT) + 1):
            if en.getnodetype(project, node) != en.JUNCTION:
                used.add(en.getnodevalue(project, node, en.PATTERN))
                continue
            for k in range(1, en.getnumdemands(project, node) + 1):
                own = en.getdemandpattern(project, node, k)
                if en.getbasedemand(project, node, k):
                    used.add(own or en.getoption(project, en.DEMANDPATTERN))
        for link in range(1, en.getcount(project, en.LINKCOUNT) + 1):
            if en.getlinktype(project, link) == en.PUMP:
                used.add(en.getlinkvalue(project, link, en.LINKPATTERN))
        cycles = [DAY] * bool(re.search(rb"(?im)^[^;]*(AT|SYSTEM)\s+CLOCKTIME", path.read_bytes()))
        for pattern in map(int, used - {0}):
            places = range(1, en.getpatternlen(project, pattern) + 1)
            factors = np.array([en.getpatternvalue(project, pattern, k) for k in places])
            period = next(n for n in places if (np.roll(factors, n) == factors).all())
            cycles += [period * en.gettimeparam(project, en.PATTERNSTEP)] * (period > 1)
    return math.lcm(*cycles) if cycles else 0


def _forced_shut(project: object) -> set[str]:
    links = range(1, en.getcount(project, en.LINKCOUNT) + 1)
    prvs = [link for link in links if en.getlinktype(project, link) == en.PRV]
    shut = {link for link in prvs if en.getlinkvalue(project, link, en.INITSTATUS) == en.CLOSED}
    for control in range(1, en.getcount(project, en.CONTROLCOUNT) + 1):
        _, link, setting, _, _ = en.getcontrol(project, control)
        if link in prvs and setting < 0:
            shut.add(link)
    return {en.getlinkid(project, link) for link in shut}


def epanet_seconds(path: Path, horizon: int) -> float:
    """One bare hydraulic run, without opening the file or reading the results: the best of 5."""
    project, times = en.createproject(), []
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        en.open(project, str(path), f"{folder}/report", "")
        en.setstatusreport(project, 0)
        en.settimeparam(project, en.DURATION, horizon)
        for _ in range(5):
            began = time.perf_counter()
            en.openH(project)
            en.initH(project, 0)
            en.runH(project)
            while en.nextH(project):
                en.runH(project)
            en.closeH(project)
            times.append(time.perf_counter() - began)
        en.close(project)
    en.deleteproject(project)
    return min(times)
