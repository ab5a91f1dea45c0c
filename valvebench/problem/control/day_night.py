"""Two settings, and a timer that switches between them."""

from collections.abc import Callable, Iterator

import numpy as np

from ...common.arrays import Floats, Ints
from ...epanet.window import DAY
from ...networks.network import Network
from .kind import Control

_DIGITS = 4
"""AZPs that agree to this many decimals are a tie, which the earlier cut wins."""


class Timer:
    """The ways to cut the day in two. A cut is the first slot of each part."""

    def __init__(self, network: Network) -> None:
        self._slot = np.unique(network.times % DAY // network.step, return_inverse=True)[1]
        self.slots = int(self._slot.max()) + 1

    def groups(self, cut: tuple[int, int]) -> Ints:
        return ((min(cut) <= self._slot) & (self._slot < max(cut))).astype(np.int64)

    def best_cut(self, needs: Floats) -> tuple[int, int]:
        """`needs` is steps × anything. The cut that leaves least between them and their peaks."""
        peaks = np.full((self.slots, needs.shape[1]), -np.inf)
        np.maximum.at(peaks, self._slot, needs)
        counts, best = np.bincount(self._slot), (np.inf, (0, 0))
        for first in range(self.slots if self.slots > 1 else 0):
            rolled, sizes = np.roll(peaks, -first, axis=0), np.roll(counts, -first).cumsum()
            head = np.maximum.accumulate(rolled).sum(axis=1)[:-1]
            rest = np.maximum.accumulate(rolled[::-1]).sum(axis=1)[::-1][1:]
            cost = head * sizes[:-1] + rest * (sizes[-1] - sizes[:-1])
            best = min(best, (cost.min(), (first, (first + 1 + int(cost.argmin())) % self.slots)))
        return best[1]

    def neighbours(self, cut: tuple[int, int]) -> Iterator[tuple[int, int]]:
        for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            yield (cut[0] + a) % self.slots, (cut[1] + b) % self.slots


class DayNight(Control):
    """One setting for a part of the day, and another for the rest."""

    most_switches = 2

    def usual_groups(self, network: Network) -> Ints:
        timer = Timer(network)
        return timer.groups(timer.best_cut(_friction(network)))

    def best_groups(
        self, network: Network, needs: Floats, azps: Callable[[list[Ints]], list[float]]
    ) -> Ints:
        """From three first cuts, of which one is no cut at all, move the times while that pays."""
        timer, tried = Timer(network), dict[tuple[int, int], float]()
        cuts = [(0, 0), timer.best_cut(needs), timer.best_cut(_friction(network))]
        while cuts := [cut for cut in dict.fromkeys(cuts) if cut not in tried]:
            tried.update(zip(cuts, azps([*map(timer.groups, cuts)]), strict=True))
            best = min(tried, key=lambda cut: round(tried[cut], _DIGITS))
            cuts = list(timer.neighbours(best))
        return timer.groups(best)


def _friction(network: Network) -> Floats:
    """Steps × 1. Friction, and so the setting that is needed, goes with the demand's square."""
    return network.demand.sum(axis=1, keepdims=True) ** 2
