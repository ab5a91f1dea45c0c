"""Which steps share a valve's setting: each its own, two groups on a timer, or all one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Floats, Ints, Mask
from ..epanet.window import DAY
from ..networks.network import Network


@dataclass(frozen=True, eq=False)
class Setpoint:
    """What a valve is set to hold. It is open where it cannot, and shut where it need not."""

    head: Floats
    groups: Ints
    """Steps with the same number have the same head."""
    at_start: bool
    """Whether the valve is before its pipe, and holds the head there."""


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


def usual_groups(network: Network, control: str) -> Ints:
    """Before any valve is known. Friction, and so the setting, goes with the demand's square."""
    if control == "day-night":
        timer = Timer(network)
        return timer.groups(timer.best_cut(network.demand.sum(axis=1, keepdims=True) ** 2))
    return np.arange(network.n_steps) * (control == "hourly")


def highest(values: Floats | Mask, groups: Ints) -> Floats:
    """At each step, the greatest of its group's values."""
    peaks = np.full(groups.max() + 1, -np.inf)
    np.maximum.at(peaks, groups, values)
    return peaks[groups]
