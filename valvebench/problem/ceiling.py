"""The highest head that a best design can have. Big-M constants and proofs rest on it.

Take any level above the sources and the pressure limits, and the junctions that stand above it.
If every link that leaves them is shut, or is a valve with loss to spare, they can all be lowered
together: no flow changes, no limit breaks, and AZP falls. So in a best design each such level is
crossed by a link that has no loss to spare, and there are only two kinds:

- one that lifts water, such as a pump. It spans at most its lift at zero flow.
- one that carries water down. With no lift across the level, that water is an inflow, so the link
  spans at most its friction under all the inflows together.

The ceiling is the starting level plus all of those spans.
"""

import numpy as np

from ..common.arrays import Floats, Ints
from ..hydraulics.headloss import Law
from ..networks.network import Kind, Mode, Network

_TRICKLE = 1e-6
"""m³/s. A regulating valve may pass less than this backwards, which loses no head to speak of."""


def why_no_ceiling(law: Law) -> str:
    """Why the argument above fails under this law; empty if it holds."""
    if min(law.quadratic.min(), law.linear.min(), law.resistance.min()) < 0:
        return "a link loses less head as its flow grows, so no highest head is known"
    return ""


def head_ceiling(
    network: Network,
    law: Law,
    without_valves: Floats,
    head_min: Floats,
    flow_min: Floats,
    flow_max: Floats,
    surplus_min: Floats,
) -> Floats:
    """By step. The arguments are heads and limits as `Limits` has them."""
    devices, junctions, links = network.devices, network.n_junctions, network.devices.links
    ceiling = np.maximum(network.source_head.max(axis=1), without_valves.max(axis=1))
    lifting = np.zeros(network.n_steps, bool)
    spans: dict[tuple[int, int], Floats] = {}

    # Friction only takes from a lift. A pressure breaker lifts water that runs backwards.
    gain = -law.offset[:, links]
    gain[:, np.searchsorted(links, network.held)] -= surplus_min
    backwards = np.maximum(-flow_min[:, links], 0)
    pumps = network.kind[links] == Kind.PUMP
    gain[:, pumps] += _friction(network, law, np.maximum(-flow_min, 0), links[pumps])
    for column, link in enumerate(links.tolist()):
        running = devices.mode[:, column] != Mode.CLOSED
        tail, tip = int(network.tail[link]), int(network.tip[link])
        for low, high, rise in ((tail, tip, gain[:, column]), (tip, tail, law.offset[:, link])):
            lift = np.where(running, np.maximum(rise, 0), 0)
            if low >= junctions:
                ceiling = np.maximum(ceiling, network.source_head[:, low - junctions] + lift)
            elif high < junctions:
                # Pumps side by side span the same levels.
                spans[low, high] = np.maximum(spans.get((low, high), 0), lift)
                lifting |= (lift > 0) & (network.kind[link] in (Kind.PUMP, Kind.PBV))

    inflow = np.maximum(-network.demand, 0).sum(axis=1)
    lifting |= inflow > 0
    regulating = ~np.isin(devices.mode, (Mode.FREE, Mode.CLOSED))
    inflow += np.where(regulating & (backwards > _TRICKLE), backwards, 0).sum(axis=1)
    added = sum(spans.values(), np.zeros(network.n_steps))
    if inflow.any():
        most = np.minimum(np.maximum(flow_max, -flow_min), inflow[:, None])
        added += _friction(network, law, most, np.arange(network.n_links)).sum(axis=1)
    # With nothing to lift it, the problem itself keeps water under the sources.
    return np.where(lifting, np.maximum(ceiling, head_min.max(axis=1)) + added, ceiling)


def _friction(network: Network, law: Law, flow: Floats, links: Ints) -> Floats:
    """Steps × `links`: what they lose at these flows, without any fixed lift or drop."""
    chosen = np.zeros(network.n_links, bool)
    chosen[links] = True
    return (law.loss(np.where(chosen, flow, 0)) - law.offset)[:, links]
