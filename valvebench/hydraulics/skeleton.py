"""Strip a network down to the nodes whose heads are unknowns of Newton's method.

A tree branch carries a flow that its demands fix. Pipes in series carry one flow, less the
demands along the way. Removing both is exact: their heads follow from a walk outwards.
"""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Ints, Mask


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Links in walking order: the chains of series links one after another, then the trees."""

    kept: Mask
    link: Ints
    before: Ints
    after: Ints
    """The walk crosses `link` from node `before` to node `after`."""
    chain_start: Ints
    """Where each chain starts in the walk; the last entry is where the trees start."""


def skeleton_of(tail: Ints, tip: Ints, keep: Mask) -> Skeleton:
    """Remove trees and series nodes, but never a node in `keep`."""
    kept = keep.tolist()
    neighbours: list[dict[int, int]] = [{} for _ in kept]
    for link, (a, b) in enumerate(zip(tail.tolist(), tip.tolist(), strict=True)):
        neighbours[a][link], neighbours[b][link] = b, a

    branches = []
    leaves = [node for node, links in enumerate(neighbours) if len(links) == 1 and not kept[node]]
    while leaves:
        leaf = leaves.pop()
        link, parent = neighbours[leaf].popitem()
        del neighbours[parent][link]
        branches.append((link, parent, leaf))
        if len(neighbours[parent]) == 1 and not kept[parent]:
            leaves.append(parent)

    kept = [keeps or len(links) > 2 for keeps, links in zip(kept, neighbours, strict=True)]
    walk: list[tuple[int, int, int]] = []
    starts = []
    for origin in np.flatnonzero(kept).tolist():
        while neighbours[origin]:
            starts.append(len(walk))
            node = origin
            while True:
                link, following = neighbours[node].popitem()
                del neighbours[following][link]
                walk.append((link, node, following))
                node = following
                if kept[node]:
                    break
    starts.append(len(walk))
    links, before, after = np.array(walk + branches[::-1], np.int64).T.copy()
    return Skeleton(np.array(kept), links, before, after, np.array(starts, np.int64))
