"""Take placements from the probes to all the steps, dropping the laggards on the way."""

from collections.abc import Callable, Iterable

import numpy as np

from ...setpoints.optimiser import Placement, ValveLosses
from .moves import Moves
from .probes import ROUGH

_MARGIN = 0.05
"""Metres. A placement that trails the leader by more than this on the probes is dropped."""
_DOUBT = 0.25
"""Of the range of a rival's lead over the probes: what its lead over the day may be beyond their
mean. The probe at which it does worst may stand for steps at which it does not."""
_PATIENCE = 4
"""How many times its quota a stage may try, when placements turn out to be infeasible."""


class Race:
    """Compares placements of one size, and keeps the settings of those that finish."""

    def __init__(self, moves: Moves) -> None:
        self._moves, self._probes, self._optimiser = moves, moves.probes, moves.optimiser
        self._controlled: dict[Placement, ValveLosses] = {}
        """On the probes, with settings as the kind of control allows them."""
        self._unheeded: list[ValveLosses] = []
        """Hourly settings for all the steps, which the probes have yet to learn from."""
        self.finished: dict[Placement, ValveLosses] = {}
        self.merit: dict[Placement, float] = {}
        """The mean over all steps, for the finished placements."""

    def ranking(self, size: int) -> list[Placement]:
        return sorted(
            (each for each in self.merit if len(each) == size), key=self.merit.__getitem__
        )

    def _leader(self, size: int) -> Placement | None:
        return next((each for each in self.ranking(size)[:1] if self.finished[each].feasible), None)

    def reach(self, size: int) -> float:
        """The merit on the probes beyond which a placement cannot catch the leader."""
        if (leader := self._leader(size)) is None:
            return np.inf
        # The more the probes misjudge the leader, the more they may misjudge its rivals.
        probed, true = self._score(leader), self.merit[leader]
        return max(probed, true) + _MARGIN + abs(probed - true) / 2

    def run(self, placements: Iterable[Placement], size: int) -> None:
        """`placements` have been tried on the probes."""
        effort, families, merit = self._moves.effort, self._moves.families, self._probes.merit
        placements, reach = list(dict.fromkeys(placements)), self.reach(size)
        doubt = self._doubts(placements, size)
        entrants = sorted(
            (x for x in placements if merit[x] - doubt[x] <= reach), key=merit.__getitem__
        )
        entrants = families.varied(entrants, _PATIENCE * effort.probed, effort.per_family)
        entrants = _stage(entrants, effort.probed, self._control, self._controlled)
        for quota in (1, effort.finalists):
            doubt = self._doubts(entrants, size)
            score = {each: self._score(each) - doubt[each] for each in entrants}
            entrants.sort(key=score.__getitem__)
            if (leader := self._leader(size)) is not None:
                # The probes are enough to choose among a feasible leader's close substitutes.
                kin, lead, reach = families.signature(leader), self._score(leader), self.reach(size)
                bars = (lead if families.signature(each) == kin else reach for each in entrants)
                entrants = [x for x, bar in zip(entrants, bars, strict=True) if score[x] < bar]
            _stage(entrants, quota, self._finish, self.finished)

    def mend_probes(self) -> bool:
        """Add a probe, if they misjudged a placement that has finished since the last call."""
        finished, self._unheeded = self._unheeded, []
        if mended := any(map(self._probes.learn_from, finished)):
            self._controlled.clear()
        return mended

    def _doubts(self, placements: list[Placement], size: int) -> dict[Placement, float]:
        """By how much each may be better than the probes say, beside the leader."""
        if not placements or (leader := self._leader(size)) is None:
            return dict.fromkeys(placements, 0.0)
        settings = self._probes.settings
        behind = np.array([settings[each].values for each in placements]) - settings[leader].values
        return dict(zip(placements, (_DOUBT * np.ptp(behind, axis=1)).tolist(), strict=True))

    def _score(self, placement: Placement) -> float:
        if placement not in self._controlled:
            self._control([placement])
        return float(self._controlled[placement].merits @ self._probes.shares)

    def _control(self, placements: list[Placement]) -> None:
        hourly = [self._probes.settings[each] for each in placements]
        found = self._optimiser.controlled(hourly, self._probes.steps, ROUGH)
        self._controlled.update(zip(placements, found, strict=True))

    def _finish(self, placements: list[Placement]) -> None:
        steps = self._optimiser.order
        starts = np.full((len(placements), len(steps), len(placements[0])), np.nan)
        starts[:, 0] = [self._probes.settings[each].losses[0] for each in placements]
        hourly = self._optimiser.at_steps(placements, steps, starts, ROUGH, give_up=True)
        self._unheeded += hourly
        for each in self._optimiser.controlled(hourly, steps, ROUGH):
            self.finished[each.placement] = each
            self.merit[each.placement] = float(each.merits.mean())


def _stage(
    entrants: list[Placement],
    quota: int,
    settle: Callable[[list[Placement]], None],
    results: dict[Placement, ValveLosses],
) -> list[Placement]:
    """`settle` entrants into `results` in order, until `quota` are feasible; return those tried."""
    entrants, tried, feasible = entrants[: _PATIENCE * quota], 0, 0
    while feasible < quota and tried < len(entrants):
        batch = entrants[tried : tried + quota - feasible]
        if new := [each for each in batch if each not in results]:
            settle(new)
        tried += len(batch)
        feasible += sum(results[each].feasible for each in batch)
    return entrants[:tried]
