"""Groups of valves that only help together: those on all the inlets of a zone.

A zone's inlets are a small cut of the skeleton. From each of some seed nodes a ball grows, and
the minimum cuts between the sources and the ball are read off a maximum flow.
"""

from collections import Counter
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints, Mask
from ...common.jit import helper, kernel
from ...hydraulics.circuit import Circuit
from ...networks.network import Mode
from ...setpoints.threads import Threads

MAX_INLETS = 8
"""Cuts with more are too many to list, and more valves than a zone is given in practice."""
_SEEDS, _SEEDS_A_LOT = 300, 50
"""Balls that are grown, which bounds the time on a large network; and a thread's share at once."""
_MOST_CUTS = 80
"""Of one ball, which grows by half for each two: enough to cover any network."""
_PASSES, _COMMON = 4, 1 / 3
"""A cut around this share of the seeds is the mains. Each further pass looks beyond one layer."""
_PLACES = 8
"""About how many places along a long chain are tried as the ends of a stretch."""
_UNCUTTABLE = 1000
"""The capacity of an arc that can take no valve: more than any cut of interest."""
_SHUT_STIFFNESS = 1e10
"""A chain this stiff passes under 0.03 L/s for 10 m of head: a shut valve in all but name."""


class _Graph(NamedTuple):
    """The skeleton, with its sources as one last node. Arcs 2c and 2c + 1 are chain c each way."""

    start: Ints
    arcs: Ints
    tip: Ints
    capacity: Ints
    flow: Ints
    ball: Ints
    in_ball: Ints
    queue: Ints
    via: Ints


@helper
def _explore(graph: _Graph, ball: int, inwards: bool) -> bool:
    """Mark in `via` what the ball, or else the source, can exchange more flow with.

    Returns whether the source is met.
    """
    source = len(graph.via) - 1
    graph.via[:] = -1
    size = ball if inwards else 1
    for place in range(size):
        graph.queue[place] = graph.ball[place] if inwards else source
        graph.via[graph.queue[place]] = len(graph.tip)
    place = 0
    while place < size:
        node = graph.queue[place]
        place += 1
        for arc in graph.arcs[graph.start[node] : graph.start[node + 1]]:
            other, used = graph.tip[arc], arc ^ 1 if inwards else arc
            if graph.via[other] < 0 and graph.flow[used] < graph.capacity[used]:
                graph.via[other] = used
                if other == source:
                    return True
                graph.queue[size] = other
                size += 1
    return False


@kernel
def _grow(graph: _Graph, seed: int, most: int, found: Ints) -> int:
    """Write to `found` the cuts of up to `most` arcs around `seed`, and return their number."""
    source, count, paths = len(graph.via) - 1, 0, 0
    graph.flow[:] = 0
    graph.in_ball[:] = 0
    graph.ball[0], graph.in_ball[seed] = seed, 1
    size, opened = 1, 0
    while count + 2 <= len(found):
        while paths <= most and _explore(graph, size, True):
            node = source
            while not graph.in_ball[node]:
                graph.flow[graph.via[node]] += 1
                graph.flow[graph.via[node] ^ 1] -= 1
                node = graph.tip[graph.via[node]]
            paths += 1
        if paths > most:
            break
        # The cut nearest the ball, then the one nearest the sources.
        for inwards in (True, False):
            if not inwards:
                _explore(graph, size, False)
            found[count] = -1
            width = 0
            for arc in range(len(graph.tip)):
                inside, outside = graph.via[graph.tip[arc]] >= 0, graph.via[graph.tip[arc ^ 1]] >= 0
                if graph.flow[arc] > 0 and inside == inwards and outside != inwards:
                    found[count, width] = arc
                    width += 1
            count += 1

        before, target = size, size + 1 + size // 2
        while opened < size < target:
            node = graph.ball[opened]
            for arc in graph.arcs[graph.start[node] : graph.start[node + 1]]:
                other = graph.tip[arc]
                if other != source and not graph.in_ball[other] and size < target:
                    graph.ball[size], graph.in_ball[other] = other, 1
                    size += 1
            opened += size < target
        if size == before:
            break
    return count


def inlet_groups(
    circuit: Circuit,
    step: int,
    allowed: Mask,
    promise: Floats,
    most: int,
    seed: int,
    threads: Threads,
) -> dict[int, Ints]:
    """Valve codes by the group's size, from 2 to `most`.

    `allowed` is by code. Where seed nodes must be sampled, it is in proportion to `promise`.
    """
    most = min(most, MAX_INLETS)
    if most < 2:
        return {}
    groups = (
        _zones(circuit, step, allowed, promise, most, seed, threads) if circuit.unknowns else {}
    )
    stretches = _stretches(circuit, allowed)
    return {**groups, 2: np.vstack([groups.get(2, stretches[:0]), stretches])}


def _stretches(circuit: Circuit, allowed: Mask) -> Ints:
    """Pairs that face each other on one chain: zones too small for the skeleton to show."""
    pairs = []
    for first, end in pairwise(circuit.chain_start.tolist()):
        links = [*range(first, end - 1, 1 + (end - first) // _PLACES), end - 1]
        pairs += [(2 * a, 2 * b + 1) for a, b in combinations(links, 2)]
    table = np.array(pairs, np.int64).reshape(-1, 2)
    return table[allowed[table].all(axis=1)]


def _zones(
    circuit: Circuit,
    step: int,
    allowed: Mask,
    promise: Floats,
    most: int,
    seed: int,
    threads: Threads,
) -> dict[int, Ints]:
    nodes, starts = circuit.unknowns, circuit.chain_start.astype(np.int64)
    # A valve may sit at the first or the last usable link as water enters along an arc.
    codes = np.flatnonzero(allowed[: 2 * starts[-1]])
    arc_of = 2 * circuit.chain_of[codes >> 1] + (codes & 1)
    low, high = np.full(2 * len(starts) - 2, len(allowed)), np.full(2 * len(starts) - 2, -1)
    np.minimum.at(low, arc_of, codes)
    np.maximum.at(high, arc_of, codes)
    along = np.arange(len(low)) % 2 == 0
    ends = np.array([np.where(along, low, high), np.where(along, high, low)])

    tip = (
        np.minimum(np.c_[circuit.after[starts[1:] - 1], circuit.before[starts[:-1]]], nodes)
        .ravel()
        .astype(np.int64)
    )
    shut = (circuit.mode[step] == Mode.CLOSED) | (circuit.stiffness > _SHUT_STIFFNESS)
    arcs = np.flatnonzero(~np.repeat(shut, 2))
    arcs = arcs[np.argsort(tip[arcs ^ 1], kind="stable")]
    start = np.searchsorted(tip[arcs ^ 1], np.arange(nodes + 2))
    scratch = (np.zeros(size, np.int64) for size in (len(tip), *[nodes + 1] * 4))
    capacity = np.where(high >= 0, 1, _UNCUTTABLE)
    graph = _Graph(start, arcs, tip, capacity, *scratch)

    # Every node keeps a small chance, as there may be fewer promising ones than seeds.
    chance = promise[:nodes] + 1e-3 * promise[:nodes].mean() + 1e-12
    seeds = np.random.default_rng(seed).choice(
        nodes, min(nodes, _SEEDS), False, chance / chance.sum()
    )

    def around(_: object, some: Ints) -> list[tuple[int, ...]]:
        own = _Graph(*graph[:4], *(each.copy() for each in graph[4:]))
        found = np.empty((_MOST_CUTS, most), np.int64)
        lists = (found[: _grow(own, node, most, found)].tolist() for node in some.tolist())
        return [cut for each in lists for cut in set(map(tuple, each))]

    lots = np.array_split(seeds, 1 + len(seeds) // _SEEDS_A_LOT)
    cuts: set[tuple[int, ...]] = set()
    for _ in range(_PASSES):
        seen = Counter(cut for found in threads.map(around, lots) for cut in found)
        cuts |= seen.keys()
        # The mains are a small cut around every ball, and hide all cuts with more inlets.
        mains = [arc for cut, times in seen.items() if times > _COMMON * len(seeds) for arc in cut]
        if not mains or sum(cut[-1] >= 0 for cut in seen) > _COMMON * len(seeds):
            break
        graph.capacity[[arc for arc in mains if arc >= 0]] = _UNCUTTABLE
    table = np.array(sorted(cuts), np.int64).reshape(-1, most)
    sizes = (table >= 0).sum(axis=1)
    return {
        size: np.unique(np.sort(ends[:, table[sizes == size, :size]].reshape(-1, size)), axis=0)
        for size in range(2, most + 1)
    }
