"""Pairs, their treatments, and the schedules that solve `paired` with no help."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import valvebench
from valvebench.backends.casadi_backend import CasadiSolver
from valvebench.common.errors import Unsupported
from valvebench.methods.method import METHODS, Method
from valvebench.methods.rounds import NLP_SETTINGS, Rounds
from valvebench.spec.backend import BACKENDS, Point, Request
from valvebench.spec.callbacks import Callbacks
from valvebench.spec.complementarity import TREATMENTS, penalised
from valvebench.spec.formulation import FORMULATIONS, Model
from valvebench.spec.pyomo_model import build_model
from valvebench.spec.spec import OBJECTIVE, SpecBuilder, names_of

UNAIDED = ["penalty", "relaxation"]
USUAL = [name for name in TREATMENTS if name != "none"]
NET25 = {"formulation": "paired", "step": "12h"}


@pytest.fixture(scope="module")
def best(solve):
    return solve("net25", 2, step="12h")


def toy():
    """The point nearest to (1, 2) with x·(y − 0.5) = 0, which is (0, 2)."""
    builder = SpecBuilder()
    x, y = builder.variables("point", [0, 0.5], 9)
    builder.add(OBJECTIVE, 1, [x, y], [x, y])
    builder.add(OBJECTIVE, [-2, -4], [x, y])
    builder.pairs("either", ([x], 1, 0), ([y], 1, -0.5))
    return builder.spec


@pytest.mark.parametrize("name", USUAL)
def test_a_treatment_solves_any_specs_pairs(name):
    treatment = TREATMENTS[name]
    spec = treatment.apply(toy())
    solver, x = BACKENDS["casadi"].compile(spec, True), np.ones(spec.n_variables)
    for tightness in (0.1, 1, 1e2, 1e4):
        parameter = tightness if treatment.parameter == "weight" else 1 / tightness
        request = Request(Point(x), [parameter], spec.lower, spec.upper, {"print_level": 0})
        x = solver.solve(request).point.x
    assert not spec.pairs and x[:2] == pytest.approx([0, 2], abs=1e-3)


def test_a_penalty_is_the_sum_of_the_products():
    treated, plain, x = (
        Callbacks(penalised(toy())),
        Callbacks(replace(toy(), pairs=())),
        np.array([3.0, 2.5]),
    )
    treated.parameters = np.array([10.0])
    assert treated.objective(x) - plain.objective(x) == pytest.approx(10 * 3 * 2)


def test_the_last_solve_holds_each_pairs_smaller_side_unless_told_otherwise():
    (branch,) = Model(toy(), None, None).branches_near(np.array([3.0, 0.6]))
    assert (branch.lower.tolist(), branch.upper.tolist()) == ([0, 0.5], [9, 0.5])


def test_a_side_that_could_be_negative_is_refused():
    builder = SpecBuilder()
    x, y = builder.variables("point", [0, 0], 9)
    with pytest.raises(ValueError, match="under zero"):
        builder.pairs("either", (x, -1, 1), (y, 1, 0))


@pytest.mark.parametrize("method", UNAIDED)
@pytest.mark.end_to_end
def test_the_ipopt_backends_agree(solve, best, method):
    names = "casadi", "cyipopt", "pyomo", "bonmin"
    results = [
        solve("net25", 2, method=method, backend=name, restarts=0, **NET25) for name in names
    ]
    assert {each.status for each in results} == {"solved"}
    assert [each.azp for each in results] == pytest.approx([results[0].azp] * 4, abs=1e-3)
    assert results[0].azp < best.azp + 0.3


@pytest.mark.parametrize(
    "settings",
    [
        {"hessian": "lbfgs"},
        {"headloss": "exact"},
        {"backend": "uno", "duration": 1, "candidates": "1,11,21,8"},
        {"method": "interior-penalty"},
        {"method": "interior-penalty", "rule": "dynamic"},
        {"method": "interior-penalty", "treatment": "elastic"},
        {"method": "pen-plus"},
        {"method": "rel-plus"},
        {"warm_start": "primal-dual"},
        {"trace": True, "treatment": "smoothing"},
        *({"method": method, "treatment": name} for method in UNAIDED for name in USUAL),
        *(
            {"formulation": "signed", "treatment": name, "safe_rounding": True}
            for name in USUAL[1:]
        ),
    ],
    ids=str,
)
def test_each_choice_finds_a_good_design(solve, settings):
    result = solve("net25", 2, **{"method": "pen2", **NET25, **settings})
    assert result.status == "solved" and result.azp < result.azp_without_valves - 4


@pytest.mark.parametrize("method", UNAIDED)
def test_it_takes_devices_candidates_and_fixed_valves(solve, model, devices_text, method):
    path, given = model(devices_text), {"method": method, "formulation": "paired"}
    result = solve(path, 2, **given)
    assert result.status == "solved" and result.azp < result.azp_without_valves - 1
    chosen = solve("net25", 2, candidates="1,21,8", fix="11:13", step="12h", **given)
    assert {valve.link for valve in chosen.valves} in ({"11", x} for x in ("1", "21", "8"))


def test_a_valve_may_turn_a_flow(solve):
    result = solve("nytun_v3_t1", method="relaxation", formulation="paired")
    problem = valvebench.load_problem("nytun_v3_t1")
    signs = (result.solution.placement[0] - result.solution.placement[1]) * problem.baseline.flow
    assert result.azp == pytest.approx(40.471, abs=0.01) and (signs < 0).any()


def test_the_schedule_is_scaled_and_keeps_its_sense(solve):
    problem = valvebench.load_problem("net25", 2, step="12h")
    spare = (problem.baseline.head - problem.limits.head_min).mean(axis=0) @ problem.weights
    rhos = [x.parameter for x in solve("net25", 2, alpha=0.1, beta=2, **NET25).rounds]
    assert rhos[:3] == pytest.approx([0.01, 0.02, 0.04])
    bounds = [x.parameter for x in solve("net25", 2, factor=0.2, **NET25).rounds]
    assert bounds[:2] == pytest.approx([spare, 0.2 * spare])


@pytest.mark.end_to_end
def test_a_restart_goes_on_from_the_design_and_never_loses_it(solve):
    given = {"method": "penalty", "formulation": "paired"}
    once, twice = (solve("balerma_v3_t1", restarts=n, **given) for n in (0, None))
    first = len(once.rounds)
    assert twice.rounds[first].parameter == pytest.approx(0.3 * once.rounds[0].parameter)
    assert twice.status == "solved" and twice.azp < once.azp - 0.1
    with pytest.raises(Unsupported, match="restarts needs pairs"):
        solve("net25", 1, method="pen2", restarts=1)


@pytest.mark.parametrize("method", UNAIDED)
def test_nothing_is_gained_without_the_solver(solve, method):
    for network, valves in (("net25", 2), ("fossolo", 3)):
        given = {"method": method, "formulation": "paired", "duration": 1}
        result = solve(network, valves, options={"max_iter": 0}, **given)
        assert result.iterations == 0 and result.status != "solved"
        assert result.azp is None or result.azp > result.azp_without_valves - 1e-3


@pytest.mark.end_to_end
def test_the_unaided_methods_load_no_aid():
    script = (
        "import sys; from valvebench.solving.resolve import resolve\n"
        "from valvebench.solving.execute import execute\n"
        f"for method in {UNAIDED}:\n"
        "    given = {'valves': 2, 'duration': 1, 'method': method, 'formulation': 'paired'}\n"
        "    assert execute(resolve('net25', given)).status == 'solved'\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "paired" in loaded and not re.search(r"setpoints|\.search\.|safeguards\.passes", loaded)


def test_a_run_that_is_short_of_time_still_fixes_its_valves(solve, monkeypatch):
    monkeypatch.setattr("valvebench.methods.rounds._FOR_THE_LAST", 1)
    result = solve("net25", 2, method="penalty", time_limit=60, **NET25)
    assert (result.status, result.verified, len(result.rounds)) == ("time_limit", True, 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "bonmin"}, "cannot solve pairs"),
        ({"method": "penalty", "treatment": "sholtes"}, "did you mean 'scholtes'"),
        ({"method": "interior-penalty", "treatment": "scholtes"}, "needs a weight"),
    ],
)
def test_what_cannot_work_is_refused(solve, settings, message):
    with pytest.raises(valvebench.InputError, match=message):
        solve("net25", 2, **NET25, **settings)


def test_a_plug_in_with_the_plain_settings_gets_its_rounds(solve, monkeypatch):
    def schedule(run, transform=penalised):
        sequence, rho = Rounds(run, transform), 0.01
        while not run.rounds or not sequence.is_over():
            sequence.solve(rho := 4 * rho)
        return sequence.finish()

    mine = Method("mine", schedule, NLP_SETTINGS)
    monkeypatch.setattr("valvebench.methods.presets.PEN2", mine)
    result = solve("net25", 2, method="pen2", **NET25)
    assert METHODS["pen2"] is mine and result.status == "solved" and len(result.rounds) > 2
    untreated = replace(mine, solve=lambda run: schedule(run, lambda spec: spec))
    monkeypatch.setattr("valvebench.methods.presets.PEN2", untreated)
    with pytest.raises(Unsupported, match="does not treat"):
        solve("net25", 2, method="pen2", **NET25)


@pytest.mark.parametrize("method", UNAIDED)
def test_the_plain_method_solves_a_real_network(solve, method):
    result = solve("fossolo_v3_t1", method=method)
    assert (result.status, result.settings["formulation"]) == ("solved", "paired")
    assert result.azp < result.azp_without_valves - 15


def test_the_docs_plug_in_is_the_built_in_penalty(solve, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/solvers.md").read_text("utf-8")
    exec(
        next(x for x in re.findall(r"```python\n(.*?)```", page, re.S) if "MINE" in x), names := {}
    )
    monkeypatch.setattr("valvebench.methods.presets.PEN2", names["MINE"])
    ours, theirs = (solve("balerma_v3_t1", method=name) for name in ("penalty", "pen2"))
    assert (theirs.iterations, theirs.azp) == (ours.iterations, ours.azp)
    assert theirs.settings["restarts"] == ours.settings["restarts"] == 3


def test_a_seed_permutes_the_problem_that_the_backend_gets(solve, monkeypatch):
    real, specs = CasadiSolver.__init__, []
    monkeypatch.setattr(CasadiSolver, "__init__", lambda *x: specs.append(x[1]) or real(*x))
    azps = [solve("nytun_v2_t1", method="penalty", seed=seed).azp for seed in (0, 1, 2, 1)]
    assert len({spec.content_hash for spec in specs}) == 3
    assert azps == pytest.approx([azps[0]] * 4, abs=1e-4)


def test_bonmin_goes_on_from_a_capped_round(solve):
    given = {"method": "penalty", "restarts": 0, "options": {"max_iter": 20}, "max_rounds": 1}
    ours, bonmins = (
        solve("nytun_v3_t1", backend=x, **given).rounds[0] for x in ("casadi", "bonmin")
    )
    assert ours.iterations == 20 and bonmins.objective == pytest.approx(ours.objective, abs=1e-4)


def test_no_compiled_form_drops_a_pair():
    spec = valvebench.build_spec(valvebench.load_problem("nytun_v2_t1"), "paired")
    assert len(build_model(spec).pair) == spec.size()["pairs"]
    for name in ("casadi", "cyipopt", "pyomo", "uno", "scip"):
        with pytest.raises(valvebench.InputError, match="cannot take complementarity pairs"):
            BACKENDS[name].compile(spec, True)


def test_a_last_solve_that_the_verifier_rejects_is_refined(solve):
    assert solve("net3_v2_t3", method="penalty", restarts=0).status == "solved"


@pytest.mark.end_to_end
def test_a_report_says_when_the_solver_adds_nothing(command, undrawn):
    Path("s.toml").write_text(
        'seeds = 2\n[[problems]]\nnetwork = "net25"\nvalves = 1\nduration = 1\n'
        '[[solvers]]\nname = "alone"\nmethod = "penalty"\nformulation = "paired"\n'
        '[[solvers]]\nname = "helped"\nmethod = "pen2"\nstart = "search"\nsafe_rounding = true\n'
    )
    runs = valvebench.run("s.toml", "s").dropna(subset="azp_no_iterations").set_index("solver")
    assert runs.seed.tolist() == [0, 0] and len(valvebench.load_results("s")) == 4
    alone = runs.loc["alone"]
    assert alone.azp_no_iterations == pytest.approx(alone.azp_without_valves, abs=1e-3)
    assert alone.azp < alone.azp_no_penalty - 1
    command("report", "s/results.csv", "--out", "again")
    for folder in ("s", "again"):
        text = Path(folder, "report.md").read_text("utf-8")
        assert "The solver adds nothing to helped." in text


def test_the_nl_file_has_real_complementarity_constraints(command, solve):
    flags = "net25", "--valves", 1, "--duration", 1, "--formulation", "paired"
    assert "74 pairs" in command("write", *flags, "p.nl")[1]
    lines, names = Path("p.nl").read_text().splitlines(), Path("p.col").read_text().split()
    rows = Path("p.row").read_text().split()
    ranges = lines[lines.index("r") + 1 :][: len(rows) - 1]
    paired = {
        row: names[int(x.split()[2]) - 1]
        for row, x in zip(rows, ranges, strict=False)
        if x[0] == "5"
    }
    assert len(paired) == 74 == sum(map(int, lines[2].split()[2:4]))
    assert all(name == row.replace("needs_a_valve", "valve_loss") for row, name in paired.items())

    found, problem = solve("net25", 1, duration=1), valvebench.load_problem("net25", 1, duration=1)
    model = FORMULATIONS["paired"].model(problem, True, {})
    values = zip(names_of(model.spec.variables), model.encode(found.solution).tolist(), strict=True)
    Path("p.sol").write_text("".join(f"{name} {value}\n" for name, value in values))
    assert f"{found.azp:.3f} m" in command("verify", *flags, "p.sol")[1]
