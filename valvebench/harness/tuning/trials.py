"""Run the trials: several at once, each one's runs in turn, and no further than is worth it."""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ...common.arrays import digest
from ...common.errors import InputError
from ...common.executor import Running
from ...methods.result import FrozenResult
from ..plan import PlannedRun
from ..runner import Bench
from .plan import Instance, TuningPlan
from .sampler import propose
from .space import Choices

LEEWAY = 2.0
"""A trial is cut once it has cost this many times what the leader had, over the same runs."""
_SPARE_SECONDS = 0.2
_MOST_ITERATIONS = 1e6
_TIE = 1e-4
"""Metres that a whole time limit is worth, when the gap is minimised."""

Steps = Generator[PlannedRun, None, None]


def _seconds(result: dict[str, Any]) -> float:
    """A subproblem is timed inside the solver, as in a report."""
    return result["seconds"]["solve" if result.get("kkt") else "total"]


@dataclass
class TuningTrial:
    """One choice of settings, with what it cost on each training run so far."""

    number: int
    """0 is the base solver as it stands."""
    point: Choices
    pace: list[float]
    """The leader's costs when this trial began."""
    costs: list[float] = field(default_factory=list)
    """Of the runs that have passed."""
    outcome: str = ""
    """`passed`, or why it was cut. Empty while it runs."""
    stamp: str = ""
    """A hash of the code, programs and option files of this trial, and of all before it."""

    @property
    def passed(self) -> bool:
        return self.outcome == "passed"

    @property
    def allowance(self) -> float:
        """Give the most that the trial's next run may cost before the trial is cut."""
        pace = sum(self.pace[: len(self.costs) + 1]) if self.pace else math.inf
        return LEEWAY * pace - sum(self.costs)


class Trials:
    """Runs a tuning's trials, drops those that fall behind, and keeps all in the store."""

    def __init__(self, plan: TuningPlan, bench: Bench, best: Mapping[str, float]) -> None:
        """Load the stored trials, up to the first whose solver has changed since.

        Each later one was proposed and paced by that one. `best` is the best known AZP, by problem
        key.
        """
        self._plan, self._bench, self._best = plan, bench, best
        runs = [plan.run(instance, plan.space.base).key for instance in plan.training]
        goal = plan.options.minimise, plan.options.delta, sorted(plan.space.dimensions.items())
        self._name = f"trial:{digest(sorted(runs), goal)[:16]}"
        self.all: list[TuningTrial] = []
        while saved := bench.store.note(f"{self._name}:{len(self.all)}"):
            if saved.get("stamp") != self._next_stamp(saved["point"]):
                break
            self.all.append(TuningTrial(**saved))

    def _next_stamp(self, point: Choices) -> str:
        run = self._plan.run(self._plan.training[0], self._plan.space.table(point))
        return digest(run.stem, self.all[-1].stamp if self.all else "")[:16]

    def scored(self) -> list[tuple[Choices, float]]:
        """Log costs. A cut trial is worse than any that passed, and the more so the sooner cut."""
        size, by_time = len(self._plan.training), self._plan.options.minimise == "time"
        most = size * (self._plan.study.time_limit if by_time else _MOST_ITERATIONS)
        worst = max((sum(trial.costs) for trial in self.all if trial.passed), default=most)
        return [
            (
                t.point,
                math.log1p(sum(t.costs))
                if t.passed
                else math.log1p(worst) + 1 - len(t.costs) / size,
            )
            for t in self.all[1:]
            if t.outcome
        ]

    def leader(self, first: int = 0) -> TuningTrial | None:
        passed = (trial for trial in self.all[first:] if trial.passed)
        return min(passed, key=lambda trial: sum(trial.costs), default=None)

    def complete(self, report: Callable[[TuningTrial], None]) -> None:
        """Run the trials that are still to do, and call `report` as each ends."""
        if not self.all:
            self._begin({})
        # The base goes alone, to set the pace for the rest.
        self._drive([trial for trial in self.all[:1] if not trial.outcome], 0, report)
        unfinished = [trial for trial in self.all if not trial.outcome]
        self._drive(unfinished, self._plan.options.trials, report)

    def _begin(self, point: Choices) -> TuningTrial:
        leader = self.leader()
        pace = leader.costs if leader else []
        trial = TuningTrial(len(self.all), point, pace, stamp=self._next_stamp(point))
        self.all.append(trial)
        self._save(trial)
        return trial

    def _save(self, trial: TuningTrial) -> None:
        self._bench.store.set_notes({f"{self._name}:{trial.number}": asdict(trial)})

    def _drive(
        self, waiting: list[TuningTrial], last: int, report: Callable[[TuningTrial], None]
    ) -> None:
        executor = self._bench.executor
        running = Running[tuple[TuningTrial, Steps, PlannedRun]](executor)

        def keep(key: tuple[TuningTrial, Steps, PlannedRun], result: FrozenResult) -> None:
            self._bench.record(key[2], result)

        def advance(trial: TuningTrial, steps: Steps) -> None:
            if run := next(steps, None):
                running.start((trial, steps, run), run)
            else:
                self._save(trial)
                report(trial)

        while running or waiting or len(self.all) <= last:
            while len(running) < executor.slots() and (waiting or len(self.all) <= last):
                trial = (
                    waiting.pop(0)
                    if waiting
                    else self._begin(propose(self._plan.space, self.scored(), len(self.all)))
                )
                advance(trial, self._steps(trial))
            if running:
                for trial, steps, _ in running.collect(keep):
                    advance(trial, steps)

    def _gap_cost(
        self, trial: TuningTrial, run: PlannedRun, result: dict[str, Any]
    ) -> float | None:
        """Return a run's gap in metres, with time to break ties; or end the trial with None."""
        if result["status"] != "solved":
            trial.outcome = result["status"]
            return None
        value = result["kkt"]["objective_per_step"] if result.get("kkt") else result["azp"]
        gap = round(value - self._best.get(run.problem.key, value), 3)
        cost = max(gap, 0) + _TIE * _seconds(result) / self._plan.study.time_limit
        if trial.pace and sum(trial.costs) + cost > LEEWAY * sum(trial.pace) + _TIE * len(
            trial.pace
        ):
            trial.outcome = "AZP too high"
            return None
        return cost

    def _is_too_high(self, run: PlannedRun, result: dict[str, Any]) -> bool:
        """Say whether a design misses `delta`. Any local solution of a subproblem will do."""
        most = self._best.get(run.problem.key, math.inf) + self._plan.options.delta
        return not run.problem.subproblem and result["azp"] > most

    def _uncounted_seconds(self, instance: Instance) -> float:
        """Return the base's time outside the solver, which a time limit must leave room for."""
        base = self._bench.store.result(self._plan.run(instance, self._plan.space.table({})).key)
        return base["seconds"]["total"] - _seconds(base) if base else 0.0

    def _steps(self, trial: TuningTrial) -> Steps:
        """Yield each run of a trial that the store lacks. The caller stores it before going on."""
        plan, store = self._plan, self._bench.store
        by_time = plan.options.minimise == "time"
        for instance in plan.training:
            most = trial.allowance + (_SPARE_SECONDS if by_time else 0)
            cap = most + LEEWAY * self._uncounted_seconds(instance) if by_time else None
            run = plan.run(instance, plan.space.table(trial.point), cap)
            if run.skip:
                trial.outcome = run.skip
                return
            if store.result(run.key) is None:
                yield run
            result: Any = store.result(run.key)
            cost = _seconds(result) if by_time else result["iterations"]
            if plan.options.minimise == "gap":
                if (cost := self._gap_cost(trial, run, result)) is None:
                    return
                trial.costs.append(cost)
                continue
            if cost is None:
                raise InputError(
                    f"{run.solver} gives no count of iterations; minimise time instead"
                )
            if result["status"] == "time_limit" or cost > most:
                trial.outcome = "too slow"
            elif result["status"] != "solved":
                trial.outcome = result["status"]
            elif self._is_too_high(run, result):
                trial.outcome = "AZP too high"
            if trial.outcome:
                return
            trial.costs.append(cost)
        trial.outcome = "passed"
