"""Where a valve is. A placement is 2 × links: row 0 along a link, row 1 against."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Mask
from .network import Kind, Network


class Position(NamedTuple):
    """A valve's link, and whether it lets water run from the link's tail to its tip."""

    link: int
    forward: bool

    @property
    def cell(self) -> tuple[int, int]:
        """Its index in a placement."""
        return int(not self.forward), self.link

    @property
    def sign(self) -> int:
        return 1 if self.forward else -1

    def ends(self, network: Network) -> list[int]:
        """The nodes where water enters the link and leaves it."""
        return [int(network.tail[self.link]), int(network.tip[self.link])][:: self.sign]


def positions(placement: Floats | Mask) -> list[Position]:
    return [Position(link, not side) for side, link in np.argwhere(placement > 0.5).tolist()]


def placement_of(valves: Iterable[Position], links: int) -> Mask:
    placement = np.zeros((2, links), bool)
    for valve in valves:
        placement[valve.cell] = True
    return placement


def before_pipe(network: Network, valves: Iterable[Position]) -> Iterator[bool]:
    """For each valve: must it go at its pipe's start?

    EPANET lets a PRV touch neither a source nor a node that another valve regulates.
    """
    links = network.devices.links
    links = links[np.isin(network.kind[links], (Kind.PRV, Kind.PSV, Kind.FCV))]
    regulated = {*network.tail[links].tolist(), *network.tip[links].tolist()}
    for valve in valves:
        end, new = valve.ends(network)[1], network.kind[valve.link] != Kind.PRV
        yield new and (end >= network.n_junctions or end in regulated)
        regulated.add(end)
