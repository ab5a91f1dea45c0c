"""The data of the HTML report's live charts, as Plotly takes it. The page only picks and draws."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..pages.document import hover
from ..pages.plotting import COLOURS

Traces = Callable[[pd.DataFrame, list[str]], Iterable[dict[str, Any]]]

_SYMBOLS = ("circle", "square", "diamond", "triangle-up")
_DASHES = ("solid", "dash", "dashdot", "dot")


def views(
    runs: pd.DataFrame, order: list[str], traces: Traces, pooled: pd.DataFrame | None = None
) -> dict[str, list[dict[str, Any]]]:
    """By problem, with all of them together under the empty name."""
    groups = [("", runs if pooled is None else pooled), *runs.groupby("problem", sort=False)]
    return {str(name): list(traces(own, order)) for name, own in groups}


def trace(
    solver: str,
    order: list[str],
    x: ArrayLike,
    y: ArrayLike,
    text: str,
    steps: bool = False,
    hollow: bool = False,
) -> dict[str, Any]:
    index = order.index(solver)
    colour, symbol = COLOURS[index % len(COLOURS)], _SYMBOLS[index // len(COLOURS) % len(_SYMBOLS)]
    return {
        "solver": solver,
        "name": hover(solver),
        "x": [float(f"{value:.5g}") for value in np.ravel(x)],
        "y": [float(f"{value:.5g}") for value in np.ravel(y)],
        "hovertext": text,
        "hoverinfo": "x+y+text" if steps else "text",
        "mode": "lines+markers" if steps else "markers",
        "line": {"shape": "hv", "color": colour, "dash": _DASHES[index % len(_DASHES)]},
        "marker": {
            "color": colour,
            "size": 4 if steps else 12,
            "symbol": symbol + "-open" * hollow,
        },
    }
