"""Raw cyipopt: IPOPT calls NumPy directly, with no modelling layer."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from valvebench.common.arrays import Floats
from valvebench.spec.backend import Backend, Outcome, Point, Request
from valvebench.spec.callbacks import Callbacks
from valvebench.spec.forms import INSTALL_CYIPOPT, Forms, ipopt_problem
from valvebench.spec.spec import ProblemSpec
from valvebench.spec.work import Evaluations, Iterate

from .statuses import status_of

# IPOPT's ApplicationReturnStatus, under the names that CasADi reports too.
_STATUS_NAMES = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    5: "User_Requested_Stop",
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -4: "Maximum_CpuTime_Exceeded",
    -5: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -12: "Invalid_Option",
    -13: "Invalid_Number_Detected",
}


_FUNCTIONS = "objective", "gradient", "constraints", "jacobian", "hessian"


class _Watched:
    """The callbacks for one solve: counted and timed, and shown each iteration."""

    def __init__(self, callbacks: Callbacks, request: Request) -> None:
        self._callbacks, self._measure = callbacks, request.trace
        self._calls, self._seconds = dict.fromkeys(_FUNCTIONS, 0), 0.0
        self.trace: list[Iterate] = []
        self.jacobianstructure = callbacks.jacobianstructure
        self.hessianstructure = callbacks.hessianstructure
        for name in _FUNCTIONS:
            setattr(self, name, partial(self._call, name, getattr(callbacks, name)))

    def _call(self, name: str, function: Callable[..., Any], x: Floats, *more: Any) -> Any:
        began = time.perf_counter()
        value = function(x, *more)
        self._seconds += time.perf_counter() - began
        self._calls[name] += 1
        return value

    def intermediate(self, mode: int, iteration: int, objective: float, *progress: float) -> bool:
        if self._measure:
            infeasibility, _, mu, *_ = progress
            violation = self._measure(self._callbacks.iterate)
            self.trace.append(Iterate(objective, infeasibility, mu, violation))
        return self._callbacks.intermediate(mode, iteration)

    @property
    def evaluations(self) -> Evaluations:
        return Evaluations(**self._calls, seconds=self._seconds)


class CyipoptSolver:
    """A spec compiled for cyipopt."""

    def __init__(self, spec: ProblemSpec, exact_hessian: bool) -> None:
        self._spec = spec
        spec.refuse_pairs("cyipopt")
        self._callbacks = Forms(spec).callbacks

    def solve(self, request: Request) -> Outcome:
        import cyipopt

        spec, callbacks, start = self._spec, self._callbacks, request.start
        callbacks.parameters, callbacks.iterations = np.array(request.parameters, float), 0
        callbacks.stop, watched = request.stop, _Watched(callbacks, request)
        problem = ipopt_problem(spec, watched, request.lower, request.upper)
        for name, value in request.options.items():
            try:
                problem.add_option(name, value)
            except TypeError:
                if name not in request.optional:
                    raise
        duals = {}
        if start.rows is not None and start.bounds is not None:
            at_lower, at_upper = np.maximum(-start.bounds, 0), np.maximum(start.bounds, 0)
            duals = {"lagrange": start.rows, "zl": at_lower, "zu": at_upper}
        began = time.perf_counter()
        x, info = problem.solve(start.x, **duals)
        seconds = time.perf_counter() - began
        point = Point(x, info["mult_g"], info["mult_x_U"] - info["mult_x_L"])
        message = _STATUS_NAMES.get(info["status"], f"IPOPT status {info['status']}")
        version = "IPOPT " + ".".join(map(str, cyipopt.IPOPT_VERSION))
        return Outcome(
            status_of(message),
            message,
            point,
            callbacks.iterations,
            seconds,
            version,
            evaluations=watched.evaluations,
            trace=tuple(watched.trace),
        )


CYIPOPT = Backend(
    "NumPy callbacks with an exact sparse Jacobian and Hessian",
    CyipoptSolver,
    ("cyipopt",),
    INSTALL_CYIPOPT,
    stops=True,
)
