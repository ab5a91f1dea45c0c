"""The placements worth trying that add valves to a given one, judged on one typical step."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np

from ...common.arrays import Floats, Ints
from ..reduced.settings import Optimiser, Placement, Settings
from ..reduced.simplex import PENALTY
from .cuts import inlet_groups
from .screening import estimate, families, promise

ROUGH = 2e-4
"""Metres of AZP: when a step's optimisation stops, while placements are being compared."""


@dataclass(frozen=True)
class Effort:
    """How many candidates pass each sieve."""

    linear: int = 1000
    """Additions that get a linear estimate, out of those ranked by sensitivity."""
    exact: int = 32
    """Additions that are then optimised on the typical step."""
    per_family: int = 3
    beam: int = 16
    """Placements of each size that are extended."""
    probed: int = 24
    """Placements of a race that are optimised on a few steps."""
    finalists: int = 3
    """Placements of a race that are optimised on every step."""
    descents: int = 2
    """Placements of each size from which swaps start."""

    def times(self, factor: float) -> "Effort":
        return Effort(*(math.ceil(factor * number) for number in astuple(self)))


class Moves:
    def __init__(self, optimiser: Optimiser, effort: Effort, seed: int) -> None:
        self.optimiser, self.effort = optimiser, effort
        problem, circuit, bounds = optimiser.problem, optimiser.circuit, optimiser.bounds
        self._step = step = int(optimiser.order[0])
        self.fixed: Placement = tuple(optimiser.codes(problem.fixed).tolist())
        self._allowed = np.zeros(2 * len(circuit.before), bool)
        self._allowed[optimiser.codes(problem.allowed)] = True
        self._family = np.repeat(families(circuit), 2).tolist()
        flow = bounds.base_flow
        self._steady = np.c_[flow.min(axis=0) > -1e-9, flow.max(axis=0) < 1e-9].ravel()
        spare = np.clip(bounds.base_head[step] - bounds.head_min[step], 0, bounds.most_loss)
        self._groups = inlet_groups(
            circuit, step, self._allowed, bounds.weights * spare, problem.valves, seed
        )
        self.typical: dict[Placement, Settings] = {}
        """Every placement tried, at the typical step."""
        self.merit: dict[Placement, float] = {}
        self._children: dict[tuple[Placement, int], list[Placement]] = {}

    def varied(self, placements: Iterable[Placement], number: int, alike: int) -> list[Placement]:
        """The first `number` placements, with at most `alike` from the same families."""
        chosen: list[Placement] = []
        seen: dict[Placement, int] = {}
        family = self._family.__getitem__
        for placement in placements:
            if len(chosen) == number:
                break
            signature = tuple(sorted(map(family, placement)))
            seen[signature] = times = seen.get(signature, 0) + 1
            if times <= alike:
                chosen.append(placement)
        return chosen

    def try_out(self, placements: list[Placement], starts: Floats) -> None:
        if not placements:
            return
        steps = self.optimiser.order[:1]
        for settings in self.optimiser.at_steps(placements, steps, starts[:, None].copy(), ROUGH):
            self.typical[settings.placement] = settings
            self.merit[settings.placement] = (
                settings.values.item() + PENALTY * settings.violations.item()
            )

    def without(self, placement: Placement, dropped: Iterable[int]) -> Placement:
        kept = [place for place, code in enumerate(placement) if code not in dropped]
        smaller = tuple(placement[place] for place in kept)
        if smaller not in self.typical:
            self.try_out([smaller], self.typical[placement].losses[:, kept])
        return smaller

    def children(self, parent: Placement, more: int) -> list[Placement]:
        """`parent`, which has been tried, with one more valve or with a zone's `more` inlets."""
        if (parent, more) not in self._children:
            self._children[parent, more] = self._expand(parent, more)
        return self._children[parent, more]

    def _expand(self, parent: Placement, more: int) -> list[Placement]:
        if more > 1 and not len(self._groups.get(more, ())):
            return []
        optimiser, effort, old = self.optimiser, self.effort, np.array(parent, np.int64)
        where = optimiser.circuit, optimiser.bounds, optimiser.space, self._step
        bound = np.empty(len(self._allowed))
        promise(*where, old, self.typical[parent].losses[0], bound)
        free = self._allowed.copy()
        free[old] = free[old ^ 1] = False
        if more == 1:
            additions = np.flatnonzero(free & ((bound >= 0) | bool(parent)))[:, None]
        else:
            additions = self._groups[more][free[self._groups[more]].all(axis=1)]
        additions = additions[
            np.argsort(-bound[additions].sum(axis=1), kind="stable")[: effort.linear]
        ]

        codes = np.hstack([np.tile(old, (len(additions), 1)), additions])
        losses, gains = np.empty(codes.shape), np.empty(len(codes))
        estimate(*where, codes, len(old), losses, gains)
        if more == 1:
            # A valve against the flow is of use only if the others can turn the flow round.
            gains[(bound[additions[:, 0]] < 0) & (gains < 0)] = -np.inf
        rows = self._shortlist(additions, gains)
        order = np.argsort(codes[rows], axis=1)
        children = [tuple(row) for row in np.take_along_axis(codes[rows], order, 1).tolist()]
        new = [place for place, child in enumerate(children) if child not in self.typical]
        self.try_out(
            [children[place] for place in new], np.take_along_axis(losses[rows], order, 1)[new]
        )
        return children

    def _shortlist(self, additions: Ints, gains: Floats) -> list[int]:
        """The best by their estimates, and the best of those whose flow never reverses."""
        effort, ranked = self.effort, np.argsort(-gains, kind="stable")
        ranked = ranked[gains[ranked] > -np.inf]
        row = {
            tuple(codes): index
            for index, codes in zip(ranked.tolist(), additions[ranked].tolist(), strict=True)
        }
        steady = self._steady[additions].all(axis=1).tolist()
        chosen = self.varied(row, effort.exact, effort.per_family)
        safe = (codes for codes, index in row.items() if steady[index])
        chosen += self.varied(safe, effort.exact // 2, effort.per_family)
        return list(dict.fromkeys(row[codes] for codes in chosen))
