"""Run a method's schedule pass after pass, each on a few candidates, and round as it goes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...problem.problem import Problem, Solution
from ...setpoints.optimiser import ValveLosses
from ..result import Round
from ..run import Finish, Run
from .candidates import Candidates
from .rounding import Rounding
from .settings import safeguard

_PAYS = 0.01
"""Metres of AZP: a pass that gains less than this is the last."""


class _Pass(Run):
    """A run on fewer candidates, whose work and designs count as the whole run's."""

    def __init__(self, whole: Run, problem: Problem, rounding: Rounding | None) -> None:
        super().__init__(problem, whole.options, whole.seed, max(whole.seconds_left, 1e-9))
        self._whole, self._rounding = whole, rounding
        self.resumes = whole.best_solution if whole.rounds else None
        self.first_point: Solution | None = None

    @contextmanager
    def building(self) -> Iterator[None]:
        with self._whole.building():
            yield

    def record(self, entry: Round, solution: Solution | None) -> None:
        self.rounds.append(entry)
        self.first_point = self.first_point or solution
        self._whole.solver_version = self.solver_version
        self._whole.record(entry, solution)
        if self._rounding and solution:
            self.offer(self._rounding.design(solution, self.problem.allowed))

    def stops_at(self, rule: str) -> None:
        self._whole.stops_at(rule)

    def offer(self, solution: Solution | None) -> None:
        self._whole.offer(solution)


class Passes:
    """A method's schedule, with the safeguards that lie outside it."""

    def __init__(self, schedule: Callable[[Run], Finish], run: Run) -> None:
        self._schedule, self._run = schedule, run
        self._rounds_safely = bool(safeguard(run.options, "safe_rounding"))
        directions, size = (safeguard(run.options, x) for x in ("directions", "working_set"))
        with run.building():
            self._rounding = Rounding(run.problem)
            narrowed = directions or size
            optimiser = self._rounding.optimiser
            self._candidates = Candidates(optimiser, bool(directions), size) if narrowed else None

    def solve(self) -> Finish:
        run, rounding = self._run, self._rounding
        if self._rounds_safely:
            run.offer(rounding.optimiser.solution(rounding.settings(rounding.fixed)))
        if self._candidates and (finish := self._on_candidates(self._candidates)):
            return finish
        # Only the whole problem can show that there is no design.
        return self._pass(run.problem)[0]

    def _on_candidates(self, candidates: Candidates) -> Finish | None:
        """Run passes on few candidates. Return None if only all of them can give a design."""
        run, solved = self._run, self._rounds_safely
        designs = [self._rounding.settings(self._rounding.fixed)]
        while fewer := candidates.next_problem(
            designs, (run.best_solution or run.problem.baseline).flow
        ):
            before = run.best_azp
            finish, done = self._pass(fewer)
            solved |= finish.status == "solved"
            if self._ends_the_run(finish, done) or not (solved or finish.status == "infeasible"):
                return finish
            if not run.best_azp < before - _PAYS:
                break
            designs = self._to_price(done)
        return Finish("solved", run.best_solution) if solved and run.best_solution else None

    def _pass(self, problem: Problem) -> tuple[Finish, _Pass]:
        run = self._run
        done = _Pass(run, problem, self._rounding if self._rounds_safely else None)
        finish = self._schedule(done)
        if self._rounds_safely and run.best_solution and not self._ends_the_run(finish, done):
            finish = Finish("solved", run.best_solution)
        return finish, done

    @staticmethod
    def _ends_the_run(finish: Finish, done: _Pass) -> bool:
        """Say whether a pass met the time limit, or had a solver that never started."""
        idle = finish.status == "failed" and not any(each.iterations for each in done.rounds)
        return idle or finish.status == "time_limit"

    def _to_price(self, done: _Pass) -> list[ValveLosses]:
        """Choose the designs beside which the next pass's candidates are priced.

        They are the best one, the best one less each valve, and the first round's, which has more
        valves.
        """
        rounding, best = self._rounding, self._run.best_solution
        assert best and done.first_point
        placement = rounding.placement(best.placement > 0.5)
        loose = rounding.busiest(done.first_point, done.problem.allowed)
        return list(map(rounding.settings, [placement, loose, *rounding.one_fewer(placement)]))
