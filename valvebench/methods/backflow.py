"""Set a design's valves again, so that no water runs backwards through one.

The paper's `split` formulation allows that, but a real PRV would shut.
"""

import numpy as np

from ..problem.problem import Problem, Solution
from ..problem.verify import verify
from ..setpoints.best import best_settings


def without_backflow(problem: Problem, solution: Solution) -> Solution | None:
    """Return the best that the solution's valves can do without backflow.

    If they can do nothing, those that the water runs against are left out, and then all the others.
    None means that even the valves which the problem fixes have no such settings.
    """
    placed = solution.placement > 0.5
    backwards = np.isin(problem.network.link_ids, verify(problem, solution).backwards)
    for valves in (placed, problem.fixed | (placed & ~backwards), problem.fixed):
        found = best_settings(problem, valves, solution)
        verdict = verify(problem, found)
        if verdict.verified and not verdict.backwards:
            return found
    return None
