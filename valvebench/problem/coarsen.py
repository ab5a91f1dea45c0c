"""A smaller problem that stands for a whole one: no small branches, merged pipes and fewer steps.

It is an approximation. Demands and weights along a merged pipe move to its ends, and each limit
keeps the room that it had without valves.
"""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..common.arrays import Floats, Ints, Mask
from ..hydraulics.circuit import lay_out
from ..hydraulics.curves import NUMPY
from ..hydraulics.headloss import Law
from ..hydraulics.simulate import State, simulate
from ..hydraulics.skeleton import Skeleton, skeleton_of
from ..networks.network import Devices, Kind, Mode, Network, Tanks
from ..networks.position import Position
from .limits import HEAD_MARGIN, Limits
from .problem import Problem

LARGEST_SHARE = 0.02
"""Of the AZP's weight: no more than about this is removed as one branch or merged as one pipe."""


@dataclass(frozen=True, eq=False)
class Merger:
    """Which links and nodes of a network become which of the smaller one."""

    nodes: Ints
    """The nodes that stay."""
    chains: list[Ints]
    """Each new link's old ones, from its tail to its tip."""
    sign: Floats
    """By old link: −1 where it points against its new one."""
    tail: Ints
    tip: Ints
    shares: sparse.csr_array
    """Old nodes × new: where each one's demand and weight go."""
    nearest: Ints
    """By old node: the new node that keeps its pressure limits."""

    def valves(self, new: Position) -> list[Position]:
        """The old valves that a new one stands for, in the water's order."""
        links = self.chains[new.link][:: new.sign].tolist()
        return [Position(each, bool(self.sign[each] == new.sign)) for each in links]

    def over_chains(self, operation: np.ufunc, values: Any) -> Any:
        """Combine each chain's values, along the last axis."""
        starts = np.cumsum([0, *map(len, self.chains[:-1])])
        return operation.reduceat(values[..., np.concatenate(self.chains)], starts, axis=-1)


def merge(problem: Problem, keep_links: Mask, share: float = LARGEST_SHARE) -> Merger:
    """`keep_links` stay as they are, and so do pumps, fixed valves and whatever can switch."""
    network, devices = problem.network, problem.network.devices
    whole = keep_links | problem.fixed.any(axis=0)
    active = (devices.automatic | (devices.mode != Mode.FREE) | (devices.offset != 0)).any(axis=0)
    whole[devices.links[active]] = True
    if problem.options.candidates is not None:
        whole |= problem.allowed.any(axis=0)
    keep = np.arange(len(network.node_ids)) >= network.n_junctions
    keep[network.tail[whole]] = keep[network.tip[whole]] = True
    weights = np.r_[problem.weights, np.zeros(len(keep) - network.n_junctions)]
    # Keeping the end of a heavy branch makes a chain of its trunk, which may be cut in turn.
    for _ in range(2):
        keep |= _heavy(skeleton_of(network.tail, network.tip, keep), weights.copy(), share)
    skeleton = skeleton_of(network.tail, network.tip, keep)

    size, place = len(keep), np.cumsum(skeleton.kept) - 1
    ends, along = np.array([place, place]), np.zeros(size)
    sign = np.ones(network.n_links)
    sign[skeleton.link] = np.where(skeleton.before == network.tail[skeleton.link], 1, -1)
    pieces = []
    for first, end in pairwise(skeleton.chain_start.tolist()):
        links, inside = skeleton.link[first:end], skeleton.after[first : end - 1]
        a, b = place[skeleton.before[first]], place[skeleton.after[end - 1]]
        if len(links) == 1 and sign[links[0]] < 0:
            a, b, sign[links[0]] = b, a, 1
        pieces.append((int(links.min()), links, a, b, inside))
    pieces.sort(key=lambda piece: piece[0])
    friction = _friction(problem)
    for _, links, a, b, inside in pieces:
        summed = np.cumsum(friction[links])
        ends[:, inside], along[inside] = [[a], [b]], summed[:-1] / summed[-1]
    trees = slice(skeleton.chain_start[-1], None)
    for parent, child in zip(skeleton.before[trees], skeleton.after[trees], strict=True):
        ends[:, child], along[child] = ends[:, parent], along[parent]
    rows = np.tile(np.arange(size), 2)
    shares = sparse.csr_array(
        (np.r_[1 - along, along], (rows, ends.ravel())), (size, place[-1] + 1)
    )
    # A source has no pressure limit, so the other end keeps those of the junctions beside it.
    source = ends >= place[network.n_junctions]
    nearest = np.where((along > 0.5) & ~source[1] | source[0], ends[1], ends[0])
    _, chains, tail, tip, _ = zip(*pieces, strict=True)
    nodes = np.flatnonzero(skeleton.kept)
    return Merger(nodes, list(chains), sign, np.array(tail), np.array(tip), shares, nearest)


def _heavy(skeleton: Skeleton, weights: Floats, share: float) -> Mask:
    """Nodes to keep, so that no piece is too heavy, a loop, or a source's only neighbour."""
    keep, first = np.zeros(len(weights), bool), skeleton.chain_start[-1]
    for parent, child in zip(
        skeleton.before[first:][::-1], skeleton.after[first:][::-1], strict=True
    ):
        keep[child] = weights[child] > share or (skeleton.kept[parent] and not weights[parent])
        weights[parent] += 0 if keep[child] else weights[child]
    for start, end in pairwise(skeleton.chain_start.tolist()):
        inside = skeleton.after[start : end - 1]
        keep[inside] = np.diff(np.cumsum(weights[inside]) // (2 * share), prepend=0) > 0
        a, b = skeleton.before[start], skeleton.after[end - 1]
        if len(inside) and not keep[inside].any() and (a == b or not weights[[a, b]].all()):
            keep[inside[len(inside) // 2]] = True
    return keep


def _friction(problem: Problem) -> Floats:
    """Each link's loss at one and the same flow."""
    flow = np.full(problem.network.n_links, np.median(problem.limits.flow_scale) / 4)
    return np.abs(problem.law.loss(flow) - problem.law.offset).mean(axis=0) + 1e-12


def coarsen(problem: Problem, merger: Merger, steps: Ints) -> Problem:
    network = _network(problem, merger, steps)
    law = _law(problem, merger, steps)
    layout = lay_out(network, law)
    baseline = simulate(network, layout)
    old, junctions = problem.network.n_junctions, network.n_junctions
    weights = problem.weights @ merger.shares[:old, :junctions]
    allowed, fixed = (
        merger.over_chains(np.logical_or, np.where(merger.sign > 0, each, each[::-1]))
        for each in (problem.allowed, problem.fixed)
    )
    limits = _limits(problem, merger, steps, network, law, baseline)
    weights /= weights.sum()
    return Problem(network, problem.options, law, layout, baseline, limits, weights, allowed, fixed)


def _network(problem: Problem, merger: Merger, steps: Ints) -> Network:
    old, nodes = problem.network, merger.nodes
    junctions = nodes[nodes < old.n_junctions]
    # The longest link names a chain, and makes it a pipe if any of it is.
    named = np.array([links[old.length[links].argmax()] for links in merger.chains])
    alone = np.array([len(links) == 1 for links in merger.chains])
    links = np.flatnonzero(alone & np.isin(named, old.devices.links))
    column = np.searchsorted(old.devices.links, named[links])
    states = [getattr(old.devices, each.name)[steps][:, column] for each in fields(Devices)[1:]]
    shares = merger.shares[: old.n_junctions, : len(junctions)]
    return replace(
        old,
        times=old.times[steps],
        node_ids=tuple(old.node_ids[node] for node in nodes),
        elevation=old.elevation[nodes],
        coordinates=old.coordinates[nodes],
        demand=old.demand[steps] @ shares,
        has_demand=old.has_demand @ shares > 0,
        source_head=old.source_head[steps],
        link_ids=tuple(old.link_ids[link] for link in named),
        kind=np.where(alone | ~old.is_pipe[named], old.kind[named], Kind.PIPE),
        tail=merger.tail,
        tip=merger.tip,
        length=merger.over_chains(np.add, old.length),
        diameter=merger.over_chains(np.minimum, old.diameter),
        roughness=old.roughness[named],
        minor_loss=old.minor_loss[named],
        devices=Devices(links, *states),
        epanet_head=old.epanet_head[steps][:, junctions],
        epanet_flow=(problem.baseline.flow[steps] * merger.sign)[:, named],
        epanet_lowest=old.epanet_lowest[junctions],
        tanks=Tanks(np.searchsorted(nodes, old.tanks.nodes), old.tanks.bottom, old.tanks.top),
        epanet_nodes=old.epanet_nodes[nodes],
        epanet_links=old.epanet_links[named],
        unsupplied=(),
        sucking_emitters=(),
    )


def _law(problem: Problem, merger: Merger, steps: Ints) -> Law:
    law = problem.law
    parts = law.quadratic, law.linear, law.offset * merger.sign
    quadratic, linear, offset = (merger.over_chains(np.add, each[steps]) for each in parts)
    resistance, shape = merger.over_chains(np.add, law.resistance), law.shape
    if law.curve is not None:
        # The curve of a chain's worst pipe, scaled to the chain's loss at a typical flow.
        flow = np.full(len(law.resistance), np.median(problem.limits.flow_scale) / 4)
        value = law.curve.value(flow, shape, NUMPY)
        worst = [links[(law.resistance * value)[links].argmax()] for links in merger.chains]
        resistance = merger.over_chains(np.add, law.resistance * value) / value[worst]
        shape = tuple(each[worst] for each in shape)
    return Law(law.name, law.curve, resistance, shape, quadratic, linear, offset)


def _limits(
    problem: Problem, merger: Merger, steps: Ints, network: Network, law: Law, baseline: State
) -> Limits:
    limits, junctions = problem.limits, merger.nodes[: network.n_junctions]
    head, flow = problem.baseline.head[steps], problem.baseline.flow[steps]

    def head_room(room: Floats) -> Floats:
        least = np.full((len(merger.nodes), len(steps)), np.inf)
        np.minimum.at(least, merger.nearest[: head.shape[1]], room.T)
        return least[: len(junctions)].T

    low, high = limits.head_min[steps], limits.head_max[steps]
    pinned = (low == high)[:, junctions]
    head_min = np.where(pinned, low[:, junctions], baseline.head - head_room(head - low))
    head_max, device_head_max = (
        np.maximum(each[:, junctions], np.where(pinned, -np.inf, baseline.head))
        for each in (high, np.broadcast_to(limits.device_head_max, limits.head_max.shape)[steps])
    )

    low, high = limits.flow_min[steps], limits.flow_max[steps]
    rooms = np.array([flow - low, high - flow])
    down, up = merger.over_chains(np.minimum, np.where(merger.sign > 0, rooms, rooms[::-1]))
    pinned = merger.over_chains(np.logical_or, low == high)
    held = merger.over_chains(np.add, np.where(low == high, low, 0))
    flow_min = np.where(pinned, held, np.minimum(baseline.flow - down, 0))
    flow_max = np.where(pinned, held, np.maximum(baseline.flow + up, 0))
    widest = np.maximum(-flow_min, flow_max).max(axis=0)
    scale = merger.over_chains(np.minimum, limits.flow_scale)
    scale = np.where(np.isfinite(widest), np.maximum(widest, scale), scale)

    surplus = (network.drop(baseline.head) - law.loss(baseline.flow))[:, network.held]
    column = np.searchsorted(problem.network.held, [merger.chains[k][0] for k in network.held])
    low, high = limits.surplus_min[steps][:, column], limits.surplus_max[steps][:, column]
    return Limits(
        required_head=baseline.head - head_room(head - limits.required_head[steps]),
        head_min=head_min,
        head_max=head_max,
        flow_min=flow_min,
        flow_max=flow_max,
        surplus_min=np.where(low == high, low, np.minimum(low, surplus - HEAD_MARGIN)),
        surplus_max=np.where(low == high, high, np.maximum(high, surplus + HEAD_MARGIN)),
        flow_scale=scale,
        violations=limits.violations,
        device_head_max=device_head_max,
    )
