"""Factors from a file's units to SI, through the rounded constants that EPANET itself uses."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Units:
    name: str
    flow: float
    length: float
    diameter: float

    @classmethod
    def of(cls, code: int) -> "Units":
        name, per_cfs = list(_PER_CFS.items())[code]
        length, diameter = (1.0, 1e-3) if code >= _FIRST_METRIC else (FOOT, FOOT / 12)
        return cls(name, CUBIC_FOOT / per_cfs, length, diameter)
