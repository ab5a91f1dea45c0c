"""Controls: a solver run again with one part turned off, to show what that part adds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..methods.configure import backend_of, settings_of
from ..methods.options import SolverOptions
from .plan import PlannedRun

NO_PENALTY, NO_ITERATIONS = "azp_no_penalty", "azp_no_iterations"
"""Each control by the column that holds its AZP."""
_ITERATION_LIMITS = "max_iter", "max_iterations"
"""What solvers call that option."""


def _changed(solver: SolverOptions) -> Iterator[tuple[str, SolverOptions]]:
    yield NO_PENALTY, solver.model_copy(update={"treatment": "none"})
    backend = backend_of(solver)
    known = ["max_iter"] if backend.takes_ipopt_options else backend.options or ()
    if limit := next((name for name in _ITERATION_LIMITS if name in known), None):
        options = {**(solver.options or {}), limit: 0}
        yield NO_ITERATIONS, solver.model_copy(update={"options": options})


def controls_of(runs: Sequence[PlannedRun]) -> dict[str, PlannedRun]:
    """Make the controls of each schedule, on its first seed of each problem.

    Each is under the name of the note that will hold its result.
    """
    firsts = {(run.problem.key, run.solver): run for run in reversed(runs) if not run.skip}
    return {
        note_of(run.key, column): replace(
            run, task=replace(run.task, solver=solver), subject=run.subject.unmeasured
        )
        for run in firsts.values()
        if "treatment" in settings_of(str(run.task.solver.method))
        and run.task.solver.given().get("treatment") != "none"
        for column, solver in _changed(run.task.solver)
    }


def note_of(key: str, column: str) -> str:
    return f"{column}:{key}"
