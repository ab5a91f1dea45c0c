"""One time step's problem in the valve losses, and its linear program at the current point.

A valve is a code: twice its link in the circuit, plus one if it points against the link.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.jit import helper, inner, kernel
from ..hydraulics.circuit import Circuit
from ..hydraulics.newton import Workspace, new_workspace
from ..hydraulics.sparse_lu import Factors, new_factors
from ..networks.network import Mode
from ..problem.problem import Problem
from .simplex import LinearProgram, new_program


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
    credit: Floats
    """Steps × links, if any valve is to be reset: its loss in the base state, which it may shed."""


class Space(NamedTuple):
    """The current point, and room to work."""

    work: Workspace
    lp: LinearProgram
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
    least: Floats
    most: Floats
    inverse: Factors


def existing_losses(problem: Problem) -> Floats:
    """Steps × links: what each adjusted valve loses as it is set now."""
    network, baseline, links = problem.network, problem.baseline, problem.adjusted
    losses = np.zeros(baseline.flow.shape)
    surplus = (network.drop(baseline.head) - problem.law.loss(baseline.flow))[:, links]
    mode = network.devices.mode[:, np.searchsorted(network.devices.links, links)]
    losses[:, links] = np.where(mode == Mode.FREE, np.maximum(surplus, 0), 0)
    return losses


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
        credit=layout.to_links(existing_losses(problem))
        if len(problem.adjusted)
        else np.zeros((0, 0)),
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
        least=np.zeros(max(nodes, links)),
        most=np.zeros(max(nodes, links)),
        inverse=new_factors(circuit.pattern),
    )


@kernel
def sign_of(valve: int) -> float:
    return 1.0 - 2 * (valve & 1)


@inner
def credit_of(bounds: Bounds, step: int, valve: int) -> float:
    return bounds.credit[step, valve >> 1] if len(bounds.credit) else 0.0


@kernel
def copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def dot(a: Floats, b: Floats) -> float:
    """In four sums, which do not wait for each other."""
    first = second = third = fourth = 0.0
    for block in range(len(a) // 4):
        first += a[4 * block] * b[4 * block]
        second += a[4 * block + 1] * b[4 * block + 1]
        third += a[4 * block + 2] * b[4 * block + 2]
        fourth += a[4 * block + 3] * b[4 * block + 3]
    for index in range(len(a) - len(a) % 4, len(a)):
        first += a[index] * b[index]
    return first + second + third + fourth


@inner
def measure(
    circuit: Circuit, bounds: Bounds, space: Space, step: int, valves: Ints
) -> tuple[float, float]:
    """The weighted head at the current point, and its worst violation."""
    head, flow, worst = space.head, space.flow, 0.0
    low, high = bounds.head_min[step], bounds.head_max[step]
    for node in range(len(head)):
        if head[node] < low[node] or head[node] > high[node]:
            worst = max(worst, low[node] - head[node], head[node] - high[node])
    low, high = bounds.flow_min[step], bounds.flow_max[step]
    for link in range(len(flow)):
        if flow[link] < low[link] or flow[link] > high[link]:
            excess = max(low[link] - flow[link], flow[link] - high[link])
            worst = max(worst, bounds.flow_weight[link] * excess)
    for index, link in enumerate(bounds.held):
        surplus = head[circuit.before[link]] - head[circuit.after[link]] - space.work.loss[link]
        worst = max(
            worst,
            bounds.surplus_min[step, index] - surplus,
            surplus - bounds.surplus_max[step, index],
        )
    for valve in valves:
        worst = max(worst, -sign_of(valve) * flow[valve >> 1] * bounds.flow_weight[valve >> 1])
    return dot(bounds.weights, head), worst


@inner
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


@inner
def _ranges(
    lp: LinearProgram, n: int, now: Floats, slopes: Floats, least: Floats, most: Floats
) -> None:
    """The least and the most that each head or flow can become within the program's box."""
    for index in range(len(least)):
        least[index] = most[index] = now[index]
    for j in range(n):
        low, high, slope = lp.low[j], lp.high[j], slopes[j]
        for index in range(len(least)):
            a, b = slope[index] * low, slope[index] * high
            least[index] += a if a < b else b
            most[index] += b if a < b else a


@helper
def linearise(circuit: Circuit, bounds: Bounds, space: Space, step: int, valves: Ints) -> int:
    """Fill the program from the slopes, with only the rows within reach. Returns their number."""
    lp, head, flow, n, m = space.lp, space.head, space.flow, len(valves), 0
    head_slope, flow_slope, nodes = space.head_slope, space.flow_slope, len(space.head)
    for j in range(n):
        lp.low[j] = max(-space.loss[j] - credit_of(bounds, step, valves[j]), -space.reach[j])
        lp.high[j] = min(bounds.most_loss - space.loss[j], space.reach[j])
        lp.cost[j] = dot(bounds.weights, head_slope[j]) + 1e-10  # no loss that gains nothing

    low, high = bounds.head_min[step], bounds.head_max[step]
    least, most = space.least, space.most
    _ranges(lp, n, head, head_slope, least[:nodes], most)
    for node in range(nodes):
        if least[node] < low[node]:
            m = _add_row(space, n, m, head_slope, node, node, -1.0, head[node] - low[node])
        if most[node] > high[node]:
            m = _add_row(space, n, m, head_slope, node, node, 1.0, high[node] - head[node])
    low, high = bounds.flow_min[step], bounds.flow_max[step]
    _ranges(lp, n, flow, flow_slope, least[: circuit.chain_start[-1]], most)
    for link in range(circuit.chain_start[-1]):
        weight, source = bounds.flow_weight[link], nodes + link
        if least[link] < low[link]:
            m = _add_row(space, n, m, flow_slope, link, source, -weight, flow[link] - low[link])
        if most[link] > high[link]:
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
