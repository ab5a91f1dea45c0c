"""Take placements from one step to a few and then to all, dropping the laggards on the way."""

from collections.abc import Iterable

import numpy as np

from ...common.arrays import Floats, Ints
from ...setpoints.optimiser import Placement, Settings
from .moves import ROUGH, Moves

_PROBES = 4
"""Steps that stand for the day: about its night, its peak and two between."""
_SPREAD = 40
"""The margin grows by a metre for each so many by which the leader's gain varies over the day."""
_MARGIN = 0.05
"""Metres. A placement that trails the leader by more than this on the probes is dropped."""
_PATIENCE = 4
"""How many times its quota a stage may try, when placements turn out to be infeasible."""


def _probes(flow: Floats) -> tuple[Ints, Floats]:
    """Step 0 and the steps least like it and each other, with the share that each stands for."""
    chosen, distances = [0], [np.abs(flow - flow[0]).sum(axis=1)]
    while len(chosen) < _PROBES and (nearest := np.min(distances, axis=0)).max() > 0:
        chosen.append(int(nearest.argmax()))
        distances.append(np.abs(flow - flow[chosen[-1]]).sum(axis=1))
    share = np.bincount(np.argmin(distances, axis=0), minlength=len(chosen)) / len(flow)
    order = np.argsort(chosen)
    return np.array(chosen)[order], share[order]


class Race:
    """Compares placements of one size, and keeps the settings of those that finish."""

    def __init__(self, moves: Moves) -> None:
        self.moves, self.optimiser = moves, moves.optimiser
        bounds, order = self.optimiser.bounds, self.optimiser.order
        places, self._shares = _probes(bounds.base_flow[order] * bounds.flow_weight)
        self._probe_steps = order[places]
        self._base = bounds.base_head[order] @ bounds.weights
        self._probed: dict[Placement, Settings] = {}
        self.finished: dict[Placement, Settings] = {}
        self.merit: dict[Placement, float] = {}
        """The mean over all steps, for the finished placements."""

    def ranking(self, size: int) -> list[Placement]:
        return sorted(
            (each for each in self.merit if len(each) == size), key=self.merit.__getitem__
        )

    def _leader(self, size: int) -> Placement | None:
        return next((each for each in self.ranking(size)[:1] if self.finished[each].feasible), None)

    def reach(self, size: int) -> float:
        """The merit on the typical step beyond which a placement cannot catch the leader."""
        leader, merit = self._leader(size), self.moves.merit
        # The typical step alone cannot tell what sharing a setting with the others will cost.
        if leader is None or self.optimiser.problem.options.control_kind.shares:
            return np.inf
        settings = self.finished[leader]
        falls = self._base - settings.values
        return merit[leader] + self.moves.effort.margin * (_MARGIN + np.ptp(falls) / _SPREAD)

    def run(self, placements: Iterable[Placement], size: int) -> None:
        """`placements` have been tried on the typical step."""
        effort, merit = self.moves.effort, self.moves.merit
        reach = self.reach(size)
        entrants = sorted(
            (x for x in dict.fromkeys(placements) if merit[x] <= reach), key=merit.__getitem__
        )
        entrants = self.moves.varied(entrants, _PATIENCE * effort.probed, effort.per_family)
        entrants = self._stage(entrants, effort.probed, self._probe_steps, self._probed)
        score = {each: self._score(each) for each in entrants}
        entrants.sort(key=score.__getitem__)
        for quota in (1, effort.finalists):
            if (leader := self._leader(size)) is not None:
                # The more the probes misjudge the leader, the more they may misjudge its rivals.
                lead = self._score(leader)
                bar = lead + _MARGIN + abs(lead - self.merit[leader]) / 2
                entrants = [each for each in entrants if score[each] < bar]
                # The probes are enough to choose among a feasible leader's close substitutes.
                kin = self.moves.signature(leader)
                entrants = [
                    each
                    for each in entrants
                    if score[each] < lead or self.moves.signature(each) != kin
                ]
            for each in self._stage(entrants, quota, self.optimiser.order, self.finished):
                self.merit[each] = float(self.finished[each].merits.mean())

    def _score(self, placement: Placement) -> float:
        return float(self._probed[placement].merits @ self._shares)

    def _stage(
        self, entrants: list[Placement], quota: int, steps: Ints, results: dict[Placement, Settings]
    ) -> list[Placement]:
        """Optimise entrants in order at `steps`, until `quota` are feasible; return those tried."""
        entrants, tried, feasible = entrants[: _PATIENCE * quota], 0, 0
        while feasible < quota and tried < len(entrants):
            batch = entrants[tried : tried + quota - feasible]
            if new := [each for each in batch if each not in results]:
                starts = np.full((len(new), len(steps), len(new[0])), np.nan)
                starts[:, 0] = [self.moves.typical[each].losses[0] for each in new]
                found = self.optimiser.at_steps(new, steps, starts, ROUGH, give_up=True)
                found = self.optimiser.controlled(found, steps, ROUGH)
                results.update(zip(new, found, strict=True))
            tried += len(batch)
            feasible += sum(results[each].feasible for each in batch)
        return entrants[:tried]
