"""A spec as a Pyomo model, and that model as an AMPL `.nl` file."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from ..common.arrays import Floats, Ints
from ..hydraulics.curves import Maths
from .spec import ProblemSpec


def _bound(value: float) -> float | None:
    return value if math.isfinite(value) else None


def build_model(spec: ProblemSpec) -> Any:
    """Variables `x`, mutable parameters `p`, constraints `g` and the objective `f`."""
    model = pyo.ConcreteModel()
    domains = [pyo.Binary if binary else pyo.Reals for binary in spec.binary]
    model.x = pyo.Var(range(spec.n_variables), domain=lambda _, i: domains[i])
    model.p = pyo.Param(range(len(spec.parameters)), mutable=True, initialize=0.0)
    columns = [*model.x.values(), *model.p.values()]
    maths = Maths(abs, pyo.log)

    rows: list[list[Any]] = [[] for _ in range(spec.n_constraints + 1)]
    for row, term in spec.expressions(columns, maths):
        rows[row].append(term)
    model.f = pyo.Objective(expr=pyo.quicksum(rows.pop()))

    def constraint(_: Any, row: int) -> Any:
        lower, upper = _bound(float(spec.row_lower[row])), _bound(float(spec.row_upper[row]))
        if not rows[row] or (lower is None and upper is None):
            return pyo.Constraint.Skip
        body = pyo.quicksum(rows[row])
        return (body, lower) if lower is not None and lower == upper else (lower, body, upper)

    model.g = pyo.Constraint(range(spec.n_constraints), rule=constraint)
    set_variables(model, np.clip(0, spec.lower, spec.upper), spec.lower, spec.upper)
    return model


def set_variables(model: Any, x: Floats, lower: Floats, upper: Floats) -> None:
    table = zip(model.x.values(), x.tolist(), lower.tolist(), upper.tolist(), strict=True)
    for variable, value, low, high in table:
        variable.bounds = (_bound(low), _bound(high))
        variable.set_value(value, skip_validation=True)


def write_nl(model: Any, path: Path) -> tuple[Ints, Ints]:
    """Write the file. Returns the spec's index of each of its variables and constraints."""
    with path.open("w", newline="") as file:
        written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
    variables, constraints = written.variables, written.constraints
    return np.array([v.index() for v in variables]), np.array([c.index() for c in constraints])
