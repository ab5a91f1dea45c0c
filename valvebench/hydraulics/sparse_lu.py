"""Sparse LU for the nodal matrix, analysed once and refactorised thousands of times.

SciPy's factorisations repeat the analysis at each call and cannot be called from compiled code.
The matrix has a symmetric pattern and dominant columns, so it needs no pivoting. Its values are
not symmetric where a valve holds a head.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common.arrays import Floats, Ints, unsigned
from ..common.jit import kernel

_FEW = 20
"""With fewer nodes, an order by their degrees is as good, and saves a slow import."""


class Pattern(NamedTuple):
    """The strict lower triangle of the factors, by columns and again by rows."""

    column_start: Ints
    row: Ints
    row_start: Ints
    row_column: Ints
    row_entry: Ints


class Factors(NamedTuple):
    """The matrix before `factorise`, and its factors after. `upper` is stored transposed."""

    diagonal: Floats
    lower: Floats
    upper: Floats
    scratch: Floats


def new_factors(pattern: Pattern) -> Factors:
    size, entries = len(pattern.column_start) - 1, len(pattern.row)
    return Factors(np.zeros(size), np.zeros(entries), np.zeros(entries), np.zeros((size, 2)))


def elimination_order(size: int, a: Ints, b: Ints) -> Ints:
    """Each node's place in SuperLU's minimum degree order, for the graph with edges a–b."""
    if size < _FEW:
        return np.argsort(np.argsort(np.bincount(np.r_[a, b], minlength=size), kind="stable"))
    from scipy.sparse.linalg import splu

    nodes = np.arange(size)
    degree = np.bincount(np.r_[a, b], minlength=size)
    values = np.r_[degree + 1.0, -np.ones(2 * len(a))]
    matrix = sparse.csc_array((values, (np.r_[nodes, a, b], np.r_[nodes, b, a])))
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factors.perm_c.astype(np.int64)


def analyse(size: int, a: Ints, b: Ints) -> tuple[Pattern, Ints]:
    """The factors' pattern, and the entry that each edge a–b lands in."""
    low, high = np.minimum(a, b), np.maximum(a, b)
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in zip(low.tolist(), high.tolist(), strict=True):
        below[column].add(row)
    rows: list[int] = []
    for entries in below:
        ordered = sorted(entries)
        rows += ordered
        if ordered:
            below[ordered[0]].update(ordered[1:])
    counts = np.array([len(entries) for entries in below], np.int64)
    row_of, column_of = np.array(rows, np.int64), np.repeat(np.arange(size), counts)
    by_row = np.argsort(row_of, kind="stable")
    pattern = Pattern(
        column_start=np.r_[0, np.cumsum(counts)],
        row=row_of,
        row_start=np.searchsorted(row_of[by_row], np.arange(size + 1)),
        row_column=column_of[by_row],
        row_entry=by_row,
    )
    return Pattern(*map(unsigned, pattern)), np.searchsorted(
        column_of * size + row_of, low * size + high
    )


@kernel
def factorise(pattern: Pattern, factors: Factors) -> None:
    diagonal, lower, upper, scratch = factors
    start, row = pattern.column_start, pattern.row
    for j in range(len(diagonal)):
        for p in range(start[j], start[j + 1]):
            scratch[row[p], 0], scratch[row[p], 1] = lower[p], upper[p]
        pivot = diagonal[j]
        for r in range(pattern.row_start[j], pattern.row_start[j + 1]):
            entry = pattern.row_entry[r]
            left, above = lower[entry], upper[entry]
            pivot -= left * above
            for p in range(entry + 1, start[pattern.row_column[r] + 1]):
                i = row[p]
                scratch[i, 0] -= lower[p] * above
                scratch[i, 1] -= upper[p] * left
        diagonal[j] = 1 / pivot
        for p in range(start[j], start[j + 1]):
            lower[p], upper[p] = scratch[row[p], 0] * diagonal[j], scratch[row[p], 1]


@kernel
def substitute(pattern: Pattern, factors: Factors, x: Floats) -> None:
    """Solve A·x = b in place."""
    start, row, size = pattern.column_start, pattern.row, len(factors.diagonal)
    for j in range(size):
        value = x[j]
        if value != 0:
            for p in range(start[j], start[j + 1]):
                x[row[p]] -= factors.lower[p] * value
    for j in range(size - 1, -1, -1):
        value = x[j]
        for p in range(start[j], start[j + 1]):
            value -= factors.upper[p] * x[row[p]]
        x[j] = value * factors.diagonal[j]


@kernel
def substitute_transposed(pattern: Pattern, factors: Factors, x: Floats) -> None:
    """Solve Aᵀ·x = b in place."""
    start, row, size = pattern.column_start, pattern.row, len(factors.diagonal)
    for j in range(size):
        x[j] *= factors.diagonal[j]
        for p in range(start[j], start[j + 1]):
            x[row[p]] -= factors.upper[p] * x[j]
    for j in range(size - 1, -1, -1):
        for p in range(start[j], start[j + 1]):
            x[j] -= factors.lower[p] * x[row[p]]


@kernel
def invert(pattern: Pattern, factors: Factors, inverse: Factors) -> None:
    """The entries of A⁻¹ that lie on the factors' pattern, by Takahashi's recurrence."""
    start, row, slot = pattern.column_start, pattern.row, inverse.scratch
    slot[:] = -1
    for j in range(len(factors.diagonal) - 1, -1, -1):
        pivot = factors.diagonal[j]
        for p in range(start[j], start[j + 1]):
            slot[row[p], 0] = p
            inverse.lower[p] = -inverse.diagonal[row[p]] * factors.lower[p]
            inverse.upper[p] = -inverse.diagonal[row[p]] * factors.upper[p] * pivot
        for p in range(start[j], start[j + 1]):
            for entry in range(start[row[p]], start[row[p] + 1]):
                other = int(slot[row[entry], 0])
                if other >= 0:
                    below, above = inverse.lower[entry], inverse.upper[entry]
                    inverse.lower[other] -= below * factors.lower[p]
                    inverse.lower[p] -= above * factors.lower[other]
                    inverse.upper[other] -= above * factors.upper[p] * pivot
                    inverse.upper[p] -= below * factors.upper[other] * pivot
        inverse.diagonal[j] = pivot
        for p in range(start[j], start[j + 1]):
            inverse.diagonal[j] -= pivot * factors.upper[p] * inverse.lower[p]
            slot[row[p], 0] = -1
