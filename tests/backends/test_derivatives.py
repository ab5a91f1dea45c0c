"""CasADi, the NumPy callbacks and the .nl file read back must be one and the same problem."""

import re

import casadi
import numpy as np
import pytest
from scipy import sparse

import valvebench
from backends.ampl_driver import nlp_function, read_nl
from backends.casadi_backend import expressions
from valvebench.spec.callbacks import Callbacks
from valvebench.spec.complementarity import penalised, relaxed
from valvebench.spec.pyomo_model import build_model, spec_indices, write_nl


def symbolic(x, f, g, point, multipliers):
    lagrangian = 0.7 * f + casadi.dot(multipliers, g)
    outputs = [f, casadi.gradient(f, x), g, casadi.jacobian(g, x), casadi.hessian(lagrangian, x)[0]]
    f, gradient, g, jacobian, hessian = casadi.Function("all", [x], outputs)(point)
    return float(f), gradient.full().ravel(), g.full().ravel(), jacobian.sparse(), hessian.sparse()


def numeric(callbacks, point, multipliers):
    n, m = len(point), len(multipliers)
    jacobian = sparse.csr_array((callbacks.jacobian(point), callbacks.jacobianstructure()), (m, n))
    values = callbacks.hessian(point, multipliers, 0.7)
    lower = sparse.csr_array((values, callbacks.hessianstructure()), (n, n))
    hessian = lower + sparse.tril(lower, -1).T
    return (
        callbacks.objective(point),
        callbacks.gradient(point),
        callbacks.constraints(point),
        jacobian,
        hessian,
    )


def assert_close(found, expected):
    """To 1e-9 of each entry, with a floor at rounding error for entries that cancel."""
    found, expected = (
        each.toarray() if sparse.issparse(each) else each for each in (found, expected)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


@pytest.fixture(params=["split", "signed", "H-W", "D-W", "C-M"])
def spec(request, devices_text, model):
    if request.param in ("split", "signed"):
        return valvebench.build_spec(valvebench.load_problem("net25", 3), request.param)
    text = devices_text.replace("H-W", request.param)
    if request.param == "C-M":
        text = re.sub(r"(?m)^(\w+ +\w+ +\w+ +\d+ +\d+) +1[0-2]0\b", r"\1 0.011", text)
    return valvebench.build_spec(valvebench.load_problem(model(text), 2), "signed")


@pytest.mark.parametrize("transform", [penalised, relaxed])
@pytest.mark.end_to_end
def test_values_and_derivatives_agree(spec, transform, tmp_path):
    spec, generator = transform(spec), np.random.default_rng(1)
    point = generator.uniform(np.maximum(spec.lower, -100), np.minimum(spec.upper, 100))
    if "flow" in spec.variables[1].name:  # reach the laminar and transitional ranges too
        point[spec.variable("flow")] *= 10 ** generator.uniform(-3, 0, spec.variable("flow").shape)
    multipliers = generator.normal(size=spec.n_constraints)
    unbounded = np.isinf(spec.row_lower) & np.isinf(spec.row_upper)  # the file leaves these out
    multipliers[unbounded] = 0

    callbacks = Callbacks(spec)
    callbacks.parameters = np.array([0.3])
    expected = f, gradient, g, jacobian, hessian = numeric(callbacks, point, multipliers)

    symbols = expressions(spec)
    fixed = (casadi.substitute(symbols[name], symbols["p"], 0.3) for name in "fg")
    for pair in zip(symbolic(symbols["x"], *fixed, point, multipliers), expected, strict=True):
        assert_close(*pair)

    pyomo = build_model(spec)
    pyomo.p[0] = 0.3
    columns, rows = spec_indices(pyomo, write_nl(pyomo, tmp_path / "problem.nl"))
    nl, _ = read_nl(tmp_path / "problem.nl")
    x = casadi.SX.sym("x", len(columns))
    found = symbolic(x, *nlp_function(nl)(x, []), point[columns], multipliers[rows])
    assert sorted(columns) == list(range(spec.n_variables))
    assert sorted(rows) == list(np.flatnonzero(~unbounded))
    assert_close(found[0], f)
    assert_close(found[1], gradient[columns])
    # The writer moves constants into the bounds, so compare the distances to them.
    assert_close(found[2] - nl.g_lb, (g - spec.row_lower)[rows])
    assert_close(found[2] - nl.g_ub, (g - spec.row_upper)[rows])
    assert_close(found[3], jacobian[rows][:, columns])
    assert_close(found[4], hessian[columns][:, columns])
    assert_close(np.array([nl.x_lb, nl.x_ub]), np.array([spec.lower, spec.upper])[:, columns])

    direction, step = generator.normal(size=len(point)), 1e-7
    ahead, behind = (numeric(callbacks, point + s * step * direction, multipliers) for s in (1, -1))
    slope = [(a - b) / (2 * step) for a, b in zip(ahead[:4], behind[:4], strict=True)]
    assert slope[0] == pytest.approx(gradient @ direction, abs=1e-4)
    assert slope[2] == pytest.approx(jacobian @ direction, rel=1e-5, abs=1e-4)
    curvature = 0.7 * slope[1] + slope[3].T @ multipliers
    assert curvature == pytest.approx(hessian @ direction, rel=1e-5, abs=1e-4)


def test_nl_keeps_the_binaries(tmp_path):
    valvebench.write("net25", 2, tmp_path / "out.nl", formulation="split")
    nl, _ = read_nl(tmp_path / "out.nl")
    assert (len(nl.x), sum(nl.discrete), len(nl.g)) == (2378, 74, 4118)
