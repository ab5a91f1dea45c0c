"""SCIP: spatial branch and bound on the whole spec, which also gives a valid lower bound."""

import math
import time
from typing import Any

import numpy as np

from valvebench.common.settings import Setting
from valvebench.hydraulics.curves import Maths
from valvebench.spec.backend import Backend, Outcome, Point, Request, SolverStatus
from valvebench.spec.spec import ProblemSpec

OPTIONS = {
    "cutoff": Setting(float, None, "Look only for points with a lower objective"),
    "limits/absgap": Setting(float, None, "In the objective's units", low=0),
    "limits/gap": Setting(float, None, "The relative gap at which to stop", low=0),
    "limits/nodes": Setting(int, None, low=0),
    "limits/solutions": Setting(int, None, low=0, high=2**31 - 1),
    "numerics/feastol": Setting(float, None, low=1e-10, high=1e-3),
    "propagating/obbt/freq": Setting(int, None, "Tighten bounds at every nth depth", -1, 10**6),
    "separating/gomory/freq": Setting(int, None, low=-1, high=10**6),
    "randomization/randomseedshift": Setting(int, None, low=0, high=2**31 - 1),
    "display/verblevel": Setting(int, 0, low=0, high=5),
}
_STATUSES: dict[str, SolverStatus] = {
    "optimal": "converged",
    "gaplimit": "converged",
    "infeasible": "infeasible",
    "timelimit": "time_limit",
    "nodelimit": "iteration_limit",
    "sollimit": "iteration_limit",
}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


class ScipSolver:
    """SCIP has no parameters, so each round builds its model anew. That counts as overhead."""

    def __init__(self, spec: ProblemSpec, exact_hessian: bool) -> None:
        self._spec = spec

    def _model(self, request: Request) -> tuple[Any, list[Any]]:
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
        model.addCons(goal - objective >= 0)
        for row, low, high in zip(
            rows, spec.row_lower.tolist(), spec.row_upper.tolist(), strict=True
        ):
            if row and (math.isfinite(low) or math.isfinite(high)):
                model.addCons(scip.ExprCons(sum(row), _finite(low), _finite(high)))
        return model, x

    def solve(self, request: Request) -> Outcome:
        began = time.perf_counter()
        model, x = self._model(request)
        left = max(request.seconds - (time.perf_counter() - began), 0)
        options = dict(request.options)
        cutoff = options.pop("cutoff", None)
        model.setParams({"limits/time": min(left, 1e9), "misc/catchctrlc": False, **options})
        if cutoff is not None:
            model.setObjlimit(cutoff)
        began = time.perf_counter()
        model.optimize()
        seconds, message, bound = (
            time.perf_counter() - began,
            model.getStatus(),
            model.getDualbound(),
        )
        point = (
            np.array([model.getVal(each) for each in x]) if model.getNSols() else request.start.x
        )
        if cutoff is not None:
            bound = min(bound, cutoff)
        version = (
            f"SCIP {model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"
        )
        return Outcome(
            _STATUSES.get(message, "failed"),
            message,
            Point(point),
            max(model.getNTotalNodes(), 1),
            seconds,
            version,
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
