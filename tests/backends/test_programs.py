import os
import sys
from pathlib import Path

import pytest

import valvebench
from valvebench import InputError
from valvebench.harness.plan import plan_study
from valvebench.harness.study import load_study

HERE = Path(__file__).parent
SMALL = {"duration": 1, "candidates": "1,11,21"}


@pytest.fixture
def program(tmp_path):
    def make(name, body=None):
        stand_in = (
            f'PYTHONPATH={HERE.parents[1]} exec {sys.executable} {HERE / "stand_in.py"} {name} "$@"'
        )
        (path := tmp_path / name).write_text(f"#!/bin/sh\n{body or stand_in}\n")
        path.chmod(0o755)
        return str(path)

    return make


@pytest.mark.parametrize(
    ("name", "method", "version"),
    [
        ("ipopt", "penalty", "IPOPT 3.11.9"),
        ("bonmin", "bonmin", "BONMIN 1.8.9"),
        ("other", "minlp", "2.1.0"),
    ],
)
@pytest.mark.end_to_end
def test_a_program_runs_with_no_code(solve, program, name, method, version):
    result = solve("net25", 1, program=program(name), time_limit=100, **SMALL)
    assert (result.status, result.valves[0].link) == ("solved", "11")
    assert (result.settings["method"], result.settings["program"]) == (method, program(name))
    assert version in result.solver_version and "sha256" in result.solver_version


@pytest.mark.end_to_end
def test_the_path_is_preferred_unless_bundled_is_asked_for(solve, program, tmp_path, monkeypatch):
    program("ipopt")
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    assert solve("net25", 1, backend="pyomo", **SMALL).solver_version.endswith("ipopt program")
    assert solve("net25", 1, program="bundled", **SMALL).solver_version.endswith("AMPL driver")


@pytest.mark.end_to_end
def test_bonmins_time_out_is_one(solve, program):
    result = solve("net25", 1, program=program("bonmin"), options={"time_limit": 0.2}, **SMALL)
    assert result.status == "time_limit"


@pytest.mark.end_to_end
def test_a_crash_quotes_the_line_that_says_why(program):
    path = program("solver", "echo 'Error: no licence found'; echo 'Goodbye.'; exit 3")
    result = valvebench.solve("net25", 1, program=path, **SMALL)
    assert result.status == "crashed"
    assert result.message.endswith("status 3 and no answer: Error: no licence found")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ipopt", {"tol": 1e-7, "mumps_print_level": 1}, "mumps_print_level = 1 .* not a valid"),
        ("other", {"tol": 1e-7, "tool": 1}, 'tool = 1 .*Unknown keyword "tool"'),
    ],
)
@pytest.mark.end_to_end
def test_an_option_that_the_program_lacks_is_refused(solve, program, name, options, message):
    with pytest.raises(InputError, match=message):
        solve("net25", 1, program=program(name), options=options)


@pytest.mark.parametrize("backend", ["casadi", "cyipopt", "bonmin"])
@pytest.mark.end_to_end
def test_a_missing_library_is_named_before_any_run(solve, backend):
    with pytest.raises(InputError, match=r"linear_solver = ma57 .*libhsl\.so.*hsllib"):
        solve("net25", 1, backend=backend, options={"linear_solver": "ma57"})


def test_a_program_that_is_not_there(solve, tmp_path):
    (tmp_path / "text").write_text("")
    for path, message in (("nowhere/ipopt", "not found"), (tmp_path / "text", "not an executable")):
        with pytest.raises(InputError, match=message):
            solve("net25", 1, program=str(path))


def test_a_runs_key_follows_the_program(program, model, tmp_path, monkeypatch):
    def keys(table):
        text = f"[[problems]]\nnetwork = 'net25'\nvalves = 1\n[[solvers]]\nmethod = 'pen2'\n{table}"
        return [run.key for run in plan_study(*load_study(model(text, name="study.toml")))]

    bundled = keys("backend = 'pyomo'")
    Path(program("ipopt")).rename(tmp_path / "copy")
    path = Path(program("ipopt"))
    assert len({*keys("program = ['bundled', './ipopt', './copy']"), *bundled}) == 2
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    assert bundled != (found := keys("backend = 'pyomo'")) == keys("program = './ipopt'")
    path.write_text(f"{path.read_text()}# another build\n")
    assert keys("backend = 'pyomo'") != found
