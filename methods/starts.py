"""Starting points. They depend on the spec and the seed alone, so every backend gets the same."""

import numpy as np

from ..common.arrays import Floats
from ..formulations.formulation import Model
from .run import Run


def starting_point(run: Run, model: Model) -> Floats:
    spec = model.spec
    if run.options.start == "hydraulic":
        return np.clip(model.encode(run.problem.without_valves()), spec.lower, spec.upper)
    # Only flows lack bounds, and they are scaled to about ±1.
    lower = np.where(np.isfinite(spec.lower), spec.lower, np.minimum(spec.upper, 0) - 1)
    upper = np.where(np.isfinite(spec.upper), spec.upper, np.maximum(spec.lower, 0) + 1)
    return lower + np.random.default_rng(run.seed).random(len(lower)) * (upper - lower)
