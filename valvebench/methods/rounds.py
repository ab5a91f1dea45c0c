"""A schedule's rounds: when they are over, and the last solves that make z binary."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..common.arrays import Floats, Mask
from ..common.sentences import joined
from ..common.settings import Setting
from ..problem.verify import verify
from ..spec.backend import OptionValue, Point
from ..spec.complementarity import TREATMENTS, Treatment
from ..spec.spec import ProblemSpec
from .compiled import Compiled
from .defaults import FINER, FROM_NEARBY, LAST_SOLVE, ROUGHLY, ROUGHLY_ON_PAIRS, TIGHT, OptionTable
from .result import Round
from .run import Finish, Run
from .safeguards.settings import RESTARTS, SAFEGUARDS, safeguard

EPSILON = 1e-6
"""The paper's ε: the violation below which z counts as binary."""
_NEARLY_WHOLE = 0.05
"""The same with safe rounding, for which more rounds would change nothing."""
_SETTLED = 0.01
"""The same for pairs, which a last solve then makes exact."""
_FOR_THE_LAST = 0.15
"""With pairs: the share of the time that the rounds leave for that solve."""
MOST_ROUNDS = 100

NLP_SETTINGS: dict[str, Any] = {
    "backend": "casadi",
    "formulation": "signed",
    "hessian": None,
    "start": "random",
    "defaults": "tuned",
    "options": {},
}
"""The settings, with their defaults, that a method must take if it uses `Rounds`."""
SCHEDULE_SETTINGS = {
    **NLP_SETTINGS,
    "warm_start": "primal",
    "rounding": False,
    "max_rounds": MOST_ROUNDS,
    "treatment": Setting(str, None, "How the pairs are treated; see `list treatments`"),
    "restarts": RESTARTS,
    **SAFEGUARDS,
}
"""`NLP_SETTINGS`, and a schedule's own settings: rounds, treatment, restarts and safeguards."""


def treatment_of(run: Run, usual: str) -> Treatment:
    """Look up the treatment of pairs that a run's settings name.

    Args:
        run: The run that your method was given.
        usual: The name of the treatment to use if they name none.

    Returns:
        The `Treatment`, with its own settings applied.

    Raises:
        InputError: If no treatment has that name.

    Example:
        >>> treatment_of(run, "scholtes").parameter
        'bound'
    """
    treatment = TREATMENTS[getattr(run.options, "treatment", None) or usual]
    if treatment.settings:
        settings = {name: getattr(run.options, name) for name in treatment.settings}
        treatment = replace(treatment, apply=partial(treatment.apply, **settings))
    if treatment.parameter is None:
        treatment = replace(treatment, parameter=TREATMENTS[usual].parameter)
    return treatment


class Rounds(Compiled):
    """Compiles a run's formulation on its backend, changed by `transform`, and solves rounds."""

    def __init__(
        self, run: Run, transform: Callable[[ProblemSpec], ProblemSpec], at_most: bool = False
    ) -> None:
        self._rounds_safely = bool(safeguard(run.options, "safe_rounding"))
        # Σz = n_v only serves to push some z up to 1, and stalls where none can get there.
        super().__init__(run, transform, at_most or self._rounds_safely)
        has_limit = np.isfinite(run.seconds_left)
        self._reserve = _FOR_THE_LAST * run.seconds_left if self.has_pairs and has_limit else 0.0

    def solve(
        self,
        parameter: float | None,
        preset: Mapping[str, OptionValue] | None = None,
        stop: Callable[[Floats], bool] | None = None,
    ) -> Round:
        """Solve one round with this ρ or t, from where the last one ended, and record it.

        `preset` adds solver options. `stop` is shown each iterate's z, and may end the round there.
        """
        run = self.run
        accuracy: OptionTable = {}
        if self.has_pairs:
            accuracy = ROUGHLY_ON_PAIRS
        elif self._rounds_safely:
            is_cold = run.options.start == "random" and not (run.rounds or run.resumes)
            accuracy = ROUGHLY if is_cold else ROUGHLY | FROM_NEARBY
        options = {**self.if_tuned(accuracy), **(preset or {})}
        return self.solve_once(parameter, options, self._reserve, stop)

    @property
    def has_rounds_left(self) -> bool:
        return len(self.run.rounds) < (self.run.options.max_rounds or MOST_ROUNDS)

    def is_over(self) -> bool:
        """Say whether z is binary, or another round is not allowed or cannot help."""
        enough = _NEARLY_WHOLE if self._rounds_safely else _SETTLED if self.has_pairs else EPSILON
        can_go_on = self.has_rounds_left and not self._is_late(self._reserve) and self._has_started
        return not (can_go_on and self.run.rounds[-1].violation > enough)

    @property
    def _has_started(self) -> bool:
        return self.outcome.status != "failed" or bool(self.run.rounds[-1].iterations)

    def _is_late(self, reserve: float = 0.0) -> bool:
        return self.outcome.status == "time_limit" or self.run.seconds_left <= reserve

    def finish(self, neutral: float | None = None) -> Finish:
        """End the schedule, with any last solve that makes z binary.

        `neutral` is the ρ or t with which to solve again once the placement is fixed.
        """
        return self._finish_pairs(neutral) if self.has_pairs else self._finish_binaries(neutral)

    def _ending(self, is_late: bool, note: str) -> Finish:
        status = self.outcome.status
        if is_late:
            return Finish("time_limit", self.solution, "the time limit was reached")
        if status == "converged":
            return Finish("solved", self.solution, note)
        return Finish(status, self.solution, joined(self.outcome.message, note))

    def _finish_pairs(self, neutral: float | None) -> Finish:
        """Hold one side of each pair at zero, and let the backend solve what is left."""
        last = self.run.rounds[-1]
        was_late = self._is_late(self._reserve)
        if not (was_late or self._has_started):
            return self._ending(False, "")
        parameter = last.parameter if neutral is None else neutral
        whole = self.point.x, self.lower, self.upper
        size = self.model.spec.n_variables
        for branch in self.model.branches_near(self.point.x[:size]):
            # The variables that a treatment has added keep their values and bounds.
            start, self.lower, self.upper = (
                np.r_[own, added[size:]] for own, added in zip(branch, whole, strict=True)
            )
            self.point = Point(start)
            self.solve_once(parameter, self.if_tuned(LAST_SOLVE))
            if self.is_tuned and self._is_rejected():
                self.solve_once(parameter, LAST_SOLVE | FINER)
            if self.outcome.status == "converged" or self._is_late():
                break
        _, self.lower, self.upper = whole
        note = _rounded_from(last) if last.violation > _SETTLED else ""
        return self._ending(was_late or self._is_late(), note)

    def _finish_binaries(self, neutral: float | None) -> Finish:
        rounds = self.run.rounds
        note = ""
        may_round = self.run.options.rounding and neutral is not None and not self._is_late()
        if may_round and rounds[-1].violation > EPSILON:
            note = _rounded_from(rounds[-1])
            self._fix(self._largest())
            self.solve(neutral)
        # Tolerances let a trickle through where the formulation means none.
        for preset in ({}, self.if_tuned(TIGHT)):
            is_whole = rounds[-1].violation <= EPSILON
            if self.model.leaks and is_whole and not self._rounds_safely and self._is_rejected():
                self.upper = self.upper.copy()
                self.upper[self.model.leaks(self.solution)] = 0
                self._fix(self.solution.placement > 0.5)
                self.solve(neutral, preset)
        status, violation = self.outcome.status, rounds[-1].violation
        if status == "converged" and violation <= EPSILON:
            return self._ending(False, note)
        # A schedule whose earlier rounds were feasible has stalled; the problem is not infeasible.
        stalled = status == "infeasible" and len(rounds) > 1 and violation > EPSILON
        if (status == "converged" or stalled) and not self._is_late():
            message = (
                f"stalled at a violation of {violation:.2g}; try the method penalty on its "
                "default formulation, paired"
            )
            return Finish("fractional", self.solution, message)
        return self._ending(self._is_late(), note)

    def _is_rejected(self) -> bool:
        """Say whether the solver converged to a point that the verifier refuses."""
        converged = self.outcome.status == "converged"
        return converged and not verify(self.run.problem, self.solution).verified

    def _largest(self) -> Mask:
        """Return the placement of the valves with the largest z, at most one to a pipe."""
        problem = self.run.problem
        score = np.where(
            problem.allowed, np.nan_to_num(self.solution.placement) + problem.fixed, -1
        )
        links = np.argsort(-score.max(axis=0), kind="stable")[: problem.valves]
        placed = np.zeros_like(problem.allowed)
        placed[score.argmax(axis=0)[links], links] = True
        return placed

    def _fix(self, placed: Mask) -> None:
        z = self.model.encode(replace(self.solution, placement=placed.astype(float)))
        columns = np.flatnonzero(self.model.spec.binary)
        self.lower, self.upper = self.lower.copy(), self.upper.copy()
        self.lower[columns] = self.upper[columns] = z[columns]
        self.point = Point(np.clip(self.point.x, self.lower, self.upper))
        self.is_whole_problem = False


def _rounded_from(last: Round) -> str:
    return f"rounded from a violation of {last.violation:.2g}"
