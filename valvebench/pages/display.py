"""The units in which a person is shown a design. Everything else, `--json` included, is in SI."""

import math
import re
from dataclasses import dataclass, replace

from ..common.errors import unknown
from ..epanet.units import FLOW_UNITS, FOOT, PRESSURE_UNITS, pressure_units

_QUANTITY = re.compile(
    r"(?<![\w.])([-+]?\d[\d,]*(?:\.(\d+))?) (m/s|m³|L/s|mm|metres|m)(?![\w/³]|\.\w)"
)
_MOST_DECIMALS = 3
"""A number with more of them is one that the user gave, and is shown as briefly as it can be."""


@dataclass(frozen=True)
class Unit:
    """A unit's `name`, its `key` in a file's headings, and its `size` in our own unit."""

    name: str
    key: str
    size: float = 1.0

    def figure(self, value: float | None, digits: int = 2) -> str:
        """Write a value of our own unit in this one, or a dash for none."""
        return "-" if value is None or math.isnan(value) else f"{value / self.size:z.{digits}f}"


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
        """Convert the quantities in one of our sentences.

        These always give a pressure in `m` and a level in `metres`, which tells the two apart.
        """
        units = {"m": self.pressure, "metres": self.level, "L/s": self.flow}
        units |= {"m/s": self.speed, "mm": self.diameter, "m³": self.volume}

        def convert(match: re.Match[str]) -> str:
            unit, decimals = units[match[3]], len(match[2] or "")
            if unit.size == 1:
                return f"{match[1]} {unit.name}"
            value = float(match[1].replace(",", "")) / unit.size
            if 0 < decimals <= _MOST_DECIMALS:
                return f"{value:z,.{decimals}f} {unit.name}"
            # A limit must be as exact as the pressures that are held against it.
            brief = round(value, _MOST_DECIMALS) if match[3] == "m" else float(f"{value:.4g}")
            return f"{brief:z,g} {unit.name}"

        return _QUANTITY.sub(convert, words)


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
