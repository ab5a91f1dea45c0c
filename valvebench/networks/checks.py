"""Refuse models that EPANET opens but that cannot be meant, and name what is approximated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Floats, Ints, Mask
from ..common.errors import InputError, count, some
from ..epanet.inp_file import InpFile
from ..epanet.toolkit import Count, LinkValue, NodeValue, Project
from .network import Kind, Mode, Network

MAX_LINKS = 1_000_000
MAX_STEPS = 10_000
MAX_LINK_STEPS = 50_000_000
SMALLEST_DIAMETER = 1e-3
ABSURD = 1000.0
"""Metres of head. Only a demand that no water can reach makes EPANET lose so many."""
_MOST_WORDS = 40
"""That EPANET reads of one line."""


def pick(ids: Sequence[str], mask: Mask) -> list[str]:
    return [ids[index] for index in np.flatnonzero(mask).tolist()]


def check_text(inp: InpFile) -> None:
    """What can be refused before EPANET spends time on the file."""
    sizes: dict[str, int] = {}
    for name, _, body in inp.sections():
        sizes[name] = sizes.get(name, 0) + sum(line.lstrip()[:1] not in ";" for line in body)
    if not sizes.get("JUNCTIONS"):
        raise InputError(f"{inp.name}: no [JUNCTIONS] found; is this an EPANET .inp file?")
    check_size(inp, sum(sizes.get(name, 0) for name in ("PIPES", "PUMPS", "VALVES")), 1)


def check_size(inp: InpFile, links: int, steps: int) -> None:
    if links > MAX_LINKS or steps > MAX_STEPS or links * steps > MAX_LINK_STEPS:
        raise InputError(
            f"{inp.name}: {count(links, 'link')} × {count(steps, 'step')} is over the limits of "
            f"{MAX_LINKS:,} links, {MAX_STEPS:,} steps and {MAX_LINK_STEPS:,} links × steps"
        )


def components(nodes: int, tail: Ints, tip: Ints) -> Ints:
    """A label for each node, shared by the nodes that these links connect."""
    # SciPy's own would bring in its linear algebra, a tenth of the wait for a small solve.
    label = np.arange(nodes)
    while (apart := label[tail] != label[tip]).any():
        tail, tip = tail[apart], tip[apart]
        ends = label[tail], label[tip]
        np.minimum.at(label, np.maximum(*ends), np.minimum(*ends))
        while ((further := label[label]) != label).any():
            label = further
    return label


def connected(inp: InpFile, nodes: int, junctions: int, tail: Ints, tip: Ints) -> Mask:
    """The nodes from which links lead to a reservoir or tank."""
    if junctions == nodes:
        raise InputError(f"{inp.name}: the model has no reservoir or tank")
    label = components(nodes, tail, tip)
    return np.isin(label, label[junctions:])


def check_islands(project: Project, node_ids: Sequence[str], stranded: Mask) -> Iterator[str]:
    """An island with demand is refused. One without gives a warning, and is left out."""
    for node in (np.flatnonzero(stranded) + 1).tolist():
        demands = range(1, project.get("getnumdemands", node) + 1)
        if any(project.get("getbasedemand", node, each, kinds="d") for each in demands):
            raise InputError(
                f"{project.inp.name}: unconnected junction {some(pick(node_ids, stranded))}: "
                "no links lead from it to a reservoir or tank"
            )
    if names := pick(node_ids, stranded):
        yield (
            f"a dry island of {count(len(names), 'junction')} ({some(names)}) has no demand and "
            "no link to a reservoir or tank, and is left out of AZP and the limits"
        )


def check_diameters(inp: InpFile, ids: Sequence[str], diameter: Floats, pipe: Mask) -> None:
    if thin := pick(ids, pipe & (diameter < SMALLEST_DIAMETER)):
        raise InputError(
            f"{inp.name}: placeholder diameter, under 1 mm, on pipe {some(thin)}; "
            "this is a design problem whose pipes still need sizes"
        )


def cut_off(network: Network, step: int, also_closed: Mask | None = None) -> Mask:
    """The nodes that no open link joins to a source."""
    carries = np.ones(network.n_links, bool) if also_closed is None else ~also_closed
    carries[network.devices.links[network.devices.mode[step] == Mode.CLOSED]] = False
    label = components(len(network.node_ids), network.tail[carries], network.tip[carries])
    return ~np.isin(label, label[network.n_junctions :])


def without_the_cut_off(network: Network, refuse: bool) -> Network:
    """A junction with demand that closed links cut off has no meaningful head.

    Unless that is refused, its demand is dropped at those steps, and it is left out of AZP.
    """
    lost, demand = np.zeros(network.demand.shape, bool), network.demand.copy()
    for step in np.flatnonzero((network.devices.mode == Mode.CLOSED).any(axis=1)).tolist():
        dry = cut_off(network, step)[: network.n_junctions]
        if (np.abs(network.demand[step, dry]) > 1e-6).any():
            lost[step] = dry
        # Any less is what EPANET lets leak through closed links, which carry nothing here.
        demand[step, dry] = 0
    if not lost.any():
        return replace(network, demand=demand)
    step = int(lost.any(axis=1).argmax())
    names = pick(network.node_ids, lost[step] & (np.abs(network.demand[step]) > 1e-6))
    cause = (
        f"at {network.when(network.times[step])} closed links or an empty tank cut junction "
        f"{some(names)} off from every source, though it has demand"
    )
    if refuse or lost.any(axis=0).all():
        raise InputError(f"{network.inp.name}: {cause}")
    return replace(
        network,
        demand=demand,
        unsupplied=tuple(np.flatnonzero(lost.any(axis=0)).tolist()),
        warnings=(*network.warnings, f"without valves, {cause}: that zone is left out of AZP"),
    )


def check_sane(network: Network) -> None:
    """Behind a valve that starves a fixed demand, EPANET's heads run to millions of metres."""
    lowest = network.with_sources(network.epanet_head) - network.elevation
    drop = network.drop(network.epanet_head)
    regulators = np.isin(network.kind, (Kind.PRV, Kind.PSV, Kind.FCV))
    starving = regulators & (drop > ABSURD) & (lowest[:, network.tip] < -ABSURD)
    starving &= (np.abs(network.epanet_flow) > 1e-6) & ~np.isin(network.tip, network.unsupplied)
    for step, link in np.argwhere(starving)[:1].tolist():
        raise InputError(
            f"{network.inp.name}: EPANET 2.3's own answer without valves is nonsense: at "
            f"{network.when(network.times[step])} it has {lowest[step, network.tip[link]]:,.0f} m "
            f"of pressure behind {Kind(network.kind[link]).name} {network.link_ids[link]}, which "
            "cannot keep its setting and pass the demand beyond it; change that setting"
        )


def assumptions(inp: InpFile) -> Iterator[str]:
    if not any(row[0].upper().startswith("UNIT") for _, row in inp.rows("OPTIONS")):
        yield "the file has no UNITS line, so GPM is assumed, with lengths in feet"
    yield from long_lines(inp)


def long_lines(inp: InpFile) -> Iterator[str]:
    """EPANET says nothing as it drops the end of a line."""
    for index, row in inp.rows("PATTERNS"):
        if len(row) > _MOST_WORDS:
            yield (
                f"line {index + 1}: EPANET reads only {_MOST_WORDS - 1} of the {len(row) - 1} "
                f"factors of pattern {row[0]} there; split the line to keep the rest"
            )


def frozen_parts(
    project: Project, node_ids: Sequence[str], link_ids: Sequence[str], kind: Ints, tanks: Ints
) -> Iterator[str]:
    """One line for each part of the model that is frozen or approximated."""
    leaks = (project.links(LinkValue.LEAK_AREA) > 0) | (project.links(LinkValue.LEAK_EXPANSION) > 0)
    regulators = np.isin(kind, (Kind.PRV, Kind.PSV, Kind.FCV))
    others = np.isin(kind, (Kind.PBV, Kind.GPV, Kind.PCV))
    for noun, ids, kept in (
        ("tank", [node_ids[node] for node in tanks], "heads"),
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
