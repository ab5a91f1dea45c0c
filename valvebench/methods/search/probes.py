"""Judge placements on a few steps that stand for the day, and add a step where they mislead."""

from collections.abc import Mapping

import numpy as np

from ...common.arrays import Floats, Ints
from ...setpoints.linearise import Space
from ...setpoints.optimiser import Optimiser, Placement, ValveLosses
from ...setpoints.screening import estimate, promise

ROUGH = 2e-4
"""Metres of AZP: when a step's optimisation stops, while placements are being compared."""
_MOST_PROBES = 8
"""Each probe costs as much as the first. By this many, a daily pattern has shown all its sides."""
_MISLED_METRES = 0.05
"""The probes mislead if a step's gain is, on average, this far from its probe's."""
_MISLED_SHARE = 0.05
"""This share of the gain is added. Smaller errors are much the same for all rival placements."""
# A model of the seconds that work takes, so that no answer depends on a clock.
_CALL_SECONDS = 150e-6
_LINK_SECONDS = 0.12e-6
"""For each link in each hydraulic solve."""
_DOUBLING_VALVES = 8
"""With this many valves, a solve takes twice as long."""
Starts = Mapping[Placement, Floats]
"""Placements of one size, each with losses to start from, as probes × valves."""


class Probes:
    """Optimises, forecasts and prices placements at the steps that are probes.

    The first probe is the typical step, that of median demand. The second has the flows least
    like it, such as those with other pumps running.
    """

    def __init__(self, optimiser: Optimiser) -> None:
        self.optimiser = optimiser
        bounds, order = optimiser.bounds, optimiser.order
        self._flow = bounds.base_flow[order] * bounds.flow_weight
        self._base = bounds.base_head[order] @ bounds.weights
        self._places = [0]
        """The probes' places in the optimiser's order."""
        self.nearest = np.zeros(len(order), np.int64)
        """Which probe stands for each step."""
        self.steps = order[:1]
        self.shares = np.ones(1)
        self.work = 0.0
        if (unlike := self._distances(0)).any():
            self._add(int(unlike.argmax()))

    def merit(self, settings: ValveLosses) -> float:
        return float(settings.merits @ self.shares)

    def optimise(self, starts: Starts, forecast: bool = False) -> list[ValveLosses]:
        """Find the best settings of each placement; or with `forecast`, one linear program's."""
        if not starts:
            return []
        losses = np.array(list(starts.values()))
        before = self.optimiser.iterations
        found = self.optimiser.at_steps(list(starts), self.steps, losses, ROUGH, True, forecast)
        self.charge(self.optimiser.iterations - before, losses.shape[2])
        return found

    def prices(self, parent: ValveLosses) -> Floats:
        """Bound what each valve code could add: with partners, and alone. See `promise`."""
        optimiser, valves = self.optimiser, np.array(parent.placement, np.int64)
        found = np.empty((2, len(self.steps), 2 * len(optimiser.circuit.before)))

        def work(space: Space, place: int) -> None:
            where = optimiser.circuit, optimiser.bounds, space, int(self.steps[place])
            promise(*where, valves, parent.losses[place], found[0, place], found[1, place])

        optimiser.threads.map(work, range(len(self.steps)))
        self.charge(3 * len(self.steps), len(valves))
        # A valve that the water runs against at any probe comes after all the others.
        return self.shares @ found - np.where(found.min(axis=1) < 0, found.max(), 0)

    def estimates(self, parent: ValveLosses, additions: Ints) -> tuple[Floats, Floats]:
        """Estimate the gain of each row of `additions`, and its losses as probes × valves."""
        optimiser, old = self.optimiser, np.array(parent.placement, np.int64)
        codes = np.c_[np.tile(old, (len(additions), 1)), additions]
        losses = np.empty((len(self.steps), *codes.shape))
        gains = np.empty(losses.shape[:2])

        def work(space: Space, place: int) -> None:
            where = optimiser.circuit, optimiser.bounds, space, int(self.steps[place])
            estimate(*where, codes, parent.losses[place], losses[place], gains[place])

        optimiser.threads.map(work, range(len(self.steps)))
        self.charge((1 + len(codes) / 4) * len(self.steps), codes.shape[1])
        return self.shares @ gains, losses.swapaxes(0, 1)

    def charge(self, solves: float, valves: int) -> None:
        links = len(self.optimiser.circuit.before)
        self.work += _CALL_SECONDS + solves * links * _LINK_SECONDS * (
            1 + valves / _DOUBLING_VALVES
        )

    def learn_from(self, whole_day: ValveLosses) -> bool:
        """If the probes misjudge these settings for all steps, the worst step becomes a probe."""
        gains = self._base - whole_day.values
        errors = np.abs(gains - gains[self._places][self.nearest])
        if not whole_day.feasible:
            place = int((whole_day.violations > 0).argmax())
        elif errors.mean() > _MISLED_METRES + _MISLED_SHARE * abs(gains.mean()):
            # The step that is most like the others among those that are badly judged.
            bad = np.flatnonzero(errors >= errors.mean())
            place = int(bad[np.argsort(gains[bad], kind="stable")[len(bad) // 2]])
        else:
            return False
        if place in self._places or len(self._places) == _MOST_PROBES:
            return False
        self._add(place)
        return True

    def _distances(self, place: int) -> Floats:
        """Measure how unlike this step's flows are those of each step."""
        return np.abs(self._flow - self._flow[place]).sum(axis=1)

    def _add(self, place: int) -> None:
        self._places.append(place)
        self.nearest = np.argmin([self._distances(each) for each in self._places], axis=0)
        self.nearest[self._places] = np.arange(len(self._places))
        self.steps = self.optimiser.order[self._places]
        self.shares = np.bincount(self.nearest) / len(self.nearest)
