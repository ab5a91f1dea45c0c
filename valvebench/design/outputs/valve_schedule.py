"""A design's valves as a table to order from, for a spreadsheet or a GIS.

- `link`, `from`, `to`, `name` and `kind` give its pipe, its ID in the export, and `new` or `reset`.
- `x` and `y` are in the model's own coordinates.
- `diameter_mm`, `flow_min_lps` and `flow_max_lps` give its size and its range of flow.
- `inlet_min_m` to `outlet_max_m`, and `ratio_max`, are from when it passes water.
- `old_setting_m`, `setting_0:00` and so on give the setting from each time of day.
- `warnings` names a pressure ratio over 3, at which it may cavitate, or a flow that never reaches
  0.1 L/s or 0.02 m/s.

With `--units us`, headings end in `_in`, `_gpm` and `_psi`. In a CSV file, an ID that a spreadsheet
would change, such as `007`, starts with an apostrophe.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...common.sentences import listed
from ...epanet.inp_file import InpFile
from ...epanet.window import DAY, clock
from ...pages.display import SI, Display
from ..result import Result
from .csv_text import as_text, rounded, to_csv

_IDS = "link", "from", "to", "name"
_WIDEST = 5.0
"""Degrees, or about 500 km: a wider drawing is on a grid of its own."""


def could_be_degrees(model: InpFile) -> bool:
    """Whether its coordinates are in range, and near enough together for one utility."""
    with suppress(ValueError):
        points = np.array([row[1:3] for _, row in model.rows("COORDINATES") if row[2:]], float)
        if points.size:
            in_range = (np.abs(points) <= (180, 90)).all()
            return bool(in_range and np.ptp(points, axis=0).max() < _WIDEST)
    return False


def schedule_warnings(result: Result, path: Path, model: InpFile) -> Iterator[str]:
    """GeoJSON has no way to name a grid, so a GIS takes its points as longitude and latitude."""
    duties = result.check.duties if result.check and result.verified else ()
    duties = duties if path.suffix.lower() == ".geojson" else ()
    if any(duty.x is not None for duty in duties) and not could_be_degrees(model):
        yield (
            f"{path} has the model's own coordinates, which are not longitude and latitude; "
            "tell your GIS which grid they are in"
        )


def _rows(result: Result, display: Display) -> Iterator[dict[str, Any]]:
    assert result.check is not None
    check, pressure = result.check, display.pressure
    valves = {valve.link: valve for valve in (*check.valves, *check.adjusted)}
    # By the clock, as a controller is set; past the first day, with 24 hours added for each.
    times = [
        (t + result.start_clock) % DAY + (t - result.times[0]) // DAY * DAY for t in result.times
    ]
    for duty in check.duties:
        valve = valves[duty.link]
        row: dict[str, Any] = dict(
            zip(_IDS, (valve.link, valve.from_node, valve.to_node, duty.name), strict=True)
        )
        row |= {"kind": "reset" if valve in check.adjusted else "new", "x": duty.x, "y": duty.y}
        size = duty.diameter / display.diameter.size
        row[f"diameter_{display.diameter.key}"] = round(size) if display is SI else round(size, 1)
        for name, unit in (("flow", display.flow), ("inlet", pressure), ("outlet", pressure)):
            for end, value in zip(("min", "max"), getattr(duty, name) or (None, None), strict=True):
                row[f"{name}_{end}_{unit.key}"] = rounded(value, unit)
        row["ratio_max"] = rounded(duty.ratio)
        row[f"old_setting_{pressure.key}"] = rounded(duty.old_setting, pressure)
        row["warnings"] = display.text(listed(duty.warnings))
        settings = sorted(zip(times, valve.settings, strict=True))
        yield row | {f"setting_{clock(time)}": rounded(x, pressure) for time, x in settings}


def to_schedule(result: Result, path: Path, display: Display = SI) -> str:
    """In the form that the ending of `path` asks for."""
    rows = list(_rows(result, display))
    if path.suffix.lower() == ".geojson":
        features = [
            {
                "type": "Feature",
                "geometry": None
                if row["x"] is None
                else {"type": "Point", "coordinates": [row["x"], row["y"]]},
                "properties": row,
            }
            for row in rows
        ]
        collection = {"type": "FeatureCollection", "name": "valvebench", "features": features}
        return json.dumps(collection, indent=1, ensure_ascii=False) + "\n"
    cells = [row | {name: as_text(row[name]) for name in _IDS} for row in rows]
    return to_csv(cells, [*_IDS, "kind"])
