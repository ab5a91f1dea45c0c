"""From any point of a schedule to a design, by dropping the valves that are of least use."""

import numpy as np

from ...common.arrays import Floats, Mask
from ...problem.placement import DIRECTION
from ...problem.problem import Problem, Solution
from ...setpoints.optimiser import Optimiser, Placement, ValveLosses

_SPARE_VALVES = 5
"""Beyond the number asked for, to choose among. The work grows as the square of all of them."""
_ROUGH = 1e-3
"""Metres of AZP: when a step's optimisation stops, while valves are being dropped."""


def _power(problem: Problem, point: Solution) -> Floats:
    """Return the power that a valve takes on each link, each way: its loss times the flow.

    Unlike z, it does not depend on how loose a big-M is.
    """
    loss = problem.network.drop(point.head) - problem.law.loss(point.flow)
    along = np.maximum(DIRECTION[:, None, None] * np.nan_to_num([[loss], [point.flow]]), 0)
    return along.prod(axis=0).mean(axis=1)


class Rounding:
    """Turns points into designs for one problem, and keeps the settings that it has found."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._most = problem, problem.valves + _SPARE_VALVES
        # Pricing a design takes the room of one more valve.
        self.optimiser = Optimiser(problem, self._most + 1)
        self.fixed = self.placement(problem.fixed)
        self._known: dict[Placement, ValveLosses] = {}

    def placement(self, valves: Mask) -> Placement:
        return tuple(self.optimiser.codes(valves).tolist())

    def settings(self, placement: Placement) -> ValveLosses:
        """Find rough settings for a placement at every step, or recall them."""
        if placement not in self._known:
            order = self.optimiser.order
            start = np.full((1, len(order), len(placement)), np.nan)
            start[0, 0] = 0
            (self._known[placement],) = self.optimiser.at_steps([placement], order, start, _ROUGH)
        return self._known[placement]

    def busiest(self, point: Solution, allowed: Mask) -> Placement:
        """Choose the valves that take most power at `point`, with some to spare."""
        power = _power(self._problem, point)
        return self._leading(power, allowed & (power > 0), self._most)

    def one_fewer(self, placement: Placement) -> list[Placement]:
        movable = (code for code in placement if code not in self.fixed)
        return [tuple(code for code in placement if code != dropped) for dropped in movable]

    def design(self, point: Solution, allowed: Mask) -> Solution:
        """Round a point to a design, from its largest z or from its busiest valves.

        The design is feasible whenever the network is without new valves.
        """
        largest = self._leading(np.nan_to_num(point.placement), allowed, self._problem.valves)
        found = map(self._thinned, (largest, self.busiest(point, allowed), self.fixed))
        best = min(map(self.settings, found), key=lambda x: (not x.feasible, x.merits.mean()))
        return self.optimiser.solution(self.optimiser.optimise(best.placement, best.losses))

    def _leading(self, score: Floats, allowed: Mask, number: int) -> Placement:
        """Choose the fixed valves and those with the highest scores, one to a pipe."""
        fixed = self._problem.fixed
        score = np.where(fixed, np.inf, np.where(allowed, score, -np.inf))
        links = np.argsort(-score.max(axis=0), kind="stable")[:number]
        chosen = np.zeros_like(allowed)
        chosen[score.argmax(axis=0)[links], links] = True
        return self.placement(chosen & (allowed | fixed))

    def _thinned(self, placement: Placement) -> Placement:
        """Drop the least useful valves, until the rest are few enough and feasible."""
        while placement != self.fixed and (
            len(placement) > self._problem.valves or not self.settings(placement).feasible
        ):
            placement = min(self.one_fewer(placement), key=lambda x: self.settings(x).merits.mean())
        return placement
