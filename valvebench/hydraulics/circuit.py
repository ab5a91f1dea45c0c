"""A network and its law, renumbered and laid out for the compiled solver."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints, Mask, unsigned
from ..common.jit import kernel
from ..networks.checks import components
from ..networks.network import Mode, Network
from .curves import Darcy, SignedPower
from .headloss import Law
from .skeleton import skeleton_of
from .sparse_lu import Pattern, analyse, elimination_order


class Circuit(NamedTuple):
    """Nodes are the unknown junctions in elimination order, the sources, then the rest.

    Links are in the skeleton's walking order and point along the walk. Arrays with two axes
    have the time step first.
    """

    unknowns: int
    darcy: bool
    before: Ints
    after: Ints
    chain_start: Ints
    chain_of: Ints
    """Each link's chain, or −1 in a tree."""
    chain_entry: Ints
    """Each chain's entry in the factors, or −1 if it has none."""
    pattern: Pattern
    resistance: Floats
    shape: Floats
    smoothing: Floats
    """Under Hazen-Williams, the square of each link's smoothing flow. Otherwise empty."""
    stiffness: Floats
    """Roughly the a in each chain's loss a·q²."""
    quadratic: Floats
    linear: Floats
    offset: Floats
    """In a tree, the link's whole loss."""
    flow_offset: Floats
    """A link's flow less that of its chain's first link; in a tree, its flow."""
    demand: Floats
    """At the unknown junctions, with the demands of the removed nodes that they feed."""
    mode: Ints
    target: Floats
    anchor: Floats
    """The head of a junction that stands for a cut-off zone, else NaN."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Converts between a network's numbering and its circuit's."""

    circuit: Circuit
    node_place: Ints
    link_place: Ints
    link_sign: Floats
    """By network link: −1 where the circuit's link points the other way."""

    def to_nodes(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[..., np.argsort(self.node_place)])

    def to_links(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[..., np.argsort(self.link_place)])

    def from_nodes(self, values: Floats) -> Floats:
        return values[..., self.node_place]

    def from_links(self, values: Floats) -> Floats:
        return values[..., self.link_place]


def anchors(network: Network) -> Mask:
    """Steps × junctions: one junction of each zone that no source or held head reaches.

    Nothing determines the level of such a zone, so it stays where EPANET leaves it.
    """
    devices, junctions = network.devices, network.n_junctions
    found = np.zeros((network.n_steps, junctions), bool)
    for step in np.flatnonzero((devices.mode != Mode.FREE).any(axis=1)):
        mode = devices.mode[step]
        held = devices.links[mode != Mode.FREE]
        free = np.ones(network.n_links, bool)
        free[held] = False
        label = components(len(network.node_ids), network.tail[free], network.tip[free])
        outlets = network.tip[devices.links[mode == Mode.HOLDS_OUTLET]]
        inlets = network.tail[devices.links[mode == Mode.HOLDS_INLET]]
        ends = np.r_[network.tail[held], network.tip[held]]
        adrift = ends[
            ~np.isin(label[ends], np.r_[label[junctions:], label[outlets], label[inlets]])
        ]
        found[step, adrift[np.unique(label[adrift], return_index=True)[1]]] = True
    return found


def lay_out(network: Network, law: Law) -> Layout:
    junctions, n_nodes, held = network.n_junctions, len(network.node_ids), network.held
    keep = np.arange(n_nodes) >= junctions
    keep[network.tail[held]] = keep[network.tip[held]] = True
    skeleton = skeleton_of(network.tail, network.tip, keep)
    link, before, after, starts = (
        skeleton.link,
        skeleton.before,
        skeleton.after,
        skeleton.chain_start,
    )
    link_place = np.argsort(link)
    # A held link is a chain of its own, and must point its own way.
    before[link_place[held]], after[link_place[held]] = network.tail[held], network.tip[held]
    sign = np.where(before == network.tail[link], 1.0, -1.0)

    unknown = np.flatnonzero(skeleton.kept[:junctions])
    place = np.full(n_nodes, -1)
    place[unknown] = np.arange(len(unknown))
    a, b = before[starts[:-1]], after[starts[1:] - 1]
    coupled = (a < junctions) & (b < junctions) & (a != b)
    place[unknown] = elimination_order(len(unknown), place[a[coupled]], place[b[coupled]])
    rest = np.r_[np.arange(junctions, n_nodes), after[~skeleton.kept[after]]]
    place[rest] = np.arange(len(unknown), n_nodes)
    pattern, entries = analyse(len(unknown), place[a[coupled]], place[b[coupled]])
    chain_entry = np.full(len(a), -1)
    chain_entry[coupled] = entries
    chain_of = np.full(len(link), -1)
    chain_of[: starts[-1]] = np.repeat(np.arange(len(a)), np.diff(starts))

    steps, before, after = network.n_steps, place[before], place[after]
    demand, flow_offset = np.zeros((steps, n_nodes)), np.zeros((steps, len(link)))
    demand[:, place[:junctions]] = network.demand
    _gather_demands(before, after, starts, demand, flow_offset)
    tree_loss = law.loss((flow_offset * sign)[:, link_place])[:, link]
    offset = sign * np.where(chain_of < 0, tree_loss, law.offset[:, link])

    mode, target = np.zeros((steps, len(a)), np.int64), np.zeros((steps, len(a)))
    device, chain = np.searchsorted(network.devices.links, held), chain_of[link_place[held]]
    mode[:, chain] = network.devices.mode[:, device]
    target[:, chain] = network.devices.target[:, device]
    target[mode == Mode.CLOSED] = 0
    anchor = np.empty((steps, len(unknown)))
    anchor[:, place[unknown]] = np.where(anchors(network), network.epanet_head, np.nan)[:, unknown]

    typical = np.where(network.is_pipe, network.area, 1.0) / 2
    stiffness = np.where(network.is_pipe, law.loss(typical)[0] / typical**2, law.quadratic[0])
    shape = np.zeros((len(link), 4))
    for column, values in enumerate(law.shape):
        shape[:, column] = values[link]
    circuit = Circuit(
        unknowns=len(unknown),
        darcy=isinstance(law.curve, Darcy),
        before=unsigned(before),
        after=unsigned(after),
        chain_start=unsigned(starts),
        chain_of=chain_of,
        chain_entry=chain_entry,
        pattern=pattern,
        resistance=law.resistance[link],
        shape=shape,
        smoothing=shape[:, 0] ** 2 + 1e-300 if isinstance(law.curve, SignedPower) else np.zeros(0),
        stiffness=np.bincount(chain_of + 1, stiffness[link], len(a) + 1)[1:].astype(float),
        quadratic=np.ascontiguousarray(law.quadratic[:, link]),
        linear=np.ascontiguousarray(law.linear[:, link]),
        offset=np.ascontiguousarray(offset),
        flow_offset=flow_offset,
        demand=demand[:, : len(unknown)].copy(),
        mode=mode,
        target=target,
        anchor=anchor,
    )
    return Layout(circuit, place, link_place, sign[link_place])


@kernel
def _gather_demands(
    before: Ints, after: Ints, chain_start: Ints, demand: Floats, flow_offset: Floats
) -> None:
    for step in range(len(demand)):
        for link in range(len(before) - 1, chain_start[-1] - 1, -1):
            flow_offset[step, link] = demand[step, after[link]]
            demand[step, before[link]] += demand[step, after[link]]
        for chain in range(len(chain_start) - 1):
            last = chain_start[chain + 1] - 1
            for link in range(chain_start[chain], last):
                flow_offset[step, link + 1] = flow_offset[step, link] - demand[step, after[link]]
            demand[step, after[last]] -= flow_offset[step, last]
