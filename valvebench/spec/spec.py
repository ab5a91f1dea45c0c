"""`ProblemSpec`: a mixed-integer nonlinear program as immutable sparse data.

    minimise f(x, p)  subject to  row_lower ≤ g(x, p) ≤ row_upper,  lower ≤ x ≤ upper

f and g are sums of terms. A term's row is a constraint's index, or OBJECTIVE. Its columns index
the variables followed by the parameters.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from ..common.arrays import Floats, Ints, Mask, digest
from ..common.errors import Unsupported
from ..hydraulics.curves import NUMPY, Curve, Maths

OBJECTIVE = -1
"""Stands for the objective, wherever the index of a constraint is expected."""
Labels = Sequence[Sequence[str | tuple[str, ...]]]


class StepLabels(list[str]):
    """The labels of a block's first axis, where that runs over the time steps."""


def _steps(labels: Labels, otherwise: Any = -1) -> Any:
    if labels and isinstance(labels[0], StepLabels):
        return np.arange(len(labels[0])).reshape(-1, *[1] * (len(labels) - 1))
    return otherwise


def steps_of(blocks: Sequence["Block"]) -> Ints:
    """Give the time step of each variable, or of each constraint, and −1 where it has none."""
    steps = np.full(sum(math.prod(block.shape) for block in blocks), -1)
    for block in blocks:
        steps[block.indices] = block.steps
    return steps


@dataclass(frozen=True)
class Block:
    """A named run of variables or constraints."""

    name: str
    start: int
    shape: tuple[int, ...]
    labels: Labels = field(default=(), repr=False, compare=False)
    """For each axis, what its places stand for."""
    moved_to: Ints | None = field(default=None, repr=False, compare=False)
    """In a permuted spec: the indices, which no longer run on from `start`."""
    steps: Any = field(default=-1, repr=False, compare=False)
    """The time step of each place, or −1 for none. It broadcasts against `shape`."""

    @property
    def indices(self) -> Ints:
        if self.moved_to is not None:
            return self.moved_to
        return self.start + np.arange(np.prod(self.shape, dtype=int)).reshape(self.shape)

    @property
    def keys(self) -> dict[int, tuple[Any, ...]]:
        """Give the labels of each variable or constraint, by its index."""
        axes: Sequence[Sequence[Any]] = self.labels or [range(size) for size in self.shape]
        parts = [[x if isinstance(x, tuple) else (x,) for x in axis] for axis in axes]
        keys = (sum(place, ()) for place in product(*parts))
        return dict(zip(self.indices.ravel().tolist(), keys, strict=True))


@dataclass(frozen=True, eq=False)
class Terms:
    """A table of terms: coefficient × the product of one to three columns, or × curve(column)."""

    rows: Ints
    coefficients: Floats
    columns: tuple[Ints, ...]
    curve: Curve | None = None
    shape: tuple[Floats, ...] = ()

    def values(self, columns: Floats) -> Floats:
        """Return the value of each term, given the variables followed by the parameters."""
        factors = [columns[each] for each in self.columns]
        if self.curve is not None:
            return self.coefficients * self.curve.value(factors[0], self.shape, NUMPY)
        return math.prod(factors, start=self.coefficients)

    def slopes(self, columns: Floats) -> Iterator[Floats]:
        """Yield the terms' derivatives by each of their columns in turn."""
        factors = [columns[each] for each in self.columns]
        if self.curve is not None:
            yield self.coefficients * self.curve.derivatives(factors[0], self.shape)[0]
            return
        for skip in range(len(factors)):
            yield math.prod(factors[:skip] + factors[skip + 1 :], start=self.coefficients)


class PairSide(NamedTuple):
    """One side of some pairs: for each, the expression offset + scale × a variable."""

    columns: Ints
    scale: Floats
    offset: Floats

    def at(self, x: Floats) -> Floats:
        return self.offset + self.scale * x[self.columns]


@dataclass(frozen=True, eq=False)
class Pairs:
    """Complementarity pairs: both sides are at least zero, and their product must be zero.

    The variables' bounds keep each side at least zero. For a longer expression, give it a variable.
    """

    block: Block
    left: PairSide
    right: PairSide


@dataclass(frozen=True, eq=False)
class ProblemSpec:
    """Minimise f(x, p), with x between `lower` and `upper` and g(x, p) between the row bounds.

    f and g are sums of `terms`. p are the `parameters`, which change from round to round.
    It is plain sparse data, from which each backend builds its own model.
    """

    variables: tuple[Block, ...]
    lower: Floats
    upper: Floats
    binary: Mask
    constraints: tuple[Block, ...]
    row_lower: Floats
    row_upper: Floats
    terms: tuple[Terms, ...]
    parameters: tuple[str, ...] = ()
    pairs: tuple[Pairs, ...] = ()
    """Only an MPCC solver reads these. For the others, a treatment turns them into terms."""

    def __post_init__(self) -> None:
        for part in self._content():
            if isinstance(part, np.ndarray):
                part.flags.writeable = False

    def _content(self) -> list[Any]:
        parts = [getattr(self, x.name) for x in fields(self) if x.name not in ("terms", "pairs")]
        parts += (part for pairs in self.pairs for part in (pairs.block, *pairs.left, *pairs.right))
        for terms in self.terms:
            parts += [terms.rows, terms.coefficients, *terms.columns, terms.curve, *terms.shape]
        return parts

    @cached_property
    def content_hash(self) -> str:
        return digest(*self._content())

    @cached_property
    def sides(self) -> tuple[PairSide, PairSide]:
        """Return the left and right sides of all pairs. A binary z is the pair z and 1 − z."""
        z = np.flatnonzero(self.binary)
        one = np.ones(len(z))
        lefts = [PairSide(z, one, 0 * one), *(pairs.left for pairs in self.pairs)]
        rights = [PairSide(z, -one, one), *(pairs.right for pairs in self.pairs)]
        left, right = (
            PairSide(*map(np.concatenate, zip(*x, strict=True))) for x in (lefts, rights)
        )
        return left, right

    @property
    def n_variables(self) -> int:
        return len(self.lower)

    @property
    def n_constraints(self) -> int:
        return len(self.row_lower)

    def refuse_pairs(self, reader: str) -> None:
        """Raise an error if there are pairs. Without them, `reader` would solve a relaxation."""
        if self.pairs:
            raise Unsupported(
                f"{reader} cannot take complementarity pairs; first apply a treatment, such as "
                "valvebench.spec.complementarity.penalised"
            )

    def size(self) -> dict[str, int]:
        """Count the variables and constraints. As in the paper, bounds are not constraints."""
        binary, equalities = int(self.binary.sum()), int((self.row_lower == self.row_upper).sum())
        return {
            "continuous": self.n_variables - binary,
            "binary": binary,
            "equalities": equalities,
            "inequalities": self.n_constraints - equalities,
        } | ({"pairs": len(self.sides[0].columns) - binary} if self.pairs else {})

    def expressions(self, columns: Sequence[Any], maths: Maths) -> Iterator[tuple[int, Any]]:
        """Yield each term's row and expression, for a modelling layer with scalar variables."""
        for terms in self.terms:
            table = (terms.rows, terms.coefficients, *terms.columns, *terms.shape)
            for row, coefficient, *rest in zip(*(each.tolist() for each in table), strict=True):
                if terms.curve is None:
                    yield row, math.prod((columns[column] for column in rest), start=coefficient)
                else:
                    yield row, coefficient * terms.curve.value(columns[rest[0]], rest[1:], maths)

    def variable(self, name: str) -> Ints:
        return next(block for block in self.variables if block.name == name).indices

    def constraint(self, name: str) -> Ints:
        return next(block for block in self.constraints if block.name == name).indices


def names_of(blocks: Iterable[Block]) -> list[str]:
    """Give each variable or constraint a name without spaces, such as `pressure[6:00,J1]`."""
    names = {
        index: f"{block.name}[{','.join(map(str, key))}]"
        for block in blocks
        for index, key in block.keys.items()
    }
    return [re.sub(r"[\s%]", lambda c: quote(c[0]), names[index]) for index in sorted(names)]


class SpecBuilder:
    """Builds a spec, or extends one, from whole arrays. Arguments broadcast against each other."""

    def __init__(self, base: ProblemSpec | None = None) -> None:
        none = np.zeros(0)
        self.spec = base or ProblemSpec((), none, none, none.astype(bool), (), none, none, ())

    def variables(
        self,
        name: str,
        lower: Any,
        upper: Any,
        binary: bool = False,
        labels: Labels = (),
        steps: Any = -1,
    ) -> Ints:
        spec = self.spec
        assert not spec.parameters, "parameters are numbered after all the variables"
        lower, upper = np.broadcast_arrays(lower, upper)
        block = Block(name, spec.n_variables, lower.shape, labels, steps=_steps(labels, steps))
        self.spec = replace(
            spec,
            variables=(*spec.variables, block),
            lower=np.append(spec.lower, lower),
            upper=np.append(spec.upper, upper),
            binary=np.append(spec.binary, np.full(lower.size, binary)),
        )
        return block.indices

    def parameter(self, name: str) -> int:
        self.spec = replace(self.spec, parameters=(*self.spec.parameters, name))
        return self.spec.n_variables + len(self.spec.parameters) - 1

    def constraints(
        self,
        name: str,
        shape: tuple[int, ...],
        lower: Any = -np.inf,
        upper: Any = np.inf,
        labels: Labels = (),
    ) -> Ints:
        spec = self.spec
        block = Block(name, spec.n_constraints, shape, labels, steps=_steps(labels))
        self.spec = replace(
            spec,
            constraints=(*spec.constraints, block),
            row_lower=np.append(spec.row_lower, np.broadcast_to(lower, shape)),
            row_upper=np.append(spec.row_upper, np.broadcast_to(upper, shape)),
        )
        return block.indices

    def pairs(
        self, name: str, left: Sequence[Any], right: Sequence[Any], labels: Labels = ()
    ) -> None:
        """Add complementarity pairs.

        Each side is given as its columns, scale and offset, so `(z, -1, 1)` stands for 1 − z.
        """
        parts, spec = np.broadcast_arrays(*left, *right), self.spec
        block = Block(
            name, sum(len(each.left.columns) for each in spec.pairs), parts[0].shape, labels
        )
        sides = [
            PairSide(columns.flatten(), scale.astype(float).ravel(), offset.astype(float).ravel())
            for columns, scale, offset in (parts[:3], parts[3:])
        ]
        for side in sides:
            if (np.minimum(side.at(spec.lower), side.at(spec.upper)) < 0).any():
                raise ValueError(f"the variables' bounds let a side of {name} fall under zero")
        self.spec = replace(spec, pairs=(*spec.pairs, Pairs(block, *sides)))

    def add(self, rows: Any, coefficients: Any, *columns: Any) -> None:
        """Add coefficient × the columns' product to each row. A constant moves to the bounds."""
        rows, coefficients, *flat = _nonzero(rows, coefficients, *columns)
        if columns:
            self._append(Terms(rows, coefficients, tuple(flat)))
        else:
            spec = self.spec
            shift = np.bincount(rows, coefficients, spec.n_constraints)
            self.spec = replace(
                spec, row_lower=spec.row_lower - shift, row_upper=spec.row_upper - shift
            )

    def add_curve(
        self, rows: Any, coefficients: Any, column: Any, curve: Curve, shape: Sequence[Any] = ()
    ) -> None:
        rows, coefficients, column, *flat = _nonzero(rows, coefficients, column, *shape)
        self._append(Terms(rows, coefficients, (column,), curve, tuple(flat)))

    def _append(self, terms: Terms) -> None:
        if len(terms.rows):
            self.spec = replace(self.spec, terms=(*self.spec.terms, terms))


def _nonzero(rows: Any, coefficients: Any, *others: Any) -> list[Any]:
    arrays = np.broadcast_arrays(rows, np.asarray(coefficients, float), *others)
    keep = arrays[1] != 0
    return [array[keep] for array in arrays]
