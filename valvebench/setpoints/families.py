"""Valves along one chain, or one unbranched run of a tree, are a family of close substitutes."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from ..common.arrays import Floats, Ints, Mask
from ..hydraulics.circuit import Circuit
from .optimiser import Placement

_POOL = 20
"""Times the number wanted are looked at for variety. Further down, no valve is worth having."""
_NO_GAIN = 1e-6
"""Metres: a score under this is rounding."""


class Families:
    """Keeps a ranking varied, as one family could otherwise fill all its places."""

    def __init__(self, circuit: Circuit) -> None:
        family, first = circuit.chain_of.copy(), int(circuit.chain_start[-1])
        branches = np.bincount(circuit.before[first:], minlength=circuit.after.max() + 1).tolist()
        feeding: dict[int, int] = {}
        ends = zip(circuit.before[first:].tolist(), circuit.after[first:].tolist(), strict=True)
        for link, (a, b) in enumerate(ends, first):
            family[link] = feeding[b] = feeding[a] if a in feeding and branches[a] == 1 else link
        numbers = np.random.default_rng(0).integers(2**48, size=len(family))
        self.labels = np.repeat(numbers[family], 2)
        """By valve code: a number whose sum over a group of valves stands for their families."""
        self._label = self.labels.tolist().__getitem__

    def signature(self, placement: Placement) -> int:
        """The same for placements whose valves are of the same families."""
        return sum(map(self._label, placement))

    def of(self, placement: Placement) -> frozenset[int]:
        """Give a number for each valve's family. A second valve of one family gets the next."""
        labels = sorted(map(self._label, placement))
        return frozenset(label + labels[:place].count(label) for place, label in enumerate(labels))

    def run_of(self, code: int, allowed: Mask) -> Ints:
        """The `allowed` valves of this one's family that point its way, in their order along it."""
        kin = np.flatnonzero(allowed & (self.labels == self.labels[code]))
        return kin[kin % 2 == code % 2]

    def varied(
        self, placements: Iterable[Placement], number: int, alike: int = 1
    ) -> list[Placement]:
        """The first `number` placements, with at most `alike` from the same families."""
        chosen, seen = list[Placement](), Counter[int]()
        for placement in placements:
            if len(chosen) == number:
                break
            if seen[signature := self.signature(placement)] < alike:
                seen[signature] += 1
                chosen.append(placement)
        return chosen

    def first(self, groups: Ints, number: int, alike: int) -> Ints:
        """The same for a table with a group of valves in each row, unless all of them fit."""
        if len(groups) <= number:
            return groups
        labels = self.labels[groups[: _POOL * number]].sum(axis=1)
        by_label = np.argsort(labels, kind="stable")
        rank = np.arange(len(labels)) - np.searchsorted(labels[by_label], labels[by_label])
        return groups[np.sort(by_label[rank < alike])[:number]]

    def best(self, scores: Floats, number: int) -> list[int]:
        """The valve codes with the highest scores, one of a family."""
        codes = np.flatnonzero(scores > _NO_GAIN)
        codes = codes[np.argsort(-scores[codes], kind="stable")]
        return self.first(codes[:, None], number, 1)[:, 0].tolist()
