"""A second opinion on whether a design holds, by the rules in docs/rules.md.

It imports nothing from valvebench, and runs another build of EPANET: `owa-epanet`.
"""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

with suppress(ImportError):  # ASV imports every file here, in environments without it
    from epanet import toolkit as en

WEEK = 7 * 86400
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


def _forced_shut(project: object) -> set[str]:
    links = range(1, en.getcount(project, en.LINKCOUNT) + 1)
    prvs = [link for link in links if en.getlinktype(project, link) == en.PRV]
    shut = {link for link in prvs if en.getlinkvalue(project, link, en.INITSTATUS) == en.CLOSED}
    for control in range(1, en.getcount(project, en.CONTROLCOUNT) + 1):
        _, link, setting, _, _ = en.getcontrol(project, control)
        if link in prvs and setting < 0:
            shut.add(link)
    return {en.getlinkid(project, link) for link in shut}


def without_valves(path: Path, edit: Edit | None = None) -> Simulation:
    """The run over the horizon. If EPANET cannot finish the model, `reached` falls short."""
    own = simulate(path, None, edit)
    if not (own.tank_range and 0 < own.horizon == own.reached < WEEK):
        return own
    week = simulate(path, WEEK, edit)
    failures = [week.reached + 1] if week.reached < WEEK else []
    for name in week.customers:
        first = min(each.get(name, 2 * WEEK) for each in (week.negative, week.cut_off))
        failures += [first] if own.horizon < first <= WEEK else []
    if not failures:
        return week
    return simulate(path, max(own.horizon, *range(0, min(failures), week.report_step)), edit)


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


def a_valve_that_helps(path: Path, base: Simulation) -> str | None:
    """Brute force: a pipe where one PRV, at one setting, holds and lowers AZP by a centimetre."""
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for pipe, side, lower in product(base.fastest, (0, 1), (0.1, 1)):
            project = en.createproject()
            en.open(project, str(path), f"{folder}/report", "")
            ends = en.getlinknodes(project, en.getlinkindex(project, pipe))
            names = [en.getnodeid(project, end) for end in ends]
            outlet, names[side] = names[side], "JUDGE"
            try:
                setting = base.mean[outlet] - lower
                en.setoption(project, en.PRESS_UNITS, en.METERS)
                en.addnode(project, "JUDGE", en.JUNCTION)
                valve = en.addlink(project, "JUDGE", en.PRV, "JUDGE", outlet)
                link, ends = (
                    en.getlinkindex(project, pipe),
                    [en.getnodeindex(project, n) for n in names],
                )
                en.setlinknodes(project, link, *ends)
                en.setlinkvalue(
                    project, valve, en.DIAMETER, en.getlinkvalue(project, link, en.DIAMETER)
                )
                en.setlinkvalue(project, valve, en.INITSETTING, max(setting, 0))
                en.settimeparam(project, en.DURATION, base.horizon)
                run = _simulate(project)
            except Exception:
                continue  # EPANET allows no PRV there
            finally:
                en.close(project)
                en.deleteproject(project)
            if not broken_rules(run, base) and azp(run, base) < azp(base, base) - 0.01:
                return pipe
    return None


def azp(run: Simulation, base: Simulation) -> float:
    """Without the zones that are ever cut off, where demand is fixed and pressure is nonsense."""
    nonsense = set() if base.pressure_driven else set().union(*base.starved)
    weights = {name: x for name, x in base.weight.items() if name not in nonsense and x}
    means = run.mean
    if not weights:  # all of them are, so each counts as having no pressure meanwhile
        weights, means = base.weight, {}
        for name in weights:
            fed = [name not in dry for dry in run.starved]
            means[name] = float(np.average(run.history[name] * fed, weights=run.spans))
    return sum(weight * means[name] for name, weight in weights.items()) / sum(weights.values())


def shortfall(run: Simulation, base: Simulation, name: str, limit: float) -> float:
    """The most by which a junction's pressure is under what the pressure rule allows.

    For any level up to the limit, it may spend 2% of the horizon longer under that level than it
    does without valves, but none at all under its lowest pressure there.
    """
    if not len(run.history[name]):
        return np.inf  # EPANET could not solve even the first instant
    if run.history[name].min() >= limit:
        return limit - run.history[name].min()
    sealed = base.history[name].min() < limit and any(name in dry for dry in base.dry)
    excused = sealed or any(name in dry for dry in base.starved)

    def supplied(each: Simulation) -> tuple[np.ndarray, np.ndarray]:
        kept = np.array([not (excused and name in dry) for dry in each.dry])
        return each.history[name][kept], np.array(each.spans)[kept]

    (now, now_spans), (before, before_spans) = supplied(run), supplied(base)
    if not len(now) or not len(before):
        return limit - now.min(initial=np.inf)
    grace = 0.02 * sum(base.spans) + max(now_spans.sum() - before_spans.sum(), 0)
    levels = np.unique(np.minimum(np.r_[before, limit], limit))
    # The lowest level may not be passed at all, and each next one for as long as it was before.
    allowed = [before_spans[before < level].sum() + grace for level in levels[1:]]
    worst = levels[0] - now.min() if np.isfinite(now).all() else np.inf
    for level, seconds in zip(levels[1:], allowed, strict=True):
        if now_spans[now < level].sum() > seconds:
            order = np.argsort(now)
            first_too_many = order[np.argmax(now_spans[order].cumsum() > seconds)]
            worst = max(worst, level - now[first_too_many])
    return worst


def broken_rules(
    run: Simulation,
    base: Simulation,
    min_pressure: float = 15,
    no_demand_pressure: float = 0,
    max_velocity: float = 2,
    tank_drop: float = 10,
) -> dict[str, str]:
    """Each rule that `run` breaks, with one place where it does."""
    broken = {}
    for name in base.history:
        limit = min_pressure if name in base.customers else no_demand_pressure
        if not (short := shortfall(run, base, name, limit)) <= 0.02:
            broken["pressure"] = f"{name}: {short:.3f} m short"
    if forced := run.forced_shut - base.forced_shut:
        broken["standby"] = f"{min(forced)} is forced shut"
    for name, before in base.fastest.items():
        if not run.fastest[name] <= max(max_velocity, before) + 0.02:
            broken["velocity"] = f"{name}: {run.fastest[name]:.3f} m/s"
    for name, flows in base.pumped.items():
        least = max(max(flow or 0 for flow in flows) / 100, base.trickle)
        now, before = (
            sum(
                t
                for q, t in zip(x.pumped[name], x.spans, strict=False)
                if q is not None and q < least
            )
            for x in (run, base)
        )
        was_stalled = any(flow is not None and flow < least for flow in flows)
        if now > before + 0.02 * sum(base.spans) * was_stalled:
            broken["pump"] = f"{name}: stalled for {now} s, against {before} s"
    if run.supplied < 0.999 * base.supplied:
        broken["supply"] = f"{run.supplied / base.supplied:.2%}"
    for name, size in base.tank_range.items():
        level, before = run.tank_lowest[name], base.tank_lowest[name]
        if level < 1e-3 <= before or level < before - tank_drop / 100 * size - 1e-5:
            broken["storage"] = f"{name}: {level:.3f} m against {before:.3f} m"
        if base.horizon and run.exchanged[name] < base.exchanged[name] / 2 - 1e-6:
            broken["turnover"] = f"{name}: {run.exchanged[name] / base.exchanged[name]:.1%}"
        allowed = max(base.supplied / 100, base.trickle) + 1e-6
        if not base.horizon and run.inflow[name] < base.inflow[name] - allowed:
            broken["snapshot"] = f"{name}: {run.inflow[name]:g} against {base.inflow[name]:g}"
    if run.reached < base.reached or (run.unbalanced and not base.unbalanced):
        broken["solvable"] = f"unbalanced at {min(run.unbalanced, default=run.reached)} s"
    if lost := run.cut_off.keys() - base.cut_off.keys():
        broken["solvable"] = f"{min(lost)} is cut off"
    return broken
