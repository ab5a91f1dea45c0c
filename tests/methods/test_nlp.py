"""One subproblem, one judge. Each promise is tried where it should say no."""

import hashlib
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import valvebench
from valvebench.analysis.best_known import best_local
from valvebench.backends import ampl_driver
from valvebench.backends.casadi_backend import CasadiSolver
from valvebench.methods.subproblems import SUBPROBLEMS, stored_design
from valvebench.networks.instances import select
from valvebench.problem import stored_designs
from valvebench.spec import conformance
from valvebench.spec.backend import Outcome, Point
from valvebench.spec.kkt import judge_point

NAME = "nytun_v3_t1"
DESIGNS_SHA256 = {
    "v1": "ac9406c646267dda46de5f31546af820cb421f5cf4cb1c48dcac58c09097d39b",
    "v2": "5a86d9e96040d93c74f9aa23adf076b26da8a1657bcc74f3765ea4ebf25f7094",
    "v3": "53e1023bdeafaa8362d5dce222c0290e7d7b3e3c1517aaef69e5b37e12b224c0",
}
TOLERANCES = ("tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol")
every = pytest.mark.parametrize("subproblem", SUBPROBLEMS)


@pytest.mark.parametrize(
    ("x", "rows", "bounds", "expected"),
    [
        ([2, 2, 1], [-0.5], [0, 0, 0.8], (0, 0, 0)),
        ([2, 1.9, 1], [-0.5], [0, 0, 0.8], (0.2, 0.05, 0)),
        ([2, 2, 1.1], [-0.5], [0, 0, 0.6], (0.1, 0, 0)),
        ([2, 2, 0.9], [-0.5], [0, 0, 1.0], (0, 0, 0.1)),
        ([4, 4, 1], [-0.25], [0, 0, 0.8], (0, 0, 3)),
        ([2, 2, 1], [0.4], [0, 0, 0.8], (0, 1, 0)),  # of a bound that the row lacks
        ([2, 2, 1], [-0.5], None, (0, 0, 0)),
    ],
)
def test_residuals_worked_out_by_hand(x, rows, bounds, expected):
    """Minimise x + y + z² − 2.8z, with x·y ≥ 4 and z ≤ 1."""
    point = Point(np.array(x, float), np.array(rows), bounds and np.array(bounds))
    found = judge_point(conformance._spec(), [1], point)
    assert tuple(found.residuals.values()) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("x", "passes"), [([2, 2, 1], True), ([1, 4, 1], False), ([2, 2, 0], False)]
)
def test_fitted_multipliers_pass_only_a_solution(x, passes):
    found = judge_point(conformance._spec(), [1], Point(np.array(x, float)))
    assert (found.multipliers, not found.failures) == ("least-squares", passes)


@pytest.mark.parametrize("rows", [None, np.array([-0.5])])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_point_that_is_no_number_fails(bad, rows):
    assert judge_point(conformance._spec(), [1], Point(np.array([bad, 2, 1]), rows)).failures


@every
@pytest.mark.parametrize("instance", [NAME, "net25_v2_t3_quad", "ky3_v3_t1"])
def test_a_solver_that_hands_back_its_start_is_caught(solve, monkeypatch, instance, subproblem):
    idle = lambda _, request: Outcome("converged", "Optimal", request.start, 1, 0.1, "Idle 1")  # noqa: E731
    monkeypatch.setattr(CasadiSolver, "__init__", lambda *_: None)
    monkeypatch.setattr(CasadiSolver, "solve", idle)
    result = solve(instance, subproblem=subproblem)
    assert (result.status, result.claimed, result.verified) == ("failed", True, False)
    assert "claims success, but" in result.message


@every
def test_ipopt_with_no_accuracy_is_caught(solve, subproblem):
    result = solve(NAME, subproblem=subproblem, options=dict.fromkeys(TOLERANCES, 1e9))
    assert (result.status, result.claimed) == ("failed", True)
    assert " tol=1e+09" in result.stopping_rule


@every
@pytest.mark.parametrize("residual", [1e-3, 1e-7])
def test_our_residuals_are_ipopts_unscaled_ones(solve, tmp_path, subproblem, residual):
    """With no relaxed bounds, as IPOPT measures its residuals from those."""
    options = dict.fromkeys(TOLERANCES, residual) | {"bound_relax_factor": 0}
    options["output_file"] = str(log := tmp_path / "log.txt")
    kkt = solve("fossolo_v3_t1", subproblem=subproblem, options=options).kkt
    theirs = dict(re.findall(r"^(\w[\w ]+)\.*: +\S+ +(\S+)$", log.read_text(), re.M))
    assert kkt.objective == pytest.approx(float(theirs["Objective"]), rel=1e-12)
    assert kkt.complementarity == pytest.approx(float(theirs["Complementarity"]), rel=0.1)
    # IPOPT's also count the slack variable that it adds to each inequality.
    for name, ours in (
        ("Constraint violation", kkt.feasibility),
        ("Dual infeasibility", kkt.stationarity),
    ):
        assert ours == pytest.approx(float(theirs[name]), rel=0.1, abs=residual / 100)


@pytest.mark.parametrize("backend", ["casadi", "cyipopt", "pyomo", "bonmin", "uno", "pounce"])
def test_every_backend_solves_and_counts(solve, backend):
    result = solve(NAME, subproblem="relaxation", backend=backend)
    assert (result.status, result.azp, result.valves) == ("solved", None, ())
    assert result.iterations > 5 and "=1e-07" in result.stopping_rule
    assert result.kkt.objective_per_step == pytest.approx(
        best_local()[NAME]["relaxation"], abs=1e-3
    )
    assert result.kkt.multipliers == ("least-squares" if backend == "bonmin" else "solver")


def test_an_answer_is_solved_whatever_its_solver_says(solve, monkeypatch):
    real = CasadiSolver.solve
    modest = lambda *given: replace(real(*given), status="iteration_limit")  # noqa: E731
    monkeypatch.setattr(CasadiSolver, "solve", modest)
    result = solve(NAME, subproblem="settings")
    assert (result.status, result.claimed) == ("solved", False)


def test_a_seed_changes_the_order_and_nothing_else(solve):
    first, other = (solve(NAME, subproblem="late", seed=seed).kkt for seed in (0, 7))
    assert other.objective == pytest.approx(first.objective, abs=1e-6) and not other.failures
    assert other.checksum == first.checksum


def test_multipliers_of_the_other_sign_are_named_and_no_false_claim(solve, monkeypatch):
    def negating(solver, request):
        point = (outcome := real(solver, request)).point
        return replace(outcome, point=Point(point.x, -point.rows, -point.bounds))

    real = CasadiSolver.solve
    monkeypatch.setattr(CasadiSolver, "solve", negating)
    result = solve(NAME, subproblem="settings")
    assert (result.status, result.kkt.multipliers) == ("solved", "negated")
    assert "opposite sign" in result.message
    careless = solve(NAME, subproblem="settings", options=dict.fromkeys(TOLERANCES, 1e9))
    assert careless.status == "failed"


def test_write_and_verify_take_a_subproblem(command):
    flags = NAME, "--subproblem", "late"
    assert (
        command("write", *flags, "p.nl")[0] == command("instances", "export", NAME, "lib")[0] == 0
    )
    assert Path("p.nl").read_bytes() == Path(f"lib/{NAME}_late.nl").read_bytes()
    for options, status, words in (("max_iter=9", 1, "is off by"), ("tol=1e-9", 0, "44.4362 m")):
        ampl_driver.main(["ipopt", "p.nl", "-AMPL", "bound_relax_factor=0", options])
        verdict = command("verify", *flags, "p.sol")
        assert verdict[0] == status and words in verdict[1]


def test_every_program_is_given_the_exported_file(solve, tmp_path):
    valvebench.export_instances(NAME, tmp_path)
    for version in ("Ipopt 3.14.19", "Other 1.0"):
        script = f'[ "$1" = -v ] && echo {version} && exit\ncp problem.nl {tmp_path}/seen; exit 1'
        (program := tmp_path / version[:5]).write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
        for subproblem in SUBPROBLEMS:
            with pytest.raises(ChildProcessError):
                solve(NAME, subproblem=subproblem, program=str(program))
            exported = tmp_path / f"{NAME}_{subproblem}.nl"
            assert (tmp_path / "seen").read_bytes() == exported.read_bytes()


@pytest.mark.parametrize("version", DESIGNS_SHA256)
def test_the_released_designs_never_change(version):
    table = {each.name: stored_designs._by_instance()[each.name] for each in select(version)}
    assert hashlib.sha256(json.dumps(table).encode()).hexdigest() == DESIGNS_SHA256[version]
    assert all(len(best_local()[each.name]) >= 3 for each in select("v1/small"))


def test_a_stored_design_is_a_good_one_and_only_for_its_instance():
    problem = valvebench.load_problem("net25_v3_t4")
    assert problem.azp(stored_design(problem).state(problem, 1).head) == pytest.approx(
        31.878, abs=2e-3
    )
    assert stored_design(valvebench.load_problem("net25", 3, step="6h", min_pressure=29)) is None


@pytest.mark.parametrize("formulation", ["paired", "signed"])
def test_any_other_problem_takes_its_design_from_search(solve, formulation):
    result = solve("net25", 1, duration=2, subproblem="settings", formulation=formulation)
    assert result.status == "solved"
    assert result.kkt.objective_per_step == pytest.approx(
        solve("net25", 1, duration=2).azp, abs=1e-3
    )


def test_the_command_shows_the_residuals(command):
    status, out, _ = command("solve", NAME, "--method", "nlp", "--subproblem", "settings")
    assert status == 0 and "stationarity" in out and "best known local optimum is 40.47" in out
    status, out, _ = command(
        "solve", NAME, "--subproblem", "late", "--option", "max_iter=2", "--json"
    )
    found = json.loads(out)
    assert (status, found["status"]) == (1, "iteration_limit") and found["kkt"][
        "stationarity"
    ] > 1e-6


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((NAME, "--subproblem", "lat"), "did you mean 'late'"),
        ((NAME, "--subproblem", "late", "--method", "pen2"), "pen2 takes no subproblem"),
        ((NAME, "--method", "nlp", "--export", "out.inp"), "gives no design"),
        ((NAME, "--method", "nlp", "--reduce"), "takes no reduce"),
        (("net25", "--method", "nlp", "--valves", "1..2"), "range of valve counts"),
        (("net25", "--method", "nlp", "--valves", "0"), "at least one valve"),
    ],
)
def test_bad_input(command, arguments, words):
    status, _, err = command("solve", *arguments)
    assert status == 2 and words in err and not Path("out.inp").exists()
