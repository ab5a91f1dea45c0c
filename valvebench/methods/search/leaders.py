"""Take the archive's best placements from the probes to all the steps."""

from collections.abc import Iterator

import numpy as np

from ...problem.verify import verify
from ...setpoints.best import from_random_starts, letting_water_back
from ...setpoints.optimiser import Placement, ValveLosses
from .neighbourhood import Neighbourhood
from .probes import ROUGH

_MARGIN = 0.05
"""Metres. A placement that trails the leader by more than this on the probes is not judged."""
_RIVALS = 6
"""The most placements of one size that are judged at a time."""


def _merit(settings: ValveLosses) -> float:
    return float(settings.merits.mean())


class Leaders:
    """The placements that have been optimised on every step, with the problem's kind of control."""

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        self._neighbourhood = neighbourhood
        self._probes = neighbourhood.probes
        self._optimiser = neighbourhood.probes.optimiser
        self.finished: dict[Placement, ValveLosses] = {}
        self._polished: dict[ValveLosses, ValveLosses | None] = {}
        self._finish(neighbourhood.bare)

    def best(self, size: int) -> ValveLosses:
        return self._ranked(size)[0]

    def _ranked(self, size: int) -> list[ValveLosses]:
        own = (each for each in self.finished.values() if len(each.placement) <= size)
        return sorted(own, key=lambda each: (not each.feasible, _merit(each)))

    def review(self, size: int) -> float:
        """Judge any placement that may be the best with up to `size` valves. Return that merit."""
        neighbourhood = self._neighbourhood
        reach = np.inf
        for merit, settings, _ in neighbourhood.archive.up_to(size)[:_RIVALS]:
            if merit > reach:
                break
            if settings.placement not in self.finished and self._finish(settings):
                neighbourhood.start_afresh()
                return self.review(size)
            if (own := self.finished[settings.placement]).feasible:
                # The more the probes misjudge the leader, the more they may misjudge its rivals.
                reach = min(reach, merit + _MARGIN + abs(merit - _merit(own)))
            elif settings.feasible and settings.placement != neighbourhood.fixed:
                self._bar(settings.placement)
        return _merit(self.best(size))

    def _bar(self, placement: Placement) -> None:
        self._neighbourhood.barred.add(placement)
        self._neighbourhood.archive.remove(self._neighbourhood.families.of(placement))

    def _finish(self, probed: ValveLosses) -> bool:
        """Optimise a placement on every step, and say whether that added a probe."""
        optimiser, probes = self._optimiser, self._probes
        before = optimiser.iterations
        starts = probed.losses[None, probes.nearest]
        hourly = optimiser.at_steps([probed.placement], optimiser.order, starts, ROUGH, True)
        if probed.feasible and not hourly[0].feasible:
            # A probe's losses can be a poor start for another step, which need not be infeasible.
            hourly = [from_random_starts(optimiser, hourly[0])]
        (self.finished[probed.placement],) = optimiser.controlled(hourly, optimiser.order, ROUGH)
        probes.charge(optimiser.iterations - before, len(probed.placement))
        return probed is not self._neighbourhood.bare and probes.learn_from(hourly[0])

    def polished(self, size: int) -> ValveLosses | None:
        """Optimise the best placement finely. Return the best of all those that verify, if any."""
        for rough in self._ranked(size):
            if rough not in self._polished:
                self._polished[rough] = next(filter(self._verifies, self._tries(rough)), None)
            if self._polished[rough] or not rough.feasible:
                break
            if rough.placement != self._neighbourhood.fixed:
                # While it led, its rivals were never judged.
                self._bar(self.finished.pop(rough.placement).placement)
                self.review(size)
                return self.polished(size)
        verified = (x for x in self._polished.values() if x and len(x.placement) <= size)
        return min(verified, key=lambda each: each.values.mean(), default=None)

    def _tries(self, rough: ValveLosses) -> Iterator[ValveLosses]:
        optimiser, problem = self._optimiser, self._optimiser.problem
        fine = optimiser.optimise(rough.placement, rough.losses)
        if (
            len(self._neighbourhood.fixed) == problem.valves
            and not problem.options.control_kind.shares
        ):
            fine = from_random_starts(optimiser, fine)
            yield fine
            # Only a user can ask for valves that the water runs against.
            yield letting_water_back(optimiser, fine)
        yield from (fine, rough)

    def _verifies(self, settings: ValveLosses) -> bool:
        optimiser = self._optimiser
        return (
            settings.feasible and verify(optimiser.problem, optimiser.solution(settings)).verified
        )
