"""A run's problem as it is put to one solve, and the judge of that solve's answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..problem.stored_designs import FROM_A_DESIGN
from ..spec.backend import Outcome, Point
from ..spec.complementarity import smaller_sides
from ..spec.forms import Forms
from ..spec.formulation import FORMULATIONS
from ..spec.kkt import judge_point
from ..spec.permutation import Permutation
from ..spec.stationarity import judge_stationarity
from .result import FrozenResult, Round
from .run import Finish, Run
from .starts import searched
from .subproblems import PlacedLosses, Subproblem, build_subproblem, stored_design


def subproblem_of(run: Run) -> Subproblem:
    """Make the subproblem that a run's settings name."""
    problem, name = run.problem, str(run.options.subproblem)
    design = None
    if name in FROM_A_DESIGN:
        design = stored_design(problem) or PlacedLosses.of(problem, searched(run))
    return build_subproblem(problem, name, design, run.options.given())


def checked_point(forms: Forms, x: Any, multipliers: Any = None) -> Point:
    """Turn a user's answer into a point, or raise a `ValueError` that says why it is none."""

    def vector(noun: str, values: Any, size: int) -> Floats:
        array = np.array(values, float).ravel()
        if values is None or len(array) != size:
            number = 0 if values is None else len(array)
            raise ValueError(f"the answer has {number:,} {noun}, where the problem has {size:,}")
        if (places := np.flatnonzero(~np.isfinite(array))).size:
            raise ValueError(f"the answer's {noun} have {array[places[0]]} at index {places[0]}")
        return array

    x = vector("variables", x, len(forms.x0))
    if multipliers is None:
        return Point(x)
    return Point(x, vector("multipliers", multipliers, len(forms.row_lower)))


class PosedProblem(Forms):
    """A subproblem or a whole problem: its data, functions and compiled forms, and its `judge`.

    A whole problem allows fewer valves than its count, and starts from the network without any.
    A seed other than 0 permutes the variables and the rows.
    """

    def __init__(self, run: Run) -> None:
        self._run, chosen = run, run.options.given()
        self._subproblem = subproblem_of(run) if run.options.subproblem else None
        if self._subproblem:
            spec, start = self._subproblem.spec, self._subproblem.start
            parameters = [self._subproblem.parameter]
        else:
            self._model = FORMULATIONS[chosen["formulation"]].model(run.problem, True, chosen)
            spec, parameters = self._model.spec, []
            start = self._model.encode(run.problem.without_valves()).clip(spec.lower, spec.upper)
        self._order = Permutation(spec, run.seed)
        super().__init__(self._order.spec, start[self._order.columns], parameters)

    def judge(self, x: Any, multipliers: Any = None) -> FrozenResult:
        """Apply the KKT judge to a subproblem's answer, or the verifier to a whole problem's.

        `multipliers` are those of the rows, in L = f + y·g. Without them, the best are fitted.
        """
        try:
            point = checked_point(self, x, multipliers)
        except ValueError as error:
            return FrozenResult("failed", str(error))
        return self.judge_answer(point, is_claimed=False)

    def judge_answer(self, point: Point, is_claimed: bool = True) -> FrozenResult:
        aside = Run(self._run.problem, self._run.options, settings=self._run.settings)
        aside.prefers_no_valves = False
        finish = self._claim(point)
        # A solver that is killed later is left with the best design that it had judged.
        self._run.offer(finish.solution)
        is_open = finish.kkt and not is_claimed
        return aside.finish(replace(finish, status="failed") if is_open else finish)

    def conclude(self, outcome: Outcome) -> Finish:
        """Record a solve of this problem as the run's one round, and judge its answer."""
        run = self._run
        with run.judging():
            finish = self._claim(outcome.point)
        run.solver_version = outcome.solver
        entry = Round(
            parameter=self._subproblem.parameter if self._subproblem else 0.0,
            violation=float(smaller_sides(self.spec, outcome.point.x).max(initial=0)),
            objective=self.objective(outcome.point.x) / run.problem.network.n_steps,
            iterations=outcome.iterations,
            seconds=outcome.solver_seconds,
            status=outcome.message,
            evaluations=outcome.evaluations,
            trace=outcome.trace,
        )
        run.record(entry, finish.solution)
        if outcome.status == "converged":
            return finish
        return replace(finish, status=outcome.status, message=outcome.message)

    def _claim(self, point: Point) -> Finish:
        """Return the ending of a run which claims that this point is a solution."""
        point = self._order.back(point)
        if (subproblem := self._subproblem) is None:
            spec = self._model.spec
            mpcc = judge_stationarity(spec, point.x) if spec.pairs else None
            return Finish("solved", self._model.decode(point.x), mpcc=mpcc)
        kkt = judge_point(subproblem.spec, [subproblem.parameter], point)
        per_step = kkt.objective / self._run.problem.network.n_steps
        kkt = replace(kkt, objective_per_step=per_step, checksum=subproblem.checksum)
        return Finish("solved", kkt=kkt)
