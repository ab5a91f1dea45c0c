"""Grow placements valve by valve, and improve each size by swaps."""

import time
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...common.arrays import Ints
from ...common.errors import count
from ...problem.problem import Solution
from ..method import Method
from ..reduced.settings import Optimiser, Placement
from ..result import Round
from ..run import Finish, Run
from .moves import Effort, Moves
from .race import Race

_OFFER_SECONDS = 0.5
_GREEDY = 6


class _OutOfTime(Exception):
    pass


class Search:
    """Each size builds on the smaller ones, so a sweep costs no more than its largest size."""

    def __init__(self, run: Run, steps: Ints | None = None) -> None:
        """`steps` are the only ones to judge placements on."""
        self.run, self.effort = run, Effort().times(run.options.effort or 1)
        with run.building():
            self.optimiser = Optimiser(run.problem, run.problem.valves)
        if steps is not None:
            self.optimiser.order = steps
        self._clock, self._iterations = time.perf_counter(), 0
        self.moves = Moves(self.optimiser, self.effort, run.seed)
        self.race = Race(self.moves)
        self._best: tuple[float, Solution] | None = None
        self._next_offer = self._clock + _OFFER_SECONDS

    def sizes(self) -> Iterator[tuple[int, Finish]]:
        """The best design for each number of valves, from the fixed ones alone upwards."""
        fixed = self.moves.fixed
        self.moves.try_out([fixed], np.zeros((1, len(fixed))))
        for size in range(len(fixed), self.run.problem.valves + 1):
            try:
                # The last leader's children race apart: it may owe its lead to other steps.
                for parent in self.race.ranking(size - 1)[:1]:
                    self._race(self._children(parent, 1)[:_GREEDY], size)
                self._race(self._grown(size) if size > len(fixed) else [fixed], size)
                self._swap(size)
            except _OutOfTime:
                self._offer(size)
                self._record(None, size)
                yield (
                    size,
                    Finish(
                        "time_limit",
                        message=f"the time limit was reached at {count(size, 'valve')}",
                    ),
                )
                return
            yield size, self._finish(size)

    def _children(self, parent: Placement, more: int) -> list[Placement]:
        if self.run.seconds_left <= 0:
            raise _OutOfTime
        return self.moves.children(parent, more)

    def _parents(self, size: int, number: int) -> list[Placement]:
        """The best over all steps, and then others that look good on the typical one."""
        merit = self.moves.merit
        tried = sorted((each for each in merit if len(each) == size), key=merit.__getitem__)
        return self.moves.varied([*self.race.ranking(size)[:1], *tried], number, 1)

    def _grown(self, size: int) -> list[Placement]:
        found = []
        for more in range(1, size - len(self.moves.fixed) + 1):
            for parent in self._parents(size - more, self.effort.beam if more == 1 else 2):
                found += self._children(parent, more)
        return found

    def _swap(self, size: int) -> None:
        """Until each of the leading placements has had its valves swapped."""
        done: set[Placement] = set()
        while True:
            leaders = self.moves.varied(self.race.ranking(size), self.effort.descents, 1)
            placement = next((each for each in leaders if each not in done), None)
            if placement is None or len(done) > 10 * (size + self.effort.descents):
                return
            done.add(placement)
            movable = [code for code in placement if code not in self.moves.fixed]
            found = []
            for more in (1, 2) if placement == leaders[0] else (1,):
                for dropped in combinations(movable, more):
                    found += self._children(self.moves.without(placement, dropped), more)
            self._race(found, size)

    def _race(self, placements: list[Placement], size: int) -> None:
        self.race.run(placements, size)
        # A run that may be killed needs a design on record before the size is finished.
        if time.perf_counter() > self._next_offer and np.isfinite(self.run.seconds_left):
            self._offer(size)

    def _offer(self, size: int) -> None:
        for leader in self.race.ranking(size)[:1]:
            self.run.offer(self.optimiser.solution(self.race.finished[leader]))
        self._next_offer = time.perf_counter() + _OFFER_SECONDS

    def _record(self, solution: Solution | None, size: int) -> None:
        now, iterations = time.perf_counter(), int(self.optimiser.space.iterations[0])
        azp = self.run.problem.azp(solution.head) if solution else np.nan
        status = "finished" if solution else "time limit"
        self.run.record(
            Round(size, 0.0, azp, iterations - self._iterations, now - self._clock, status),
            solution,
        )
        self._clock, self._iterations = time.perf_counter(), iterations

    def _finish(self, size: int) -> Finish:
        """Polish the leaders. Keep a smaller design if one more valve can only do harm."""
        race = self.race
        leaders = race.ranking(size)[:3]
        close = [each for each in leaders if race.merit[each] < race.merit[leaders[0]] + 0.003]
        polished = [self.optimiser.optimise(each, race.finished[each].losses) for each in close]
        if polished:
            best = min(polished, key=lambda settings: settings.merits.mean())
            solution, merit = self.optimiser.solution(best), float(best.merits.mean())
            self._record(solution, size)
            if best.feasible and (self._best is None or merit < self._best[0] + 1e-4):
                self._best = merit, solution
        if self._best is None:
            return Finish("infeasible", message="no placement that was tried meets the limits")
        solution = self._best[1]
        placed = int(solution.placement.sum())
        note = f"no design found with {count(size, 'valve')} is as good as this one with {placed}"
        return Finish("solved", solution, note if placed < size else "")


def solve(run: Run) -> Finish:
    for size, finish in Search(run).sizes():
        run.milestone(size, finish)
    return finish


SEARCH = Method(
    "screening, greedy growth and swaps in the space of the valve losses",
    solve,
    {"effort": 1.0},
    sweeps=True,
)
