"""SCIP: spatial branch and bound on the whole spec, which also gives a valid lower bound."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from valvebench.common.arrays import Floats
from valvebench.common.settings import Setting
from valvebench.hydraulics.curves import NUMPY, Maths
from valvebench.spec.backend import Backend, Outcome, Point, Request, SolverStatus
from valvebench.spec.scip_checks import (
    CLEARLY_ABOVE,
    SAFE_SETTINGS,
    NearPoints,
    Row,
    denial,
    version_of,
)
from valvebench.spec.spec import OBJECTIVE, ProblemSpec

_LEAST_GAP = 1e-5
"""Points meet the constraints to 1e-6, so SCIP could branch for ever on a gap much under this."""
OPTIONS = {
    "cutoff": Setting(float, None, "Look only for points with a lower objective"),
    "limits/absgap": Setting(float, _LEAST_GAP, "In the objective's units", low=0),
    "limits/gap": Setting(float, None, "The relative gap at which to stop", low=0),
    "limits/nodes": Setting(int, None, low=0),
    "limits/solutions": Setting(int, None, low=0, high=2**31 - 1),
    "numerics/feastol": Setting(float, None, low=1e-10, high=1e-3),
    "propagating/obbt/freq": Setting(int, None, "Tighten bounds at every nth depth", -1, 10**6),
    "separating/gomory/freq": Setting(int, None, low=-1, high=10**6),
    "randomization/randomseedshift": Setting(int, None, low=0, high=2**31 - 1),
    "display/verblevel": Setting(int, 0, low=0, high=5),
}
_UNPOLISHED = "SCIP came near a better point, but could not reach its tolerance there"
_STATUSES: dict[str, SolverStatus] = {
    "optimal": "converged",
    "gaplimit": "converged",
    "infeasible": "infeasible",
    "timelimit": "time_limit",
    "nodelimit": "iteration_limit",
    "sollimit": "iteration_limit",
    _UNPOLISHED: "iteration_limit",
}
_IPOPT_OPTIONS = Path(__file__).with_name("scip_ipopt.opt")
"""For the IPOPT in SCIP's heuristics. On large matrices it would order them with METIS, whose build
in PySCIPOpt corrupts memory and aborts the process. The file picks QAMD instead."""
_TEST_SHARE = 0.25
"""Of the time: the most for the test on a known point, so that the solve itself has the rest."""


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


class ScipSolver:
    """SCIP has no parameters, so each round builds its model anew. That counts as overhead."""

    def __init__(self, spec: ProblemSpec, exact_hessian: bool) -> None:
        spec.refuse_pairs("the scip backend")
        self._spec = spec

    def _model(self, request: Request, deadline: float) -> tuple[Any, list[Any], list[Row]]:
        """Build SCIP's model. Its variables are the spec's, and then one for the objective."""
        import pyscipopt as scip

        spec, model = self._spec, scip.Model()
        table = zip(request.lower.tolist(), request.upper.tolist(), spec.binary, strict=True)
        x = [
            model.addVar(vtype="B" if b else "C", lb=_finite(low), ub=_finite(high))
            for low, high, b in table
        ]
        columns, maths = [*x, *request.parameters], Maths(abs, scip.log)
        rows: list[list[Any]] = [[] for _ in range(spec.n_constraints + 1)]
        for index, term in spec.expressions(columns, maths):
            rows[index].append(term)
        objective, goal = sum(rows.pop()), model.addVar(lb=None, obj=1)
        sides = zip(rows, spec.row_lower.tolist(), spec.row_upper.tolist(), strict=True)
        constraints: list[Row] = [(goal - objective, 0, math.inf)]
        constraints += [
            (sum(row), low, high)
            for row, low, high in sides
            if row and (math.isfinite(low) or math.isfinite(high))
        ]
        for expression, low, high in constraints:
            model.addCons(scip.ExprCons(expression, _finite(low), _finite(high)))
        options = {key: value for key, value in request.options.items() if key != "cutoff"}
        left = min(max(deadline - time.perf_counter(), 0), 1e9)
        model.setParams({**SAFE_SETTINGS, "limits/time": left, "misc/catchctrlc": False, **options})
        if "nlpi/ipopt/optfile" in model.getParams():
            model.setParam("nlpi/ipopt/optfile", str(_IPOPT_OPTIONS))
        return model, [*x, goal], constraints

    def _denial(self, request: Request, known: Floats, deadline: float) -> Outcome | None:
        from pyscipopt import SCIP_PARAMSETTING

        began, (model, x, rows) = time.perf_counter(), self._model(request, deadline)
        terms = self._spec.expressions([*known, *request.parameters], NUMPY)
        objective = sum(term for row, term in terms if row == OBJECTIVE)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setParam("propagating/obbt/freq", -1)
        if not (why := denial(model, rows, zip(x, [*known.tolist(), objective], strict=True))):
            return None
        message, seconds = f"no bound is reported: {why}", time.perf_counter() - began
        return Outcome("failed", message, request.start, 1, seconds, version_of(model))

    def solve(self, request: Request) -> Outcome:
        deadline = time.perf_counter() + request.seconds
        if request.known is not None:
            soon = time.perf_counter() + _TEST_SHARE * request.seconds
            if denied := self._denial(request, request.known, soon):
                return denied
        model, (*x, _), rows = self._model(request, deadline)
        cutoff = request.options.get("cutoff")
        if cutoff is not None:
            model.setObjlimit(cutoff)
        near, began = NearPoints(model, rows, stop=False), time.perf_counter()
        model.optimize()
        seconds, message, bound = (
            time.perf_counter() - began,
            model.getStatus(),
            min(model.getDualbound(), near.lowest),
        )
        point = (
            np.array([model.getVal(each) for each in x]) if model.getNSols() else request.start.x
        )
        if cutoff is not None:
            bound = min(bound, cutoff)
        if near.lowest < model.getDualbound() - CLEARLY_ABOVE:
            message = _UNPOLISHED
        return Outcome(
            _STATUSES.get(message, "failed"),
            message,
            Point(point),
            max(model.getNTotalNodes(), 1),
            seconds,
            version_of(model),
            bound if abs(bound) < model.infinity() else None,
        )


SCIP = Backend(
    "SCIP's global branch and bound",
    ScipSolver,
    ("pyscipopt",),
    "pip install pyscipopt",
    program="scip",
    integers=True,
    duals=False,
    options=OPTIONS,
    hessians=("exact",),
)
