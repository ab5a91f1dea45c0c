"""Read a model through EPANET, and run its no-valve simulation."""

from collections import defaultdict

import numpy as np

from ..common.arrays import Floats
from ..common.errors import InputError, some
from . import checks
from .devices import freeze_devices
from .diagnose import explain_not_a_number
from .network import Kind, Network
from .simulate import UNBALANCED, moments
from .source import Source
from .toolkit import Count, LinkValue, NodeValue, Option, Project, Time, open_project
from .units import WATER_VISCOSITY, Units
from .window import Window, clock

_OPEN = 3


def read_network(source: Source, window: Window | None = None) -> Network:
    checks.check_text(source)
    with open_project(source) as project:
        network = _read(project, window or Window())
    checks.check_supplied(network)
    return network


def _read(project: Project, window: Window) -> Network:
    source = project.source
    n_nodes, n_links = project.get("getcount", Count.NODES), project.get("getcount", Count.LINKS)
    junctions = n_nodes - project.get("getcount", Count.SOURCES)
    duration = project.get("gettimeparam", Time.DURATION, kinds="l")
    try:
        times = window.times(duration)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    checks.check_size(source, n_links, len(times))

    units = Units.of(project.get("getflowunits"))
    formula = ("H-W", "D-W", "C-M")[
        int(project.get("getoption", Option.HEADLOSS_FORMULA, kinds="d"))
    ]
    node_ids, link_ids = project.ids("node", n_nodes), project.ids("link", n_links)
    indices = range(1, n_links + 1)
    kind = np.array([project.get("getlinktype", link) for link in indices], np.int64)
    ends = [project.get("getlinknodes", link, kinds="ii") for link in indices]
    tail, tip = np.array(ends, np.int64).reshape(-1, 2).T.copy() - 1
    pipe = kind <= Kind.PIPE
    diameter = project.links(LinkValue.DIAMETER) * units.diameter
    elevation = project.nodes(NodeValue.ELEVATION) * units.length
    checks.check_connected(source, node_ids, junctions, tail, tip)
    checks.check_diameters(source, link_ids, diameter, pipe)

    warnings = [*source.warnings, *checks.approximations(project, node_ids, link_ids, kind)]
    run = _simulate(project, times, warnings)
    head, flow = run["head"] * units.length, run["flow"] * units.flow
    if not (np.isfinite(head).all() and np.isfinite(flow).all()):
        raise InputError(explain_not_a_number(source))
    pressure_unit = _pressure_unit(run["pressure"][0], head[0] - elevation)

    links = np.flatnonzero((kind != Kind.PIPE) | (run["state"] < _OPEN).any(axis=0))
    setting = run["setting"][:, links]
    regulated = np.where(kind == Kind.PSV, tail, tip)[links]
    devices = freeze_devices(
        project,
        units,
        links,
        kind[links],
        diameter[links],
        run["state"][:, links].astype(np.int64),
        setting,
        flow[:, links],
        drop=head[:, tail[links]] - head[:, tip[links]],
        held_head=elevation[regulated] + setting / pressure_unit,
    )
    return Network(
        source=source,
        units=units,
        formula=formula,
        viscosity=project.get("getoption", Option.VISCOSITY, kinds="d") * WATER_VISCOSITY,
        pressure_unit=pressure_unit,
        duration=duration,
        times=np.array(times),
        step=times.step,
        node_ids=node_ids,
        elevation=elevation,
        coordinates=project.coordinates(n_nodes),
        demand=run["demand"][:, :junctions] * units.flow,
        has_demand=run["wanted"][:, :junctions].max(axis=0) > 0,
        source_head=head[:, junctions:].copy(),
        link_ids=link_ids,
        kind=kind,
        tail=tail,
        tip=tip,
        length=np.where(pipe, project.links(LinkValue.LENGTH) * units.length, 0.0),
        diameter=diameter,
        roughness=project.links(LinkValue.ROUGHNESS)
        * (1e-3 * units.length if formula == "D-W" else 1),
        minor_loss=project.links(LinkValue.MINOR_LOSS),
        devices=devices,
        epanet_head=head[:, :junctions].copy(),
        epanet_flow=flow,
        epanet_lowest=run["lowest"][0, :junctions] * units.length,
        warnings=tuple(warnings),
    )


def _simulate(project: Project, times: range, warnings: list[str]) -> dict[str, Floats]:
    """Steps × elements, in the file's units. Appends to `warnings`."""
    samples: dict[str, list[Floats]] = defaultdict(list)
    unbalanced = []
    for now, code in moments(project, times):
        if now >= times[0]:
            head = project.nodes(NodeValue.HEAD)
            samples["lowest"] = [np.min([head, *samples["lowest"]], axis=0)]
        if now not in times:
            continue
        if code == UNBALANCED:
            unbalanced.append(clock(now))
        samples["head"].append(head)
        samples["demand"].append(project.nodes(NodeValue.DEMAND))
        samples["wanted"].append(project.nodes(NodeValue.FULL_DEMAND))
        samples["flow"].append(project.links(LinkValue.FLOW))
        samples["state"].append(project.links(LinkValue.STATE))
        samples["setting"].append(project.links(LinkValue.SETTING))
        if now == times[0]:
            samples["pressure"].append(project.nodes(NodeValue.PRESSURE))
    if unbalanced:
        warnings.append(f"EPANET's own run does not converge at {some(unbalanced)}")
    return {name: np.array(rows) for name, rows in samples.items()}


def _pressure_unit(reported: Floats, metres: Floats) -> float:
    """Ask EPANET, as the factor depends on the pressure units and the specific gravity."""
    node = np.argmax(np.abs(metres))
    return float(reported[node] / metres[node]) if metres[node] else 1.0
