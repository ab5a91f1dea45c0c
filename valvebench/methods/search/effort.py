"""How wide a search is."""

import math
from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Effort:
    """How many candidates pass each sieve. They were set on the tuning half of `regret`."""

    linear: int = 50
    """Additions that get a linear estimate, out of those ranked by sensitivity."""
    exact: int = 12
    """Additions that are then optimised on the probes."""
    per_family: int = 3
    """Near-identical additions that pass a sieve (twice as many, the first), lest they fill it."""
    beam: int = 2
    """Placements of each size that are extended, for each valve that they will then have."""
    zones: int = 8
    """Zones whose valves are thinned out."""
    trails: int = 8
    """Trails that are followed from one placement, and the partners weighed at each turn."""
    slides: int = 4
    """Placements of each size whose valves are moved along their pipes."""
    probed: int = 24
    """Placements of a race whose settings on the probes are made to suit the kind of control."""
    finalists: int = 4
    """Placements of a race that are optimised on every step."""
    descents: int = 2
    """Placements of each size from which swaps start."""

    def times(self, factor: float) -> "Effort":
        return Effort(*(math.ceil(factor * number) for number in astuple(self)))
