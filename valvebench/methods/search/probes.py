"""Judge placements on a few steps that stand for the day, and add a step where they mislead."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...common.arrays import Floats
from ...setpoints.optimiser import Optimiser, Placement, ValveLosses

ROUGH = 2e-4
"""Metres of AZP: when a step's optimisation stops, while placements are being compared."""
_SKETCHY = 1e-2
"""The same while a group of valves is being put together, as most are thrown away."""
_MOST_PROBES = 8
"""Each probe costs as much as the first. By this many, a daily pattern has shown all its sides."""
_MISLED_METRES, _MISLED_SHARE = 0.05, 0.05
"""The probes mislead if a step's gain is, on average, this far from its probe's: in metres, and
as a share of the gain. Smaller errors are much the same for a placement and its rivals."""


class Probes:
    """Every placement that has been tried, with its settings at the steps that are probes.

    The first probe is the typical step, that of median demand. The second has the flows least
    like it, such as those with other pumps running.
    """

    def __init__(self, optimiser: Optimiser) -> None:
        self.optimiser, bounds, order = optimiser, optimiser.bounds, optimiser.order
        self._flow = bounds.base_flow[order] * bounds.flow_weight
        self._base = bounds.base_head[order] @ bounds.weights
        self._places, self._nearest = [0], np.zeros(len(order), np.int64)
        """The probes' places in the optimiser's order, and which of them stands for each step."""
        self.steps, self.shares = order[:1], np.ones(1)
        self.settings: dict[Placement, ValveLosses] = {}
        self.merit: dict[Placement, float] = {}
        self._of_size: dict[int, list[Placement]] = defaultdict(list)
        if (unlike := self._distances(0)).any():
            self._add(int(unlike.argmax()))

    def try_out(self, starts: dict[Placement, Floats], cutoff: float = np.inf) -> list[Placement]:
        """Optimise placements of one size, from losses by probe; or at the first probe alone.

        One whose merit will clearly stay above `cutoff` is only estimated.
        """
        if new := [each for each in starts if each not in self.settings]:
            size, cutoffs = len(new[0]), np.full(len(self.steps), cutoff)
            if cutoff < np.inf:
                best = self.ranking(size)[0]
                cutoffs += self.settings[best].values - self.merit[best]
            losses = np.full((len(new), len(self.steps), size), np.nan)
            for row, each in zip(losses, new, strict=True):
                row[: len(starts[each])] = starts[each]
            self._keep(self.optimiser.at_steps(new, self.steps, losses, ROUGH, True, cutoffs))
            self._of_size[size] += new
        return list(starts)

    def sketch(self, starts: dict[Placement, Floats], cutoff: float = np.inf) -> list[ValveLosses]:
        """Quick settings at the typical step alone, the best first. They are not kept."""
        if not starts:
            return []
        where = list(starts), self.steps[:1], np.array(list(starts.values()))[:, None].copy()
        found = self.optimiser.at_steps(*where, _SKETCHY, cutoff=cutoff)
        return sorted(found, key=lambda each: each.merits[0])

    def ranking(self, size: int) -> list[Placement]:
        """The best first."""
        self._of_size[size].sort(key=self.merit.__getitem__)
        return self._of_size[size]

    def without(self, placement: Placement, dropped: Sequence[int]) -> Placement:
        kept = [place for place, code in enumerate(placement) if code not in dropped]
        smaller = tuple(placement[place] for place in kept)
        return self.try_out({smaller: self.settings[placement].losses[:, kept]})[0]

    def learn_from(self, whole_day: ValveLosses) -> bool:
        """If the probes misjudge these settings for all steps, the worst step becomes a probe."""
        gains = self._base - whole_day.values
        errors = np.abs(gains - gains[self._places][self._nearest])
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
        """How unlike this step's flows are those of each step."""
        return np.abs(self._flow - self._flow[place]).sum(axis=1)

    def _add(self, place: int) -> None:
        like = self._nearest[place]
        self._places.append(place)
        self._nearest = np.argmin([self._distances(each) for each in self._places], axis=0)
        self._nearest[self._places] = np.arange(len(self._places))
        self.steps = self.optimiser.order[self._places]
        self.shares = np.bincount(self._nearest) / len(self._nearest)
        for placements in filter(None, self._of_size.values()):
            known = [self.settings[each] for each in placements]
            starts = np.array([each.losses[like : like + 1] for each in known])
            found = self.optimiser.at_steps(placements, self.steps[-1:], starts, ROUGH)
            self._keep(map(ValveLosses.followed_by, known, found))

    def _keep(self, found: Iterable[ValveLosses]) -> None:
        for each in found:
            self.settings[each.placement] = each
            self.merit[each.placement] = float(each.merits @ self.shares)
