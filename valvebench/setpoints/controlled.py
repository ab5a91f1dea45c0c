"""Settings for valves that hold one outlet head, or two on a timer."""

from dataclasses import replace

import numpy as np

from ..common.arrays import Floats, Ints
from ..networks.export import before_pipe
from ..problem.control import Setpoint, Timer, usual_groups
from ..problem.problem import Problem, Solution
from .linearise import Space
from .optimiser import FINE, Optimiser, Placement, Settings
from .regulate import Regulators, new_regulators
from .shared import new_room, optimise_setpoints, outlets_at


class ControlledOptimiser(Optimiser):
    """Starts from the best hourly settings, which no stricter control can beat."""

    def __init__(self, problem: Problem, valves: int, jobs: int = 1) -> None:
        super().__init__(problem, valves, jobs)
        self._groups = usual_groups(problem.network, problem.options.control)
        self._timer = Timer(problem.network)

    def controlled(self, hourly: list[Settings], steps: Ints, tolerance: float) -> list[Settings]:
        def work(space: Space, settings: Settings) -> Settings:
            return self._shared(space, settings, steps, self._groups, tolerance)

        return self.crew.map(work, hourly)

    def optimise(self, placement: Placement, start: Floats | None = None) -> Settings:
        hourly = super().optimise(placement, start)
        if self.problem.options.control == "fixed" or not (placement and hourly.feasible):
            return self._shared(self.space, hourly, self.order, self._groups, FINE, thorough=True)
        needs = np.empty(hourly.losses.shape)
        needs[self.order] = self._needs(self.space, hourly, self.order)
        lowest = np.where(np.isfinite(needs), needs, np.inf).min(axis=0)
        needs = np.where(np.isfinite(lowest), np.maximum(needs, lowest), 0)
        demand = self.problem.network.demand.sum(axis=1, keepdims=True)
        # The fixed control is a cut too, and the others start from the valves and the demand.
        cuts = [(0, 0), *(self._timer.best_cut(each) for each in (needs, demand**2))]
        tried: dict[tuple[int, int], Settings] = {}

        def work(space: Space, cut: tuple[int, int]) -> Settings:
            groups = self._timer.groups(cut)
            return self._shared(space, hourly, self.order, groups, FINE, thorough=True)

        while cuts := [cut for cut in dict.fromkeys(cuts) if cut not in tried]:
            tried.update(zip(cuts, self.crew.map(work, cuts), strict=True))
            best = min(tried, key=lambda cut: round(tried[cut].merits.mean(), 4))
            cuts = list(self._timer.neighbours(best))
        return tried[best]

    def solution(self, settings: Settings) -> Solution:
        solution = super().solution(settings)
        if settings.setpoints is None or settings.groups is None:
            return solution
        heads, flags = (
            settings.setpoints[np.argsort(self.order)],
            self._at_start(settings.placement),
        )
        links = [link for link, _ in self._valves(settings.placement)]
        setpoints = {
            link: Setpoint(head, settings.groups, flag)
            for link, head, flag in zip(links, heads.T, flags, strict=True)
        }
        return replace(solution, setpoints=setpoints)

    def _valves(self, placement: Placement) -> list[tuple[int, bool]]:
        """Each one's link in the network, and whether it points along it."""
        places = (np.argwhere(self.mask((code,)))[0] for code in placement)
        return [(int(link), not side) for side, link in places]

    def _at_start(self, placement: Placement) -> list[bool]:
        valves = self._valves(placement)
        flags = dict(
            zip(sorted(valves), before_pipe(self.problem.network, sorted(valves)), strict=True)
        )
        return [flags[valve] for valve in valves]

    def _regulators(self, placement: Placement) -> Regulators:
        return new_regulators(np.array(placement), np.array(self._at_start(placement), np.int64))

    def _needs(self, space: Space, hourly: Settings, steps: Ints) -> Floats:
        needs, prvs = np.empty(hourly.losses.shape), self._regulators(hourly.placement)
        outlets_at(self.circuit, self.bounds, space, prvs, steps, hourly.losses, needs)
        return needs

    def _shared(
        self,
        space: Space,
        hourly: Settings,
        steps: Ints,
        groups: Ints,
        tolerance: float,
        thorough: bool = False,
    ) -> Settings:
        """From each valve's highest need, and if `thorough` also from the busiest step's."""
        if not (hourly.placement and (thorough or hourly.feasible)):
            return hourly
        space.work.tolerance[0] = FINE / 10
        prvs, needs = self._regulators(hourly.placement), self._needs(space, hourly, steps)
        needs = np.maximum(needs, self.bounds.head_min[np.isfinite(self.bounds.head_min)].min())
        losses, setpoints = np.empty((2, *needs.shape))
        values, violations = np.empty((2, len(steps)))
        busy = self.problem.network.demand[steps].sum(axis=1)
        for group in np.unique(groups[steps]):
            inside, found = np.flatnonzero(groups[steps] == group), []
            starts = needs[inside].max(axis=0), needs[inside[busy[inside].argmax()]]
            for start in np.unique(starts, axis=0) if thorough else starts[:1]:
                prvs.setpoint[:], room = start, new_room(hourly.losses[inside])
                where = self.circuit, self.bounds, space, prvs, steps[inside]
                optimise_setpoints(*where, room, tolerance)
                found.append(room.best)
            best = min(found, key=lambda each: (each.violations.sum(), each.values.sum()))
            losses[inside], values[inside], violations[inside], _, setpoints[inside] = best
        return Settings(hourly.placement, losses, values, violations, setpoints, groups)


def optimiser_for(problem: Problem, valves: int, jobs: int = 1) -> Optimiser:
    kind = Optimiser if problem.options.control == "hourly" else ControlledOptimiser
    return kind(problem, valves, jobs)
