"""Our sparse LU against SciPy's dense algebra."""

import numpy as np
import pytest
from scipy import linalg

from valvebench.hydraulics import sparse_lu


@pytest.mark.parametrize("size", [2, 7, 40, 600])
@pytest.mark.parametrize("seed", range(3))
def test_solves_and_the_inverse_are_scipys(size, seed):
    chance = np.random.default_rng([size, seed])
    edges = np.unique(np.sort(chance.integers(size, size=(2 * size, 2)), axis=1), axis=0)
    edges = edges[edges[:, 0] < edges[:, 1]]
    place = sparse_lu.elimination_order(size, *edges.T)
    low, high = np.sort(place[edges], axis=1).T
    assert sorted(place) == list(range(size))

    # Unsymmetric, and dominant on its diagonal, as a network's matrix is.
    matrix = np.zeros((size, size))
    matrix[high, low], matrix[low, high] = -(10 ** chance.uniform(-2, 2, (2, len(low))))
    matrix += np.diag(0.1 - matrix.sum(axis=1))
    pattern, entries = sparse_lu.analyse(size, low, high)
    factors, inverse = sparse_lu.new_factors(pattern), sparse_lu.new_factors(pattern)
    factors.diagonal[:] = matrix.diagonal()
    factors.lower[entries], factors.upper[entries] = matrix[high, low], matrix[low, high]
    sparse_lu.factorise(pattern, factors)

    right = chance.normal(size=size)
    for solve, dense in (
        (sparse_lu.substitute, matrix),
        (sparse_lu.substitute_transposed, matrix.T),
    ):
        solve(pattern, factors, x := right.copy())
        assert x == pytest.approx(linalg.solve(dense, right), rel=1e-7, abs=1e-9)
    sparse_lu.invert(pattern, factors, inverse)
    theirs = linalg.inv(matrix)
    assert inverse.diagonal == pytest.approx(theirs.diagonal())
    assert inverse.lower[entries] == pytest.approx(theirs[high, low])
    assert inverse.upper[entries] == pytest.approx(theirs[low, high])
