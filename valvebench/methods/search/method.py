"""Grow placements valve by valve, and improve each size by swaps."""

import time
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...common.arrays import Ints
from ...common.errors import count
from ...problem.problem import Solution
from ...setpoints.best import optimiser_for
from ...setpoints.optimiser import Placement, ValveLosses
from ..method import Method
from ..result import Round
from ..run import Finish, Run
from .effort import Effort
from .moves import Moves
from .probes import Probes
from .race import Race
from .thinning import MOST_VALVES, thinned
from .trails import Trails

_OFFER_SECONDS, _OFFER_PAUSE = 0.5, 30
"""Between two interim designs: at least these seconds, and this many times what one costs."""
_LOT = 4
"""Parents that are extended together: enough for the threads, few enough to raise the bar often."""
_GROUP_PARENTS = 2
"""Of each smaller size, for groups of valves. Groups are many, and depend little on the parent."""
_MOST_DESCENTS = 10
"""For each valve and start: a guard against endless swaps among ties."""
_NO_WORSE = 1e-4
"""Metres: a design with one more valve is preferred unless it is worse by more than rounding."""


class _OutOfTime(Exception):
    pass


class Search:
    """Each size builds on the smaller ones, so one run serves a whole sweep.

    Nothing at one size depends on how many are still to come. So more valves never do worse.
    """

    def __init__(self, run: Run, steps: Ints | None = None) -> None:
        """`steps` are the only ones to judge placements on."""
        self.run, self.effort = run, Effort().times(run.options.effort or 1)
        room = max(run.problem.valves, int(run.problem.fixed.sum()) + MOST_VALVES)
        with run.building():
            self.optimiser = optimiser_for(run.problem, room, run.options.jobs or 1)
        if steps is not None:
            self.optimiser.order = steps
        self._clock, self._iterations = time.perf_counter(), 0
        self.probes = Probes(self.optimiser)
        self.moves = Moves(self.probes, self.effort, run.seed)
        self.race, self._varied = Race(self.moves), self.moves.families.varied
        self._zones: list[ValveLosses] = []
        self._trails: list[Trails] = []
        self._best: ValveLosses | None = None
        self._next_offer, self._offered = self._clock + _OFFER_SECONDS, np.inf

    def sizes(self, every: bool = True) -> Iterator[tuple[int, Finish]]:
        """The best design for `every` number of new valves from the fixed up, or for the last."""
        fixed = self.moves.fixed
        self.probes.try_out({fixed: np.zeros((1, len(fixed)))})
        for size in range(len(fixed), self.run.problem.valves + 1):
            new = self.run.problem.new_among(size)
            try:
                self._search(size)
            except _OutOfTime:
                self._offer(size)
                self._record(size)
                message = f"the time limit was reached at {count(new, 'valve')}"
                yield new, Finish("time_limit", message=message)
                return
            if finish := self._finish(size, every or size == self.run.problem.valves):
                yield new, finish

    def _search(self, size: int) -> None:
        if size == len(self.moves.fixed):
            self._race([self.moves.fixed], size)
            return
        groups = self._groups(size)
        while True:
            self._race(groups + self._grown(size), size)
            if self.race.mend_probes():
                continue
            starts = self._varied(self.probes.ranking(size), self.effort.slides)
            cutoff = self._cutoff(size)
            self._race([x for each in starts for x in self.moves.slides(each, cutoff)], size)
            self._swap(size)
            if not self.race.mend_probes():
                return
            groups = self.probes.ranking(size)[:]

    def _groups(self, size: int) -> list[Placement]:
        """Placements with valves that only help together, which growth by one would miss."""
        more = size - len(self.moves.fixed)
        if more < 2:
            return []
        self._check_time()
        self.moves.find_groups(more)
        for thinner in thinned(self.moves) if more == 2 else ():
            self._check_time()
            self._zones += thinner
        roots = self._parents(size - 2, _GROUP_PARENTS)
        self._trails += [Trails(self.moves, root) for root in roots]
        sketches: list[ValveLosses] = []
        for trails in self._trails:
            self._check_time()
            sketches += trails.longer()
        ends = {x.placement: x.losses for x in sorted(sketches, key=lambda x: x.merits[0])}
        starts = {each: ends[each] for each in self._varied(ends, self.effort.trails)}
        starts |= {x.placement: x.losses for x in self._zones if len(x.placement) == size}
        return self.probes.try_out(starts)

    def _check_time(self) -> None:
        if self.run.seconds_left <= 0:
            raise _OutOfTime

    def _children(self, parents: list[Placement], size: int) -> list[Placement]:
        """A few parents at a time, as each lot's children raise the bar for the next."""
        found = []
        for first in range(0, len(parents), _LOT):
            self._check_time()
            found += self.moves.children(parents[first : first + _LOT], size, self._cutoff(size))
        return found

    def _beam(self, size: int) -> int:
        return self.effort.beam * (size - len(self.moves.fixed))

    def _cutoff(self, size: int) -> float:
        """On the probes: a placement above this neither leads nor gets into the beam."""
        beam = self._varied(self.probes.ranking(size), self._beam(size + 1))
        if len(beam) < self._beam(size + 1):
            return np.inf
        return max(self.probes.merit[beam[-1]], self.race.reach(size))

    def _parents(self, size: int, number: int) -> list[Placement]:
        """The best over all steps, and then others that look good on the probes."""
        return self._varied([*self.race.ranking(size)[:1], *self.probes.ranking(size)], number)

    def _grown(self, size: int) -> list[Placement]:
        groups = range(2, size - len(self.moves.fixed) + 1)
        parents = [each for more in groups for each in self._parents(size - more, _GROUP_PARENTS)]
        # What is best at the typical step but infeasible at another may be one valve from a cure.
        tried = map(self.probes.settings.__getitem__, self.probes.ranking(size - 1))
        failing = sorted((x for x in tried if not x.feasible), key=lambda each: each.merits[0])
        parents += self._varied((each.placement for each in failing), _GROUP_PARENTS)
        # What is left of a zone's valves may be one short of closing it.
        thinner = (each.placement for each in self._zones if len(each.placement) == size - 1)
        parents += self._varied(thinner, _GROUP_PARENTS)
        return self._children(self._parents(size - 1, self._beam(size)) + parents, size)

    def _swap(self, size: int) -> None:
        """Until each of the leading placements has had its valves swapped."""
        done: set[Placement] = set()
        while True:
            leaders = self._varied(self.race.ranking(size), self.effort.descents)
            placement = next((each for each in leaders if each not in done), None)
            if placement is None or len(done) > _MOST_DESCENTS * (size + self.effort.descents):
                return
            done.add(placement)
            movable = [code for code in placement if code not in self.moves.fixed]
            parents = [
                self.probes.without(placement, dropped)
                for more in ((1, 2) if placement == leaders[0] else (1,))
                for dropped in combinations(movable, more)
            ]
            slides = self.moves.slides(placement, self._cutoff(size))
            self._race(self._children(parents, size) + slides, size)

    def _race(self, placements: list[Placement], size: int) -> None:
        self.race.run(placements, size)
        # A run that may be killed needs a design on record before the size is finished.
        if time.perf_counter() > self._next_offer and np.isfinite(self.run.seconds_left):
            self._offer(size)

    def _offer(self, size: int) -> None:
        began = time.perf_counter()
        leaders = [self.race.finished[each] for each in self.race.ranking(size)[:1]]
        for leader in filter(None, (*leaders, self._best)):
            if leader.merits.mean() < self._offered:
                self._offered = leader.merits.mean()
                self.run.offer(self.optimiser.solution(leader))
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
        """Polish the leader, and keep a smaller design if one more valve can only do harm."""
        race, optimiser = self.race, self.optimiser
        leaders = [race.finished[each] for each in race.ranking(size)[:1]]
        if leaders and leaders[0].feasible:
            best = optimiser.optimise(leaders[0].placement, leaders[0].losses)
            if not self._best or best.merits.mean() < self._best.merits.mean() + _NO_WORSE:
                self._best = best
        if not wanted or not self._best:
            if leaders:
                self._record(size, leaders[0].values.mean() - optimiser.datum)
            message = "no placement that was tried meets the limits"
            return Finish("infeasible", message=message) if wanted else None
        solution = optimiser.solution(self._best)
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
