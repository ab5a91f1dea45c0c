"""The junctions with the least pressure to spare, which limit how low the valves can go."""

import numpy as np

from ..common.arrays import Floats, Mask
from ..methods.result import Junction
from ..networks.network import Network

_SHOWN = 6
_AT_ITS_LIMIT = 0.05
"""Metres to spare, under which a junction without demand is of interest too."""
_UNTOUCHED = 0.01
"""Metres. A junction that the valves move by less limits nothing."""


def critical_junctions(
    network: Network, customers: Mask, before: Floats, after: Floats, limit: Floats
) -> tuple[Junction, ...]:
    """From heads by period and junction, which are infinite where there is nothing to show."""
    known = np.isfinite(before) & np.isfinite(after)
    before, after, limit = (
        np.where(known, each - network.elevation[: network.n_junctions], np.nan)
        for each in (before, after, limit)
    )
    spare = np.fmin.reduce(after - limit)
    wanted = known.any(axis=0) & (customers | (spare < _AT_ITS_LIMIT) | ~customers.any())
    untouched = np.fmax.reduce(np.abs(after - before)) < _UNTOUCHED
    nodes = np.lexsort((spare, untouched, ~wanted))[: min(_SHOWN, wanted.sum())]

    def described(node: int) -> Junction:
        columns = [each[:, node] for each in (limit, after, before)]
        least, lowest, lowest_before = np.nanmin(columns, axis=1).tolist()
        by_step = (tuple(each[: network.n_steps].tolist()) for each in columns)
        return Junction(network.node_ids[node], least, lowest, lowest_before, *by_step)

    return tuple(map(described, nodes))
