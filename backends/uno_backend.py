"""Uno's filterSQP, as CasADi bundles it: an active-set method beside IPOPT's interior points."""

import math
import re
import time
from pathlib import Path

from valvebench.common.settings import Setting
from valvebench.spec.backend import Backend, OptionValue, Outcome, Point, Request, SolverStatus
from valvebench.spec.solver_options import MOST_ITERATIONS
from valvebench.spec.spec import ProblemSpec
from valvebench.spec.work import Evaluations

from .casadi_backend import expressions

OPTIONS = {
    "primal_tolerance": Setting(float, 1e-8, "How far a constraint may be broken", low=0),
    "dual_tolerance": Setting(float, 1e-6, "How far from stationary the answer may be", low=0),
    "loose_primal_tolerance": Setting(float, None, "The same, where it stalls", low=0),
    "loose_dual_tolerance": Setting(float, None, "The same, where it stalls", low=0),
    "residual_scaling_threshold": Setting(float, None, "Larger multipliers scale these", low=0),
    "max_iterations": Setting(int, 2000, low=0, high=2**31 - 1),
    "TR_radius": Setting(float, 10.0, "The first trust region", low=0),
    "quasi_newton_memory_size": Setting(int, 6, "With the L-BFGS Hessian", low=1, high=1000),
    "logger": Setting(str, "SILENT", choices=("SILENT", "DISCRETE", "WARNING", "INFO", "DEBUG")),
}


def _accuracy(residual: float) -> dict[str, OptionValue]:
    names = (name for name in OPTIONS if name.endswith("_tolerance"))
    unscaled = {"residual_scaling_threshold": 1e20, "max_iterations": MOST_ITERATIONS}
    return {**dict.fromkeys(names, residual), **unscaled}


def _version() -> str:
    import casadi

    header = Path(casadi.__file__).parent / "include" / "uno" / "Uno_C_API.h"
    parts = re.findall(r"UNO_VERSION_\w+ = (\d+)", header.read_text()) if header.exists() else []
    return f"Uno {'.'.join(parts) or f'of CasADi {casadi.__version__}'}, filterSQP"


class UnoSolver:
    """A spec compiled for CasADi's Uno."""

    def __init__(self, spec: ProblemSpec, exact_hessian: bool) -> None:
        import casadi

        symbols = expressions(spec)
        inputs, outputs = [symbols["x"], symbols["p"]], [symbols["f"], symbols["g"]]
        self._spec, self._version = spec, _version()
        self._nlp = casadi.Function("nlp", inputs, outputs, ["x", "p"], ["f", "g"])
        self._fixed = {"preset": "filtersqp", "logger": "SILENT"}
        self._fixed["hessian_model"] = "exact" if exact_hessian else "LBFGS"
        # Options are fixed when an `nlpsol` is made, so each round makes one from these.
        first = casadi.nlpsol("first", "uno", self._nlp, {"uno": self._fixed})
        self._functions = {name: first.get_function(name) for name in first.get_function()}

    def solve(self, request: Request) -> Outcome:
        import casadi

        from . import nlpsol

        limit = {"time_limit": request.seconds} if math.isfinite(request.seconds) else {}
        options = {**self._fixed, **limit, **request.options}
        settings = {"uno": options, "print_time": False, "cache": self._functions}
        solver, spec = casadi.nlpsol("solver", "uno", self._nlp, settings), self._spec
        bounds = {"lbx": request.lower, "ubx": request.upper}
        bounds |= {"lbg": spec.row_lower, "ubg": spec.row_upper}
        began = time.perf_counter()
        try:
            found = solver(x0=request.start.x, p=request.parameters, **bounds)
        except RuntimeError as error:
            if "exception was raised in the solver" not in str(error):
                raise
            # CasADi raises on this status of Uno's, and then gives no point.
            words = "Uno ends with an algorithmic error"
            return Outcome(
                "failed", words, request.start, 0, time.perf_counter() - began, self._version
            )
        seconds, stats = time.perf_counter() - began, solver.stats()
        message, iterations = stats["return_status"], stats["iter_count"]
        status: SolverStatus = "failed"
        if stats["unified_return_status"] == "SOLVER_RET_LIMITED":
            status = "time_limit" if seconds >= 0.9 * request.seconds else "iteration_limit"
        elif "infeasible" in message:
            status = "infeasible"
        elif message.startswith("Converged") or "feasible small step" in message:
            status = "converged"
        work = Evaluations(*nlpsol.evaluations(stats))
        point = Point(*(found[name].full().ravel() for name in ("x", "lam_g", "lam_x")))
        return Outcome(status, message, point, iterations, seconds, self._version, evaluations=work)


UNO = Backend(
    "CasADi's derivatives and Uno's filterSQP",
    UnoSolver,
    ("casadi",),
    "pip install 'casadi>=3.8'",
    program="uno",
    duals=False,
    options=OPTIONS,
    accuracy=_accuracy,
)
