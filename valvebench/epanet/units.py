"""Factors from a file's units to SI, through the rounded constants that EPANET itself uses."""

from contextlib import suppress
from dataclasses import dataclass
from math import inf

from .inp_file import InpFile

FOOT = 0.3048
CUBIC_FOOT = FOOT**3
GRAVITY = 32.2 * FOOT
WATER_VISCOSITY = 1.1e-5 * FOOT**2
MINOR_LOSS = 0.02517 / FOOT
"""A minor loss is MINOR_LOSS · K · q² / D⁴."""

# How many of each flow unit make 1 ft³/s, in the order of EPANET's codes.
_PER_CFS = {
    "CFS": 1.0,
    "GPM": 448.831,
    "MGD": 0.64632,
    "IMGD": 0.5382,
    "AFD": 1.9837,
    "LPS": 28.317,
    "LPM": 1699.0,
    "MLD": 2.4466,
    "CMH": 101.94,
    "CMD": 2446.6,
    "CMS": 0.028317,
}
_FIRST_METRIC = 5
_PSI_PER_METRE = 0.4333 / FOOT
_KPA_PER_PSI = 6.895
_KPA, _GALLON = 1 / 9.80665, 3.785411784
PRESSURE_UNITS = {"m": 1.0, "ft": FOOT, "psi": 6.894757 * _KPA, "bar": 100 * _KPA, "kPa": _KPA}
PRESSURE_UNITS |= {"MPa": 1000 * _KPA, "mbar": _KPA / 10, "Pa": _KPA / 1000, "cm": 0.01}
PRESSURE_UNITS |= {"atm": 101.325 * _KPA, "kgf/cm2": 10.0}
_HEIGHTS = "m", "ft", "cm"
FLOW_UNITS = {"L/s": 1.0, "L/min": 1 / 60, "L/h": 1 / 3600, "m3/s": 1000.0, "m3/min": 1000 / 60}
FLOW_UNITS |= {"m3/h": 1 / 3.6, "m3/d": 1 / 86.4, "ML/d": 1 / 0.0864, "gpm": _GALLON / 60}
FLOW_UNITS |= {"igpm": 4.54609 / 60, "cfs": 1000 * CUBIC_FOOT, "mgd": _GALLON / 0.0864}
"""For users' own numbers: the metres of water, or the litres a second, in one of each."""


@dataclass(frozen=True)
class Units:
    """A file's unit of flow, and the factors that turn its numbers into SI units."""

    name: str
    flow: float
    length: float
    diameter: float

    @classmethod
    def of(cls, code: int) -> "Units":
        name, per_cfs = list(_PER_CFS.items())[code]
        length, diameter = (1.0, 1e-3) if code >= _FIRST_METRIC else (FOOT, FOOT / 12)
        return cls(name, CUBIC_FOOT / per_cfs, length, diameter)


def specific_gravity(inp: InpFile) -> float:
    """A value that EPANET will refuse counts as 1."""
    gravity = 1.0
    for _, row in inp.rows("OPTIONS"):
        with suppress(IndexError, ValueError):
            gravity = float(row[2]) if row[0].upper().startswith("SPEC") else gravity
    return gravity if 0 < gravity < inf else 1.0


def pressure_units(gravity: float) -> dict[str, float]:
    """The metres of head in each unit. A force holds up a taller column of a lighter fluid."""
    return {
        unit: size if unit in _HEIGHTS else size / gravity for unit, size in PRESSURE_UNITS.items()
    }


def pressure_unit_in_2_2(inp: InpFile, units: Units) -> tuple[str, float | None]:
    """The options that set the pressure unit, and how many of it EPANET 2.2 takes for a metre.

    That version has psi with US flow units, and metres or kPa with the others, each scaled by the
    specific gravity. It knows neither bars nor feet, which gives None.
    """
    unit, gravity, options = "", 1.0, {}
    for _, row in inp.rows("OPTIONS"):
        key, second = (word.upper() for word in [*row, ""][:2])
        if key.startswith("PRES") and second and not second.startswith("EXP"):
            unit, options["unit"] = second, " ".join(row)
        elif key.startswith("SPEC") and len(row) > 2 and float(row[2]) != 1:
            gravity, options["gravity"] = float(row[2]), " ".join(row)
    if unit.startswith(("BAR", "FEET")):
        return options["unit"], None
    metric = _PSI_PER_METRE * _KPA_PER_PSI if unit.startswith("KPA") else 1.0
    named = " and ".join(options.values())
    return named, gravity * (metric if units.length == 1 else _PSI_PER_METRE)
