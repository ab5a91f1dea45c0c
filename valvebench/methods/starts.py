"""Starting points. They depend on the problem and the seed alone: all backends get the same."""

import numpy as np

from ..common.arrays import Floats
from ..problem.problem import Solution
from ..spec.formulation import Model
from .options import SolverOptions
from .run import Run


def searched(run: Run) -> Solution:
    """Return the design that `search` finds, or else the network without valves."""
    from .search.method import solve

    inner = Run(run.problem, SolverOptions(method="search"), run.seed, max(run.seconds_left, 1e-9))
    return inner.finish(solve(inner)).solution or run.problem.without_valves()


def starting_point(run: Run, model: Model) -> Floats:
    spec = model.spec
    if run.resumes is not None:
        return np.clip(model.encode(run.resumes), spec.lower, spec.upper)
    if run.options.start == "hydraulic":
        return np.clip(model.encode(run.problem.without_valves()), spec.lower, spec.upper)
    if run.options.start == "search":
        return np.clip(model.encode(searched(run)), spec.lower, spec.upper)
    # Only flows lack bounds, and they are scaled to about ±1.
    lower = np.where(np.isfinite(spec.lower), spec.lower, np.minimum(spec.upper, 0) - 1)
    upper = np.where(np.isfinite(spec.upper), spec.upper, np.maximum(spec.lower, 0) + 1)
    return lower + np.random.default_rng(run.seed).random(len(lower)) * (upper - lower)
