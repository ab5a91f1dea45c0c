"""One time step's problem in the valve losses, and its linear program at the current point.

A valve is a code: twice its link in the circuit, plus one if it points against the link.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.jit import kernel
from ...hydraulics.circuit import Circuit
from ...hydraulics.newton import Workspace, new_workspace
from ...problem.problem import Problem
from .simplex import Program, new_program


class Bounds(NamedTuple):
    """A problem's objective and limits, in its circuit's numbering."""

    weights: Floats
    head_min: Floats
    head_max: Floats
    flow_min: Floats
    flow_max: Floats
    flow_weight: Floats
    """Turns a flow's violation into something like metres."""
    held: Ints
    surplus_min: Floats
    surplus_max: Floats
    most_loss: float
    base_head: Floats
    base_flow: Floats


class Space(NamedTuple):
    """The current point, and room to work."""

    work: Workspace
    lp: Program
    head: Floats
    flow: Floats
    loss: Floats
    head_slope: Floats
    flow_slope: Floats
    """Valves × nodes, and valves × links."""
    reach: Floats
    last_step: Floats
    row_source: Ints
    """A row's node, or the number of nodes plus its link, or −1."""
    row_scale: Floats
    iterations: Ints


def new_bounds(problem: Problem, base_head: Floats, base_flow: Floats) -> Bounds:
    network, layout, limits = problem.network, problem.layout, problem.limits
    sources = np.full(network.source_head.shape, np.inf)
    # What a device holds, the hydraulics hold already.
    head_free = np.where(limits.head_min == limits.head_max, np.inf, 0)
    flow_free = np.where(limits.flow_min == limits.flow_max, np.inf, 0)
    low, high = limits.flow_min - flow_free, limits.flow_max + flow_free
    along = layout.link_sign > 0
    surplus_free = np.where(limits.surplus_min == limits.surplus_max, np.inf, 0)
    highest = network.with_sources(limits.head_max).max()
    return Bounds(
        weights=layout.to_nodes(np.r_[problem.weights, np.zeros(len(sources.T))]),
        head_min=layout.to_nodes(np.hstack([limits.head_min - head_free, -sources])),
        head_max=layout.to_nodes(np.hstack([limits.head_max + head_free, sources])),
        flow_min=layout.to_links(np.where(along, low, -high)),
        flow_max=layout.to_links(np.where(along, high, -low)),
        flow_weight=layout.to_links(np.maximum(10 / limits.flow_scale, 50)),
        held=layout.link_place[network.held],
        surplus_min=np.ascontiguousarray(limits.surplus_min - surplus_free),
        surplus_max=np.ascontiguousarray(limits.surplus_max + surplus_free),
        most_loss=float(highest - network.with_sources(limits.head_min).min()),
        base_head=base_head,
        base_flow=base_flow,
    )


def new_space(circuit: Circuit, bounds: Bounds, valves: int) -> Space:
    nodes, links = len(bounds.weights), len(circuit.before)
    rows = 2 * (nodes + links + len(bounds.held)) + valves
    return Space(
        work=new_workspace(circuit),
        lp=new_program(valves, rows),
        head=np.zeros(nodes),
        flow=np.zeros(links),
        loss=np.zeros(valves),
        head_slope=np.zeros((valves, nodes)),
        flow_slope=np.zeros((valves, links)),
        reach=np.zeros(valves),
        last_step=np.zeros(valves),
        row_source=np.zeros(rows, np.int64),
        row_scale=np.zeros(rows),
        iterations=np.zeros(1, np.int64),
    )


@kernel
def sign_of(valve: int) -> float:
    return 1.0 - 2 * (valve & 1)


@kernel
def copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def measure(
    circuit: Circuit, bounds: Bounds, space: Space, step: int, valves: Ints
) -> tuple[float, float]:
    """The weighted head at the current point, and its worst violation."""
    head, flow, total, worst = space.head, space.flow, 0.0, 0.0
    low, high = bounds.head_min[step], bounds.head_max[step]
    for node in range(len(head)):
        total += bounds.weights[node] * head[node]
        worst = max(worst, low[node] - head[node], head[node] - high[node])
    low, high = bounds.flow_min[step], bounds.flow_max[step]
    for link in range(len(flow)):
        worst = max(
            worst, bounds.flow_weight[link] * max(low[link] - flow[link], flow[link] - high[link])
        )
    for index, link in enumerate(bounds.held):
        surplus = head[circuit.before[link]] - head[circuit.after[link]] - space.work.loss[link]
        worst = max(
            worst,
            bounds.surplus_min[step, index] - surplus,
            surplus - bounds.surplus_max[step, index],
        )
    for valve in valves:
        worst = max(worst, -sign_of(valve) * flow[valve >> 1] * bounds.flow_weight[valve >> 1])
    return total, worst


@kernel
def _add_row(
    space: Space,
    n: int,
    m: int,
    slopes: Floats,
    index: int,
    source: int,
    scale: float,
    slack: float,
) -> int:
    for j in range(n):
        space.lp.rows[m, j] = scale * slopes[j, index]
    space.lp.slack[m], space.row_source[m], space.row_scale[m] = abs(scale) * slack, source, scale
    return m + 1


@kernel
def _range(lp: Program, n: int, slopes: Floats, index: int) -> tuple[float, float]:
    """The least and the most that a head or flow can change within the program's box."""
    least, most = 0.0, 0.0
    for j in range(n):
        a, b = slopes[j, index] * lp.low[j], slopes[j, index] * lp.high[j]
        least += min(a, b)
        most += max(a, b)
    return least, most


@kernel
def linearise(circuit: Circuit, bounds: Bounds, space: Space, step: int, valves: Ints) -> int:
    """Fill the program from the slopes, with only the rows within reach. Returns their number."""
    lp, head, flow, n, m = space.lp, space.head, space.flow, len(valves), 0
    head_slope, flow_slope, nodes = space.head_slope, space.flow_slope, len(space.head)
    for j in range(n):
        lp.low[j] = max(-space.loss[j], -space.reach[j])
        lp.high[j] = min(bounds.most_loss - space.loss[j], space.reach[j])
        cost = 0.0
        for node in range(nodes):
            cost += bounds.weights[node] * head_slope[j, node]
        lp.cost[j] = cost + 1e-10  # a loss that gains nothing is not taken

    low, high = bounds.head_min[step], bounds.head_max[step]
    for node in range(nodes):
        least, most = _range(lp, n, head_slope, node)
        if head[node] + least < low[node]:
            m = _add_row(space, n, m, head_slope, node, node, -1.0, head[node] - low[node])
        if head[node] + most > high[node]:
            m = _add_row(space, n, m, head_slope, node, node, 1.0, high[node] - head[node])
    low, high = bounds.flow_min[step], bounds.flow_max[step]
    for link in range(circuit.chain_start[-1]):
        least, most = _range(lp, n, flow_slope, link)
        weight, source = bounds.flow_weight[link], nodes + link
        if flow[link] + least < low[link]:
            m = _add_row(space, n, m, flow_slope, link, source, -weight, flow[link] - low[link])
        if flow[link] + most > high[link]:
            m = _add_row(space, n, m, flow_slope, link, source, weight, high[link] - flow[link])
    for valve in valves:
        link = valve >> 1
        weight = sign_of(valve) * bounds.flow_weight[link]
        m = _add_row(
            space, n, m, flow_slope, link, nodes + link, -weight, sign_of(valve) * flow[link]
        )
    for index, link in enumerate(bounds.held):
        inlet, outlet = circuit.before[link], circuit.after[link]
        surplus = head[inlet] - head[outlet] - space.work.loss[link]
        for side, limit in (
            (-1.0, bounds.surplus_min[step, index]),
            (1.0, bounds.surplus_max[step, index]),
        ):
            if abs(limit) < np.inf:
                for j in range(n):
                    drop = head_slope[j, inlet] - head_slope[j, outlet]
                    lp.rows[m, j] = side * (drop - space.work.slope[link] * flow_slope[j, link])
                lp.slack[m], space.row_source[m] = side * (limit - surplus), -1
                m += 1
    return m
