"""A spec as a Pyomo model, and that model as an AMPL `.nl` file."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from pyomo.repn.plugins.nl_writer import NLWriter

from ..common.arrays import Floats, Ints
from ..hydraulics.curves import Maths
from .spec import Block, PairSide, ProblemSpec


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
    variables = Block("x", 0, (spec.n_variables,))
    constraints = Block("g", 0, (spec.n_constraints,))
    pairs = [Block("pair", 0, (spec.size()["pairs"],))] if spec.pairs else []
    return named_model(spec, [variables], [constraints], pairs)


def named_model(
    spec: ProblemSpec,
    variables: Iterable[Block],
    constraints: Iterable[Block],
    pairs: Iterable[Block],
) -> Any:
    """Write a model with a component for each block. `x` lists the variables in order."""
    model = pyo.ConcreteModel()

    def declare(
        block: Block, kind: Any, argument: str, rule: Callable[[int], Any]
    ) -> dict[int, Any]:
        """Add a component whose `argument` follows `rule`, and return its keys by index."""
        keys = dict(sorted(block.keys.items()))
        rules = {key: rule(index) for index, key in keys.items()}
        members = [key if len(key) > 1 else key[0] for key in rules]
        model.add_component(block.name, kind(members, **{argument: lambda _, *key: rules[key]}))
        return keys

    by_index: dict[int, Any] = {}
    for block in variables:
        keys = declare(
            block, pyo.Var, "domain", lambda k: pyo.Binary if spec.binary[k] else pyo.Reals
        )
        by_index |= zip(keys, model.component(block.name).values(), strict=True)
    if model.component("x") is None:
        model.x = pyo.Reference([by_index[index] for index in sorted(by_index)])
    model.p = pyo.Param(range(len(spec.parameters)), mutable=True, initialize=0.0)

    rows: list[list[Any]] = [[] for _ in range(spec.n_constraints + 1)]
    for row, term in spec.expressions([*model.x.values(), *model.p.values()], Maths(abs, pyo.log)):
        rows[row].append(term)
    model.f = pyo.Objective(expr=pyo.quicksum(rows.pop()))

    def constraint(row: int) -> Any:
        lower, upper = _bound(float(spec.row_lower[row])), _bound(float(spec.row_upper[row]))
        if not rows[row] or (lower is None and upper is None):
            return pyo.Constraint.Skip
        body = pyo.quicksum(rows[row])
        return (body, lower) if lower is not None and lower == upper else (lower, body, upper)

    for block in constraints:
        declare(block, pyo.Constraint, "rule", constraint)
    set_variables(model, np.clip(0, spec.lower, spec.upper), spec.lower, spec.upper)
    sides = [complements(left >= 0, right >= 0) for left, right in _sides(model, spec)]
    for block in pairs:
        declare(block, Complementarity, "rule", sides.__getitem__)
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


def to_ampl_pairs(model: Any) -> None:
    """Rewrite a model's pairs as AMPL's complementarity constraints.

    That adds variables and rows, which are all inside the model's block `pair`.
    """
    pyo.TransformationFactory("mpec.nl").apply_to(model)


def start_pairs(model: Any, spec: ProblemSpec) -> None:
    """Start each variable that `to_ampl_pairs` added at the value of its side."""
    for place, (left, right) in enumerate(_sides(model, spec)):
        for name, side in (("bv", left), ("v", right)):
            if (added := model.pair[place].component(name)) is not None:
                added.set_value(pyo.value(side), skip_validation=True)


def write_nl(model: Any, path: Path) -> tuple[list[Any], list[Any]]:
    """Write the file, and return Pyomo's variables and constraints in its order."""
    with path.open("w", newline="") as file:
        written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
    return written.variables, written.constraints


def spec_indices(model: Any, parts: Iterable[list[Any]]) -> list[Ints]:
    """Give the spec's index of each written variable and constraint, or −1 if a pair added it."""
    return [
        np.array([x.index() if x.parent_block() is model else -1 for x in each]) for each in parts
    ]
