"""A set of placements, with a proven bound for each step. The mean of those bounds the set."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Floats, Mask
from ...networks.position import Position, positions
from .pool import KnownPlacements

FIRST_SECONDS = 40.0
_PLENTY = 1.4
"""The steps that are asked could together give this many times what is needed."""


@dataclass(eq=False)
class Region:
    """The placements that have every `fixed` valve and only `allowed` ones, with their bounds."""

    allowed: Mask
    fixed: Mask
    bounds: Floats
    seconds: Floats
    """The time limit for each step's next question."""
    spent: bool = False
    """Whether nothing more can be done for it."""

    def split(self, valve: Position, valves: int) -> list["Region"]:
        """Split the placements into those without the valve and those with it.

        Each part starts with the bounds of the whole.
        """
        without, within = (
            replace(
                self,
                allowed=self.allowed.copy(),
                fixed=self.fixed.copy(),
                bounds=self.bounds.copy(),
                seconds=self.seconds.copy(),
            )
            for _ in range(2)
        )
        without.allowed[valve.cell], within.fixed[valve.cell] = False, True
        within.allowed[Position(valve.link, not valve.forward).cell] = False
        if within.fixed.sum() == valves:
            within.allowed = within.fixed.copy()
        return [without, within]

    def disputed(self, pool: KnownPlacements, shares: Floats, ceiling: Floats) -> Position | None:
        """Choose the valve to split on, among those that the steps' best placements disagree on."""
        rows = pool.within(self.allowed, self.fixed)
        if not rows.any():
            return None
        favourites = pool.placements[rows][np.unique(pool.values[rows].argmin(axis=0))]
        whole = shares @ np.minimum(pool.estimates(rows), ceiling)

        def promise(valve: Position) -> float:
            has = pool.placements[:, *valve.cell]
            parts = (np.minimum(pool.estimates(rows & side), ceiling) for side in (has, ~has))
            return float(np.prod([shares @ part - whole + 1e-3 for part in parts]))

        options = positions(favourites.any(axis=0) & ~favourites.all(axis=0))
        return max(options, key=promise, default=None)

    def cutoffs(self, estimates: Floats, shares: Floats, target: float) -> Floats:
        """Choose bounds for a few steps that would add up to `target`, and be easy to prove.

        A proof is the easier the further under it is, so steps that timed out get more room.
        """
        room = np.sqrt(self.seconds / self.seconds.min())
        potential = shares * (estimates - self.bounds)
        order = np.argsort(-potential / room, kind="stable")
        before = np.cumsum(potential[order]) - potential[order]
        unneeded = order[before >= _PLENTY * (target - shares @ self.bounds)]
        tops = estimates.copy()
        tops[unneeded] = self.bounds[unneeded]
        low, high = 0.0, float((tops - self.bounds).max()) + 1
        for _ in range(50):
            middle = (low + high) / 2
            reached = shares @ np.maximum(self.bounds, tops - middle * room)
            low, high = (middle, high) if reached >= target else (low, middle)
        return np.maximum(self.bounds, tops - low * room)
