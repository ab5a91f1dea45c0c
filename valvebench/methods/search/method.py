"""Grow a placement valve by valve, and then improve it by random moves for as long as they pay."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from ...common.arrays import Ints
from ...common.errors import count
from ...setpoints.best import optimiser_for
from ...setpoints.optimiser import ValveLosses
from ..method import Method
from ..result import Round
from ..run import Finish, Run
from .leaders import Leaders
from .moves import MOVES, OVERSHOOT, Move, enclose, swap
from .probes import Probes
from .workshop import Workshop

_BEYOND, _WINDOW = 2, 6
"""Moves start from placements with up to the first many valves more than are asked for. With up to
the second many new valves, they start from every smaller size too."""
_PATIENCE = 4e-3
"""Seconds of `Probes.work`, for `patience_for`. From the tuning half of `regret`."""
_MOST_PATIENCE = 24.0
"""The same, on the largest networks and with many valves."""
_MOVES_A_PAIR, _SMALL = 60, 100
"""Moves without a gain for each pair of valves, on a network of up to that many links, which has
few placements to try. A larger one gets more in proportion."""
_FEWEST_MOVES = 4
"""For one valve, which growth has all but placed."""
_VISITS = 16
"""Growth ends after this many vain tries to add to one placement."""
_OPENINGS = 4
"""Zones that are enclosed before any random move. Growth cannot see valves that need partners."""
_REVIEWS, _GAIN = 4, 5e-3
"""How often in the patience the leaders are judged on every step; and the metres that renew it."""
_IN_HAND = 3
"""Under a time limit, the moves stop with this many times the longest review still to go."""


def patience_for(valves: int, links: int, probes: int) -> float:
    """Give the work without a gain after which a search ends, in the seconds of `Probes.work`.

    Each probe makes a move dearer, so with the same patience few would be made.
    """
    return min(_PATIENCE * (valves + 1) ** 2 * math.sqrt(links * probes), _MOST_PATIENCE)


class Search:
    """One search. It finds a design for every number of valves up to the problem's."""

    def __init__(self, run: Run, steps: Ints | None = None) -> None:
        """`steps` are the only ones to judge placements on."""
        self.run, problem = run, run.problem
        self._fewest, most = int(problem.fixed.sum()), problem.valves + _BEYOND
        room = most + OVERSHOOT if problem.valves > self._fewest else self._fewest
        with run.building():
            optimiser = optimiser_for(problem, room + 1, run.options.jobs or 1)
        self._offers = steps is None
        if steps is not None:
            optimiser.order = steps
        self._clock, self._iterations, self._longest_review = time.perf_counter(), 0, 0.0
        self.probes = Probes(optimiser)
        self.shop = Workshop(self.probes, most, room)
        self.leaders = Leaders(self.shop)
        self.tries, self.successes = Counter[str](), Counter[str]()
        """For each move: how often it was made, and how often it found a better placement."""

    def sizes(self, every: bool = True) -> Iterator[tuple[int, Finish]]:
        """Yield the best design for `every` number of new valves from the fixed up, or the last."""
        most = self.run.problem.valves
        wanted = range(self._fewest if every else most, most + 1)
        in_time = self.explore(wanted, wanted) or self.run.options.effort == math.inf
        finishes = [self._finish(size, in_time) for size in wanted]
        tally = (f"{name} {self.successes[name]} of {n}" for name, n in sorted(self.tries.items()))
        self._record(f"gains by move: {', '.join(tally) or 'none was made'}")
        kept = (each.settings for each in self.shop.archive.up_to(most) if each.settings.feasible)
        self.run.rivals = [self.probes.optimiser.mask(each.placement) for each in kept]
        yield from zip(map(self.run.problem.new_among, wanted), finishes, strict=True)

    def explore(self, sought: range, polished: Sequence[int]) -> bool:
        """Fill the archive, for the numbers of valves that are `sought`. False if time runs out."""
        if sought[-1] - self._fewest <= _WINDOW:
            # With few valves, the search is the same whichever sizes are sought.
            sought = range(self._fewest, sought[-1] + 1)
        in_time = self._grow(sought) and self._improve(sought, polished)
        self._review(sought)
        return in_time

    @property
    def _has_time(self) -> bool:
        return self.run.seconds_left > _IN_HAND * self._longest_review

    def _grow(self, sought: range) -> bool:
        """Add the best valves until there are enough, or none gains. False if the time runs out."""
        shop, due, visits = self.shop, 0.0, Counter[object]()
        while len((parent := shop.archive.up_to(sought[-1])[0].settings).placement) < sought[-1]:
            if not self._has_time:
                return False
            visits[visit := (parent.placement, len(self.probes.steps))] += 1
            if visits[visit] > _VISITS:
                break
            if (size := len(shop.widened(parent, sought[-1]).placement)) >= min(due, sought[-1]):
                # A placement that fails at some other step is best found out early.
                self._review(range(size, size + 1))
                due = 1.5 * size
        self._record("grown")
        return True

    def _improve(self, sought: range, polished: Sequence[int]) -> bool:
        """Make moves until they stop paying. False if the time runs out first.

        `vain` is the share of the patience that has gone by without a gain.
        """
        shop, probes, chance = self.shop, self.probes, np.random.default_rng(self.run.seed)
        if (free := sought[-1] - self._fewest) == 0:
            return True
        links = self.run.problem.network.n_links
        most_moves = max(_MOVES_A_PAIR * math.comb(free, 2) * max(links / _SMALL, 1), _FEWEST_MOVES)
        sizes = range(max(sought[0] - 1, self._fewest + 1), shop.most + 1)
        for _ in range(_OPENINGS * (1 < free <= _WINDOW + 2)):
            if self._has_time:
                enclose(shop, shop.bare, chance)
        odds, swapped = np.array(list(MOVES.values())), set()
        record, vain, counted = self._review(sought), 0.0, probes.work
        while vain < (self.run.options.effort or 1):
            due = vain + 1 / _REVIEWS
            while vain < due:
                if not self._has_time:
                    return False
                move = list(MOVES)[chance.choice(len(odds), p=odds / odds.sum())]
                self._make(move, shop.archive.pick(chance.choice(sizes), chance), sought, chance)
                share = (probes.work - counted) / patience_for(free, links, len(probes.steps))
                vain, counted = vain + max(share, 1 / most_moves), probes.work
            # Chance alone may never try the last small step from a leader.
            for size in sought:
                if self._has_time and (best := shop.archive.up_to(size)[0]) not in swapped:
                    swapped.add(best)
                    self._make(swap, best.settings, sought, chance)
            if ((now := self._review(sought)) < record - _GAIN).any():
                record, vain, counted = now, 0.0, probes.work
            else:
                # The search may end here at some effort, and a higher one must not lose this.
                for size in polished:
                    self.leaders.polished(size)
        return True

    def _make(self, move: Move, parent: ValveLosses, sought: range, chance: Generator) -> None:
        """Make a move, and count whether it gained at any of the sizes that are `sought`."""
        before = self._best(sought)
        move(self.shop, parent, chance)
        self.probes.charge(0, 0)
        self.tries[move.__name__] += 1
        self.successes[move.__name__] += bool((self._best(sought) < before - _GAIN).any())

    def _best(self, sizes: range) -> np.ndarray:
        """Give the best merit on the probes with at most each of these numbers of valves."""
        entries = (self.shop.archive.by_size[size] for size in range(sizes[-1] + 1))
        return np.minimum.accumulate([x[0].merit if x else np.inf for x in entries])[sizes[0] :]

    def _review(self, sizes: range) -> np.ndarray:
        """Judge the leaders on every step, offer the best, and return each size's merit."""
        began = time.perf_counter()
        merits = np.array([self.leaders.review(size) for size in sizes])
        best, optimiser = self.leaders.best(sizes[-1]), self.probes.optimiser
        if (
            self._offers
            and best.feasible
            and best.values.mean() - optimiser.datum < self.run.best_azp - _GAIN
        ):
            self.run.offer(optimiser.solution(best))
        self._longest_review = max(self._longest_review, time.perf_counter() - began)
        return merits

    def _record(self, status: str) -> None:
        now, iterations, run = time.perf_counter(), self.probes.optimiser.iterations, self.run
        azp = run.best_azp if math.isfinite(run.best_azp) else math.nan
        work = iterations - self._iterations, now - self._clock
        run.record(Round(run.problem.valves, 0.0, azp, *work, status), None)
        self._clock, self._iterations = now, iterations

    def _finish(self, size: int, in_time: bool) -> Finish:
        problem, optimiser = self.run.problem, self.probes.optimiser
        best = self.leaders.polished(size) if self.run.seconds_left > 0 else self.leaders.best(size)
        solution = optimiser.solution(best) if best and best.feasible else None
        if not in_time:
            return Finish("time_limit", solution, "the time limit was reached")
        if solution is None or best is None:
            return Finish("infeasible", message="no placement that was tried meets the limits")
        asked, new = map(problem.new_among, (size, len(best.placement)))
        note = f"no design found with {count(asked, 'valve')} is better than this one with {new}"
        return Finish("solved", solution, note if new < asked else "")


def solve(run: Run) -> Finish:
    for size, finish in Search(run).sizes(run.is_sweep):
        run.milestone(size, finish)
    return finish


SEARCH = Method(
    "greedy growth, and then random moves from an archive of the best placements",
    solve,
    {"effort": 1.0, "jobs": None},
    sweeps=True,
    controls=True,
)
