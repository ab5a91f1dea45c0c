"""Groups of valves that only help together, found by following the water.

A trail starts with a valve that would gain more if water did not go round it. Once that valve is
set, the way round carries more, and is where the next valve of the trail belongs.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats
from ...setpoints.linearise import Space
from ...setpoints.optimiser import Placement, ValveLosses
from ...setpoints.screening import estimate, promise
from .moves import Moves

_FORKS = 2
"""Partners that are taken by their linear estimate, besides the one whose promise rose most."""
_BYPASSED = 1e-3
"""Metres of AZP: a valve that loses less than this to a way round needs no partner."""


class _Trail(NamedTuple):
    """The valves in the order of their adding, and their losses at the typical step."""

    codes: tuple[int, ...]
    losses: Floats
    merit: float


class Trails:
    """The trails from one placement, their root, which has been tried."""

    def __init__(self, moves: Moves, root: Placement) -> None:
        self._moves, self._size, optimiser = moves, len(root), moves.optimiser
        self._step, settings = int(moves.probes.steps[0]), moves.probes.settings[root]
        start, space = _Trail(root, settings.losses[0], settings.merits[0]), optimiser.space
        bound, alone = self._promise(space, start)
        self._at_root = np.maximum(bound, 0)
        codes = moves.families.best(np.where(alone < bound, bound, 0), moves.effort.linear)
        plain, unbypassed = (self._gains(space, start, codes, free) for free in (0, 1))
        order = np.argsort(-unbypassed, kind="stable")
        first = [codes[k] for k in order if unbypassed[k] > plain[k] + _BYPASSED]
        self._ends: list[_Trail] = []
        self._follow([(start, code) for code in first[: moves.effort.trails]])

    def longer(self) -> list[ValveLosses]:
        """Sketches with one more valve than the last, the best first; at first, with two."""
        moves, ends = self._moves, self._ends
        looks = zip(moves.optimiser.threads.map(self._look, ends), ends, strict=True)
        ranked = sorted(looks, key=lambda each: each[0][0])
        turns = {end.codes: [(end, code) for code in partners] for (_, partners), end in ranked}
        chosen = moves.families.varied(turns, moves.effort.trails)
        return self._follow([turn for codes in chosen for turn in turns[codes]])

    def _follow(self, turns: list[tuple[_Trail, int]]) -> list[ValveLosses]:
        starts, order = dict[Placement, Floats](), dict[Placement, tuple[int, ...]]()
        for trail, code in turns:
            codes = (*trail.codes, code)
            if (placement := tuple(sorted(codes))) not in starts:
                starts[placement] = np.append(trail.losses, 0)[np.argsort(codes)]
                order[placement] = codes
        sketches = self._moves.probes.sketch(starts)
        self._ends = []
        for each in sketches:
            codes = order[each.placement]
            losses = each.losses[0, [each.placement.index(code) for code in codes]]
            self._ends.append(_Trail(codes, losses, each.merits[0]))
        return sketches

    def _look(self, space: Space, trail: _Trail) -> tuple[float, list[int]]:
        """The merit that a trail would have with no way round it, and the partners to try."""
        (gain,) = self._gains(space, trail, None, len(trail.codes) - self._size)
        if not gain > _BYPASSED:
            return np.inf, []
        rise = self._promise(space, trail)[0] - self._at_root
        partners = self._moves.families.best(rise, self._moves.effort.trails)
        best = np.argsort(-self._gains(space, trail, partners, 0), kind="stable")[:_FORKS]
        return trail.merit - gain, partners[:1] + [partners[k] for k in best]

    def _promise(self, space: Space, trail: _Trail) -> tuple[Floats, Floats]:
        optimiser, free = self._moves.optimiser, self._moves.free(trail.codes)
        bound, alone = np.empty((2, len(free)))
        where = optimiser.circuit, optimiser.bounds, space, self._step
        promise(*where, np.array(trail.codes, np.int64), trail.losses, bound, alone)
        return np.where(free, bound, -1), alone

    def _gains(self, space: Space, trail: _Trail, more: list[int] | None, free: int) -> Floats:
        """By the linear estimate: of `trail` with each of `more`, or else of itself."""
        rows = [trail.codes] if more is None else [(*trail.codes, code) for code in more]
        if not rows:
            return np.zeros(0)
        optimiser, table, gains = self._moves.optimiser, np.array(rows), np.empty(len(rows))
        where = optimiser.circuit, optimiser.bounds, space, self._step
        estimate(*where, table, trail.losses, np.empty(table.shape), gains, free)
        return gains
