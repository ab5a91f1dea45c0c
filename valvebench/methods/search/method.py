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
from .neighbourhood import Neighbourhood
from .probes import Probes

_BEYOND = 2
"""Moves start from placements with up to this many valves more than are asked for."""
_WINDOW = 6
"""With up to this many new valves, they start from every smaller size too."""
_PATIENCE = 4e-3
"""Seconds of `Probes.work`, for `patience_for`. From the tuning half of `regret`."""
_MOST_PATIENCE = 24.0
"""The same, on the largest networks and with many valves."""
_MOVES_A_PAIR = 60
"""The most moves without a gain, for each pair of valves. A small network has few to try."""
_SMALL = 100
"""Links. A larger network gets more of those moves in proportion."""
_FEWEST_MOVES = 4
"""For one valve, which growth has all but placed."""
_VISITS = 16
"""Growth ends after this many vain tries to add to one placement."""
_OPENINGS = 4
"""Zones that are enclosed before any random move. Growth cannot see valves that need partners."""
_REVIEWS = 4
"""How often, within one patience, the leading placements are judged on every step."""
_GAIN = 5e-3
"""Metres of AZP: the least gain that renews the patience."""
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
        self.run = run
        problem = run.problem
        self._fewest = int(problem.fixed.sum())
        most = problem.valves + _BEYOND
        room = most + OVERSHOOT if problem.valves > self._fewest else self._fewest
        with run.building():
            optimiser = optimiser_for(problem, room + 1, run.options.jobs or 1)
        self._offers = steps is None
        if steps is not None:
            optimiser.order = steps
        self._clock = time.perf_counter()
        self._iterations = 0
        self._longest_review = 0.0
        self.probes = Probes(optimiser)
        self.neighbourhood = Neighbourhood(self.probes, most, room)
        self.leaders = Leaders(self.neighbourhood)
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
        kept = (
            each.settings
            for each in self.neighbourhood.archive.up_to(most)
            if each.settings.feasible
        )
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
        neighbourhood = self.neighbourhood
        most = sought[-1]
        next_review = 0.0
        visits = Counter[object]()
        while True:
            parent = neighbourhood.archive.up_to(most)[0].settings
            if len(parent.placement) >= most:
                break
            if not self._has_time:
                return False
            visit = parent.placement, len(self.probes.steps)
            visits[visit] += 1
            if visits[visit] > _VISITS:
                break
            size = len(neighbourhood.widened(parent, most).placement)
            if size >= min(next_review, most):
                # A placement that fails at some other step is best found out early.
                self._review(range(size, size + 1))
                next_review = 1.5 * size
        self._record("grown")
        return True

    def _improve(self, sought: range, polished: Sequence[int]) -> bool:
        """Make moves until they stop paying. False if the time runs out first."""
        neighbourhood, probes = self.neighbourhood, self.probes
        chance = np.random.default_rng(self.run.seed)
        free = sought[-1] - self._fewest
        if free == 0:
            return True
        links = self.run.problem.network.n_links
        most_moves = max(_MOVES_A_PAIR * math.comb(free, 2) * max(links / _SMALL, 1), _FEWEST_MOVES)
        sizes = range(max(sought[0] - 1, self._fewest + 1), neighbourhood.most + 1)
        for _ in range(_OPENINGS):
            if 1 < free <= _WINDOW + 2 and self._has_time:
                enclose(neighbourhood, neighbourhood.bare, chance)
        odds = np.array(list(MOVES.values()))
        swapped = set()
        record = self._review(sought)
        patience_used = 0.0
        while patience_used < (self.run.options.effort or 1):
            next_review = patience_used + 1 / _REVIEWS
            if patience_used == 0:
                counted = probes.work
            while patience_used < next_review:
                if not self._has_time:
                    return False
                move = list(MOVES)[chance.choice(len(odds), p=odds / odds.sum())]
                parent = neighbourhood.archive.pick(chance.choice(sizes), chance)
                self._make(move, parent, sought, chance)
                share = (probes.work - counted) / patience_for(free, links, len(probes.steps))
                patience_used += max(share, 1 / most_moves)
                counted = probes.work
            # Chance alone may never try the last small step from a leader.
            for size in sought:
                best = neighbourhood.archive.up_to(size)[0]
                if self._has_time and best not in swapped:
                    swapped.add(best)
                    self._make(swap, best.settings, sought, chance)
            merits = self._review(sought)
            if (merits < record - _GAIN).any():
                record = merits
                patience_used = 0.0
            else:
                # The search may end here at some effort, and a higher one must not lose this.
                for size in polished:
                    self.leaders.polished(size)
        return True

    def _make(self, move: Move, parent: ValveLosses, sought: range, chance: Generator) -> None:
        """Make a move, and count whether it gained at any of the sizes that are `sought`."""
        before = self._best(sought)
        move(self.neighbourhood, parent, chance)
        self.probes.charge(0, 0)
        self.tries[move.__name__] += 1
        self.successes[move.__name__] += bool((self._best(sought) < before - _GAIN).any())

    def _best(self, sizes: range) -> np.ndarray:
        """Give the best merit on the probes with at most each of these numbers of valves."""
        entries = (self.neighbourhood.archive.by_size[size] for size in range(sizes[-1] + 1))
        return np.minimum.accumulate([x[0].merit if x else np.inf for x in entries])[sizes[0] :]

    def _review(self, sizes: range) -> np.ndarray:
        """Judge the leaders on every step, offer the best, and return each size's merit."""
        began = time.perf_counter()
        merits = np.array([self.leaders.review(size) for size in sizes])
        best = self.leaders.best(sizes[-1])
        optimiser = self.probes.optimiser
        gains = best.values.mean() - optimiser.datum < self.run.best_azp - _GAIN
        if self._offers and best.feasible and gains:
            self.run.offer(optimiser.solution(best))
        self._longest_review = max(self._longest_review, time.perf_counter() - began)
        return merits

    def _record(self, status: str) -> None:
        run = self.run
        now = time.perf_counter()
        iterations = self.probes.optimiser.iterations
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
