"""The junctions that the valves bring to their limit, and which so keep them from going lower."""

from collections.abc import Iterable

import numpy as np

from ...common.arrays import Floats
from ...networks.network import Network
from .findings import Junction

_SHOWN = 6
_AT_ITS_LIMIT = 0.25
"""Metres to spare. The search in EPANET may leave about this much."""
_UNTOUCHED = 0.01
"""Metres. A junction that the valves move by less limits nothing."""


def at_their_limit(
    network: Network, asked: Floats, before: Floats, after: Floats, limit: Floats, day: str = ""
) -> list[tuple[float, Junction]]:
    """Each with its metres to spare. `asked` are the least heads before any easing.

    The other heads are by period and junction, and infinite where there is nothing to show.
    """
    known, ground = np.isfinite(before) & np.isfinite(after), network.elevation[: len(asked)]
    before, after, limit = (np.where(known, x - ground, np.nan) for x in (before, after, limit))
    spare = np.fmin.reduce(np.where(before - after >= _UNTOUCHED, after - limit, np.inf))

    def described(node: int) -> Junction:
        columns = [each[:, node] for each in (limit, after, before)]
        least, lowest, lowest_before = np.nanmin(columns, axis=1).tolist()
        limits, now, then = (tuple(each[: network.n_steps].tolist()) for each in columns)
        wanted = float(asked[node] - ground[node])
        eased_from = wanted if least < wanted - _UNTOUCHED else None
        name = network.node_ids[node]
        return Junction(name, least, lowest, lowest_before, limits, now, then, eased_from, day)

    nodes = np.argsort(spare, kind="stable")[:_SHOWN]
    return [(spare[node], described(node)) for node in nodes if spare[node] < _AT_ITS_LIMIT]


def critical_junctions(found: Iterable[tuple[float, Junction]]) -> tuple[Junction, ...]:
    """Those with the least to spare, each on its hardest day."""
    hardest: dict[str, Junction] = {}
    for _, junction in sorted(found, key=lambda each: each[0]):
        hardest.setdefault(junction.id, junction)
    return tuple(hardest.values())[:_SHOWN]
