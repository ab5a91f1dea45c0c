"""A dual simplex method for linear programs with a few variables and many rows.

    minimise cost·d + PENALTY·s   subject to   rows·d − s ≤ slack,  low ≤ d ≤ high,  s ≥ 0

The elastic s makes every program feasible. A search solves a million of these from compiled
code, where a call to a general solver would cost a thousand times the work.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.jit import helper, inner, kernel

PENALTY = 1e4
"""Metres of AZP for a metre of violation."""
_TOLERANCE = 1e-9
_ROWS_A_VARIABLE = 4
"""A scan of all the rows adds up to this many to the watched ones, for each variable."""


class LinearProgram(NamedTuple):
    """The program above, with its solution and room to work."""

    cost: Floats
    low: Floats
    high: Floats
    rows: Floats
    slack: Floats
    step: Floats
    """The solution: d, then s."""
    basis: Ints
    """The row behind each of `duals`, or −1 for a bound."""
    duals: Floats
    inverse: Floats
    entering: Floats
    watched: Ints
    """The rows that are tested at each pivot. The rest are tested only when these all hold."""


def new_program(variables: int, rows: int) -> LinearProgram:
    size = variables + 1
    return LinearProgram(
        cost=np.zeros(size),
        low=np.zeros(size),
        high=np.zeros(size),
        rows=np.zeros((rows, variables)),
        slack=np.zeros(rows),
        step=np.zeros(size),
        basis=np.zeros(size, np.int64),
        duals=np.zeros(size),
        inverse=np.zeros((size, size)),
        entering=np.zeros(size),
        watched=np.zeros(rows, np.int64),
    )


@inner
def _excess(lp: LinearProgram, n: int, row: int) -> float:
    excess = -lp.step[n] - lp.slack[row]
    for j in range(n):
        excess += lp.rows[row, j] * lp.step[j]
    return excess


@helper
def _watch_more(lp: LinearProgram, n: int, m: int, watched: int, first: bool) -> int:
    """Watch the most violated row of each block, or at `first` the tightest. Return how many.

    Neighbouring rows are of neighbouring junctions or pipes, so one stands for its whole block.
    """
    block = max(m // (_ROWS_A_VARIABLE * (n + 1)), 1)
    for start in range(0, m, block):
        worst, row = -np.inf if first else _TOLERANCE, -1
        for i in range(start, min(start + block, m)):
            excess = -lp.slack[i] if first else _excess(lp, n, i)
            if excess > worst:
                worst, row = excess, i
        if row >= 0 and watched < m:
            lp.watched[watched] = row
            watched += 1
    return watched


@kernel
def solve_program(lp: LinearProgram, n: int, m: int) -> float:
    """Solve with the first `n` variables and `m` rows, and return cost·d."""
    x, inverse, entering = lp.step, lp.inverse, lp.entering
    lp.cost[n], lp.low[n], lp.high[n] = PENALTY, 0.0, np.inf
    # The best corner of the box is dual feasible.
    for j in range(n + 1):
        for k in range(n + 1):
            inverse[j, k] = 0
        x[j], inverse[j, j] = (lp.low[j], -1.0) if lp.cost[j] >= 0 else (lp.high[j], 1.0)
        lp.duals[j], lp.basis[j] = abs(lp.cost[j]), -1

    watched = _watch_more(lp, n, m, 0, True)
    for _ in range(40 * (n + 1)):
        worst, row, bound, side = _TOLERANCE, -1, -1, 0.0
        for i in lp.watched[:watched]:
            excess = _excess(lp, n, i)
            if excess > worst:
                worst, row = excess, i
        for j in range(n + 1):
            excess = max(x[j] - lp.high[j], lp.low[j] - x[j])
            if excess > worst:
                worst, row, bound, side = excess, -1, j, 1.0 if x[j] > lp.high[j] else -1.0
        if row < 0 and bound < 0:
            before, watched = watched, _watch_more(lp, n, m, watched, False)
            if watched == before:
                break
            continue

        leaving, ratio = -1, np.inf
        for k in range(n + 1):
            weight = side * inverse[bound, k] if row < 0 else -inverse[n, k]
            for j in range(n if row >= 0 else 0):
                weight += lp.rows[row, j] * inverse[j, k]
            entering[k] = weight
            # The nudge breaks ties in favour of the largest pivot.
            if weight > 1e-11 and (lp.duals[k] + 1e-12) / weight < ratio:
                leaving, ratio = k, (lp.duals[k] + 1e-12) / weight
        if leaving < 0:
            break
        for j in range(n + 1):
            edge = inverse[j, leaving] / entering[leaving]
            x[j] -= worst * edge
            for k in range(n + 1):
                inverse[j, k] -= edge * entering[k]
            inverse[j, leaving] = edge
            lp.duals[j] = max(lp.duals[j] - ratio * entering[j], 0.0)
        lp.duals[leaving], lp.basis[leaving] = ratio, row

    value = 0.0
    for j in range(n):
        x[j] = min(max(x[j], lp.low[j]), lp.high[j])
        value += lp.cost[j] * x[j]
    return value
