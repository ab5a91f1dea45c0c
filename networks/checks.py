"""Refuse models that EPANET opens but that cannot be meant, and name what is approximated."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..common.arrays import Floats, Ints, Mask
from ..common.errors import InputError, count, some
from .network import Kind, Mode, Network
from .source import Source
from .toolkit import Count, LinkValue, NodeValue, Project
from .window import clock

MAX_LINKS = 1_000_000
MAX_STEPS = 10_000
MAX_LINK_STEPS = 50_000_000
SMALLEST_DIAMETER = 1e-3
_TANK = 2


def pick(ids: Sequence[str], mask: Mask) -> list[str]:
    return [ids[index] for index in np.flatnonzero(mask).tolist()]


def check_text(source: Source) -> None:
    """What can be refused before EPANET spends time on the file."""
    sizes: dict[str, int] = {}
    for name, _, body in source.sections():
        sizes[name] = sizes.get(name, 0) + sum(line.lstrip()[:1] not in ";" for line in body)
    if not sizes.get("JUNCTIONS"):
        raise InputError(f"{source.name}: no [JUNCTIONS] found; is this an EPANET .inp file?")
    check_size(source, sum(sizes.get(name, 0) for name in ("PIPES", "PUMPS", "VALVES")), 1)


def check_size(source: Source, links: int, steps: int) -> None:
    if links > MAX_LINKS or steps > MAX_STEPS or links * steps > MAX_LINK_STEPS:
        raise InputError(
            f"{source.name}: {count(links, 'link')} × {count(steps, 'step')} is over the limits of "
            f"{MAX_LINKS:,} links, {MAX_STEPS:,} steps and {MAX_LINK_STEPS:,} links × steps"
        )


def components(nodes: int, tail: Ints, tip: Ints) -> Ints:
    """A label for each node, shared by the nodes that these links connect."""
    graph = sparse.csr_array((np.ones(len(tail)), (tail, tip)), shape=(nodes, nodes))
    return connected_components(graph, directed=False)[1]


def check_connected(
    source: Source, node_ids: Sequence[str], junctions: int, tail: Ints, tip: Ints
) -> None:
    if junctions == len(node_ids):
        raise InputError(f"{source.name}: the model has no reservoir or tank")
    label = components(len(node_ids), tail, tip)
    if stranded := pick(node_ids, ~np.isin(label, label[junctions:])):
        raise InputError(
            f"{source.name}: unconnected junction {some(stranded)}: "
            "no links lead from it to a reservoir or tank"
        )


def check_diameters(source: Source, ids: Sequence[str], diameter: Floats, pipe: Mask) -> None:
    if thin := pick(ids, pipe & (diameter < SMALLEST_DIAMETER)):
        raise InputError(
            f"{source.name}: placeholder diameter, under 1 mm, on pipe {some(thin)}; "
            "this is a design problem whose pipes still need sizes"
        )


def cut_off(network: Network, step: int, also_closed: Mask | None = None) -> Mask:
    """The nodes that no open link joins to a source."""
    carries = np.ones(network.n_links, bool) if also_closed is None else ~also_closed
    carries[network.devices.links[network.devices.mode[step] == Mode.CLOSED]] = False
    label = components(len(network.node_ids), network.tail[carries], network.tip[carries])
    return ~np.isin(label, label[network.n_junctions :])


def check_supplied(network: Network) -> None:
    """A junction with demand that closed links cut off has no meaningful head."""
    for step in np.flatnonzero((network.devices.mode == Mode.CLOSED).any(axis=1)).tolist():
        wants = np.abs(network.demand[step]) > 1e-6
        if dry := pick(network.node_ids, cut_off(network, step)[: network.n_junctions] & wants):
            raise InputError(
                f"{network.source.name}: at {clock(network.times[step])} closed links or an "
                f"empty tank cut junction {some(dry)} off from every source, though it has demand"
            )


def approximations(
    project: Project, node_ids: Sequence[str], link_ids: Sequence[str], kind: Ints
) -> Iterator[str]:
    """One warning for each part of the model that is frozen or approximated."""
    if not any(row[0].upper().startswith("UNIT") for _, row in project.source.rows("OPTIONS")):
        yield "the file has no UNITS line, so GPM is assumed, with lengths in feet"
    sources = range(len(node_ids) - project.get("getcount", Count.SOURCES), len(node_ids))
    tanks = [node_ids[node] for node in sources if project.get("getnodetype", node + 1) == _TANK]
    leaks = (project.links(LinkValue.LEAK_AREA) > 0) | (project.links(LinkValue.LEAK_EXPANSION) > 0)
    regulators = np.isin(kind, (Kind.PRV, Kind.PSV, Kind.FCV))
    others = np.isin(kind, (Kind.PBV, Kind.GPV, Kind.PCV))
    for noun, ids, kept in (
        ("tank", tanks, "heads"),
        ("pump", pick(link_ids, kind == Kind.PUMP), "switching, speed and local curve"),
        ("check valve", pick(link_ids, kind == Kind.CHECK_VALVE), "open or shut state"),
        ("control valve", pick(link_ids, regulators), "setting and state"),
        ("PBV, GPV or PCV valve", pick(link_ids, others), "local head loss curve"),
        ("emitter", pick(node_ids, project.nodes(NodeValue.EMITTER) > 0), "outflow"),
        ("leaking pipe", pick(link_ids, leaks), "[LEAKAGE] outflow"),
    ):
        if ids:
            yield f"{count(len(ids), noun)} ({some(ids)}): {kept} frozen as in the no-valve run"
    if project.get("getdemandmodel", kinds="iddd")[0]:
        yield "pressure-driven demand: frozen at what the no-valve run delivers"
    for noun, what in (("control", Count.CONTROLS), ("rule", Count.RULES)):
        if number := project.get("getcount", what):
            yield f"{count(number, noun)}: actions frozen as in the no-valve run"
