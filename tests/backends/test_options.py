"""A solver gets the options that the user gave, and no others."""

import re
from pathlib import Path

import pytest

import valvebench
from backends import ipopt_log

LATE = {"network": "nytun_v3_t1", "subproblem": "late"}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("backend", ["casadi", "pounce"])
@pytest.mark.parametrize("hessian", ["exact", "lbfgs"])
@pytest.mark.end_to_end
def test_the_hessian_leaves_the_barrier_rule_alone(solve, backend, hessian):
    def iterations(**options):
        given = {"subproblem": "settings", "backend": backend, "hessian": hessian}
        return solve("nytun_v3_t1", options=options, **given).iterations

    assert iterations() == iterations(mu_strategy="monotone") != iterations(mu_strategy="adaptive")


def test_lbfgs_is_one_algorithm_on_every_backend(solve):
    given = {"subproblem": "relaxation", "hessian": "lbfgs"}
    names = "casadi", "cyipopt", "pyomo", "bonmin"
    counts = [solve("nytun_v3_t1", backend=name, **given).iterations for name in names]
    assert counts == pytest.approx([counts[0]] * 4, rel=0.05)


def test_on_split_the_hessian_changes_no_other_option(solve):
    given = {"method": "pen2", "formulation": "split", "duration": 1}
    rules = {solve("net25", 1, hessian=x, **given).stopping_rule for x in ("exact", "lbfgs")}
    assert len(rules) == 1


@pytest.mark.parametrize("backend", ["casadi", "cyipopt", "pyomo", "pounce"])
def test_no_backend_takes_options_from_the_folder_or_the_shell(solve, monkeypatch, backend):
    Path("ipopt.opt").write_text("max_iter 2\n")
    monkeypatch.setenv("pounce_options", "mu_init=1e3 start_with_resto=yes")
    monkeypatch.setenv("ipopt_options", "mu_init=1e3")
    result = solve(**LATE, backend=backend)
    assert result.status == "solved" and result.iterations == (96 if backend == "pounce" else 64)


@pytest.mark.parametrize("backend", ["casadi", "pounce"])
def test_an_option_file_is_read_as_ipopt_reads_it(solve, backend):
    Path("mine.opt").write_text("mu_init 1d-3\nmax_iter 5\nmax_iter 500\n")
    result = solve(**LATE, backend=backend, options={"option_file_name": "mine.opt"})
    assert (result.status, result.iterations) == ("iteration_limit", 5)
    assert result.settings["options"].keys() == {"mu_init", "max_iter"}


def test_the_bundled_bonmin_takes_options_for_the_restoration_phase(solve):
    def status(most):
        options = {"start_with_resto": "yes", "resto.max_iter": most}
        return solve(**LATE, backend="bonmin", program="bundled", options=options).status

    assert status(500) == "solved" != status(2)


def test_casadi_counts_the_gradients_that_ipopt_asked_for(solve):
    result = solve(**LATE, options={"output_file": "log.txt"})
    logged = re.search(r"objective gradient evaluations *= (\d+)", Path("log.txt").read_text())
    assert result.evaluations.gradient == pytest.approx(int(logged[1]), abs=3)


@pytest.mark.parametrize("time", ["0,039", "nan", "-1", "inf", ""])
def test_a_time_that_is_none_is_not_read(time):
    assert ipopt_log.solver_seconds(f"Total seconds in IPOPT = {time}\n", elapsed=7) == 7
    assert ipopt_log.solver_seconds("Total seconds in IPOPT = 0.039\n", elapsed=7) == 0.039


def test_a_problem_prints_briefly():
    problem = valvebench.load_problem("nytun_v3_t1")
    assert repr(problem) == "<Problem on nytun: 3 valves, 21 links, 1 step>"
