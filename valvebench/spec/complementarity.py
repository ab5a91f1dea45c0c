"""Treatments of a spec's pairs: ways to stand in for "the product of the two sides is zero".

Each gives a smooth problem with one parameter, which a method tightens from round to round. A
binary z counts as the pair of z and 1 − z.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..common.arrays import Floats
from ..common.registry import Registry
from .spec import OBJECTIVE, PairSide, ProblemSpec, SpecBuilder, steps_of


@dataclass(frozen=True)
class Treatment:
    """A way to turn a spec's pairs into smooth terms and constraints."""

    description: str
    apply: Callable[..., ProblemSpec]
    """Gives a spec with one parameter, and no pairs or binaries. New variables start at 1."""
    parameter: Literal["weight", "bound", "unused"] | None
    """A weight ρ grows from round to round, and a bound t shrinks. None leaves it to the method."""
    each: bool = False
    """Whether the parameter is for one product, and not for the sum of them all."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Each a `Setting` or a default. `apply` takes them by name, after the spec."""


def without_pairs(spec: ProblemSpec) -> SpecBuilder:
    """Start a treatment of your own.

    Args:
        spec: A problem with binaries or pairs.

    Returns:
        A builder that holds the same problem, with its pairs and integrality dropped.

    Example:
        >>> spec = valvebench.build_spec(valvebench.load_problem("nytun_v2_t1"))
        >>> without_pairs(spec).spec.size()["binary"]
        0
    """
    return SpecBuilder(replace(spec, binary=np.zeros_like(spec.binary), pairs=()))


def add_products(
    builder: SpecBuilder,
    rows: Any,
    sides: tuple[PairSide, PairSide],
    *factors: int,
    times: float = 1,
) -> None:
    """Add the product of each pair's two sides to a row. The builder is changed in place.

    Args:
        builder: From `without_pairs`.
        rows: A constraint's index for each pair, one for all of them, or `OBJECTIVE`.
        sides: The left and right sides, as `ProblemSpec.sides` gives them.
        *factors: Columns to multiply each product by, such as a parameter's.
        times: A number to multiply each product by.

    Example:
        >>> spec = valvebench.build_spec(valvebench.load_problem("nytun_v2_t1"))
        >>> builder = without_pairs(spec)
        >>> add_products(builder, OBJECTIVE, spec.sides, builder.parameter("rho"))
        >>> builder.spec.content_hash == penalised(spec).content_hash
        True
    """
    left, right = sides
    builder.add(rows, times * left.scale * right.offset, *factors, left.columns)
    builder.add(rows, times * left.offset * right.scale, *factors, right.columns)
    builder.add(rows, times * left.scale * right.scale, *factors, left.columns, right.columns)
    if (constant := times * left.offset * right.offset).any():
        builder.add(rows, constant, *factors)


def penalised(spec: ProblemSpec) -> ProblemSpec:
    """Add ρ times the sum of the pairs' products to the objective: the paper's PEN(ρ).

    Args:
        spec: A problem with binaries or pairs.

    Returns:
        A smooth problem, whose one parameter is ρ.

    Example:
        >>> penalised(valvebench.build_spec(valvebench.load_problem("nytun_v2_t1"))).parameters
        ('rho',)
    """
    builder = without_pairs(spec)
    add_products(builder, OBJECTIVE, spec.sides, builder.parameter("rho"))
    return builder.spec


def relaxed(spec: ProblemSpec) -> ProblemSpec:
    """Require that the sum of the products is at most t: the paper's REL(t)."""
    builder = without_pairs(spec)
    _bound(builder, spec, min(_count(spec), 1), builder.parameter("t"))
    return builder.spec


def each_relaxed(spec: ProblemSpec) -> ProblemSpec:
    """Require that each product is at most t, after Scholtes (2001)."""
    builder = without_pairs(spec)
    _bound(builder, spec, _count(spec), builder.parameter("t"))
    return builder.spec


def elastic(spec: ProblemSpec) -> ProblemSpec:
    """Keep each product under one variable, and add ρ times that, after Anitescu (2005)."""
    builder = without_pairs(spec)
    (limit,) = builder.variables("elastic", [0], np.inf)
    builder.add(OBJECTIVE, 1, builder.parameter("rho"), limit)
    _bound(builder, spec, _count(spec), limit)
    return builder.spec


def smoothed(spec: ProblemSpec) -> ProblemSpec:
    """Require a + b ≤ √(a² + b² + 2t) of the sides: the smoothed Fischer-Burmeister function.

    As an equation it would force every product up to t, which few networks can meet.
    """
    builder, shape = without_pairs(spec), (_count(spec),)
    steps = np.maximum(*(steps_of(spec.variables)[side.columns] for side in spec.sides))
    root = builder.variables("root", np.zeros(shape), np.inf, steps=steps)
    squares = builder.constraints("root_squared", shape, 0, 0)
    sums = builder.constraints("fischer_burmeister", shape, upper=0)
    builder.add(squares, -1, root, root)
    builder.add(squares, 2, builder.parameter("t"))
    builder.add(sums, -1, root)
    for side in spec.sides:
        add_products(builder, squares, (side, side))
        builder.add(sums, side.scale, side.columns)
        builder.add(sums, side.offset)
    return builder.spec


def ignored(spec: ProblemSpec) -> ProblemSpec:
    builder = without_pairs(spec)
    builder.parameter("unused")
    return builder.spec


def _count(spec: ProblemSpec) -> int:
    return len(spec.sides[0].columns)


def _bound(builder: SpecBuilder, spec: ProblemSpec, number: int, limit: int) -> None:
    """Keep the products under the column `limit`: each in its own row, or all in one."""
    if number:
        rows = builder.constraints("complementarity", (number,), upper=0)
        add_products(builder, rows, spec.sides)
        builder.add(rows, -1, limit)


def violation(z: Floats) -> float:
    """Return how far the least decided binary is from 0 or 1: the paper's vio(x)."""
    return float(np.minimum(z, 1 - z).max(initial=0))


def smaller_sides(spec: ProblemSpec, x: Floats) -> Floats:
    """Return each pair's smaller side at `x`, which is zero where the pair holds."""
    return np.minimum(*(side.at(x) for side in spec.sides))


SUM_PENALTY = Treatment("a penalty on the sum of the products", penalised, "weight")
SUM_BOUND = Treatment("a bound on the sum of the products", relaxed, "bound")
SCHOLTES = Treatment("a bound on each product", each_relaxed, "bound", each=True)
ELASTIC = Treatment("one bound on each product, itself penalised", elastic, "weight", each=True)
SMOOTHING = Treatment("the smoothed Fischer-Burmeister function", smoothed, "bound", each=True)
NONE = Treatment("one round that ignores the pairs, as a control", ignored, "unused")

TREATMENTS: Registry[Treatment] = Registry(
    "treatment",
    __package__,
    {
        "sum-penalty": ".complementarity:SUM_PENALTY",
        "sum-bound": ".complementarity:SUM_BOUND",
        "scholtes": ".complementarity:SCHOLTES",
        "elastic": ".complementarity:ELASTIC",
        "smoothing": ".complementarity:SMOOTHING",
        "none": ".complementarity:NONE",
    },
)
