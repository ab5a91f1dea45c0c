"""`valvebench.load`: the compiled forms of one problem, and its judge."""

import re

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity

import valvebench as vb
from valvebench.spec.spec import OBJECTIVE, SpecBuilder, names_of
from valvebench.spec.stationarity import judge_stationarity

FORMULATIONS = "signed", "split", "paired"
KINDS = None, "penalty", "relaxation", "late", "settings"
EVERY_PROBLEM = pytest.mark.parametrize(
    ("formulation", "subproblem"), [(each, kind) for each in FORMULATIONS for kind in KINDS]
)


def loaded(formulation, subproblem, seed=0):
    """Each law of head loss is in some of them."""
    name = "net25_v2_t3_quad" if formulation == "split" else "nytun_v2_t1"
    return vb.load(name, formulation=formulation, subproblem=subproblem, seed=seed)


def inside(problem, seed):
    lower, upper = problem.lower.clip(min=-200), problem.upper.clip(max=200)
    return lower + np.random.default_rng(seed).uniform(0.1, 0.9, len(lower)) * (upper - lower)


def by_name(components):
    """Pyomo's values under the names of a `.col` or `.row` file."""
    keys = ((x, x.index() if isinstance(x.index(), tuple) else [x.index()]) for x in components)
    return {f"{x.parent_component().name}[{','.join(map(str, key))}]": x() for x, key in keys}


@EVERY_PROBLEM
@pytest.mark.parametrize("seed", [0, 1])
def test_the_four_forms_give_the_same_values(formulation, subproblem, seed, tmp_path):
    problem = loaded(formulation, subproblem, seed)
    x = inside(problem, seed)
    f, g = problem.objective(x), problem.constraints(x)
    rows = dict(zip(names_of(problem.spec.constraints), g, strict=True))

    nlp = problem.casadi()
    values = casadi.Function("values", [nlp["x"]], [nlp["f"], nlp["g"]])(x)
    assert np.r_[values[0].full()[0], values[1].full().ravel()] == pytest.approx(np.r_[f, g])

    model = problem.pyomo()
    model.x.set_values(dict(enumerate(x)), skip_validation=True)
    bodies = by_name(model.component_data_objects(pyo.Constraint, descend_into=False))
    assert model.f() == pytest.approx(f) and len(bodies) > 0.9 * len(rows)
    assert bodies == pytest.approx({name: rows[name] for name in bodies})

    ipopt = problem.cyipopt()
    for name, value in {"max_iter": 0, "print_level": 0, "sb": "yes", "bound_push": 1e-12}.items():
        ipopt.add_option(name, value)
    _, info = ipopt.solve(x)
    assert np.r_[info["obj_val"], info["g"][: len(g)]] == pytest.approx(np.r_[f, g], abs=1e-7)

    problem.write(path := tmp_path / "problem.nl")
    # CasADi's reader has no pairs, so their rows become free ones.
    path.write_text(re.sub(r"^5 \d+ \d+$", "3", path.read_text(), flags=re.M))
    columns, written = (path.with_suffix(end).read_text().split() for end in (".col", ".row"))
    named = dict(zip(names_of(problem.spec.variables), x, strict=True))
    reader = casadi.NlpBuilder()
    reader.import_nl(str(path))
    read = casadi.Function("read", [casadi.vertcat(*reader.x)], [reader.f, *reader.g])
    objective, *bodies = map(float, read([named.get(name, 0) for name in columns]))
    # The file moves a row's constant into its bounds.
    room = np.minimum(np.subtract(bodies, reader.g_lb), np.subtract(reader.g_ub, bodies))
    ours = dict(zip(rows, np.minimum(g - problem.row_lower, problem.row_upper - g), strict=True))
    theirs = {name: each for name, each in zip(written, room, strict=False) if name in ours}
    assert objective == pytest.approx(f) and len(theirs) > 0.9 * len(rows)
    assert theirs == pytest.approx({name: ours[name] for name in theirs})


@EVERY_PROBLEM
def test_the_derivatives_match_finite_differences(formulation, subproblem):
    problem, chance = loaded(formulation, subproblem), np.random.default_rng(0)
    x, y = inside(problem, 2), chance.normal(size=len(problem.row_lower))

    def pull(at):
        return problem.gradient(at) + problem.jacobian(at).T @ y

    pairs = (
        (problem.objective, problem.gradient(x)),
        (problem.constraints, problem.jacobian(x)),
        (pull, problem.hessian(x, y)),
    )
    for way in chance.normal(size=(3, len(x))):
        for function, derivative in pairs:
            difference = (function(x + 1e-6 * way) - function(x - 1e-6 * way)) / 2e-6
            assert derivative @ way == pytest.approx(difference, rel=1e-5, abs=1e-5)


def test_no_form_drops_a_pair(tmp_path):
    problem = loaded("paired", None, seed=3)
    x = inside(problem, 0)
    left, right = (side.at(x) for side in problem.pairs)
    assert len(left) == 42

    nlp = problem.casadi()
    with pytest.raises(RuntimeError, match="left"):
        casadi.nlpsol("solver", "ipopt", nlp)
    sides = casadi.Function("sides", [nlp["x"]], [nlp["left"], nlp["right"]])(x)
    assert np.hstack(sides) == pytest.approx(np.c_[left, right])

    model = problem.pyomo()
    assert model.needs_a_valve.ctype is Complementarity and len(model.needs_a_valve) == 42
    model.valve["forward", "1"].value, model.valve_loss["0:00", "forward", "1"].value = 0.25, 2
    pair = model.needs_a_valve["0:00", "forward", "1"]
    assert [pyo.value(side.args[1]) for side in pair._args] == [0.75, 2]

    ipopt = problem.cyipopt()
    ipopt.add_option("max_iter", 0)
    assert ipopt.solve(x)[1]["g"][-42:] == pytest.approx(left * right, abs=1e-6)

    problem.write(tmp_path / "mpcc.nl")
    assert (tmp_path / "mpcc.nl").read_text().splitlines()[2].split()[2] == "42"


def test_write_replaces_no_file_of_the_users(tmp_path):
    (tmp_path / "late.col").write_text("mine")
    with pytest.raises(vb.InputError, match=r"late\.col"):
        loaded("paired", "late").write(tmp_path / "late.nl")
    assert [path.name for path in tmp_path.iterdir()] == ["late.col"]


def solved(problem):
    ipopt = problem.cyipopt()
    for name, value in {"tol": 1e-9, "bound_relax_factor": 1e-10, "print_level": 0}.items():
        ipopt.add_option(name, value)
    return ipopt.solve(problem.x0)


@pytest.mark.parametrize("seed", [0, 5])
def test_the_judge_passes_an_answer_and_says_why_it_fails_others(seed):
    problem = vb.load("fossolo_v3_t1", subproblem="settings", seed=seed)
    x, info = solved(problem)
    assert isinstance(result := problem.judge(x), vb.Result) and result.verified
    assert problem.judge(x, info["mult_g"]).kkt.multipliers == "solver"
    wrong = {
        "feasibility is off": (x + 1e-4 * (np.arange(len(x)) == 7),),
        "stationarity is off": (x, 2 * info["mult_g"]),
        f"has {len(x) - 1} variables, where the problem has {len(x)}": (x[1:],),
        "variables have nan at index 3": (np.where(np.arange(len(x)) == 3, np.nan, x),),
        "has 1 multipliers": (x, [1.0]),
        "has 0 variables": (None,),
        "could not convert": ("x",),
    }
    for reason, answer in wrong.items():
        result = problem.judge(*answer)
        assert (result.status, result.verified) == ("failed", False) and reason in result.message


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_the_verifier_judges_a_whole_problem(formulation):
    problem = loaded(formulation, None, seed=1)
    result = problem.judge(problem.x0)
    assert result.verified and result.azp == pytest.approx(result.azp_without_valves)
    lowered = problem.x0.copy()
    lowered[problem.spec.variable("pressure")[0, 4]] -= 0.1
    assert "energy balance is off" in problem.judge(lowered).message
    assert "nan" in problem.judge(problem.x0 * np.nan).message


def textbook(linear, square=0):
    """Minimise linear·(a, b) + square·(a² + b²), with 0 ≤ a ⊥ b ≥ 0."""
    builder = SpecBuilder()
    sides = builder.variables("sides", np.zeros(2), np.inf)
    builder.add(OBJECTIVE, linear, sides)
    builder.add(OBJECTIVE, square, sides, sides)
    builder.pairs("pair", (sides[:1], 1, 0), (sides[1:], 1, 0))
    return builder.spec


def scheel_and_scholtes():
    """Minimise a + b − c, with c ≤ 4a and c ≤ 4b. Its minimum, 0, is not strongly stationary."""
    builder = SpecBuilder(textbook([1, 1]))
    c = builder.variables("c", [-np.inf], np.inf)
    builder.add(OBJECTIVE, -1, c)
    rows = builder.constraints("under", (2,), upper=0)
    builder.add(rows, 1, c)
    builder.add(rows, -4, [0, 1])
    return builder.spec


@pytest.mark.parametrize(
    ("spec", "x", "kind"),
    [
        (textbook([1, 1]), [0, 0], "strong"),
        (textbook([-2, -2], 1), [1, 0], "strong"),  # (a − 1)² + (b − 1)², at a minimum
        (textbook([-2, -2], 1), [0, 0], "weak"),  # and at its local maximum
        (textbook([-2, -2], 1), [1e-7, 1e-8], "weak"),
        (textbook([-2, 0], 1), [0, 0], "weak"),
        (textbook([-2, -2], 1), [0.5, 0], "none"),
        (textbook([-2, -2], 1), [1, 1], "none"),  # stationary only without the pair
        (scheel_and_scholtes(), [0, 0, 0], "weak"),
        (scheel_and_scholtes(), [0, 0, 1], "none"),
    ],
)
def test_stationarity_of_textbook_points(spec, x, kind):
    found = judge_stationarity(spec, np.array(x, float))
    assert found.kind == kind
    assert kind != "weak" or found.strong > 0.1


def test_pounce_takes_the_pairs_and_ipopt_is_refused(solve):
    result = solve("nytun_v2_t1", method="mpcc")
    assert result.status == "solved" and result.azp < result.azp_without_valves - 10
    assert result.mpcc.kind == "strong" and result.mpcc.complementarity < 1e-6
    for backend in ("casadi", "pyomo", "bonmin"):
        with pytest.raises(vb.InputError, match="needs complementarity constraints"):
            solve("nytun_v2_t1", method="mpcc", backend=backend)
