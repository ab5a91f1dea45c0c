"""Permute a spec's variables and rows, which makes a seed a true repeat of a deterministic solve.

The problem stays the same. Only the rounding of the solver's sums changes, and how it breaks ties.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..common.arrays import Floats, Ints
from .backend import Outcome, Point, Request, Solver
from .spec import OBJECTIVE, Block, ProblemSpec

Answer = TypeVar("Answer")


def compile_permuted(
    compile: Callable[[ProblemSpec], Solver], spec: ProblemSpec, seed: int
) -> Solver:
    """Compile a spec in the order that `seed` draws. Seed 0 keeps the spec's own order."""
    return _PermutedSolver(compile, spec, seed) if seed else compile(spec)


class _PermutedSolver:
    """Takes requests and gives outcomes in the spec's own order, which its solver never sees."""

    def __init__(
        self, compile: Callable[[ProblemSpec], Solver], spec: ProblemSpec, seed: int
    ) -> None:
        chance = np.random.default_rng(seed)
        self._columns = chance.permutation(spec.n_variables)
        self._rows = chance.permutation(spec.n_constraints)
        self._columns_back = np.argsort(self._columns)
        self._rows_back = np.argsort(self._rows)
        self._solver = compile(_reordered(spec, self._columns, self._rows))

    def solve(self, request: Request) -> Outcome:
        permuted = replace(
            request,
            start=_reordered_point(request.start, self._columns, self._rows),
            lower=request.lower[self._columns],
            upper=request.upper[self._columns],
            known=None if request.known is None else request.known[self._columns],
            stop=self._in_own_order(request.stop),
            found=self._in_own_order(request.found),
            trace=self._in_own_order(request.trace),
        )
        outcome = self._solver.solve(permuted)
        point = _reordered_point(outcome.point, self._columns_back, self._rows_back)
        return replace(outcome, point=point)

    def _in_own_order(
        self, callback: Callable[[Floats], Answer] | None
    ) -> Callable[[Floats], Answer] | None:
        if callback is None:
            return None
        return lambda x: callback(x[self._columns_back])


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
    return replace(
        spec,
        variables=(Block("x", 0, columns.shape),),
        lower=spec.lower[columns],
        upper=spec.upper[columns],
        binary=spec.binary[columns],
        constraints=(Block("g", 0, rows.shape),),
        row_lower=spec.row_lower[rows],
        row_upper=spec.row_upper[rows],
        terms=tuple(
            replace(x, rows=new_row[x.rows], columns=tuple(new_column[c] for c in x.columns))
            for x in spec.terms
        ),
    )
