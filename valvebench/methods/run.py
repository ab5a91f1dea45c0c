"""The state of one solve: its clock, its rounds and its best verified point."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..common.arrays import Mask
from ..common.errors import some
from ..common.sentences import joined, metres
from ..problem.problem import Problem, Solution
from ..problem.verify import HEAD_TOLERANCE, Verdict, verify
from ..spec.kkt import Kkt
from ..spec.stationarity import Stationarity
from ..spec.work import total
from .options import SolverOptions
from .result import (
    BOUND_TOLERANCE,
    FrozenResult,
    Round,
    Seconds,
    Status,
    new_and_adjusted,
    valves_of,
)

_THEN = "; then "
_NO_GAIN = "it gained nothing, so no valves are returned"
_NEGATED = "the answer is right, but its multipliers have the opposite sign to L = f + y·g + z·x"


@dataclass(frozen=True)
class Finish:
    """How a method ended. `solved` is only its claim, until the verifier agrees."""

    status: Status
    solution: Solution | None = None
    message: str = ""
    kkt: Kkt | None = None
    """In place of a solution, for a subproblem. Its residuals alone decide whether it is solved."""
    mpcc: Stationarity | None = None
    """If the solver took the pairs itself. It is reported, and the verifier decides."""


class _Design(NamedTuple):
    """A verified solution, as it is scored."""

    solution: Solution
    verdict: Verdict
    azp_with_backflow: float | None = None
    """The AZP of the method's own settings, if those had backflow."""


class Run:
    """One solve as a method sees it: the problem, the settings, the clock and the best point."""

    def __init__(
        self,
        problem: Problem,
        options: SolverOptions,
        seed: int = 0,
        time_limit: float | None = None,
        began: float | None = None,
        report: Callable[[FrozenResult], None] | None = None,
        settings: dict[str, Any] | None = None,
        on_milestone: Callable[[FrozenResult], None] | None = None,
    ) -> None:
        """Start a run. `began` is the `perf_counter` reading from before its problem was built.

        `report` is given the result so far, and `settings` is copied into each result.
        `on_milestone` is given the result for each number of valves, by a method that sweeps.
        """
        self.problem = problem
        self.options = options
        self.seed = seed
        self.report = report
        self.on_milestone = on_milestone
        self.solver_version = ""
        self.rounds: list[Round] = []
        self.resumes: Solution | None = None
        """A point to go on from, instead of the one that the `start` setting names."""
        self.rivals: list[Mask] = []
        """Other good placements that the method met, of any size, each as 2 × links."""
        self.prefers_no_valves = True
        """Whether a design that gains nothing gives way to the network without valves."""
        now = time.perf_counter()
        self._began = now if began is None else began
        self.deadline = self._began + (time_limit or math.inf)
        self._build = now - self._began
        self.settings = settings or {}
        self._best: _Design | None = None
        self._bound = -math.inf
        self._history: list[tuple[float, float, float]] = []
        self._falls: list[tuple[float, float]] = []
        self._stopping_rules: dict[str, None] = {}
        self._judging = 0.0

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def is_sweep(self) -> bool:
        return self.on_milestone is not None

    @property
    def best_azp(self) -> float:
        """Give the AZP of the best verified point so far, or infinity if there is none."""
        return self._best.verdict.azp if self._best else math.inf

    @property
    def best_solution(self) -> Solution | None:
        return self._best.solution if self._best else None

    def bound(self, azp: float) -> None:
        """Record that no design with at most this many valves has a lower AZP."""
        if azp > self._bound:
            self._bound = azp
            self._progress()

    def withdraw_bound(self) -> None:
        """Forget every bound so far, as what they rest on has been found wrong."""
        self._bound, self._history = -math.inf, []
        self._progress()

    @contextmanager
    def building(self) -> Iterator[None]:
        """Count the time inside this `with` block as build time."""
        began = time.perf_counter()
        yield
        self._build += time.perf_counter() - began
        self._progress()

    @contextmanager
    def judging(self) -> Iterator[None]:
        """Count the time inside this `with` block as the judge's, and not as the run's."""
        began = time.perf_counter()
        yield
        self._judging += time.perf_counter() - began

    def stops_at(self, rule: str) -> None:
        """Record what a solve was told about when to stop."""
        self._stopping_rules[rule] = None

    def record(self, entry: Round, solution: Solution | None) -> None:
        """Log a round, and offer its point."""
        self.rounds.append(entry)
        self.offer(solution)

    def absorb(self, other: FrozenResult) -> None:
        """Count the work of a run on another problem as this one's."""
        self.rounds += other.rounds
        self._build += other.seconds.build
        self.solver_version = other.solver_version
        self._stopping_rules |= dict.fromkeys(filter(None, other.stopping_rule.split(_THEN)))
        self._progress()

    def offer(self, solution: Solution | None) -> None:
        """Keep a point if it is the best that the verifier has passed."""
        if solution is not None and self.problem.azp(solution.head) < self.best_azp:
            verdict = verify(self.problem, solution)
            design = self._scored(solution, verdict) if verdict.verified else None
            if design and design.verdict.azp < self.best_azp:
                self._best = design
                self._falls.append((time.perf_counter() - self._began, design.verdict.azp))
        self._progress()

    def _scored(self, solution: Solution, verdict: Verdict) -> _Design:
        """Return the design that a verified solution counts as: one that real valves can give."""
        with_backflow = None
        if verdict.backwards:
            from .backflow import without_backflow

            with_backflow = verdict.azp
            solution = without_backflow(self.problem, solution) or solution
            verdict = verify(self.problem, solution)
        idle_azp = self.problem.azp(self.problem.baseline.head)
        gains_nothing = verdict.azp > idle_azp - HEAD_TOLERANCE
        if gains_nothing and self.prefers_no_valves and self._without_valves.verdict.verified:
            return self._without_valves._replace(azp_with_backflow=with_backflow)
        return _Design(solution, verdict, with_backflow)

    @cached_property
    def _without_valves(self) -> _Design:
        solution = self.problem.without_valves()
        return _Design(solution, verify(self.problem, solution))

    def milestone(self, valves: int, finish: Finish) -> None:
        """Record how the method would have ended, had it been asked for this many valves."""
        if self.on_milestone is not None:
            settings = {**self.settings, "valves": valves}
            best, falls = self._best, self._falls
            if best and self.problem.new_among(best.solution.placement.sum()) > valves:
                self._best, self._falls = None, []
            self.on_milestone(replace(self.finish(finish), settings=settings))
            self._best, self._falls = best, falls
            self._progress()

    def _progress(self) -> None:
        if math.isfinite(self._bound):
            self._extend_history()
        # If the process is killed, its supervisor is left with the last of these.
        if self.report is not None:
            self.report(self._result("time_limit", "", self._best))

    def _extend_history(self) -> None:
        """Small rises of the bound replace each other, so that the history stays short."""
        history = self._history
        if history and history[-1][1:] == (self._bound, self.best_azp):
            return
        if len(history) > 1:
            _, bound, azp = history[-2]
            if azp == self.best_azp and self._bound < bound + BOUND_TOLERANCE:
                history.pop()
        history.append((time.perf_counter() - self._began, self._bound, self.best_azp))

    def finish(self, finish: Finish) -> FrozenResult:
        if finish.kkt is not None:
            return self._judged(finish, finish.kkt)
        status, message, best = finish.status, finish.message, self._best
        if finish.solution is not None:
            verdict = verify(self.problem, finish.solution)
            if verdict.verified:
                design = self._scored(finish.solution, verdict)
                if status == "solved" or design.verdict.azp < self.best_azp:
                    best = design
            elif status == "solved":
                reasons = "; ".join(map(str, verdict.failures))
                status, message = "failed", f"the verifier rejects the solver's answer: {reasons}"
        asked_for_valves = self.problem.valves > 0 and self.prefers_no_valves and not self.is_sweep
        if best and asked_for_valves and not best.solution.placement.any():
            message = joined(_NO_GAIN, message)
        if best and best.verdict.azp < self._bound - BOUND_TOLERANCE and not best.verdict.backwards:
            status = "failed"
            bound = metres(self._bound, 4)
            message = "the lower bound of " + bound + " is wrong: a verified design is under it"
            self.withdraw_bound()
        violations = self.problem.limits.violations
        if best is None and violations and self.problem.options.strict_limits:
            message = joined(message, *("without valves, " + each for each in violations))
        result = self._result(status, message, best)
        return replace(result, claimed=finish.status == "solved", mpcc=finish.mpcc)

    def _judged(self, finish: Finish, kkt: Kkt) -> FrozenResult:
        status, message, claimed = finish.status, finish.message, finish.status == "solved"
        if not kkt.failures:
            status = "solved"
            message = _NEGATED if kkt.multipliers == "negated" else message
        elif claimed:
            status, message = "failed", f"the solver claims success, but {'; '.join(kkt.failures)}"
        else:
            message = message or "; ".join(kkt.failures)
        result = self._result(status, message, None)
        return replace(result, verified=not kkt.failures, claimed=claimed, kkt=kkt)

    def _result(self, status: Status, message: str, best: _Design | None) -> FrozenResult:
        problem, warnings = self.problem, self.problem.warnings
        solution, verdict, azp_with_backflow = best or (None, None, None)
        if verdict and verdict.backwards:
            warnings += (
                f"water runs backwards through the valve on link {some(verdict.backwards)}; "
                "a real PRV would shut",
            )
        elif azp_with_backflow is not None:
            warnings += (
                "the method's own settings reach "
                + metres(azp_with_backflow, 3)
                + " only with backflow through a valve, so its valves were set again without any",
            )
        valves = valves_of(problem, solution) if solution else ()
        counts = [entry.iterations for entry in self.rounds]
        solve = sum(entry.seconds for entry in self.rounds)
        whole, falls = time.perf_counter() - self._began - self._judging, self._falls
        overhead = max(whole - self._build - solve, 0)
        if verdict and verdict.azp < self.best_azp:
            falls = [*falls, (whole, verdict.azp)]
        return FrozenResult(
            status=status,
            message=message,
            verified=verdict is not None,
            azp=verdict.azp if verdict else None,
            azp_without_valves=problem.azp(problem.baseline.head),
            **new_and_adjusted(problem, valves),
            times=tuple(problem.network.times.tolist()),
            links=problem.network.n_links,
            iterations=None if None in counts else sum(filter(None, counts)),
            seconds=Seconds(self._build, solve, overhead, whole, self._judging),
            rounds=tuple(self.rounds),
            solver_version=self.solver_version,
            settings=self.settings,
            warnings=warnings,
            solution=solution,
            backflow=bool(verdict and verdict.backwards),
            azp_frozen=verdict.azp if verdict else None,
            lower_bound=self._bound if math.isfinite(self._bound) else None,
            bound_history=tuple(self._history),
            start_clock=problem.network.start_clock,
            evaluations=total(entry.evaluations for entry in self.rounds),
            azp_history=tuple(falls),
            stopping_rule=_THEN.join(self._stopping_rules),
            azp_with_backflow=azp_with_backflow,
        )
