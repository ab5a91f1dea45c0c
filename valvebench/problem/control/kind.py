"""What a kind of control must say, and the two kinds that need no more than that."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Floats, Ints, Mask
from ...networks.network import Network


@dataclass(frozen=True, eq=False)
class Setpoint:
    """What a valve is set to hold. It is open where it cannot, and shut where it need not."""

    head: Floats
    groups: Ints
    """Steps with the same number have the same head."""
    at_start: bool
    """Whether the valve is before its pipe, and holds the head there."""


class Control:
    """A kind of control. It numbers the steps in groups, and a group's steps share a setting."""

    most_switches: float
    """How often in a day a setting may change."""

    @property
    def shares(self) -> bool:
        """Whether any steps must share a setting, so that they cannot be solved one by one."""
        return self.most_switches < math.inf

    def usual_groups(self, network: Network) -> Ints:
        """Each step's group, before any valve is known."""
        raise NotImplementedError

    def best_groups(
        self, network: Network, needs: Floats, azps: Callable[[list[Ints]], list[float]]
    ) -> Ints:
        """For valves that need these heads, steps × valves. `azps` tries several groupings."""
        return self.usual_groups(network)


class Hourly(Control):
    """A setting for every step."""

    most_switches = math.inf

    def usual_groups(self, network: Network) -> Ints:
        return np.arange(network.n_steps)


class Fixed(Control):
    """One setting at all times."""

    most_switches = 0

    def usual_groups(self, network: Network) -> Ints:
        return np.zeros(network.n_steps, np.int64)


def highest(values: Floats | Mask, groups: Ints) -> Floats:
    """At each step, the greatest of its group's values."""
    peaks = np.full(groups.max() + 1, -np.inf)
    np.maximum.at(peaks, groups, values)
    return peaks[groups]
