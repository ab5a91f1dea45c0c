"""Raise a lower bound until it is within a gap of the best design.

Only the placement links the time steps, so the mean of the steps' own optima is a bound. Where
the steps prefer different placements, the set of placements is split on a valve that they disagree
about. The gap that is aimed at shrinks in stages, so that the bound rises all along.

SCIP is asked only to show that a step has no point under a cutoff, which is far quicker than
solving it. A step that runs out of time gives the bound that it reached. It then gets more time, a
lower cutoff and the balance of power, which would slow an easy step.
"""

import math
import time
from collections.abc import Iterator

import numpy as np

from ...common.arrays import Floats
from ...common.errors import count
from ...common.executor import Executor, in_threads, on_cluster
from ..method import Method
from ..result import BOUND_TOLERANCE, Round
from ..run import Finish, Run
from .pool import KnownPlacements
from .region import FIRST_SECONDS, Region
from .step import check_covered, distinct_steps
from .subproblem import Answer, Question, ask

_LEAST_ROOM = 0.08
"""Of a stage's gap: a region whose steps could only just reach the target is split instead."""


class _Denied(Exception):
    """SCIP has denied a point that exists, so nothing that it said of this problem counts."""


class Proof:
    """The regions of placements that are left, each with its bound, and the work on them."""

    def __init__(self, run: Run, workers: Executor[Question, Answer]) -> None:
        self.run, self._workers, problem = run, workers, run.problem
        with run.building():
            self._steps, self._indices, self._shares = distinct_steps(problem)
            self._pool = KnownPlacements(run, self._indices)
        free = np.array([step.azp(step.head_min) for step in self._steps])
        self._ceiling = np.array([step.azp(step.head_max) + 1 for step in self._steps])
        seconds = np.full(len(free), FIRST_SECONDS)
        self._regions = [Region(problem.allowed, problem.fixed, free, seconds)]
        self._clock, self._nodes = time.perf_counter(), 0
        self._hard: dict[int, bool] = {}
        """Of the steps that were asked, whether each needs the balance of power."""
        self._reserve = min(0.1 + 0.02 * run.seconds_left, 5)
        """Seconds in which to hand back the answer."""

    def _bound(self, region: Region) -> float:
        return float(self._shares @ region.bounds)

    @property
    def bound(self) -> float:
        return min(self.run.best_azp, *map(self._bound, self._regions))

    @property
    def _seconds_left(self) -> float:
        return self.run.seconds_left - self._reserve

    def solve(self, gap: float) -> Finish:
        try:
            return self._solve(gap)
        except _Denied as why:
            self._record(gap)
            self.run.withdraw_bound()
            return Finish("failed", message=f"no bound is reported: {why}")

    def _solve(self, gap: float) -> Finish:
        run, problem = self.run, self.run.problem
        run.bound(self.bound)
        self._find_incumbent()
        for step in range(len(self._steps)):
            a_step = (time.perf_counter() - self._clock) / (step + 1)
            if len(self._steps) > 1 and self._seconds_left > 10 * a_step:
                self._pool.scout(problem.allowed, problem.fixed, step)
        while self._seconds_left > 0 and self.bound < run.best_azp - gap:
            stage = self._next_stage(gap)
            worked = False
            while self._seconds_left > 0 and (region := self._lagging(stage)):
                self._work_on(region, stage)
                self._compare_with_pool()
                worked = True
            self._record(stage)
            if not worked:
                break
        return self._finish(gap)

    def _compare_with_pool(self) -> None:
        """Check that no design found lately is under a bound that was proven earlier."""
        for region in self._regions:
            known = self._pool.lowest_real(self._pool.within(region.allowed, region.fixed))
            for step in np.flatnonzero(region.bounds > known + BOUND_TOLERANCE)[:1]:
                raise _Denied(f"at {self._when(step)} a known point is under SCIP's bound")

    def _when(self, step: int) -> str:
        network = self.run.problem.network
        return network.when(network.times[self._indices[step]])

    def _next_stage(self, gap: float) -> float:
        """Choose the gap to aim for next: first one that needs no splitting, then half."""
        best, first = self.run.best_azp, self._regions[0]
        if not math.isfinite(best):
            return gap
        stage = (best - self.bound) / 2
        if not self.run.rounds:
            estimates = self._pool.estimates(self._pool.within(first.allowed, first.fixed))
            stage = min(stage, float(best - self._shares @ estimates) / (1 - 1.01 * _LEAST_ROOM))
        return gap if stage < 1.05 * gap else stage

    def _find_incumbent(self) -> None:
        self._pool.scout(self.run.problem.allowed, self.run.problem.fixed)

    def _lagging(self, stage: float) -> Region | None:
        behind = (
            r for r in self._regions if not r.spent and self._bound(r) < self.run.best_azp - stage
        )
        return min(behind, key=self._bound, default=None)

    def _work_on(self, region: Region, stage: float) -> None:
        pool, shares, target = self._pool, self._shares, self.run.best_azp - stage + 1e-9
        known = pool.estimates(pool.within(region.allowed, region.fixed))
        estimates = np.maximum(np.minimum(known, self._ceiling), region.bounds)
        if shares @ estimates >= target + _LEAST_ROOM * stage:
            self._ask(region, region.cutoffs(estimates, shares, target))
        elif np.isinf(known).any():
            # One step without any point is enough to rule the region out.
            self._ask(region, np.where(np.isinf(known), np.inf, region.bounds))
        elif valve := region.disputed(pool, shares, self._ceiling):
            self._regions.remove(region)
            for part in region.split(valve, self.run.problem.valves):
                self._regions.append(part)
                pool.scout(part.allowed, part.fixed)
        else:
            # SCIP has points here that the verifier would not pass, so the gap cannot close.
            reachable = min(target, float(shares @ estimates) - _LEAST_ROOM * stage)
            region.spent = self._bound(region) >= reachable - 1e-9
            self._ask(region, region.cutoffs(estimates, shares, reachable))

    def _ask(self, region: Region, cutoffs: Floats) -> None:
        """Try to raise each step's bound to its cutoff."""
        steps = np.flatnonzero(cutoffs > region.bounds)
        slots = min(self._workers.slots(), len(steps))
        # With no time to ask again for longer, this is the last pass, and shares out what is left.
        last = 3 * region.seconds[steps].sum() > self._seconds_left * slots
        # Steps that end early leave their time to those after them, so the quiet hours, which are
        # the hardest, go last.
        steps = steps[
            np.argsort([-self._steps[step].demand.sum() for step in steps], kind="stable")
        ]
        balanced: dict[int, bool] = {}

        def questions() -> Iterator[tuple[int, Question]]:
            for done, step in enumerate(steps.tolist()):
                if self._seconds_left <= 0 or self._bound(region) >= self.run.best_azp:
                    return
                share = self._seconds_left / math.ceil((len(steps) - done) / slots)
                # A new step is taken to be like most others, or as hard if it has only one try.
                usual = 2 * sum(self._hard.values()) > len(self._hard) if self._hard else last
                balanced[step], valves = self._hard.get(step, usual), (region.allowed, region.fixed)
                known = self._pool.known_point(self._pool.within(*valves), step)
                limits = cutoffs[step], share if last else region.seconds[step]
                yield step, Question(self._steps[step], *valves, *limits, balanced[step], known)

        def keep(step: int, answer: Answer) -> None:
            if answer.denial:
                raise _Denied(f"at {self._when(step)} {answer.denial}")
            region.bounds[step] = max(region.bounds[step], answer.bound)
            self._hard[step] = balanced[step] or answer.timed_out
            region.seconds[step] *= 3 if answer.timed_out else 1
            self._nodes, self.run.solver_version = self._nodes + answer.nodes, answer.solver
            if answer.placement is not None and answer.losses is not None:
                self._pool.add_point(step, answer.azp, answer.placement, answer.losses)
            self.run.bound(self.bound)

        self._workers.run(questions(), keep)

    def _record(self, stage: float) -> None:
        now, status = time.perf_counter(), count(len(self._regions), "region")
        self.run.record(
            Round(stage, 0.0, self.run.best_azp, self._nodes, now - self._clock, status), None
        )
        self._clock, self._nodes = now, 0

    def _finish(self, gap: float) -> Finish:
        run, problem = self.run, self.run.problem
        if not run.rounds:
            self._record(gap)
        run.bound(self.bound)
        if self.bound == math.inf:
            steps = np.flatnonzero(np.all([np.isinf(r.bounds) for r in self._regions], axis=0))
            when = f" at {self._when(steps[0])}" if len(steps) else ""
            most = count(problem.valves, "valve")
            return Finish(
                "infeasible", message=f"proven: no design of up to {most} meets the limits{when}"
            )
        if self.bound >= run.best_azp - gap:
            return Finish("solved", run.best_solution)
        if self._seconds_left <= 0:
            return Finish("time_limit", message="the time limit was reached before the gap closed")
        return Finish(
            "iteration_limit", message="the solver's tolerances keep the gap from closing"
        )


def solve(run: Run) -> Finish:
    check_covered(run.problem)
    assert run.options.gap is not None
    address, jobs = run.options.scheduler, run.options.jobs or 1
    with on_cluster(address, ask) if address else in_threads(jobs, ask) as workers:
        return Proof(run, workers).solve(run.options.gap)


PROVE = Method(
    "search, and a lower bound from the time steps one by one",
    solve,
    {"gap": 0.05, "jobs": 1, "scheduler": None},
    proves=True,
    requires=("pyscipopt",),
    install="pip install pyscipopt",
)
