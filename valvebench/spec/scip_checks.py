"""What every use of SCIP for a bound goes through: safe settings, and two checks on its word."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

Row = tuple[Any, float, float]
"""A nonlinear constraint: one of SCIP's expressions, with its least and greatest value."""

SAFE_SETTINGS = {
    # Presolve substitutes variables and tightens coefficients, which multiplies rounding errors by
    # the ratios between them. With very wide or very short pipes, that cuts off true points.
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "lp/presolving": False,
    # Trial branches fix variables for good on the word of bound tightening, which can be wrong.
    "branching/relpscost/maxproprounds": 0,
    # Reasoning from the objective squeezes variables into ranges under SCIP's own precision.
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    # A trickle in a wide pipe has a square under the usual 1e-9, which SCIP would round to no flow.
    "numerics/epsilon": 1e-12,
    "numerics/sumepsilon": 1e-9,
    # The linear solver cannot follow down to that, and would say so at every node.
    "constraints/nonlinear/tightenlpfeastol": False,
}
_NEARLY = 1e-4
"""A constraint that is met to this is nearly met. It is 100 times SCIP's tolerance."""
CLEARLY_ABOVE = 0.01
"""In the objective's units, metres: a value this far over another is beyond rounding errors."""


def version_of(model: Any) -> str:
    return f"SCIP {model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"


class NearPoints:
    """Watches a solve for points of SCIP's linear programs that nearly meet the constraints.

    Where SCIP cannot polish such a point to its tolerance, it drops the whole node as infeasible,
    with the true points in it. So no bound over `lowest` is believed. `values` has each variable
    at that point, by name. With `stop`, the first such point ends the solve.
    """

    def __init__(self, model: Any, rows: Sequence[Row], stop: bool) -> None:
        from pyscipopt import SCIP_EVENTTYPE

        self.lowest, self.values = math.inf, dict[str, float]()
        self._rows, self._stop = rows, stop
        self._ranges = [(x, x.getLbOriginal(), x.getUbOriginal()) for x in model.getVars()]
        model.attachEventHandlerCallback(self._look, [SCIP_EVENTTYPE.LPSOLVED], name="near")

    def _look(self, model: Any, _event: Any) -> None:
        from pyscipopt import SCIP_LPSOLSTAT

        if model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL or model.getNLPBranchCands():
            return
        objective = model.getSolObjVal(None)
        if objective >= min(self.lowest, model.getObjlimit()):
            return
        point = model.createOrigSol()
        for x, low, high in self._ranges:
            model.setSolVal(point, x, min(max(model.getSolVal(None, x), low), high))
        if all(low - _NEARLY <= point[row] <= high + _NEARLY for row, low, high in self._rows):
            self.lowest, self.values = objective, {x.name: point[x] for x, _, _ in self._ranges}
            if self._stop:
                model.setParam("limits/time", 0)  # SCIP can forget an interrupt, and then fails
        model.freeSol(point)


def denial(model: Any, rows: Sequence[Row], values: Iterable[tuple[Any, float]]) -> str:
    """Say why SCIP's `model` rejects a point that is known to be feasible, if it does.

    The point must meet the model's constraints. Then SCIP presolves, and works on its first node,
    with a cutoff just above the point, and must not find that there is nothing under it.
    This uses up the model.
    """
    point = model.createOrigSol()
    for variable, value in values:
        model.setSolVal(point, variable, value)
    if not model.checkSol(point, printreason=False, original=True):
        return "SCIP's model rejects a point that is known to be feasible"
    cutoff = model.getSolObjVal(point) + CLEARLY_ABOVE
    model.freeSol(point)
    model.setObjlimit(cutoff)
    model.setParam("limits/nodes", 1)
    near = NearPoints(model, rows, stop=True)
    model.optimizeNogil()
    bound = cutoff if model.getStatus() == "infeasible" else model.getDualbound()
    if bound > cutoff - CLEARLY_ABOVE / 2 and not near.values:
        return "SCIP's presolve or first node cuts off a point that is known to be feasible"
    return ""
