"""The page's map: the network before and after, side by side, with each junction's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.arrays import Floats
from ...common.errors import named
from ...networks.network import Network
from ...networks.position import positions
from ...pages.display import Display
from ...pages.document import Zoomable, hover
from ...pages.maps import colour_range, drawn_at
from ...pages.plotting import COLOURS
from .findings import ByJunction

_CAPTION = (
    "Mean pressure, on one scale for both maps. A junction beyond the scale has the colour of its "
    "end. Squares are sources, and rings the critical junctions. Each new valve is an arrow, along "
    "its flow. Zoom with the buttons, drag to move, and point at a junction for its figures."
)
_MOST_SHAPES = 20_000
"""Junctions that a browser draws smoothly as shapes. More are drawn with WebGL."""
_MOST_LABELS = 15
"""Valves that are named on the map. More names would cover it."""
_SIDES = {"": ("Without valves", [0, 0.49]), "2": ("With valves", [0.51, 1])}


def junction_map(
    network: Network,
    table: ByJunction,
    placement: Floats,
    critical: Sequence[str],
    display: Display,
) -> Zoomable:
    """Draw both maps. They zoom and move together."""
    xy, size, unit = drawn_at(network), network.n_junctions, display.pressure
    # Five digits of the drawing's own width are all that a screen can show.
    xy = ((xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1)).round(5)
    gaps = np.full((network.n_links, 2), np.nan)
    pipes = np.stack([xy[network.tail], xy[network.tip], gaps], axis=1).reshape(-1, 2)
    tips = [_tip(table, node, display) for node in range(size)]
    dot = {"size": float(np.clip(200 / np.sqrt(size), 4, 13)), "coloraxis": "coloraxis"}
    kind, traces = "scatter" if size <= _MOST_SHAPES else "scattergl", []
    for side, means in zip(_SIDES, (table.before[1], table.after[1]), strict=True):
        marker = dot | {"color": _numbers((means / unit.size).round(2)), "line": {"width": 0}}
        own = [
            _at(pipes, mode="lines", hoverinfo="skip", line={"color": "#aab3bc", "width": 1}),
            _at(xy[:size], name="junctions", hovertext=tips, marker=marker),
            _at(
                xy[size:],
                hovertext=[hover(name) for name in network.node_ids[size:]],
                marker={"symbol": "square", "size": 9, "color": "#333333"},
            ),
        ]
        traces += [x | {"type": kind, "xaxis": f"x{side}", "yaxis": f"y{side}"} for x in own]
    marks = _critical(network, xy, critical), _valves(network, xy, placement)
    traces += [each | {"type": kind, "xaxis": "x2", "yaxis": "y2"} for each in marks]
    low, high = colour_range(np.array([table.before[1], table.after[1]]) / unit.size)
    low = min(low, table.limit[table.has_demand].min(initial=np.inf) / unit.size)
    reset = " Pink ones are existing PRVs, reset." if placement[:, ~network.is_pipe].any() else ""
    return Zoomable("junction-map", _CAPTION + reset, traces, _layout(low, high, unit.name))


def _numbers(values: Floats) -> list[float | None]:
    """JSON has no NaN."""
    return [None if np.isnan(value) else value for value in values.tolist()]


def _at(points: Floats, **style: Any) -> dict[str, Any]:
    x, y = map(_numbers, points.T)
    return {"x": x, "y": y, "mode": "markers", "hoverinfo": "text", **style}


def _tip(table: ByJunction, node: int, display: Display) -> str:
    unit = display.pressure
    lines = [named("junction", table.ids[node]), f"lowest, mean, highest ({unit.name})"]
    for label, values in (("before", table.before), ("after", table.after)):
        lines.append(f"{label}: {', '.join(map(unit.figure, values[:, node]))}")
    eased = table.eased_limit[node]
    lines.append(f"limit: {unit.figure(table.limit[node])}")
    if np.isfinite(eased):
        lines[-1] += f", eased to {unit.figure(eased)}"
    if kind := table.hydrant[node]:
        wanted = display.flow.figure(table.fire_flow[node], 1)
        lines.append(f"{kind} hydrant, for {wanted} {display.flow.name}")
    if verdict := table.fire[node]:
        lines.append(f"in a fire: {verdict}")
    return hover(*lines)


def _critical(network: Network, xy: Floats, names: Sequence[str]) -> dict[str, Any]:
    return _at(
        xy[[network.node_ids.index(name) for name in names]],
        name="critical",
        mode="markers+text",
        hoverinfo="skip",
        text=[hover(name) for name in names],
        textposition="bottom center",
        textfont={"color": "#1d2733", "shadow": "auto"},
        marker={"symbol": "circle-open", "size": 18, "color": "#1d2733"},
    )


def _valves(network: Network, xy: Floats, placement: Floats) -> dict[str, Any]:
    valves = positions(placement)
    ends = np.array([xy[valve.ends(network)] for valve in valves]).reshape(-1, 2, 2)
    ids = [network.link_ids[valve.link] for valve in valves]
    marker = {
        "symbol": "arrow",
        "size": 20,
        "angle": np.degrees(np.arctan2(*(ends[:, 1] - ends[:, 0]).T)).round().tolist(),
        "color": [COLOURS[1] if network.is_pipe[valve.link] else COLOURS[3] for valve in valves],
        "line": {"color": "white", "width": 1},
    }
    return _at(
        ends.mean(axis=1),
        name="valves",
        mode="markers+text" if len(valves) <= _MOST_LABELS else "markers",
        text=[hover(name) for name in ids],
        textposition="top center",
        textfont={"color": COLOURS[1], "weight": "bold", "shadow": "auto"},
        hovertext=[hover(f"valve on {named('link', x)}") for x in ids],
        marker=marker,
    )


def _layout(low: float, high: float, unit: str) -> dict[str, Any]:
    bar = {"title": {"text": f"Pressure ({unit})", "side": "right"}, "thickness": 14}
    layout: dict[str, Any] = {
        "showlegend": False,
        "dragmode": "pan",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "font": {"color": "#1d2733"}, "align": "left"},
        "margin": {"t": 30, "r": 10, "b": 10, "l": 10},
        "coloraxis": {"colorscale": "Viridis", "cmin": low, "cmax": high, "colorbar": bar},
        "annotations": [],
    }
    for side, (title, domain) in _SIDES.items():
        across = {"visible": False, "domain": domain, "anchor": f"y{side}"}
        layout[f"xaxis{side}"] = across | ({"matches": "x"} if side else {})
        up = {"matches": "y"} if side else {"scaleanchor": "x"}
        layout[f"yaxis{side}"] = {"visible": False, "anchor": f"x{side}", **up}
        place = {"xref": "paper", "yref": "paper", "x": sum(domain) / 2, "y": 1}
        anchors = {"xanchor": "center", "yanchor": "bottom"}
        layout["annotations"].append({"text": title, "showarrow": False, **place, **anchors})
    return layout
