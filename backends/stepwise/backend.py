"""The backend `stepwise`: its options, and the limits on one solve."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from valvebench import __version__
from valvebench.common.settings import Setting, defaults_of
from valvebench.spec.backend import Backend, Outcome, Request
from valvebench.spec.solver_options import MOST_ITERATIONS
from valvebench.spec.spec import ProblemSpec, steps_of
from valvebench.spec.work import Iterate

OPTIONS = {
    "tol": Setting(float, 1e-8, "The largest KKT residual", low=1e-14),
    "constr_viol_tol": Setting(float, 1e-4, "How far a row may be broken", low=0),
    "compl_inf_tol": Setting(float, 1e-4, "The largest distance × multiplier", low=1e-14),
    "max_iter": Setting(int, MOST_ITERATIONS, low=0),
    "mu_init": Setting(float, 0.1, "The first barrier parameter", low=1e-14),
    "bound_push": Setting(float, 0.01, "How far inside its bounds the start is moved", low=1e-14),
    "bound_frac": Setting(float, 0.01, "The same, as a share of the range", low=1e-14, high=0.5),
    "bound_relax_factor": Setting(float, 1e-8, "How far bounds are relaxed", low=0),
    "obj_scaling_factor": Setting(float, None, "By default it grows with the network", low=1e-9),
}
_VARIABLES_AT_UNIT_WEIGHT = 4000
"""In one step: about a thousand pipes. The barrier has a term for each bound and the objective is
a mean, so on larger networks the objective is scaled up, which is the same as a smaller μ."""


class StepwiseSolver:
    """A spec with its patterns analysed, and its arrays allocated."""

    def __init__(self, spec: ProblemSpec, exact_hessian: bool) -> None:
        from .primal_dual import PrimalDual

        spec.refuse_pairs("stepwise")
        self._point = PrimalDual(spec)
        in_one_step = np.count_nonzero(steps_of(spec.variables) == 0)
        self._weight = max(1.0, in_one_step / _VARIABLES_AT_UNIT_WEIGHT)

    def solve(self, request: Request) -> Outcome:
        from .path import Path

        began, at, trace = time.perf_counter(), self._point, []
        options: dict[str, Any] = defaults_of(OPTIONS) | dict(request.options)
        weight = options["obj_scaling_factor"] or self._weight
        # A trial point may overflow. The line search then rejects it.
        with np.errstate(all="ignore"):
            at.start(replace(request, options=options), weight)
            path = Path(at, options)
            for count, errors in enumerate(path.iterations()):
                if request.trace:
                    objective, mu = at.values.objective / weight, path.mu / weight
                    violation = request.trace(at.point().x)
                    trace.append(Iterate(objective, errors.primal, mu, violation))
                if not path.ending and count >= options["max_iter"]:
                    path.ending = "iteration_limit", "the iteration limit was reached"
                if not path.ending and time.perf_counter() - began > request.seconds:
                    path.ending = "time_limit", "the time limit was reached"
                if path.ending:
                    break
        seconds, version = time.perf_counter() - began, f"stepwise {__version__}"
        assert path.ending
        return Outcome(*path.ending, at.point(), count, seconds, version, trace=tuple(trace))


STEPWISE = Backend(
    "our own interior point method, which factors each time step alone",
    StepwiseSolver,
    program="stepwise",
    duals=False,
    options=OPTIONS,
    hessians=("exact",),
    ipopt_names=True,
)
