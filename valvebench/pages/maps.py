"""A design on a map, and its valves' schedules."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from scipy.sparse.csgraph import dijkstra

from ..common.arrays import Floats
from ..common.errors import named
from ..epanet.window import HOUR
from ..networks.network import Network
from ..networks.position import positions
from ..problem.problem import Problem
from .display import SI, Unit
from .plotting import COLOURS, MOST_LINES, legend, line_style, panels, short

MAP_CAPTION = "Mean pressure over the steps. Squares are sources, and arrows the new valves."
_MOST_LABELS = 15
_ARROW = Path([(1, 0), (-1, 0.55), (-1, -0.55), (1, 0)], closed=True)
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


def pressure_map(problem: Problem, head: Floats, placement: Floats) -> Figure:
    network, xy = problem.network, drawn_at(problem.network)
    junctions, large = network.n_junctions, network.n_links > 500
    pressures = [problem.pressure(each).mean(axis=0) for each in (problem.baseline.head, head)]
    low, high = colour_range(np.array(pressures))
    figure, both = panels(2, 4.2)
    segments = np.stack([xy[network.tail], xy[network.tip]], axis=1)
    for axes, pressure, title in zip(
        both, pressures, ("Without valves", "With valves"), strict=True
    ):
        axes.add_collection(
            LineCollection(
                list(segments), colors="#aab3bc", linewidths=0.4 if large else 1, rasterized=large
            )
        )
        size = float(np.clip(4000 / junctions, 1.5, 70))
        dots = axes.scatter(
            xy[:junctions, 0],
            xy[:junctions, 1],
            s=size,
            c=pressure,
            vmin=low,
            vmax=high,
            linewidths=0,
            zorder=2,
            rasterized=large,
        )
        axes.plot(*xy[junctions:].T, "s", color="#333333", markersize=7, zorder=3)
        axes.set(title=title, adjustable="datalim", aspect="equal")
        axes.set_axis_off()
    middles = []
    for valve in positions(placement):
        link, (start, end) = valve.link, xy[valve.ends(network)]
        angle = np.degrees(np.arctan2(*(end - start)[::-1]))
        middle = (start + end) / 2
        both[1].plot(
            *middle,
            marker=MarkerStyle(_ARROW).rotated(deg=angle),
            markersize=15,
            color=COLOURS[1] if network.is_pipe[link] else COLOURS[3],
            markeredgecolor="white",
            zorder=4,
        )
        middles.append((middle[1], middle[0], network.link_ids[link]))
    # In a column beside the map, in order of height, no label can cover another.
    labelled = sorted(middles)[:_MOST_LABELS]
    for place, (y, x, name) in enumerate(labelled):
        both[1].annotate(
            short(name, 16),
            (x, y),
            (1.04, (place + 1) / (len(labelled) + 1)),
            textcoords="axes fraction",
            color=COLOURS[1],
            va="center",
            arrowprops={
                "arrowstyle": "-",
                "color": COLOURS[1],
                "linewidth": 0.7,
                "linestyle": ":",
                "relpos": (0, 0.5),
            },
            zorder=3,
        )
    figure.colorbar(dots, ax=both, label="Pressure (m)", shrink=0.8)
    return figure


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
