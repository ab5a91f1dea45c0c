"""The units in which a person is shown a design. Everything else, `--json` included, is in SI."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from ..common.errors import unknown
from ..common.sentences import Amount
from ..epanet.units import FLOW_UNITS, FOOT, PRESSURE_UNITS, pressure_units


@dataclass(frozen=True)
class Unit:
    """A unit's `name`, its `key` in a file's headings, and its `size` in our own unit."""

    name: str
    key: str
    size: float = 1.0

    def figure(self, value: float | None, digits: int = 2) -> str:
        """Write a value of our own unit in this one, or a dash for none."""
        return "-" if value is None or math.isnan(value) else f"{value / self.size:z.{digits}f}"

    def settings(self, values: Sequence[float], idle: Sequence[bool]) -> list[str]:
        """Write a valve's setting at each step."""
        pairs = zip_longest(map(self.figure, values), idle)
        return [f"standby {figure}" if is_idle else figure for figure, is_idle in pairs]


@dataclass(frozen=True)
class Display:
    """A unit for each kind of quantity. A `level` is a height of water in a tank."""

    pressure: Unit
    level: Unit
    flow: Unit
    speed: Unit
    diameter: Unit
    volume: Unit

    def text(self, words: str) -> str:
        """Write a `Sentence` in these units. Any other text stays as it is."""
        parts = getattr(words, "parts", [words])
        return "".join(self._written(x) if isinstance(x, Amount) else str(x) for x in parts)

    def _written(self, amount: Amount) -> str:
        unit: Unit = getattr(self, amount.kind)
        value = amount.value / unit.size
        if amount.digits is not None:
            return f"{value:z,.{amount.digits}f} {unit.name}"
        # A limit must be as exact as the pressures that are held against it.
        brief = round(value, 3) if amount.kind == "pressure" else float(f"{value:.4g}")
        return f"{brief:z,g} {unit.name}"


SI = Display(
    pressure=Unit("m", "m"),
    level=Unit("m", "m"),
    flow=Unit("L/s", "lps"),
    speed=Unit("m/s", "mps"),
    diameter=Unit("mm", "mm"),
    volume=Unit("m³", "m3"),
)
US = Display(
    pressure=Unit("psi", "psi", PRESSURE_UNITS["psi"]),
    level=Unit("ft", "ft", FOOT),
    flow=Unit("gpm", "gpm", FLOW_UNITS["gpm"]),
    speed=Unit("ft/s", "fps", FOOT),
    diameter=Unit("in", "in", 1000 * FOOT / 12),
    volume=Unit("kgal", "kgal", 60 * FLOW_UNITS["gpm"]),
)
_BY_NAME = {"si": SI, "us": US}


def display_for(name: str | None, gravity: float = 1) -> Display:
    """Give the units that `--units` names, for a fluid of that specific gravity."""
    if (key := str(name or "si").lower()) not in _BY_NAME:
        raise unknown("units", str(name), _BY_NAME)
    if (display := _BY_NAME[key]) is SI:
        return display
    size = pressure_units(gravity)[display.pressure.name]
    return replace(display, pressure=replace(display.pressure, size=size))
