"""A spec as a Pyomo model, and that model as an AMPL `.nl` file."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from pyomo.repn.plugins.nl_writer import NLWriter

from ..common.arrays import Floats, Ints
from ..hydraulics.curves import Maths
from .spec import PairSide, ProblemSpec


def _bound(value: float) -> float | None:
    return value if math.isfinite(value) else None


def build_model(spec: ProblemSpec) -> Any:
    """Write a spec as a Pyomo model.

    Args:
        spec: The problem.

    Returns:
        A model with variables `x`, mutable parameters `p`, constraints `g` and the objective `f`.
        Any complementarity pairs are in `pair`, which is a `Complementarity` of `pyomo.mpec`.

    Example:
        >>> len(build_model(valvebench.build_spec(valvebench.load_problem("nytun_v2_t1"))).x)
        103
    """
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
    if spec.pairs:
        sides = _sides(model, spec)
        model.pair = Complementarity(
            range(len(sides)), rule=lambda _, k: complements(sides[k][0] >= 0, sides[k][1] >= 0)
        )
    return model


def set_variables(model: Any, x: Floats, lower: Floats, upper: Floats) -> None:
    table = zip(model.x.values(), x.tolist(), lower.tolist(), upper.tolist(), strict=True)
    for variable, value, low, high in table:
        variable.bounds = (_bound(low), _bound(high))
        variable.set_value(value, skip_validation=True)


def _sides(model: Any, spec: ProblemSpec) -> list[tuple[Any, Any]]:
    """Return the two expressions of each pair."""

    def expression(side: PairSide, place: int) -> Any:
        column, scale, offset = (each[place].item() for each in side)
        return model.x[column] if (scale, offset) == (1, 0) else offset + scale * model.x[column]

    own = [(x.left, x.right, place) for x in spec.pairs for place in range(len(x.left.columns))]
    return [(expression(left, place), expression(right, place)) for left, right, place in own]


def to_ampl_pairs(model: Any, spec: ProblemSpec) -> None:
    """Rewrite a model's pairs as AMPL's complementarity constraints.

    That adds variables and rows, which are all inside the model's block `pair`.
    """
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    for place, (left, right) in enumerate(_sides(model, spec)):
        for name, side in (("bv", left), ("v", right)):
            if (added := model.pair[place].component(name)) is not None:
                added.set_value(pyo.value(side), skip_validation=True)


def write_parts(model: Any, path: Path) -> tuple[list[Any], list[Any]]:
    """Write the file. Returns Pyomo's variables and constraints in its order."""
    with path.open("w", newline="") as file:
        written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
    return written.variables, written.constraints


def write_nl(model: Any, path: Path) -> tuple[Ints, Ints]:
    """Write the file. Returns the spec's index of each of its variables and constraints."""
    variables, constraints = write_parts(model, path)
    return np.array([v.index() for v in variables]), np.array([c.index() for c in constraints])
