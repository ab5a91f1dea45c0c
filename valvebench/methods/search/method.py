"""Grow placements valve by valve, and improve each size by swaps."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...common.arrays import Ints
from ...common.errors import count
from ...problem.problem import Solution
from ...setpoints.best import optimiser_for
from ...setpoints.optimiser import Placement
from ..method import Method
from ..result import Round
from ..run import Finish, Run
from .moves import ROUGH, Effort, Moves
from .race import Race

_OFFER_SECONDS, _OFFER_PAUSE = 0.5, 30
"""Between two interim designs: at least these seconds, and this many times what one costs."""
_GREEDY = 6
"""Children of the last leader that race first, to set a bar that the others must meet."""
_LOT = 4
"""Parents that are extended together: enough for the threads, few enough to raise the bar often."""
_GROUP_PARENTS = 2
"""Of each smaller size, for groups of valves. Groups are many, and depend little on the parent."""
_MOST_DESCENTS = 10
"""For each valve and start: a guard against endless swaps among ties."""
_POLISHED = 3
"""Leaders that get fine settings, as rough ones cannot rank near ties."""
_NO_WORSE = 1e-4 + ROUGH
"""Metres: a design with one more valve is preferred unless it is worse by more than rounding."""


class _OutOfTime(Exception):
    pass


class Search:
    """Each size builds on the smaller ones, so one run serves a whole sweep."""

    def __init__(self, run: Run, steps: Ints | None = None) -> None:
        """`steps` are the only ones to judge placements on."""
        self.run, self.effort = run, Effort().times(run.options.effort or 1)
        if run.problem.options.control_kind.shares:
            # One step says less about a placement whose steps share settings.
            self.effort = replace(self.effort, probed=2 * self.effort.probed)
        with run.building():
            self.optimiser = optimiser_for(run.problem, run.problem.valves, run.options.jobs or 1)
        if steps is not None:
            self.optimiser.order = steps
        self._clock, self._iterations = time.perf_counter(), 0
        self.moves = Moves(self.optimiser, self.effort, run.seed)
        self.race = Race(self.moves)
        self._leaders: list[Placement] = []
        self._next_offer, self._offered = self._clock + _OFFER_SECONDS, np.inf

    def sizes(self, every: bool = True) -> Iterator[tuple[int, Finish]]:
        """The best design for `every` number of new valves from the fixed up, or for the last."""
        fixed = self.moves.fixed
        self.moves.try_out([fixed], np.zeros((1, len(fixed))))
        for size in range(len(fixed), self.run.problem.valves + 1):
            new = self.run.problem.new_among(size)
            try:
                # The last leader's children race apart: it may owe its lead to other steps.
                for parent in self.race.ranking(size - 1)[:1]:
                    self._race(self._children([parent], size)[:_GREEDY], size)
                self._race(self._grown(size) if size > len(fixed) else [fixed], size)
                self._swap(size)
            except _OutOfTime:
                self._offer(size)
                self._record(size)
                message = f"the time limit was reached at {count(new, 'valve')}"
                yield new, Finish("time_limit", message=message)
                return
            if finish := self._finish(size, every or size == self.run.problem.valves):
                yield new, finish

    def _children(self, parents: list[Placement], size: int) -> list[Placement]:
        """A few parents at a time, as each lot's children raise the bar for the next."""
        found = []
        for first in range(0, len(parents), _LOT):
            if self.run.seconds_left <= 0:
                raise _OutOfTime
            found += self.moves.children(parents[first : first + _LOT], size, self._cutoff(size))
        return found

    def _beam(self, size: int) -> int:
        return self.effort.beam * (size - len(self.moves.fixed))

    def _cutoff(self, size: int) -> float:
        """On the typical step: a placement above this neither leads nor gets into the beam."""
        beam = self.moves.varied(self.moves.tried(size), self._beam(size + 1), 1)
        if len(beam) < self._beam(size + 1):
            return np.inf
        return max(self.moves.merit[beam[-1]], self.race.reach(size))

    def _parents(self, size: int, number: int) -> list[Placement]:
        """The best over all steps, and then others that look good on the typical one."""
        return self.moves.varied([*self.race.ranking(size)[:1], *self.moves.tried(size)], number, 1)

    def _grown(self, size: int) -> list[Placement]:
        groups = range(2, size - len(self.moves.fixed) + 1)
        parents = [each for more in groups for each in self._parents(size - more, _GROUP_PARENTS)]
        return self._children(parents + self._parents(size - 1, self._beam(size)), size)

    def _swap(self, size: int) -> None:
        """Until each of the leading placements has had its valves swapped."""
        done: set[Placement] = set()
        while True:
            leaders = self.moves.varied(self.race.ranking(size), self.effort.descents, 1)
            placement = next((each for each in leaders if each not in done), None)
            if placement is None or len(done) > _MOST_DESCENTS * (size + self.effort.descents):
                return
            done.add(placement)
            movable = [code for code in placement if code not in self.moves.fixed]
            parents = [
                self.moves.without(placement, dropped)
                for more in ((1, 2) if placement == leaders[0] else (1,))
                for dropped in combinations(movable, more)
            ]
            self._race(self._children(parents, size), size)

    def _race(self, placements: list[Placement], size: int) -> None:
        self.race.run(placements, size)
        # A run that may be killed needs a design on record before the size is finished.
        if time.perf_counter() > self._next_offer and np.isfinite(self.run.seconds_left):
            self._offer(size)

    def _offer(self, size: int) -> None:
        began = time.perf_counter()
        for leader in (*self.race.ranking(size)[:1], *self._leaders[:1]):
            if self.race.merit[leader] < self._offered:
                self._offered = self.race.merit[leader]
                self.run.offer(self.optimiser.solution(self.race.finished[leader]))
        self._next_offer = (now := time.perf_counter()) + max(
            _OFFER_SECONDS, _OFFER_PAUSE * (now - began)
        )

    def _record(self, size: int, azp: float = np.nan, solution: Solution | None = None) -> None:
        now, iterations = time.perf_counter(), self.optimiser.iterations
        status = "time limit" if np.isnan(azp) else "finished"
        self.run.record(
            Round(size, 0.0, azp, iterations - self._iterations, now - self._clock, status),
            solution,
        )
        self._clock, self._iterations = time.perf_counter(), iterations

    def _finish(self, size: int, wanted: bool) -> Finish | None:
        """Keep a smaller design if one more valve can only do harm, and polish it if `wanted`."""
        race, optimiser = self.race, self.optimiser
        leaders = race.ranking(size)[:_POLISHED]
        if leaders and race.finished[leaders[0]].feasible:
            merit = race.merit[leaders[0]]
            if not self._leaders or merit < race.merit[self._leaders[0]] + _NO_WORSE:
                self._leaders = [each for each in leaders if race.merit[each] < merit + 2 * ROUGH]
        if not wanted or not self._leaders:
            if leaders:
                self._record(size, race.finished[leaders[0]].values.mean() - optimiser.datum)
            message = "no placement that was tried meets the limits"
            return Finish("infeasible", message=message) if wanted else None
        rivals = self.moves.varied(self._leaders, _POLISHED, 1)
        polished = [optimiser.optimise(each, race.finished[each].losses) for each in rivals]
        solution = optimiser.solution(min(polished, key=lambda each: each.merits.mean()))
        self._record(size, self.run.problem.azp(solution.head), solution)
        asked, new = map(self.run.problem.new_among, (size, solution.placement.sum()))
        note = f"no design found with {count(asked, 'valve')} is as good as this one with {new}"
        return Finish("solved", solution, note if new < asked else "")


def solve(run: Run) -> Finish:
    for size, finish in Search(run).sizes(run.is_sweep):
        run.milestone(size, finish)
    return finish


SEARCH = Method(
    "screening, greedy growth and swaps in the space of the valve losses",
    solve,
    {"effort": 1.0, "jobs": None},
    sweeps=True,
    controls=True,
)
