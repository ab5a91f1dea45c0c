"""A spec's values and exact sparse derivatives in vectorised NumPy, as cyipopt calls for them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from math import prod

import numpy as np

from ..common.arrays import Floats, Ints
from .spec import ProblemSpec, Terms


class _Sum:
    """Adds up the contributions to each entry of a sparse matrix, leaving out unwanted ones."""

    def __init__(self, rows: list[Ints], columns: list[Ints], shape: tuple[int, int]) -> None:
        row, column = (np.concatenate([np.zeros(0, int), *each]) for each in (rows, columns))
        wanted = (row < shape[0]) & (column < shape[1])
        keys, places = np.unique((row * shape[1] + column)[wanted], return_inverse=True)
        self.structure = np.divmod(keys, shape[1])
        self._size = len(keys)
        self._place = np.full(len(row), self._size)
        self._place[wanted] = places

    def __call__(self, values: list[Floats]) -> Floats:
        flat = np.concatenate([np.zeros(0), *values])
        return np.bincount(self._place, flat, self._size + 1)[:-1].astype(float, copy=False)


def _pairs(terms: Terms) -> list[tuple[int, int]]:
    return [(0, 0)] if terms.curve else list(combinations(range(len(terms.columns)), 2))


def _bends(terms: Terms, x: Floats, weights: Floats) -> Iterator[Floats]:
    """Yield the terms' weighted second derivatives, by each pair of columns in `_pairs`."""
    factors = [x[column] for column in terms.columns]
    scale = terms.coefficients * weights[terms.rows]
    if terms.curve is not None:
        yield scale * terms.curve.derivatives(factors[0], terms.shape)[1]
        return
    for i, j in _pairs(terms):
        rest = [factor for k, factor in enumerate(factors) if k not in (i, j)]
        yield prod(rest, start=scale * (1 + (terms.columns[i] == terms.columns[j])))


def _part(terms: Terms, objective: bool) -> Terms:
    keep = (terms.rows < 0) == objective
    columns, shape = (tuple(each[keep] for each in part) for part in (terms.columns, terms.shape))
    return Terms(terms.rows[keep], terms.coefficients[keep], columns, terms.curve, shape)


class Callbacks:
    """A spec's functions and derivatives in NumPy, in the form that cyipopt calls."""

    def __init__(self, spec: ProblemSpec, parameters: Sequence[float] = ()) -> None:
        spec.refuse_pairs("cyipopt")
        self.parameters: Floats = np.resize(np.array(parameters, float), len(spec.parameters))
        self.iterations = 0
        self.stop: Callable[[Floats], bool] | None = None
        self.iterate = np.zeros(spec.n_variables)
        self._n, self._m = n, m = spec.n_variables, spec.n_constraints
        self._objective, self._constraints = (
            [part for terms in spec.terms if len((part := _part(terms, objective)).rows)]
            for objective in (True, False)
        )
        self._nonlinear = [terms for terms in spec.terms if _pairs(terms)]
        self._jacobian = _Sum(
            [terms.rows for terms in self._constraints for _ in terms.columns],
            [column for terms in self._constraints for column in terms.columns],
            (m, n),
        )
        pairs = [(t.columns[i], t.columns[j]) for t in self._nonlinear for i, j in _pairs(t)]
        lower = [np.maximum(*pair) for pair in pairs], [np.minimum(*pair) for pair in pairs]
        self._hessian = _Sum(*lower, (n, n))

    def _columns(self, x: Floats) -> Floats:
        return np.concatenate([x, self.parameters])

    def objective(self, x: Floats) -> float:
        x = self._columns(x)
        return float(sum(terms.values(x).sum() for terms in self._objective))

    def gradient(self, x: Floats) -> Floats:
        x = self._columns(x)
        total = np.zeros(len(x))
        for terms in self._objective:
            for column, slope in zip(terms.columns, terms.slopes(x), strict=True):
                total += np.bincount(column, slope, len(x))
        return total[: self._n]

    def constraints(self, x: Floats) -> Floats:
        x, total = self._columns(x), np.zeros(self._m)
        for terms in self._constraints:
            total += np.bincount(terms.rows, terms.values(x), self._m)
        return total

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.structure

    def jacobian(self, x: Floats) -> Floats:
        # IPOPT asks for derivatives only at the points that it accepts.
        x = self._columns(x)
        self.iterate = x[: self._n]
        return self._jacobian([slope for terms in self._constraints for slope in terms.slopes(x)])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """Return the rows and columns of the entries in the Hessian's lower triangle."""
        return self._hessian.structure

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        x, weights = self._columns(x), np.append(multipliers, objective_factor)
        return self._hessian([bend for t in self._nonlinear for bend in _bends(t, x, weights)])

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self.iterations = iteration
        return self.stop is None or not self.stop(self.iterate)
