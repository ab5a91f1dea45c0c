"""Run a model that someone has edited, and read it by the original's IDs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.errors import InputError, some
from ...epanet.inp_file import InpFile
from ...epanet.toolkit import Count, LinkValue, NodeValue, open_project
from ...epanet.units import Units
from ...networks.network import Kind, Network
from ..model.edits import with_options
from ..model.merge import merged
from ..model.trace import Extremes, Trace, Tracer
from .judge import DayModel
from .scenario import places_in
from .year import GO_ON, Runner

_GROWTH = 1.2
"""A run grows by this factor between two looks at it, as each look renumbers all of it."""


def layout_of(original: Network, model: InpFile) -> Network:
    """`original` with the edited model's nodes and links: as much as a `Tracer` needs."""
    with open_project(model) as project:
        nodes, links = (project.get("getcount", kind) for kind in (Count.NODES, Count.LINKS))
        junctions, units = (
            nodes - project.get("getcount", Count.SOURCES),
            Units.of(project.get("getflowunits")),
        )
        ends = np.array([project.get("getlinknodes", k + 1, kinds="ii") for k in range(links)]) - 1
        edited = replace(
            original,
            inp=model,
            units=units,
            node_ids=project.ids("node", nodes),
            link_ids=project.ids("link", links),
            kind=np.array([project.get("getlinktype", k + 1) for k in range(links)]),
            tail=ends[:, 0],
            tip=ends[:, 1],
            elevation=project.nodes(NodeValue.ELEVATION) * units.length,
            diameter=project.links(LinkValue.DIAMETER) * units.diameter,
            demand=np.zeros((original.n_steps, junctions)),
            epanet_nodes=np.arange(nodes),
            epanet_links=np.arange(links),
        )
    place = places_in(edited.node_ids, original.node_ids)
    wrong = (place < 0) | ((place < junctions) != (np.arange(len(place)) < original.n_junctions))
    if wrong.any():
        names = some(np.array(original.node_ids)[wrong].tolist())
        raise InputError(
            f"{model.name} must keep every node of {original.inp.name} as a junction or a source, "
            f"but not so {names}; give the original first, and then the design"
        )
    edited.elevation[place] = original.elevation
    return replace(edited, tanks=replace(original.tanks, nodes=place[original.tanks.nodes]))


def edited_on(original: InpFile, design: InpFile, day: DayModel) -> InpFile:
    """The design's model for that day."""
    scenario = day.rules.day.scenario
    model = merged(original, design, scenario) if scenario else day.rules.day.applied_to(design)
    return with_options(model, day.options)


def _pump_ids(network: Network) -> tuple[str, ...]:
    return tuple(network.link_ids[link] for link in np.flatnonzero(network.kind == Kind.PUMP))


def long_runner(original: InpFile, design: InpFile, day: DayModel) -> Runner:
    options = (*day.options, *GO_ON)
    return lambda tracer, end, go_on: _run(
        original, design, replace(day, tracer=tracer, options=options), end, go_on
    )


def run_edited(original: InpFile, design: InpFile, day: DayModel) -> Trace:
    """The design's run on that day. A pipe that it has removed carries nothing."""
    most = day.rules.most_instants
    return _run(original, design, day, day.rules.horizon, lambda trace: len(trace.times) < most)


def _run(
    original: InpFile, design: InpFile, day: DayModel, end: int, go_on: Callable[[Trace], bool]
) -> Trace:
    ours = day.rules.network
    theirs = layout_of(ours, model := edited_on(original, design, day))
    nodes, weights = places_in(theirs.node_ids, ours.node_ids), np.zeros(theirs.n_junctions)
    weights[nodes[: ours.n_junctions]] = day.tracer.weights
    tracer = Tracer(theirs, weights)
    tracer.watched = nodes[day.tracer.watched]
    tracer.unsupplied = frozenset(nodes[list(day.tracer.unsupplied)].tolist())
    tracer.sealed = frozenset(nodes[list(day.tracer.sealed)].tolist())
    asked_at = 0

    def now_and_then(so_far: Trace) -> bool:
        nonlocal asked_at
        if len(so_far.times) < _GROWTH * asked_at:
            return True
        asked_at = len(so_far.times)
        return go_on(_renumbered(so_far, ours, theirs))

    return _renumbered(tracer.run(model, [], end, now_and_then), ours, theirs)


def _renumbered(run: Trace, ours: Network, theirs: Network) -> Trace:
    nodes = places_in(theirs.node_ids, ours.node_ids)
    links = places_in(theirs.link_ids, ours.link_ids)
    junctions, sources = nodes[: ours.n_junctions], nodes[ours.n_junctions :] - theirs.n_junctions
    back = dict(zip(nodes.tolist(), range(len(nodes)), strict=True))
    dry = {t: frozenset(back[node] for node in each if node in back) for t, each in run.dry.items()}
    # The velocity rule compares flows, so a pipe of another size has its flow scaled to match.
    kept = links >= 0
    scale = np.where(kept & theirs.is_pipe[links], ours.pipe_area / theirs.pipe_area[links], 0)
    lowest, lowest_at, highest, peak, peak_at, head_seconds, seconds = run.extremes
    # A pump that the design has removed counts as switched off, in a last column.
    pumps = places_in(_pump_ids(theirs), _pump_ids(ours))
    return replace(
        run,
        extremes=Extremes(
            lowest[:, nodes],
            lowest_at[:, nodes],
            highest[nodes],
            peak[:, links] * scale,
            peak_at[:, links],
            head_seconds[nodes],
            seconds[nodes],
        ),
        pumped=[np.append(row, np.inf)[pumps] for row in run.pumped],
        head=run.head[:, nodes],
        flow=run.flow[:, links] * kept,
        passed=run.passed[links] * kept,
        has_demand=run.has_demand[junctions],
        first_negative=run.first_negative[junctions],
        inflow=run.inflow[sources],
        exchanged=run.exchanged[sources],
        dry={time: each for time, each in dry.items() if each},
    )
