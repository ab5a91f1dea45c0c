"""Groups of valves that only help together: those all round a zone with pressure to spare.

To lower a zone by some metres, every junction in it must have them to spare, and every way in
needs a valve. The zone is worth its weight, less a price for each valve. For one drop and one
price, the best zones of the whole network are a minimum cut, and a ladder of each finds them all.
"""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...common.arrays import Floats, Ints, Mask
from ...networks.checks import components
from ...networks.network import Mode
from ...setpoints.optimiser import Optimiser, Placement
from ...setpoints.screening import promise

_LEFT_OUT = 0.003, 0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92
"""The drops to try are those that this share of the network, by weight, cannot spare."""
_PRICES = 0.002, 0.008, 0.03, 0.1
"""Of a valve, as a share of the network's weight. A low one finds small zones too."""
_LEAST_DROP = 1e-3
"""Metres: less to spare than this is rounding."""
_UNITS = 10**6
"""SciPy's flows are whole numbers. The network's weight is this many."""
_BARRED = 2.0
"""A cost that no zone can pay, as all the weights add up to 1."""


class Zone(NamedTuple):
    """The new valves round a zone, the metres by which it can fall, and the AZP that this gains."""

    valves: Placement
    drop: float
    gain: float


def zones(
    optimiser: Optimiser, step: int, valves: Placement, losses: Floats, allowed: Mask
) -> list[Zone]:
    """The zones that `valves` leave at these losses, the best first. `allowed` is by code."""
    circuit, bounds, space = optimiser.circuit, optimiser.bounds, optimiser.space
    unused = np.empty((2, len(allowed)))
    promise(circuit, bounds, space, step, np.array(valves, np.int64), losses, *unused)
    loops = _loops(optimiser, step)
    order = np.argsort(loops.spare, kind="stable")
    picks = np.searchsorted(np.cumsum(loops.weights[order]), _LEFT_OUT)
    drops = np.unique(loops.spare[order[np.minimum(picks, len(order) - 1)]])
    rungs = list(product(drops[drops > _LEAST_DROP], _PRICES))
    if not rungs or not len(loops.inner):
        return []
    drop, price = np.array(rungs).T[:, :, None]
    leak = _leaks(optimiser, step, drop)
    leak[:, [code ^ side for code in valves if code < leak.shape[1] for side in (0, 1)]] = 0
    valved = allowed[: leak.shape[1]] & (leak > price)
    label = _best_zones(loops, loops.spare >= drop, np.where(valved, price, leak))

    weights = np.bincount(label.ravel(), np.tile(loops.weights, len(label)))
    least = np.full(len(weights), np.inf)
    np.minimum.at(least, label.ravel(), np.tile(loops.spare, len(label)))
    rung, arcs = np.nonzero(valved & (label[:, loops.inner] > 0) & (label[:, loops.outer] == 0))
    ways_in = defaultdict(list)
    for zone, arc in zip(label[rung, loops.inner[arcs]].tolist(), arcs.tolist(), strict=True):
        ways_in[zone].append(arc)
    found = (Zone(tuple(each), least[k], least[k] * weights[k]) for k, each in ways_in.items())
    return sorted(found, key=lambda zone: -zone.gain)


class _Loops(NamedTuple):
    """The network without its trees, each of which counts as part of the node that it hangs from.

    An arc is a link in one direction, and has the code of the valve that points that way.
    """

    weights: Floats
    spare: Floats
    outer: Ints
    inner: Ints


def _loops(optimiser: Optimiser, step: int) -> _Loops:
    """At the optimiser's current point."""
    circuit, bounds, limits = optimiser.circuit, optimiser.bounds, optimiser.problem.limits
    links = int(circuit.chain_start[-1])
    root = list(range(len(bounds.weights)))
    for a, b in zip(circuit.before[links:].tolist(), circuit.after[links:].tolist(), strict=True):
        root[b] = root[a]
    nodes, place = np.unique(root, return_inverse=True)
    can_fall = np.zeros(len(root), bool)
    junctions = optimiser.problem.layout.node_place[: limits.head_min.shape[1]]
    can_fall[junctions] = limits.head_min[step] < limits.head_max[step]
    spare = np.full(len(nodes), bounds.most_loss)
    np.minimum.at(spare, place, np.where(can_fall, optimiser.space.head - bounds.head_min[step], 0))
    ends = place[np.c_[circuit.before[:links], circuit.after[:links]]]
    weights = np.bincount(place, bounds.weights).astype(float)
    return _Loops(weights, spare, ends.ravel(), ends[:, ::-1].ravel())


def _leaks(optimiser: Optimiser, step: int, drop: Floats) -> Floats:
    """Drops × arcs: the share of all demand that would run in by an arc without a new valve.

    A thin pipe can do without a valve, as the zone's customers use up what it lets in.
    """
    circuit, bounds, space = optimiser.circuit, optimiser.bounds, optimiser.space
    demand = np.abs(optimiser.problem.network.demand[step]).sum() + 1e-9
    chain = circuit.chain_of[: circuit.chain_start[-1]]
    slope = np.bincount(chain, space.work.slope[: len(chain)])[chain] + 1e-12
    stiffness = circuit.stiffness[chain] + 1e-12
    flow = np.minimum(drop / np.abs(slope), np.sqrt(drop / np.abs(stiffness)))
    flow[:, circuit.mode[step, chain] != Mode.FREE] = 0
    leak = np.repeat(np.minimum(flow / demand, _BARRED), 2, axis=1)
    # A device keeps its state only while the head across it stays within bounds. One that
    # is open at this step lets water in like any pipe.
    held = bounds.held
    across = space.head[circuit.before[held]] - space.head[circuit.after[held]]
    surplus = across - space.work.loss[held]
    leak[:, 2 * held] += _BARRED * (drop > bounds.surplus_max[step] - surplus)
    leak[:, 2 * held + 1] += _BARRED * (drop > surplus - bounds.surplus_min[step])
    return np.minimum(leak, _BARRED)


def _best_zones(loops: _Loops, able: Mask, cost: Floats) -> Ints:
    """Rungs × nodes: a number for each zone, and 0 outside them.

    `able` nodes may be in a zone, and `cost` is for each arc that enters one. All the rungs
    are solved at once, as copies of the network between one source and one sink.
    """
    # Here, as it brings in SciPy's linear algebra, which a solve for one valve need not wait for.
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    node = np.where(able, np.cumsum(able).reshape(able.shape) + 1, 0)
    sink, source = 0, 1
    size = node.max() + 1
    inner, outer = node[:, loops.inner], node[:, loops.outer]
    arcs = (inner > sink) & (inner != outer)
    tails = np.r_[np.full(able.sum(), source), inner[arcs]]
    tips = np.r_[node[able], outer[arcs]]
    capacity = np.r_[np.broadcast_to(loops.weights, able.shape)[able], cost[arcs]]
    graph = csr_array(((capacity * _UNITS).astype(np.int32), (tails, tips)), (size, size))
    left = graph - maximum_flow(graph, source, sink).flow
    left.eliminate_zeros()
    inside = np.zeros(size, bool)
    inside[breadth_first_order(left, source, return_predecessors=False)[1:]] = True
    joins = inside[tails] & inside[tips] & (capacity > 0)
    return np.where(inside, components(size, tails[joins], tips[joins]), 0)[node]
