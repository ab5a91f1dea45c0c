"""A spec's functions and derivatives, in the places of a `StepLayout`.

Each is a sum of monomials in one list of inputs: the point, the multipliers, the parameters, and
each curve with its two derivatives. So one small kernel evaluates them all.
"""

from collections import defaultdict
from itertools import combinations

import numpy as np

from valvebench.common.arrays import Floats, Ints, unsigned
from valvebench.common.jit import kernel
from valvebench.hydraulics.curves import NUMPY
from valvebench.spec.spec import ProblemSpec

from .layout import StepLayout


@kernel
def add_terms(
    out: Floats, inputs: Floats, targets: Ints, coefficients: Floats, factors: tuple[Ints, ...]
) -> None:
    """out[target] += coefficient × the product of inputs[factor], for each term."""
    for k in range(len(targets)):
        term = coefficients[k]
        for each in factors:
            term *= inputs[each[k]]
        out[targets[k]] += term


class _Polynomials:
    """A vector of `values`, each a sum of monomials."""

    def __init__(self, size: int) -> None:
        self.values, self._constant = np.zeros((2, size))
        self._by_degree = defaultdict[int, list[tuple[Ints | Floats, ...]]](list)

    def add(self, targets: Ints, coefficients: Floats, factors: list[Ints], near: Ints) -> None:
        """Terms are evaluated in the order of `near`, so that memory is read in order."""
        if factors:
            indices = map(unsigned, (near, targets, *factors))
            self._by_degree[len(factors)].append((coefficients, *indices))
        else:
            np.add.at(self._constant, targets, coefficients)

    def seal(self) -> None:
        self._tables = []
        while self._by_degree:
            parts = zip(*self._by_degree.popitem()[1], strict=True)
            coefficients, near, targets, *factors = map(np.concatenate, parts)
            order = np.argsort(near, kind="stable")
            self._tables.append(
                (targets[order], coefficients[order], tuple(x[order] for x in factors))
            )

    def evaluate(self, inputs: Floats) -> None:
        self.values[:] = self._constant
        for table in self._tables:
            add_terms(self.values, inputs, *table)


class Functions:
    """Write the point, multipliers and parameters into `v`, `y` and `parameters`, and evaluate.

    At a row's place, `v` holds its slack s, and `residuals` holds g(x) − s. The objective comes
    last in `residuals`, and its weight last in `y`. `matrix` has the Jacobian and the Hessian.
    """

    def __init__(self, spec: ProblemSpec, layout: StepLayout) -> None:
        n, size = spec.n_variables, layout.size
        first_curve = 2 * size + 1 + len(spec.parameters)
        on_curves = sum(len(terms.rows) for terms in spec.terms if terms.curve)
        self._inputs = np.zeros(first_curve + 3 * on_curves)
        self.v, self.y, self.parameters, _ = np.split(
            self._inputs, [size, 2 * size + 1, first_curve]
        )
        self._residuals, self._gradient = _Polynomials(size + 1), _Polynomials(size)
        self._matrix, self._layout, self._curves = _Polynomials(layout.entries), layout, []
        of_column = np.r_[layout.places[:n], 2 * size + 1 + np.arange(len(spec.parameters))]
        of_row = np.r_[layout.places[n:], size]
        self._residuals.add(of_row[:-1], -np.ones(spec.n_constraints), [of_row[:-1]], of_row[:-1])
        for terms in spec.terms:
            rows, columns = of_row[terms.rows], [of_column[each] for each in terms.columns]
            if terms.curve is None:
                self._add_product(rows, terms.coefficients, columns)
                continue
            (column,), end = columns, first_curve + 3 * len(rows)
            order = np.argsort(column)
            outputs = self._inputs[first_curve:end].reshape(3, -1)
            self._curves.append(
                (terms.curve, column[order], [x[order] for x in terms.shape], outputs)
            )
            value, slope, bend = first_curve + np.argsort(order) + len(rows) * np.arange(3)[:, None]
            self._residuals.add(rows, terms.coefficients, [value], column)
            self._add_slope(rows, terms.coefficients, column, [slope])
            self._add_entry(column, column, terms.coefficients, [size + rows, bend])
            first_curve = end
        for each in (self._residuals, self._gradient, self._matrix):
            each.seal()
        self.residuals, self.gradient = self._residuals.values, self._gradient.values
        self.matrix = self._matrix.values

    def _add_product(self, rows: Ints, coefficients: Floats, columns: list[Ints]) -> None:
        self._residuals.add(rows, coefficients, columns, np.minimum.reduce([rows, *columns]))
        for i, column in enumerate(columns):
            self._add_slope(rows, coefficients, column, columns[:i] + columns[i + 1 :])
        for i, j in combinations(range(len(columns)), 2):
            others = [column for k, column in enumerate(columns) if k not in (i, j)]
            bend = coefficients * (1 + (columns[i] == columns[j]))
            self._add_entry(columns[i], columns[j], bend, [self._layout.size + rows, *others])

    def _add_slope(
        self, rows: Ints, coefficients: Floats, column: Ints, factors: list[Ints]
    ) -> None:
        self._add_entry(rows, column, coefficients, factors)
        own = (rows == self._layout.size) & (column < self._layout.size)
        factors = [each[own] for each in factors]
        near = np.minimum.reduce([column[own], *factors])
        self._gradient.add(column[own], coefficients[own], factors, near)

    def _add_entry(self, i: Ints, j: Ints, coefficients: Floats, factors: list[Ints]) -> None:
        """The objective and the parameters have no row in the matrix, so theirs are left out."""
        own = np.maximum(i, j) < self._layout.size
        slots, near = self._layout.slot(i[own], j[own]), np.minimum(i, j)[own]
        self._matrix.add(slots, coefficients[own], [each[own] for each in factors], near)

    def evaluate(self) -> None:
        for curve, column, shape, outputs in self._curves:
            outputs[0] = curve.value(self._inputs[column], shape, NUMPY)
        self._residuals.evaluate(self._inputs)

    def differentiate(self) -> None:
        for curve, column, shape, outputs in self._curves:
            outputs[1], outputs[2] = curve.derivatives(self._inputs[column], shape)
        self._gradient.evaluate(self._inputs)
        self._matrix.evaluate(self._inputs)
