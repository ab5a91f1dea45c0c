"""Pressures, flows and speeds as users write them: a number, perhaps with its unit.

A bare number is in m, L/s or m/s. Others include `psi`, `bar`, `kPa`, `ft`, `gpm`, `m3/h`, `L/min`,
`cfs` and `ft/s`. Metres and feet are of the model's own fluid, so a psi is 0.70307 m over its
specific gravity; EPANET's own psi is 0.05% more. `--water-cost` is always for a cubic metre.
"""

import re
from dataclasses import dataclass
from typing import Annotated, Any
from unicodedata import normalize

from pydantic import BeforeValidator

from .units import FLOW_UNITS, FOOT, PRESSURE_UNITS

SPEED_UNITS = {"m/s": 1.0, "ft/s": FOOT, "cm/s": 0.01}
_SPELLINGS = {"m": r"meters?|metres?|mh2o|mwc|mws|mca|mce", "ft": r"feet|foot|fth2o"}
_SPELLINGS |= {"psi": r"psig|lbf?/in2", "bar": r"bars|barg", "kgf/cm2": r"kg/cm2"}
_SPELLINGS |= {"L/s": r"lps|l/sec|dm3/s|lit(re|er)s?/s(ec|econd)?", "L/min": r"lpm|l/m"}
_SPELLINGS |= {"m3/h": r"cmh|m3/hr|m3/hour", "m3/d": r"cmd|m3/day", "m3/s": r"cms"}
_SPELLINGS |= {"gpm": r"usgpm|gal(lons)?/min(ute)?", "cfs": r"ft3/s", "ML/d": r"mld"}
_SPELLINGS |= {"m/s": r"mps|m/sec", "ft/s": r"fps|ft/sec"}
_WITH_A_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *(?!e[-+]?\d)([a-z].*)")


def spells(word: str, unit: str) -> bool:
    """Whether a word in lower case is one of the ways to write that unit."""
    return word == unit.lower() or bool(re.fullmatch(_SPELLINGS.get(unit, "(?!)"), word))


@dataclass(frozen=True, eq=False)
class InOurUnit:
    """Converts text such as `40psi` to the first of `units`. Anything else is left as it is."""

    noun: str
    units: dict[str, float]

    def __call__(self, value: Any) -> Any:
        text = normalize("NFKC", value).strip().lower() if isinstance(value, str) else ""
        if not (match := _WITH_A_UNIT.fullmatch(text)):
            return value
        for unit, size in self.units.items():
            if spells(match[2].replace(" ", ""), unit):
                return float(match[1]) * size
        raise ValueError(f"{match[2]!r} is no unit of {self.noun}; use {', '.join(self.units)}")


Pressure = Annotated[float, BeforeValidator(InOurUnit("pressure", PRESSURE_UNITS))]
Flow = Annotated[float, BeforeValidator(InOurUnit("flow", FLOW_UNITS))]
Speed = Annotated[float, BeforeValidator(InOurUnit("speed", SPEED_UNITS))]
