"""The placements worth trying that add valves to a given one, judged on one typical step."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints, Mask
from ...setpoints.linearise import Space
from ...setpoints.optimiser import Optimiser, Placement, Settings
from ...setpoints.simplex import PENALTY
from .cuts import inlet_groups
from .screening import estimate, families, promise

ROUGH = 2e-4
"""Metres of AZP: when a step's optimisation stops, while placements are being compared."""
_OPTIMISM = 1.5
"""How many times its linear estimate a valve is taken to gain at most."""
_GROUPS_ESTIMATED = 3
"""Times as many groups as single valves get a linear estimate, as their ranking is rougher."""
_POOL = 20
"""Times that number are looked at for variety. Further down, no valve is worth having."""


@dataclass(frozen=True)
class Effort:
    """How many candidates pass each sieve."""

    linear: int = 100
    """Additions that get a linear estimate, out of those ranked by sensitivity."""
    exact: int = 32
    """Additions that are then optimised on the typical step."""
    per_family: int = 3
    """Near-identical additions that pass a sieve (twice as many, the first), lest they fill it."""
    beam: int = 4
    """Placements of each size that are extended, for each valve that they will then have."""
    probed: int = 24
    """Placements of a race that are optimised on a few steps."""
    finalists: int = 3
    """Placements of a race that are optimised on every step."""
    descents: int = 2
    """Placements of each size from which swaps start."""
    margin: int = 3
    """How far behind the leader on the typical step a placement may be, and still race."""

    def times(self, factor: float) -> "Effort":
        return Effort(*(math.ceil(factor * number) for number in astuple(self)))


class _Additions(NamedTuple):
    """A placement with each of some additions."""

    parent: Placement
    codes: Ints
    against: Mask
    """Whether the addition points against the flow."""
    needed: float
    """The gain that a child needs to matter."""
    losses: Floats
    gains: Floats
    """The linear estimates."""


class Moves:
    """Finds the additions worth trying for a placement, and judges them on a typical step."""

    def __init__(self, optimiser: Optimiser, effort: Effort, seed: int) -> None:
        self.optimiser, self.effort = optimiser, effort
        problem, circuit, bounds = optimiser.problem, optimiser.circuit, optimiser.bounds
        self._step = step = int(optimiser.order[0])
        self.fixed: Placement = tuple(optimiser.codes(problem.fixed).tolist())
        self._allowed = np.zeros(2 * len(circuit.before), bool)
        self._allowed[optimiser.codes(problem.allowed)] = True
        family = np.repeat(families(circuit), 2)
        self._families = np.random.default_rng(0).integers(2**48, size=len(family))[family]
        """By code: a number whose sum over a group of valves stands for their families."""
        self._family = self._families.tolist()
        flow = bounds.base_flow
        self._steady = np.c_[flow.min(axis=0) > -1e-9, flow.max(axis=0) < 1e-9].ravel()
        spare = np.clip(bounds.base_head[step] - bounds.head_min[step], 0, bounds.most_loss)
        self._groups = inlet_groups(
            circuit,
            step,
            self._allowed,
            bounds.weights * spare,
            problem.valves,
            seed,
            optimiser.threads,
        )
        self.typical: dict[Placement, Settings] = {}
        """Every placement tried, at the typical step."""
        self.merit: dict[Placement, float] = {}
        self._tried: dict[int, list[Placement]] = defaultdict(list)
        self._children: dict[tuple[Placement, int], list[Placement]] = {}

    def signature(self, placement: Placement) -> int:
        """The same for placements whose valves are of the same families."""
        return sum(map(self._family.__getitem__, placement))

    def varied(self, placements: Iterable[Placement], number: int, alike: int) -> list[Placement]:
        """The first `number` placements, with at most `alike` from the same families."""
        chosen: list[Placement] = []
        seen: dict[int, int] = {}
        for placement in placements:
            if len(chosen) == number:
                break
            signature = self.signature(placement)
            seen[signature] = times = seen.get(signature, 0) + 1
            if times <= alike:
                chosen.append(placement)
        return chosen

    def try_out(self, placements: list[Placement], starts: Floats, cutoff: float = np.inf) -> None:
        if not placements:
            return
        steps, starts = self.optimiser.order[:1], starts[:, None].copy()
        for settings in self.optimiser.at_steps(placements, steps, starts, ROUGH, cutoff=cutoff):
            self.typical[settings.placement] = settings
            self.merit[settings.placement] = (
                settings.values.item() + PENALTY * settings.violations.item()
            )
        self._tried[len(placements[0])] += placements

    def tried(self, size: int) -> list[Placement]:
        """The best first."""
        self._tried[size].sort(key=self.merit.__getitem__)
        return self._tried[size]

    def without(self, placement: Placement, dropped: Iterable[int]) -> Placement:
        kept = [place for place, code in enumerate(placement) if code not in dropped]
        smaller = tuple(placement[place] for place in kept)
        if smaller not in self.typical:
            self.try_out([smaller], self.typical[placement].losses[:, kept])
        return smaller

    def children(self, parents: Sequence[Placement], size: int, cutoff: float) -> list[Placement]:
        """`parents`, which have been tried, each with one more valve or with a zone's inlets.

        Children whose merit cannot come near `cutoff` are left out, or only estimated.
        """
        new = [each for each in dict.fromkeys(parents) if (each, size) not in self._children]
        threads, starts = self.optimiser.threads, dict[Placement, Floats]()
        groups = threads.map(partial(self._promising, size, cutoff), new)
        cores = len(threads.spaces)
        threads.map(self._estimate, [(each, k, cores) for each in groups for k in range(cores)])
        for group in groups:
            found = self._worth_trying(group)
            self._children[group.parent, size] = list(found)
            starts |= {child: x for child, x in found.items() if child not in self.typical}
        self.try_out(list(starts), np.array(list(starts.values())), cutoff)
        return [child for parent in parents for child in self._children[parent, size]]

    def _promising(self, size: int, cutoff: float, space: Space, parent: Placement) -> _Additions:
        """The additions that promise enough to get a linear estimate."""
        optimiser, old, more = self.optimiser, np.array(parent, np.int64), size - len(parent)
        additions = self._groups.get(more, np.zeros((0, more), np.int64))
        bound, alone = np.empty((2, len(self._allowed)))
        if more == 1 or len(additions):
            where = optimiser.circuit, optimiser.bounds, space, self._step
            promise(*where, old, self.typical[parent].losses[0], bound, alone)
        free = self._allowed.copy()
        free[old] = free[old ^ 1] = False
        if more == 1:
            additions = np.flatnonzero(free & ((bound >= 0) | bool(parent)))[:, None]
            best_case = alone[additions[:, 0]]
        else:
            additions = additions[free[additions].all(axis=1)]
            best_case = bound[additions].sum(axis=1)
        needed = -np.inf if self.typical[parent].violations.item() else self.merit[parent] - cutoff
        if more > 1 and len(additions) <= self.effort.exact:
            needed = -np.inf  # a group can gain many times its estimate
        order = np.argsort(-best_case, kind="stable")
        order = order[_OPTIMISM * np.maximum(best_case[order], 0) >= needed]
        additions = additions[self._first(additions, order, more)]
        codes = np.empty((len(additions), size), np.int64)
        codes[:, : len(old)], codes[:, len(old) :] = old, additions
        against = (bound[additions[:, 0]] < 0) & (more == 1)
        return _Additions(
            parent, codes, against, needed, np.empty(codes.shape), np.empty(len(codes))
        )

    def _estimate(self, space: Space, piece: tuple[_Additions, int, int]) -> None:
        """One of a brood's equal parts."""
        group, part, parts = piece
        rows = slice(len(group.codes) * part // parts, len(group.codes) * (part + 1) // parts)
        if rows.start < rows.stop:
            where = self.optimiser.circuit, self.optimiser.bounds, space, self._step
            known = self.typical[group.parent].losses[0]
            estimate(*where, group.codes[rows], known, group.losses[rows], group.gains[rows])

    def _worth_trying(self, group: _Additions) -> dict[Placement, Floats]:
        """With their losses by the linear estimate."""
        parent, codes, against, needed, losses, gains = group
        # A valve against the flow is of use only if the others can turn the flow round.
        gains[(against & (gains < 0)) | (_OPTIMISM * np.maximum(gains, 0) < needed)] = -np.inf
        rows = np.array(self._shortlist(codes[:, len(parent) :], gains), np.int64)[:, None]
        order = np.argsort(codes[rows[:, 0]], axis=1)
        return dict(zip(map(tuple, codes[rows, order].tolist()), losses[rows, order], strict=True))

    def _first(self, additions: Ints, order: Ints, more: int) -> Ints:
        """As many of `order` as get a linear estimate, with only a few from each family."""
        most = self.effort.linear * (1 if more == 1 else _GROUPS_ESTIMATED)
        if len(order) <= most:
            return order
        order = order[: _POOL * most]
        labels = self._families[additions[order]].sum(axis=1)
        by_label = np.argsort(labels, kind="stable")
        rank = np.arange(len(order)) - np.searchsorted(labels[by_label], labels[by_label])
        return order[np.sort(by_label[rank < 2 * self.effort.per_family])[:most]]

    def _shortlist(self, additions: Ints, gains: Floats) -> list[int]:
        """The best by their estimates, and the best of those whose flow never reverses."""
        effort, ranked = self.effort, np.argsort(-gains, kind="stable")
        ranked = ranked[gains[ranked] > -np.inf]
        if len(ranked) <= min(effort.per_family, effort.exact):
            return ranked.tolist()
        row = {
            tuple(codes): index
            for index, codes in zip(ranked.tolist(), additions[ranked].tolist(), strict=True)
        }
        steady = self._steady[additions].all(axis=1).tolist()
        chosen = self.varied(row, effort.exact, effort.per_family)
        safe = (codes for codes, index in row.items() if steady[index])
        chosen += self.varied(safe, effort.exact // 2, effort.per_family)
        return list(dict.fromkeys(row[codes] for codes in chosen))
