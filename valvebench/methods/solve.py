"""Solve a problem in this process."""

from ..problem.ceiling import why_no_ceiling
from ..problem.verify import HEAD_TOLERANCE, verify
from .configure import check_suits
from .method import METHODS
from .result import FrozenResult
from .run import Finish, Run


def solve_run(run: Run) -> FrozenResult:
    """Run the chosen method, and verify its answer. `run.options` must come from `configure`."""
    problem, limits = run.problem, run.problem.limits
    check_suits(run.options, problem.options)
    too_high = (limits.head_min > limits.head_max + HEAD_TOLERANCE).any()
    # This rests on the ceiling, so it too must give way to a point that is known to be feasible.
    if (
        too_high
        and not why_no_ceiling(problem.law)
        and not verify(problem, problem.without_valves()).verified
    ):
        return run.finish(
            Finish("infeasible", message="proven: a pressure limit is above any possible head")
        )
    if problem.valves == 0:
        # There is nothing to choose, and an NLP without a degree of freedom only troubles IPOPT.
        result = run.finish(Finish("solved", problem.without_valves()))
        return result if result.verified else run.finish(Finish("infeasible"))
    method = METHODS[str(run.options.method)]
    if run.options.reduce:
        from .coarse import solve_coarsely

        return run.finish(solve_coarsely(run, method))
    return run.finish(method.solve(run))
