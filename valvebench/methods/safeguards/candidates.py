"""Which valves a pass may use: by the way that water runs, and by their prices.

A valve's price is what its first metres of loss would gain. It comes from the multipliers of the
problem of setting a design's valves, so it is the same on every backend and formulation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ...common.arrays import Floats, Mask
from ...problem.problem import Problem
from ...setpoints.families import Families
from ...setpoints.optimiser import Optimiser, ValveLosses
from ...setpoints.screening import promise

_MOSTLY = 0.5
"""After the first pass, a valve may come in if water runs its way at this share of the steps.
The other valves may then turn the flow round at the rest."""
_BACKFLOW = 1e-3
"""Of a pipe's flow limit: room beyond a held direction, as IPOPT needs an interior."""


class Candidates:
    """Chooses each pass's valves, and remembers which it has chosen. Valves are by code."""

    def __init__(self, optimiser: Optimiser, directions: bool, working_set: int) -> None:
        self._optimiser, self._directions, self._size = optimiser, directions, working_set
        self._families = Families(optimiser.circuit)
        self._allowed = np.zeros(2 * len(optimiser.circuit.before), bool)
        self._allowed[optimiser.codes(optimiser.problem.allowed)] = True
        self._tried = np.zeros_like(self._allowed)

    def next_problem(self, designs: Sequence[ValveLosses], flow: Floats) -> Problem | None:
        """Allow only the valves of `designs`, and those that pay best beside them.

        `flow` is the best design's. None means that no untried valve pays.
        """
        chosen = np.zeros_like(self._allowed)
        chosen[[code for design in designs for code in design.placement]] = True
        rankings = [each for design in designs for each in self._rankings(design, chosen)]
        in_turn = (code for turn in zip_longest(*rankings) for code in turn if code is not None)
        room = max(self._size - int(chosen.sum()), (self._size + 1) // 2) or None
        chosen[list(dict.fromkeys(in_turn))[:room]] = True
        if not (chosen & ~self._tried).any():
            return None
        self._tried |= chosen
        problem = self._optimiser.problem
        allowed = self._optimiser.mask(tuple(np.flatnonzero(chosen).tolist()))
        if not self._directions:
            return _with_only(problem, problem.allowed & allowed.any(axis=0))
        return _with_flows_held(_with_only(problem, allowed), flow)

    def _rankings(self, design: ValveLosses, chosen: Mask) -> Iterator[list[int]]:
        """Rank the valves that could join `design`: once with partners, and once alone."""
        optimiser, valves = self._optimiser, np.array(design.placement, np.int64)
        prices = np.empty((2, len(optimiser.order), len(chosen)))
        for place, step in enumerate(optimiser.order.tolist()):
            where = optimiser.circuit, optimiser.bounds, optimiser.space, step
            promise(*where, valves, design.losses[place], prices[0, place], prices[1, place])
        usable = self._allowed & ~chosen
        if self._directions:
            usable &= (prices[0] >= 0).mean(axis=0) >= (_MOSTLY if self._tried.any() else 1)
        for price in np.maximum(prices, 0).mean(axis=1):
            if self._size:
                yield self._families.best(np.where(usable, price, 0), self._size)
            else:
                yield np.flatnonzero(usable & (price > 0)).tolist()


def _with_only(problem: Problem, allowed: Mask) -> Problem:
    valves = min(problem.options.valves, int(allowed.any(axis=0).sum()))
    options = problem.options.model_copy(update={"valves": valves})
    return replace(problem, allowed=allowed, options=options)


def _with_flows_held(problem: Problem, flow: Floats) -> Problem:
    """Limit the flows, so that no more water runs against a candidate than in `flow`.

    Part of a valve could otherwise lose head one way while water runs the other, as a pump does.
    """
    limits, (forward, backward) = problem.limits, problem.allowed & ~problem.allowed[::-1]
    room = _BACKFLOW * limits.flow_scale
    low = np.maximum(limits.flow_min, np.where(forward, np.minimum(flow, 0) - room, -np.inf))
    high = np.minimum(limits.flow_max, np.where(backward, np.maximum(flow, 0) + room, np.inf))
    return replace(problem, limits=replace(limits, flow_min=low, flow_max=high))
