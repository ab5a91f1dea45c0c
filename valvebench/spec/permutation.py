"""Permute a spec's variables and rows, which makes a seed a true repeat of a deterministic solve.

The problem stays the same. Only the rounding of the solver's sums changes, and how it breaks ties.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..common.arrays import Floats, Ints
from .backend import Outcome, Point, Request, Solver
from .spec import OBJECTIVE, Pairs, PairSide, ProblemSpec

Answer = TypeVar("Answer")


def compile_permuted(
    compile: Callable[[ProblemSpec], Solver], spec: ProblemSpec, seed: int
) -> Solver:
    """Compile a spec in the order that `seed` draws. Seed 0 keeps the spec's own order."""
    return _PermutedSolver(compile, spec, seed) if seed else compile(spec)


class Permutation:
    """A `spec` in the order that a seed draws, and the way of a point `there` and `back`."""

    def __init__(self, spec: ProblemSpec, seed: int) -> None:
        draw = np.random.default_rng(seed).permutation if seed else np.arange
        self.columns, self._rows = draw(spec.n_variables), draw(spec.n_constraints)
        self.columns_back, self._rows_back = np.argsort(self.columns), np.argsort(self._rows)
        self.spec = _reordered(spec, self.columns, self._rows) if seed else spec

    def there(self, point: Point) -> Point:
        return _reordered_point(point, self.columns, self._rows)

    def back(self, point: Point) -> Point:
        return _reordered_point(point, self.columns_back, self._rows_back)


class _PermutedSolver:
    """Takes requests and gives outcomes in the spec's own order, which its solver never sees."""

    def __init__(
        self, compile: Callable[[ProblemSpec], Solver], spec: ProblemSpec, seed: int
    ) -> None:
        self._order = Permutation(spec, seed)
        self._solver = compile(self._order.spec)

    def solve(self, request: Request) -> Outcome:
        permuted = replace(
            request,
            start=self._order.there(request.start),
            lower=request.lower[self._order.columns],
            upper=request.upper[self._order.columns],
            known=None if request.known is None else request.known[self._order.columns],
            stop=self._in_own_order(request.stop),
            found=self._in_own_order(request.found),
            trace=self._in_own_order(request.trace),
        )
        outcome = self._solver.solve(permuted)
        return replace(outcome, point=self._order.back(outcome.point))

    def _in_own_order(
        self, callback: Callable[[Floats], Answer] | None
    ) -> Callable[[Floats], Answer] | None:
        if callback is None:
            return None
        return lambda x: callback(x[self._order.columns_back])


def _reordered_point(point: Point, columns: Ints, rows: Ints) -> Point:
    return Point(
        point.x[columns],
        None if point.rows is None else point.rows[rows],
        None if point.bounds is None else point.bounds[columns],
    )


def _reordered(spec: ProblemSpec, columns: Ints, rows: Ints) -> ProblemSpec:
    """Reorder a spec. `columns` and `rows` give the old index of each new one."""
    new_column = np.r_[np.argsort(columns), len(columns) + np.arange(len(spec.parameters))]
    new_row = np.r_[np.argsort(rows), OBJECTIVE]

    def moved(side: PairSide) -> PairSide:
        return side._replace(columns=new_column[side.columns])

    return replace(
        spec,
        variables=tuple(replace(x, moved_to=new_column[x.indices]) for x in spec.variables),
        lower=spec.lower[columns],
        upper=spec.upper[columns],
        binary=spec.binary[columns],
        constraints=tuple(replace(x, moved_to=new_row[x.indices]) for x in spec.constraints),
        row_lower=spec.row_lower[rows],
        row_upper=spec.row_upper[rows],
        terms=tuple(
            replace(x, rows=new_row[x.rows], columns=tuple(new_column[c] for c in x.columns))
            for x in spec.terms
        ),
        pairs=tuple(Pairs(x.block, moved(x.left), moved(x.right)) for x in spec.pairs),
    )
