"""Choose which fires to try. One is left out only if a harder fire is shown to be safe.

More demand, or a lower source, never raises a head. So several hydrants may burn at once, and
under the highest demands and lowest sources of several instants. If that leaves enough pressure,
then so does each of those fires alone. If not, the group is split, down to single fires.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...common.arrays import Floats
from ..model.burning import Burner, Instant, hardest

_PARTS = 4
"""Into which a set of instants is split. Where no bound ever holds, that wastes a third."""
_MOST_AT_ONCE = 32
"""Hydrants. More would save little, and each failure would cost more to trace."""

Burnt = tuple[Instant, int, Floats]
"""One real fire: its instant, its hydrant, and the heads that it leaves."""


class FireScreen:
    """Burns `flows` at the junctions `nodes`, one of each for a hydrant.

    `is_safe` is asked whether some heads would do for a hydrant at an instant, and `is_done`
    whether an instant needs no more fires. `burnt` is told of EPANET's iterations for each fire.
    """

    def __init__(
        self,
        burner: Burner,
        nodes: Sequence[int],
        flows: Floats,
        burnt: Callable[[int], object],
        is_safe: Callable[[Instant, int, Floats], bool] | None = None,
        is_done: Callable[[Instant], bool] = lambda _: False,
    ) -> None:
        self._burner, self._nodes, self._flows, self._burnt = burner, nodes, flows, burnt
        self._is_safe, self._is_done = is_safe if burner.monotone else None, is_done
        self._at_once, self._counted = 1.0, burner.iterations

    def burn(self, flows: dict[int, float]) -> Floats:
        """By hydrant, at the instant that is loaded."""
        heads = self._burner.burn({self._nodes[each]: flow for each, flow in flows.items()})
        self._burnt(self._burner.iterations - self._counted)
        self._counted = self._burner.iterations
        return heads

    def each(self, instant: Instant, hydrants: Sequence[int]) -> Iterator[Burnt]:
        """Just these fires. A caller may change `flows` between two."""
        if not len(hydrants) or self._is_done(instant):
            return
        self._burner.load(instant)
        for hydrant in hydrants:
            if self._is_done(instant):
                return
            yield instant, hydrant, self.burn({hydrant: self._flows[hydrant]})

    def first_then_unproven(
        self, instants: Sequence[Instant], hydrants: Sequence[int]
    ) -> Iterator[Burnt]:
        """Every fire at the first instant, and the unproven ones at the others."""
        yield from self.each(instants[0], hydrants)
        yield from self.unproven(instants[1:], hydrants)

    def unproven(self, instants: Sequence[Instant], hydrants: Sequence[int]) -> Iterator[Burnt]:
        """Every fire that no bound shows to be safe."""
        if self._is_safe is None:
            for instant in instants:
                yield from self.each(instant, hydrants)
            return
        # Neighbours in a file are often neighbours on the ground, and would add up their falls.
        mixed = np.random.default_rng(0).permutation(np.array(hydrants, int)).tolist()
        alike = defaultdict(list)
        for instant in sorted(instants, key=lambda each: -each.demand.sum()):
            alike[instant.commands.tobytes()].append(instant)
        for group in alike.values():
            yield from self._within(group, mixed)

    def _within(self, alike: list[Instant], hydrants: list[int]) -> Iterator[Burnt]:
        if not hydrants or not (alike := [each for each in alike if not self._is_done(each)]):
            return
        real = len(alike) == 1
        self._burner.load(instant := alike[0] if real else hardest(alike))
        if not real:
            # Who is cut off in the hardest case may well be supplied at one of its instants.
            self._burner.cut_off[:] = False
        first, left = 0, list[int]()
        while first < len(hydrants) and not (real and self._is_done(instant)):
            group = hydrants[first : (first := first + int(self._at_once))]
            for hydrant, heads, safe in self._traced(instant, group, top=True):
                if real:
                    yield instant, hydrant, heads
                elif not safe:
                    left.append(hydrant)
        if not real:
            size = -(-len(alike) // _PARTS)
            for first in range(0, len(alike), size):
                yield from self._within(alike[first : first + size], left)

    def _traced(
        self, instant: Instant, group: list[int], top: bool = False
    ) -> Iterator[tuple[int, Floats, bool]]:
        """Halve a group until its parts are safe. Gives each hydrant that had to burn alone."""
        assert self._is_safe is not None
        heads = self.burn({each: self._flows[each] for each in group})
        safe = not self._burner.switched and all(self._is_safe(instant, k, heads) for k in group)
        if top:  # so that about three groups in four are safe
            self._at_once = np.clip(self._at_once * (1.1 if safe else 0.75), 1, _MOST_AT_ONCE)
        if len(group) == 1:
            yield group[0], heads, safe
        elif not safe:
            for half in (group[: len(group) // 2], group[len(group) // 2 :]):
                yield from self._traced(instant, half)
