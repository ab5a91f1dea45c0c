"""Settings for valves that hold one outlet head over several steps."""

from dataclasses import replace

import numpy as np

from ..common.arrays import Floats, Ints
from ..networks.position import Position, before_pipe, positions
from ..problem.control.kind import Setpoint
from ..problem.problem import Solution
from .linearise import Space
from .optimiser import FINE, Optimiser, Placement, ValveLosses
from .regulate import Regulators, new_regulators
from .shared import new_shared_work, optimise_setpoints, outlets_at


class ControlledOptimiser(Optimiser):
    """Starts from the best hourly settings, which no stricter control can beat."""

    def controlled(
        self, hourly: list[ValveLosses], steps: Ints, tolerance: float
    ) -> list[ValveLosses]:
        def work(space: Space, settings: ValveLosses) -> ValveLosses:
            return self._shared(space, settings, steps, self.problem.usual_groups, tolerance)

        return self.threads.map(work, hourly)

    def optimise(self, placement: Placement, start: Floats | None = None) -> ValveLosses:
        hourly, tried = super().optimise(placement, start), dict[bytes, ValveLosses]()

        def work(space: Space, groups: Ints) -> ValveLosses:
            return self._shared(space, hourly, self.order, groups, FINE, thorough=True)

        def azps(groupings: list[Ints]) -> list[float]:
            found = self.threads.map(work, groupings)
            tried.update(zip((each.tobytes() for each in groupings), found, strict=True))
            return [each.merits.mean() for each in found]

        groups = self.problem.usual_groups
        if placement and hourly.feasible:
            needs = np.empty(hourly.losses.shape)
            needs[self.order] = self._needs(self.space, hourly, self.order)
            lowest = np.where(np.isfinite(needs), needs, np.inf).min(axis=0)
            needs = np.where(np.isfinite(lowest), np.maximum(needs, lowest), 0)
            groups = self.problem.options.control_kind.best_groups(
                self.problem.network, needs, azps
            )
        return tried.get(groups.tobytes()) or work(self.space, groups)

    def solution(self, settings: ValveLosses) -> Solution:
        solution = super().solution(settings)
        if settings.setpoints is None or settings.groups is None:
            return solution
        heads = settings.setpoints[np.argsort(self.order)].T
        valves = zip(self._at_start(settings.placement).items(), heads, strict=True)
        setpoints = {v.link: Setpoint(head, settings.groups, flag) for (v, flag), head in valves}
        return replace(solution, setpoints=setpoints)

    def _at_start(self, placement: Placement) -> dict[Position, bool]:
        """Each valve, in the placement's order, and whether it must go before its pipe."""
        valves = [positions(self.mask((code,)))[0] for code in placement]
        flags = before_pipe(self.problem.network, sorted(valves))
        return dict.fromkeys(valves, False) | dict(zip(sorted(valves), flags, strict=True))

    def _regulators(self, placement: Placement) -> Regulators:
        at_start = np.array([*self._at_start(placement).values()], np.int64)
        return new_regulators(np.array(placement), at_start)

    def _needs(self, space: Space, hourly: ValveLosses, steps: Ints) -> Floats:
        needs, prvs = np.empty(hourly.losses.shape), self._regulators(hourly.placement)
        outlets_at(self.circuit, self.bounds, space, prvs, steps, hourly.losses, needs)
        return needs

    def _shared(
        self,
        space: Space,
        hourly: ValveLosses,
        steps: Ints,
        groups: Ints,
        tolerance: float,
        thorough: bool = False,
    ) -> ValveLosses:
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
                prvs.setpoint[:], room = start, new_shared_work(hourly.losses[inside])
                where = self.circuit, self.bounds, space, prvs, steps[inside]
                optimise_setpoints(*where, room, tolerance)
                found.append(room.best)
            best = min(found, key=lambda each: (each.violations.sum(), each.values.sum()))
            losses[inside], values[inside], violations[inside], _, setpoints[inside] = best
        return ValveLosses(hourly.placement, losses, values, violations, setpoints, groups)
