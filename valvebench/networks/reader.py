"""Read a model through EPANET, and run its no-valve simulation.

UTF-8, UTF-16, any line ends and NUL padding are read. A file that is not Unicode is read as
Windows-1252 with a warning, or as `--encoding` says.

- With no `UNITS` line, flows are in GPM, as in EPANET.
- A no-break space is part of the ID that it is inside, and anywhere else a space.
- EPANET 1's inline pump curves, and `MULTIPLY` in `[DEMANDS]`, are rewritten with a warning.
- An island without demand is left out, and one with demand is refused.
- Customers whom closed links cut off are checked while supplied, and left out of AZP. The frozen
  problem refuses them, unless their demand is pressure-driven.
- A valve that cannot both keep its setting and pass the demand behind it is refused.
- Pipes under 1 mm across are refused, as the placeholders of a sizing problem.
- A zone that is fed only through an active FCV or PSV keeps EPANET's heads.
- A model with patterns and a duration of 0 is run for as long as its window asks.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.errors import InputError, some
from ..epanet.diagnose import explain_not_a_number
from ..epanet.inp_file import InpFile
from ..epanet.patterns import cycle_of
from ..epanet.simulate import Halted, simulate, stop_at
from ..epanet.toolkit import Count, LinkValue, NodeValue, Option, Project, Time, open_project
from ..epanet.units import WATER_VISCOSITY, Units
from ..epanet.window import Window, clock
from . import checks
from .devices import freeze_devices
from .network import Kind, Network, Tanks

_OPEN = 3
_TANK = 2
_OF_NODES = NodeValue.HEAD, NodeValue.PRESSURE, NodeValue.DEMAND, NodeValue.FULL_DEMAND
_OF_LINKS = LinkValue.FLOW, LinkValue.STATE, LinkValue.SETTING


def read_network(inp: InpFile, window: Window | None = None, frozen: bool = True) -> Network:
    """The `frozen` problem has no meaning where customers are cut off, and is then refused."""
    checks.check_text(inp)
    window = window or Window()
    try:
        with open_project(inp) as project:
            network = _read(project, window, frozen)
        network = checks.without_the_cut_off(network, refuse=frozen)
        checks.check_sane(network)
    except InputError:
        if not window.reach or window.duration or window.start:
            raise
        # The model may break down past its duration. The check then finds out how far it goes.
        return read_network(inp, replace(window, reach=0), frozen)
    return network


def _read(project: Project, window: Window, is_frozen: bool) -> Network:
    inp = project.inp
    n_nodes, n_links = project.get("getcount", Count.NODES), project.get("getcount", Count.LINKS)
    junctions = n_nodes - project.get("getcount", Count.SOURCES)
    duration = project.get("gettimeparam", Time.DURATION, kinds="l")
    reach = window.reach
    if is_frozen and window.duration and not duration:
        # A file that is saved as a snapshot still has patterns for any window that is asked for.
        reach = max(reach, window.start + window.duration)
    lengthened = duration < reach and cycle_of(project)
    try:
        times = window.times(reach if lengthened else duration)
    except InputError as error:
        raise InputError(f"{inp.name}: {error}") from None
    checks.check_size(inp, n_links, len(times))

    units = Units.of(project.get("getflowunits"))
    formula = ("H-W", "D-W", "C-M")[
        int(project.get("getoption", Option.HEADLOSS_FORMULA, kinds="d"))
    ]
    node_ids, link_ids = project.ids("node", n_nodes), project.ids("link", n_links)
    indices = range(1, n_links + 1)
    kind = np.array([project.get("getlinktype", link) for link in indices], np.int64)
    ends = [project.get("getlinknodes", link, kinds="ii") for link in indices]
    tail, tip = np.array(ends, np.int64).reshape(-1, 2).T.copy() - 1
    joined = checks.connected(inp, n_nodes, junctions, tail, tip)
    warnings = [*inp.warnings, *checks.assumptions(inp)]
    warnings += checks.check_islands(project, node_ids, ~joined)
    sources = range(junctions, n_nodes)
    tanks = np.array([n for n in sources if project.get("getnodetype", n + 1) == _TANK], np.int64)
    frozen = tuple(checks.frozen_parts(project, node_ids, link_ids, kind, tanks))

    # From here on, numbers skip any dry island.
    nodes, kept, place = np.flatnonzero(joined), np.flatnonzero(joined[tail]), joined.cumsum() - 1
    node_ids, link_ids = (
        tuple(checks.pick(node_ids, joined)),
        tuple(checks.pick(link_ids, joined[tail])),
    )
    junctions, kind = int(joined[:junctions].sum()), kind[kept]
    tail, tip = place[tail[kept]], place[tip[kept]]
    pipe = kind <= Kind.PIPE
    diameter = project.links(LinkValue.DIAMETER)[kept] * units.diameter
    elevation = project.nodes(NodeValue.ELEVATION)[nodes] * units.length
    checks.check_diameters(inp, link_ids, diameter, pipe)
    bottom, top = (
        elevation[place[tanks]] + project.nodes(level)[tanks] * units.length
        for level in (NodeValue.MIN_LEVEL, NodeValue.MAX_LEVEL)
    )
    driven, _, full_supply, _ = project.get("getdemandmodel", kinds="iddd")

    run = _simulate(project, times, nodes, kept, warnings)
    head, flow = run["HEAD"] * units.length, run["FLOW"] * units.flow
    if not (np.isfinite(head).all() and np.isfinite(flow).all()):
        raise InputError(explain_not_a_number(inp))
    pressure_unit = pressure_unit_of(run["PRESSURE"][0], head[0] - elevation)
    # EPANET's figure is the base head, which a pattern may multiply.
    reservoirs = np.setdiff1d(np.arange(junctions, len(nodes)), place[tanks])
    elevation[reservoirs] = head[:, reservoirs].min(axis=0)
    emitters = project.nodes(NodeValue.EMITTER)[nodes[:junctions]] > 0
    emitters &= bool(project.get("getoption", Option.EMITTER_BACKFLOW, kinds="d"))

    links = np.flatnonzero((kind != Kind.PIPE) | (run["STATE"] < _OPEN).any(axis=0))
    setting = run["SETTING"][:, links]
    regulated = np.where(kind == Kind.PSV, tail, tip)[links]
    devices = freeze_devices(
        project,
        units,
        links,
        kept[links],
        kind[links],
        diameter[links],
        run["STATE"][:, links].astype(np.int64),
        setting,
        flow[:, links],
        drop=head[:, tail[links]] - head[:, tip[links]],
        held_head=elevation[regulated] + setting / pressure_unit,
    )
    return Network(
        inp=inp,
        units=units,
        formula=formula,
        viscosity=project.get("getoption", Option.VISCOSITY, kinds="d") * WATER_VISCOSITY,
        pressure_unit=pressure_unit,
        duration=duration,
        times=np.array(times),
        step=window.step,
        node_ids=node_ids,
        elevation=elevation,
        coordinates=project.coordinates(n_nodes)[nodes],
        demand=run["DEMAND"][:, :junctions] * units.flow,
        has_demand=run["FULL_DEMAND"][:, :junctions].max(axis=0) > 0,
        source_head=head[:, junctions:].copy(),
        link_ids=link_ids,
        kind=kind,
        tail=tail,
        tip=tip,
        length=np.where(pipe, project.links(LinkValue.LENGTH)[kept] * units.length, 0.0),
        diameter=diameter,
        roughness=project.links(LinkValue.ROUGHNESS)[kept]
        * (1e-3 * units.length if formula == "D-W" else 1),
        minor_loss=project.links(LinkValue.MINOR_LOSS)[kept],
        devices=devices,
        epanet_head=head[:, :junctions].copy(),
        epanet_flow=flow,
        epanet_lowest=run["LOWEST"][:junctions] * units.length,
        warnings=tuple(warnings),
        start_clock=project.get("gettimeparam", Time.START_CLOCK, kinds="l"),
        tanks=Tanks(place[tanks], bottom, top),
        full_supply_pressure=full_supply / pressure_unit if driven else None,
        frozen=frozen,
        epanet_nodes=nodes,
        epanet_links=kept,
        sucking_emitters=tuple(np.flatnonzero(emitters).tolist()),
    )


def _simulate(
    project: Project, times: Sequence[int], nodes: Ints, links: Ints, warnings: list[str]
) -> dict[str, Floats]:
    """Steps × elements in the file's units, by the value's name. Appends to `warnings`.

    Unless `times` is a range, it must hold times at which EPANET solves anyway.
    """
    duration, end = project.get("gettimeparam", Time.DURATION, kinds="l"), times[-1] + 1
    project.set_time(Time.DURATION, duration := max(duration, times[-1]))
    if duration and isinstance(times, range):
        stop_at(project, times)
        end = times[-1] + times.step
    steps, lowest, unbalanced = np.array(times), np.full(len(nodes), np.inf), []
    places = {x.name: nodes for x in _OF_NODES} | {x.name: links for x in _OF_LINKS}
    run = {name: np.full((len(steps), len(each)), np.nan) for name, each in places.items()}
    try:
        for batch in simulate(project, times[-1], (*_OF_NODES, *_OF_LINKS), [end]):
            heads = batch.values["HEAD"][batch.times >= times[0]][:, nodes]
            lowest = np.minimum(lowest, heads.min(axis=0, initial=np.inf))
            rows = np.flatnonzero(np.isin(batch.times, steps))
            for name, each in places.items():
                run[name][np.searchsorted(steps, batch.times[rows])] = batch.values[name][rows][
                    :, each
                ]
            unbalanced += [clock(time) for time in batch.unbalanced if time in times]
            if batch.ends[-1] >= end:
                break
    except Halted as error:
        if error.time <= times[-1]:
            raise
    if unbalanced:
        warnings.append(f"EPANET's own run does not converge at {some(unbalanced)}")
    return run | {"LOWEST": lowest}


def pressure_unit_of(reported: Floats, metres: Floats) -> float:
    """Ask EPANET, as the factor depends on the pressure units and the specific gravity."""
    node = np.argmax(np.abs(metres))
    return float(reported[node] / metres[node]) if metres[node] else 1.0
