"""The stepwise solver's parts against dense algebra, and the whole against the judges."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import valvebench as vb
from valvebench.backends.stepwise import newton
from valvebench.backends.stepwise.backend import StepwiseSolver
from valvebench.backends.stepwise.functions import Functions
from valvebench.backends.stepwise.layout import StepLayout
from valvebench.backends.stepwise.ldl import BlockLdl
from valvebench.spec.backend import Point, Request
from valvebench.spec.complementarity import TREATMENTS
from valvebench.spec.forms import Forms
from valvebench.spec.permutation import Permutation
from valvebench.spec.spec import OBJECTIVE, SpecBuilder, steps_of

SMOOTH = "sum-penalty", "sum-bound", "scholtes", "elastic", "smoothing"


@pytest.mark.parametrize("blocks", [1, 3, 8, 11])
def test_the_factors_solve_each_block_and_give_its_inertia(blocks):
    chance, order = np.random.default_rng(blocks), 40
    a, b = chance.integers(order, size=(2, 70))
    ldl = BlockLdl(order, a, b, blocks)
    dense, matrix, diagonal = np.zeros((ldl.size,) * 2), np.zeros(ldl.entries), np.ones(ldl.size)
    for block in range(blocks):
        i, j = ldl.place(a[a != b], block), ldl.place(b[a != b], block)
        np.add.at(matrix, ldl.slot(i, j), values := chance.normal(size=len(i)))
        np.add.at(dense, (np.r_[i, j], np.r_[j, i]), np.r_[values, values])
        diagonal[ldl.place(np.arange(order), block)] = chance.choice([-3, 3], order)
    whole, x = dense + np.diag(diagonal), chance.normal(size=ldl.size)
    assert ldl.factor(matrix, diagonal) == (np.linalg.eigvalsh(whole) < 0).sum()
    ldl.solve(solved := whole @ x)
    ldl.subtract_product(product := np.zeros(ldl.size), matrix, x)
    assert solved == pytest.approx(x, abs=1e-6) and -product == pytest.approx(dense @ x)
    assert ldl.factor(0 * matrix, 0 * diagonal) == -1


def treated(treatment, formulation="paired", steps=6, seed=0):
    problem = vb.load_problem("net25", 2, duration=steps, candidates="1,11,21,8")
    spec = TREATMENTS[treatment].apply(vb.build_spec(problem, formulation))
    return Permutation(spec, seed).spec


@pytest.mark.parametrize("treatment", SMOOTH)
@pytest.mark.parametrize(("formulation", "steps"), [("paired", 6), ("signed", 2), ("split", 1)])
def test_the_newton_step_is_that_of_the_whole_system(treatment, formulation, steps, monkeypatch):
    monkeypatch.setattr(newton, "_CG_TOLERANCE", 1e-12)
    spec, chance = treated(treatment, formulation, steps, seed=2), np.random.default_rng(0)
    forms, layout, n = Forms(spec, parameters=[0.3]), StepLayout(spec), spec.n_variables
    assert layout.has_shared == (steps > 1) and layout.shared.size < 100
    x, y = chance.uniform(0.1, 0.9, n), chance.normal(0, 0.01, spec.n_constraints)
    functions, (columns, rows) = Functions(spec, layout), np.split(layout.places, [n])
    functions.v[columns], functions.y[rows], functions.y[-1], functions.parameters[:] = x, y, 1, 0.3
    functions.evaluate()
    functions.differentiate()
    assert functions.residuals[[*rows, -1]] == pytest.approx(
        [*forms.constraints(x), forms.objective(x)]
    )
    assert functions.gradient[columns] == pytest.approx(forms.gradient(x))

    system = newton.NewtonSystem(layout, functions.matrix)
    system.diagonal[:] = np.where(layout.is_row, -0.01, 50)
    jacobian, rhs, step = forms.jacobian(x).toarray(), *np.zeros((2, layout.size))
    whole = np.block([[forms.hessian(x, y).toarray(), jacobian.T], [jacobian, np.diag(0 * y)]])
    whole += np.diag(system.diagonal[layout.places])
    rhs[layout.places] = chance.normal(size=len(whole))
    assert system.factor()
    system.solve(rhs, step, refines=True)
    assert step[layout.places] == pytest.approx(
        np.linalg.solve(whole, rhs[layout.places]), abs=1e-6
    )


def test_a_permutation_keeps_each_variables_step():
    spec = treated("smoothing")
    order = Permutation(spec, 1)
    assert (steps_of(order.spec.variables) == steps_of(spec.variables)[order.columns]).all()
    assert set(steps_of(spec.variables)[spec.variable("valve")]) == {-1}
    assert steps_of(spec.variables)[spec.variable("flow")][:, 0].tolist() == list(range(6))


def test_steps_that_are_joined_are_factored_as_one():
    builder = SpecBuilder(replace(treated("sum-penalty"), parameters=()))
    builder.add(OBJECTIVE, 1, *builder.spec.variable("pressure")[:2, 0])
    assert not StepLayout(builder.spec).has_shared


@pytest.mark.parametrize("treatment", SMOOTH)
def test_any_treatment_finds_ipopts_design(solve, treatment):
    method = "penalty" if TREATMENTS[treatment].parameter == "weight" else "relaxation"
    settings = {"method": method, "treatment": treatment, "duration": 6, "restarts": 0}
    ours = solve("net25", 1, backend="stepwise", **settings)
    assert ours.status == "solved" and [valve.link for valve in ours.valves] == ["11"]
    assert ours.azp == pytest.approx(solve("net25", 1, fix="11:13", duration=6).azp, abs=2e-3)


@pytest.mark.parametrize("name", ["net25_v3_t4", "fossolo_v3_t1", "bwsn1_v2_t3", "ky14_v5_t1"])
@pytest.mark.parametrize("subproblem", ["penalty", "late", "settings"])
def test_it_passes_the_kkt_judge_with_its_own_multipliers(solve, name, subproblem):
    result = solve(name, backend="stepwise", subproblem=subproblem)
    assert result.status == "solved" and result.claimed and result.kkt.multipliers == "solver"


def test_a_seed_is_a_true_repeat_and_the_same_seed_repeats(solve):
    settings = {"backend": "stepwise", "subproblem": "late", "trace": True}
    first, again, other = (solve("net25_v3_t4", seed=seed, **settings) for seed in (1, 1, 2))
    assert first.rounds[0].trace == again.rounds[0].trace != other.rounds[0].trace
    assert len(first.rounds[0].trace) == first.iterations + 1


def hard(name):
    builder = SpecBuilder()
    (x,) = builder.variables("x", [-np.inf], np.inf)
    if name == "unbounded":
        builder.add(OBJECTIVE, -1, x, x, x)
    elif name == "contradictory":
        builder.add(builder.constraints("rows", (2,), [0, 1], [0, 1]), 1, x)
    elif name == "no real root":
        builder.add(builder.constraints("row", (1,), -1, -1), 1, x, x)
    elif name == "no gradient at the answer":
        builder.add(OBJECTIVE, 1, x)
        builder.add(builder.constraints("row", (1,), 0, 0), 1, x, x)
    elif name == "the same row twice":
        builder.add(OBJECTIVE, 1, x, x)
        builder.add(builder.constraints("rows", (2,), 2, 2), 1, x)
    elif name == "overflow":
        builder.add(builder.constraints("row", (1,), 1, 1), 5e307, x, x)
    return builder.spec


@pytest.mark.parametrize(
    ("name", "statuses"),
    [
        ("unbounded", {"failed", "iteration_limit"}),
        ("contradictory", {"infeasible"}),
        ("no real root", {"infeasible"}),
        ("no gradient at the answer", {"converged", "iteration_limit", "failed"}),
        ("the same row twice", {"converged"}),
        ("overflow", {"failed"}),
        ("nothing at all", {"converged"}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_hard_case_ends_with_a_status_and_a_finite_point(name, statuses):
    spec = hard(name)
    request = Request(Point(np.array([3.0])), [], spec.lower, spec.upper, {"max_iter": 300})
    outcome = StepwiseSolver(spec, True).solve(request)
    assert outcome.status in statuses
    assert np.isfinite(np.r_[outcome.point.x, outcome.point.rows, outcome.point.bounds]).all()


def test_an_infeasible_network_and_a_time_limit_are_statuses(solve):
    settings = {"backend": "stepwise", "duration": 6}
    impossible = solve("net25", 1, max_velocity=0.01, strict_limits=True, **settings)
    assert not impossible.claimed and not impossible.verified
    assert solve("net25", 3, time_limit=1e-6, **settings).status == "time_limit"


def test_it_uses_nothing_of_search():
    files = Path(newton.__file__).parent.glob("*.py")
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8"))))
    modules = " ".join(str(node.module) for node in nodes if isinstance(node, ast.ImportFrom))
    assert "valvebench.spec" in modules and "setpoints" not in modules and "methods" not in modules
