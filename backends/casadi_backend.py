"""CasADi: an SX graph with CasADi's own derivatives, solved through `nlpsol`."""

import time
from typing import Any

from valvebench.common.arrays import Floats
from valvebench.spec.backend import Backend, Outcome, Point, Request
from valvebench.spec.forms import Forms
from valvebench.spec.spec import ProblemSpec
from valvebench.spec.work import Evaluations, Iterate

from .statuses import status_of


def expressions(spec: ProblemSpec) -> dict[str, Any]:
    """Write a spec as CasADi expressions.

    Args:
        spec: The problem.

    Returns:
        The symbols `x` and `p`, the objective `f` and the constraints `g`, under those keys.

    Raises:
        InputError: If the spec has complementarity pairs. Apply a treatment first.

    Example:
        >>> expressions(valvebench.build_spec(valvebench.load_problem("nytun_v2_t1")))["g"].shape
        (146, 1)
    """
    spec.refuse_pairs("CasADi")
    return Forms(spec).casadi()


class CasadiSolver:
    """A spec compiled for CasADi's IPOPT."""

    def __init__(self, spec: ProblemSpec, exact_hessian: bool) -> None:
        import casadi

        from . import nlpsol

        self._spec = spec
        symbols = expressions(spec)
        inputs, outputs = [symbols["x"], symbols["p"]], [symbols["f"], symbols["g"]]
        self._nlp = casadi.Function("nlp", inputs, outputs, ["x", "p"], ["f", "g"])
        # Options are fixed when an `nlpsol` is made, and they change from round to round. The
        # derivatives, which are the cost, are generated once here and handed to each one.
        options = {"hessian_approximation": "exact" if exact_hessian else "limited-memory"}
        first = casadi.nlpsol("first", "ipopt", self._nlp, nlpsol.settings("ipopt", options))
        self._functions = {name: first.get_function(name) for name in first.get_function()}

    def solve(self, request: Request) -> Outcome:
        import casadi

        from . import nlpsol

        settings = {**nlpsol.settings("ipopt", dict(request.options)), "cache": self._functions}
        violations: list[float] = []

        def watch(x: Floats) -> bool:
            violations.extend([request.trace(x)] if request.trace else ())
            return bool(request.stop and request.stop(x))

        if request.stop or request.trace:
            size, names = self._spec.n_variables, casadi.nlpsol_out()
            settings["iteration_callback"] = nlpsol.Watch(size, watch, names)
        solver = casadi.nlpsol("solver", "ipopt", self._nlp, settings)
        start = request.start
        arguments = {
            "x0": start.x,
            "lam_g0": start.rows,
            "lam_x0": start.bounds,
            "p": request.parameters,
            "lbx": request.lower,
            "ubx": request.upper,
            "lbg": self._spec.row_lower,
            "ubg": self._spec.row_upper,
        }
        given = {name: casadi.DM(value) for name, value in arguments.items() if value is not None}
        began = time.perf_counter()
        found = solver(**given)
        seconds = time.perf_counter() - began
        stats = solver.stats()
        point = Point(*(found[name].full().ravel() for name in ("x", "lam_g", "lam_x")))
        message = stats["return_status"]
        iterations = stats["iter_count"] if "iterations" in stats else 0
        columns = (stats.get("iterations", {}).get(name, ()) for name in ("obj", "inf_pr", "mu"))
        return Outcome(
            status_of(message),
            message,
            point,
            iterations,
            seconds,
            nlpsol.version("ipopt"),
            evaluations=Evaluations(*nlpsol.evaluations(stats)),
            trace=tuple(map(Iterate, *columns, violations)),
        )


CASADI = Backend(
    "CasADi's derivatives and its bundled IPOPT",
    CasadiSolver,
    ("casadi",),
    "pip install casadi",
    stops=True,
)
