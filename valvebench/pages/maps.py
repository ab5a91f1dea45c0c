"""A design on a map, and its valves' schedules."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.csgraph import dijkstra

from ..common.arrays import Floats
from ..common.errors import named
from ..epanet.window import HOUR
from ..networks.network import Network
from .display import SI, Unit
from .plotting import MOST_LINES, legend, line_style, panels

_FENCE = 1.5
"""Tukey's: an outlier is this many interquartile ranges beyond the nearer quartile."""


def drawn_at(network: Network) -> Floats:
    """The file's coordinates. Without them, a layout from distances along the links (pivot MDS)."""
    xy = network.coordinates.copy()
    known = np.isfinite(xy).all(axis=1)
    graph = abs(network.incidence.T @ network.incidence)
    if known.mean() > 0.5 and np.ptp(xy[known], axis=0).any():
        nearest = dijkstra(
            graph, False, np.flatnonzero(known), True, unweighted=True, min_only=True
        )[2]
        return xy[np.where(nearest < 0, known.argmax(), nearest)]
    pivots = np.linspace(0, len(xy) - 1, min(len(xy), 30)).astype(int)
    hops = dijkstra(graph, False, pivots, unweighted=True).T
    squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1) ** 2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    return vectors[:, :2] * np.sqrt(sizes[:2])


def colour_range(pressures: Floats) -> tuple[float, float]:
    """The lowest and the highest that are no outliers, so that a few cannot swamp the scale."""
    known = pressures[np.isfinite(pressures)]
    lower, upper = np.percentile(known, [25, 75])
    reach = _FENCE * (upper - lower)
    usual = known[(lower - reach <= known) & (known <= upper + reach)] if reach else known
    return float(usual.min()), float(usual.max())


def schedules(
    times: Sequence[int], design: Sequence[Mapping[str, Any]], unit: Unit = SI.pressure
) -> Figure:
    """`design` has the valves as in `--json`. An idle valve leaves a gap."""
    figure, (axes,) = panels(1, 2.6)
    hours, valves = np.array(times) / HOUR, design[:MOST_LINES]
    edges = np.r_[hours, 2 * hours[-1] - hours[-2] if len(hours) > 1 else hours[0] + 1]
    for index, valve in enumerate(valves):
        settings = np.where(valve.get("closed") or False, np.nan, valve["settings"])
        axes.stairs(settings / unit.size, edges, baseline=None, **line_style(index))
    axes.set(xlabel="Hour", ylabel=f"Outlet pressure ({unit.name})", xlim=edges[[0, -1]])
    legend(figure, [f"{named('link', x['link'])}, {x['from']} to {x['to']}" for x in valves])
    return figure
