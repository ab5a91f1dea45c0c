"""LDLᵀ of a block diagonal matrix whose blocks share one sparsity pattern.

There is no pivoting, so the pattern is analysed once, and the signs of D give the inertia. Blocks
are stored in groups, side by side in the lanes of a vector: by group, then entry, then lane.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from valvebench.common.arrays import Floats, Ints, unsigned
from valvebench.common.jit import inner, kernel
from valvebench.hydraulics.sparse_lu import elimination_order

from .lanes import set_product, subtract_product

_WIDE, _SINGLE = (0,) * 8, (0,)
"""The lanes of a group. Eight numbers fill a cache line."""
_FEWEST_FOR_LANES = 6
"""With fewer blocks, the empty lanes cost more than the vectors save."""
_DENSE = 10
"""A row with over this many times √n entries goes last, as it would make the ordering slow."""


class _Pattern(NamedTuple):
    """L by columns, each from its diagonal down; and again by rows, without the diagonal."""

    column_start: Ints
    row: Ints
    row_start: Ints
    row_column: Ints
    row_entry: Ints


class BlockLdl:
    """`blocks` symmetric matrices of order `order`, with entries at most on the edges a–b.

    A vector has `size` numbers, in the places that `place` gives. A matrix has `entries`.
    """

    def __init__(self, order: int, a: Ints, b: Ints, blocks: int = 1) -> None:
        self._lanes = len(_WIDE) if blocks >= _FEWEST_FOR_LANES else 1
        graph = sparse.coo_array(
            (np.ones(2 * len(a), bool), (np.r_[a, b], np.r_[b, a])), (order,) * 2
        )
        a, b = sparse.tril(graph.tocsr(), -1).coords
        is_dense = np.bincount(np.r_[a, b], minlength=order) > _DENSE * math.sqrt(order)
        kept = ~(is_dense[a] | is_dense[b])
        turn = elimination_order(order, a[kept], b[kept]) + order * is_dense
        self._rank = np.argsort(np.argsort(turn))
        self._pattern = _analysed(order, self._rank[a], self._rank[b])
        self._order, width = order, math.ceil(blocks / self._lanes) * self._lanes
        self.size, self.entries = order * width, len(self._pattern.row) * width
        self._factors, self._inverse = np.zeros(self.entries), np.zeros(self.size)
        self._scratch = np.zeros(len(_WIDE)), unsigned(np.zeros(order, int))

    def place(self, node: Ints, block: Ints | int = 0) -> Ints:
        group, lane = np.divmod(block, self._lanes)
        return (group * self._order + self._rank[node]) * self._lanes + lane

    def slot(self, i: Ints, j: Ints) -> Ints:
        """Return where a matrix keeps the entry between two places of one block."""
        slots = np.empty(len(i), int)
        _find_slots(self._pattern, self._lanes, np.maximum(i, j), np.minimum(i, j), slots)
        return slots

    def factor(self, matrix: Floats, diagonal: Floats) -> int:
        """Factor matrix + diag(diagonal). Count its negative pivots, or give −1 if singular."""
        self._factors[:] = matrix
        return _factor(
            self._pattern, self._lanes, self._factors, diagonal, self._inverse, *self._scratch
        )

    def solve(self, x: Floats) -> None:
        """Overwrite a right-hand side with the solution. Numbers beyond `size` are left alone."""
        _solve(self._pattern[:2], self._lanes, self._factors, self._inverse, x, self._scratch[0])

    def subtract_product(self, out: Floats, matrix: Floats, x: Floats) -> None:
        _subtract_product(self._pattern[:2], self._lanes, out, matrix, x)


def _analysed(order: int, a: Ints, b: Ints) -> _Pattern:
    lower = sparse.csr_array(
        (np.ones(len(a), bool), (np.maximum(a, b), np.minimum(a, b))), (order,) * 2
    )
    given = (
        lower.indptr.astype(int),
        lower.indices.astype(int),
        np.full(order, -1),
        np.zeros(order, int),
    )
    counts, nothing = np.zeros(order, int), unsigned(np.zeros(0, int))
    _trace_rows(*given, counts, _Pattern(*[nothing] * 5))
    start = np.r_[0, np.cumsum(counts)]
    sizes = start[-1], order + 1, start[-1] - order, start[-1] - order
    pattern = _Pattern(unsigned(start), *(np.zeros(size, np.uint32) for size in sizes))
    _trace_rows(*given, start, pattern)
    return pattern


@kernel
def _trace_rows(
    start: Ints, columns: Ints, parent: Ints, seen_in: Ints, next_entry: Ints, pattern: _Pattern
) -> None:
    """Find each row of L by climbing the elimination tree. An empty `pattern` is only counted."""
    fills, found = len(pattern.row) > 0, 0
    for i in range(len(parent)):
        seen_in[i] = i
        if fills:
            pattern.row[next_entry[i]] = i
        next_entry[i] += 1
        for p in range(start[i], start[i + 1]):
            j = columns[p]
            while seen_in[j] != i:
                seen_in[j] = i
                if fills:
                    pattern.row[next_entry[j]] = i
                    pattern.row_column[found], pattern.row_entry[found] = j, next_entry[j]
                elif parent[j] < 0:
                    parent[j] = i
                next_entry[j] += 1
                found += 1
                j = parent[j]
        if fills:
            pattern.row_start[i + 1] = found


@kernel
def _find_slots(pattern: _Pattern, lanes: int, high: Ints, low: Ints, slots: Ints) -> None:
    order = len(pattern.column_start) - 1
    for k in range(len(slots)):
        group, column = divmod(low[k] // lanes, order)
        entry = np.int64(pattern.column_start[column])
        while pattern.row[entry] != high[k] // lanes - group * order:
            entry += 1
        slots[k] = (group * len(pattern.row) + entry) * lanes + low[k] % lanes


@kernel
def _factor(
    pattern: _Pattern,
    lanes: int,
    factors: Floats,
    diagonal: Floats,
    inverse: Floats,
    scaled: Floats,
    entry_of: Ints,
) -> int:
    if lanes == 1:
        return _factor_in(_SINGLE, pattern, factors, diagonal, inverse, scaled, entry_of)
    return _factor_in(_WIDE, pattern, factors, diagonal, inverse, scaled, entry_of)


@inner
def _factor_in(
    lanes: tuple[int, ...],
    pattern: _Pattern,
    factors: Floats,
    diagonal: Floats,
    inverse: Floats,
    scaled: Floats,
    entry_of: Ints,
) -> int:
    """Leave L·D in `factors`, and 1/D in `inverse`. Each column takes from those to its left."""
    start, row, width = pattern.column_start, pattern.row, len(lanes)
    order, negative, regular = len(start) - 1, 0, 0
    for group in range(len(inverse) // (order * width)):
        entries, nodes = group * len(row), group * order
        for j in range(order):
            for p in range(start[j], start[j + 1]):
                entry_of[row[p]] = p
            for r in range(pattern.row_start[j], pattern.row_start[j + 1]):
                entry, k = pattern.row_entry[r], pattern.row_column[r]
                set_product(lanes, scaled, 0, factors, entries + entry, inverse, nodes + k)
                for p in range(entry, start[k + 1]):
                    target = entries + entry_of[row[p]]
                    subtract_product(lanes, factors, target, factors, entries + p, scaled, 0)
            for lane in range(width):
                at = np.uint64((nodes + j) * width + lane)
                pivot = factors[np.uint64((entries + start[j]) * width + lane)] + diagonal[at]
                inverse[at] = 1 / pivot
                negative += pivot < 0
                regular += abs(pivot) > 0
    return negative if regular == len(inverse) else -1


@kernel
def _solve(
    pattern: tuple[Ints, Ints],
    lanes: int,
    factors: Floats,
    inverse: Floats,
    x: Floats,
    scaled: Floats,
) -> None:
    if lanes == 1:
        _solve_in(_SINGLE, pattern, factors, inverse, x, scaled)
    else:
        _solve_in(_WIDE, pattern, factors, inverse, x, scaled)


@inner
def _solve_in(
    lanes: tuple[int, ...],
    pattern: tuple[Ints, Ints],
    factors: Floats,
    inverse: Floats,
    x: Floats,
    scaled: Floats,
) -> None:
    start, row = pattern
    order = len(start) - 1
    for group in range(len(inverse) // (order * len(lanes))):
        entries, nodes = group * len(row), group * order
        for j in range(order):
            set_product(lanes, scaled, 0, x, nodes + j, inverse, nodes + j)
            for p in range(start[j] + 1, start[j + 1]):
                subtract_product(lanes, x, nodes + row[p], factors, entries + p, scaled, 0)
        for j in range(order - 1, -1, -1):
            for p in range(start[j] + 1, start[j + 1]):
                subtract_product(lanes, x, nodes + j, factors, entries + p, x, nodes + row[p])
            set_product(lanes, x, nodes + j, x, nodes + j, inverse, nodes + j)


@kernel
def _subtract_product(
    pattern: tuple[Ints, Ints], lanes: int, out: Floats, matrix: Floats, x: Floats
) -> None:
    if lanes == 1:
        _subtract_product_in(_SINGLE, pattern, out, matrix, x)
    else:
        _subtract_product_in(_WIDE, pattern, out, matrix, x)


@inner
def _subtract_product_in(
    lanes: tuple[int, ...], pattern: tuple[Ints, Ints], out: Floats, matrix: Floats, x: Floats
) -> None:
    start, row = pattern
    order = len(start) - 1
    for group in range(len(matrix) // (len(row) * len(lanes))):
        entries, nodes = group * len(row), group * order
        for j in range(order):
            subtract_product(lanes, out, nodes + j, matrix, entries + start[j], x, nodes + j)
            for p in range(start[j] + 1, start[j + 1]):
                subtract_product(lanes, out, nodes + j, matrix, entries + p, x, nodes + row[p])
                subtract_product(lanes, out, nodes + row[p], matrix, entries + p, x, nodes + j)
