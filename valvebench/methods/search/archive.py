"""The best placements of every size that a search has met."""

from bisect import insort
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...setpoints.optimiser import ValveLosses

KEPT = 10
"""Placements of each size."""
_MOST_ALIKE = 4
"""How many of those may be a better one with one valve changed. Left alone, they would soon fill
every place, and no other placement would stay to be improved."""
_FAVOUR = 0.25
"""The chance of picking the best placement of a size; and if not, the next best, and so on."""


class Archived(NamedTuple):
    """A placement with its hourly settings on the probes, and the merit that it is ranked by."""

    merit: float
    settings: ValveLosses
    families: frozenset[int]


class Archive:
    """Keeps the best few placements of each size. Those of the same families count once."""

    def __init__(self) -> None:
        self.by_size: dict[int, list[Archived]] = defaultdict(list)

    def bar(self, families: frozenset[int]) -> float:
        """Give the merit that a placement of these families must be under to get in."""
        entries = self.by_size[len(families)]
        same = (each.merit for each in entries if each.families == families)
        return next(same, entries[-1].merit if len(entries) == KEPT else np.inf)

    def add(self, entry: Archived) -> None:
        if entry.merit < self.bar(entry.families):
            self.remove(entry.families)
            entries = self.by_size[len(entry.families)]
            insort(entries, entry, key=lambda each: each.merit)
            if len(entries) > KEPT:
                alike = [
                    place
                    for place, each in enumerate(entries)
                    if any(len(each.families - x.families) == 1 for x in entries[:place])
                ]
                del entries[alike[-1] if len(alike) > _MOST_ALIKE else -1]

    def remove(self, families: frozenset[int]) -> None:
        entries = self.by_size[len(families)]
        entries[:] = (each for each in entries if each.families != families)

    def up_to(self, size: int) -> list[Archived]:
        """List the entries with at most this many valves, the best first."""
        entries = (x for own, entries in self.by_size.items() if own <= size for x in entries)
        return sorted(entries, key=lambda each: each.merit)

    def pick(self, size: int, chance: np.random.Generator) -> ValveLosses:
        """Draw a good placement of this size, or else of the nearest smaller one."""
        entries = self.by_size[size] or self.up_to(size)
        return entries[(chance.geometric(_FAVOUR) - 1) % len(entries)].settings
