import csv
import json
import re
import subprocess
import sys

import pytest

from valvebench.design.options import DesignOptions
from valvebench.methods.configure import every_part, own_settings
from valvebench.methods.options import SolverOptions
from valvebench.solving.task import RunOptions


@pytest.mark.end_to_end
def test_solve_prints_json(command):
    status, out, _ = command("solve", "net25", "--valves", 1, "--method", "pen2", "--json")
    result = json.loads(out)
    assert (status, result["status"], result["verified"]) == (0, "solved", True)
    assert result["azp_frozen"] == pytest.approx(33.631, abs=1e-3)
    assert result["azp"] == result["check"]["azp"]
    (valve,) = result["valves"]
    assert (valve["link"], valve["from"], valve["to"], len(valve["settings"])) == (
        "11",
        "13",
        "12",
        24,
    )
    assert {"build", "solve", "total"} <= set(result["seconds"])


def test_solver_output_stays_off_standard_output(command):
    arguments = ("--valves", 1, "--duration", 1, "--option", "print_level=5", "--json")
    _, out, err = command("solve", "net25", *arguments)
    assert json.loads(out)["verified"]
    assert "Number of Iterations" in err


def test_no_verified_solution_is_status_1(command):
    status, out, _ = command(
        "solve", "net25", "--valves", 2, "--duration", 1, "--max-rounds", 1, "--method", "pen2"
    )
    assert status == 1
    assert "fractional" in out and "try the method penalty" in out


@pytest.mark.parametrize("flag", ["--backend=cyipopt", "--hessian=lbfgs"])
def test_a_solvers_setting_alone_runs_penalty_and_says_so(command, flag):
    status, out, err = command("solve", "fossolo_v3_t1", flag, "--restarts=0")
    assert status == 0 and re.search(r"Method +penalty \w+ paired", out) and "so penalty ran" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve net25 --valves 38", "cannot place 38 valves on 37"),
        ("solve net25 --valves -1", "valves"),
        ("solve net25", "--valves"),
        ("solve net25 --valves 3..1", "rising range"),
        ("solve net25 --valves 0..99999999999", "cannot place"),
        ("solve net25 --valves 0..2 --fix 11", "1 valve fixed"),
        ("solve net25 --valves 0..2 --export out.inp", "one count"),
        ("solve net25 --valves 1 --method search --backend casadi", "takes no backend"),
        ("solve nett25 --valves 1", "did you mean 'net25'"),
        ("solve missing.inp --valves 1", "missing.inp: No such file"),
        ("solve net25 --valves 1 --method pen3", "unknown method"),
        ("solve net25 --valves 1 --backend casady", "did you mean 'casadi'"),
        ("solve net25 --valves 1 --formulation splt", "did you mean 'split'"),
        ("solve net25 --valves 1 --method bonmin --backend casadi", "needs integer variables"),
        ("solve net25 --valves 1 --formulation split --headloss exact", "takes quadratic"),
        ("solve net25 --valves 1 --method pen2 --alpha 3", "takes no alpha"),
        ("solve net25 --valves 1 --beta 1", "greater than 1"),
        ("solve net25 --valves 1 --option tool=1", "did you mean 'tol'"),
        ("solve net25 --valves 1 --option tol", "KEY=VALUE"),
        ("solve net25 --valves 1 --min-pressure nan", "finite"),
        ("solve net25 --valves 1 --seed -1", "seed"),
        ("solve net25 --valves 1 --nonsense", "No such option"),
        ("write net25 --valves 1 nowhere/out.nl", "not a writable folder"),
        ("run quik", "did you mean 'quick'"),
        ("list things", "unknown list"),
    ],
)
def test_bad_input_is_one_line_and_status_2(command, arguments, message):
    status, out, err = command(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_write(command, tmp_path):
    status, out, _ = command("write", "net25", "--valves", 2, "--formulation", "split", "out.nl")
    assert (status, (tmp_path / "out.nl").read_text()[0]) == (0, "g")
    assert "2,304 continuous, 74 binary" in out


def test_list(command):
    status, out, _ = command("list")
    assert status == 0
    assert all(name in out for name in ("net25", "cyipopt", "pen1", "split", "quick"))


@pytest.mark.end_to_end
def test_run_prints_a_comparison(command, tmp_path, undrawn):
    (tmp_path / "study.toml").write_text(
        'seeds = 2\n[[problems]]\nnetwork = "net25"\nvalves = 1\nduration = 1\n'
        '[[solvers]]\nmethod = ["pen2", "rel"]\n'
    )
    status, out, _ = command("run", "study.toml", "--out", "here")
    assert (status, out.count("2/2")) == (0, 2)
    rows = list(csv.DictReader((tmp_path / "here" / "results.csv").read_text().splitlines()))
    assert {(row["method"], row["seed"], row["status"]) for row in rows} == {
        (method, seed, "solved") for method in ("pen2", "rel") for seed in "01"
    }


def test_help_imports_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "valvebench", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"casadi", "pyomo", "cyipopt", "numba", "numpy", "pandas", "epyt"}


def test_the_help_of_solve_has_every_setting_in_groups(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    status, out, _ = command("solve", "--help")
    shown = [flag.replace("-", "_") for flag in re.findall(r"^\W+--([\w-]+)", out, re.M)]
    kinds = DesignOptions, SolverOptions, RunOptions
    wanted = {name for kind in kinds for name in kind.model_fields} - {"options"}
    wanted |= {name for _, part in every_part() for name in own_settings(part)}
    assert status == 0 and {"restarts", "population"} < wanted <= set(shown)
    assert [name for name in shown if name != "help"][:3] == ["valves", "min_pressure", "method"]
    assert out.index("Commonest") < out.index("--valves") < out.index("Check in EPANET")


def test_a_name_that_looks_like_a_quantity_is_printed_as_it_is(command):
    flags = "--valves", 1, "--duration", 1, "--units", "us", "--export", "limit 30 m (old).inp"
    status, out, _ = command("solve", "net25", *flags)
    assert status == 0 and "limit 30 m (old).inp" in out and " psi" in out
