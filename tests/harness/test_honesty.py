"""What the harness says when a solver is quiet, broken or the same as another."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from importlib import reload
from pathlib import Path

import pandas as pd
import pytest

import valvebench
from valvebench.analysis.stored_runs import open_source
from valvebench.spec.solver_options import typed

ROOT = Path(__file__).parents[2]
TINY = "solve", "net25", "--valves", 1, "--duration", "2h", "--frozen", "--json"
PROBLEM = '[[problems]]\nnetwork = "net25"\nvalves = 1\nduration = 1\n'
DRIVER = f'exec {sys.executable} -m valvebench.backends.ampl_driver bonmin "$@"'


def program(name, version, body):
    Path(name).write_text(f'#!/bin/sh\n[ "$1" = -v ] && echo "{version}" && exit\n{body}\n')
    Path(name).chmod(0o755)
    return f"./{name}"


@pytest.mark.end_to_end
def test_a_solver_that_gives_no_count_has_none(command):
    quiet = program("quiet", "Quiet 1.0", f"{DRIVER} >/dev/null")
    Path("s.toml").write_text(f'{PROBLEM}[[solvers]]\nprogram = "{quiet}"\n[[solvers]]\n')
    assert command("run", "s.toml", "--out", "q")[0] == 0
    cells = pd.read_csv("q/results.csv", dtype=str, keep_default_na=False).set_index("method")
    assert cells.iterations["minlp"] == "" and cells.iterations["search"].isdecimal()
    assert command("report", "q/results.csv", "--out", "again", "--paver", "t.trc")[0] == 0
    rows = [x for x in Path("again/report.md").read_text("utf-8").splitlines() if "| 1/1 |" in x]
    assert sorted(row.split("|")[5].strip() == "-" for row in rows[:2]) == [False, True]
    changes = valvebench.compare("q", "q/results.csv").changes
    assert sorted(pd.isna(each.iterations[0]) for each in changes) == [False, True]
    assert json.loads(command(*TINY, "--program", quiet)[1])["iterations"] is None


@pytest.mark.end_to_end
def test_two_sides_that_crash_are_not_compared(command):
    broken = program("broken", "Ipopt 3.14.19", "exit 1")
    Path("s.toml").write_text(f'{PROBLEM}[[solvers]]\nmethod = "pen2"\nbackend = "pyomo"\n')
    status, out, _ = command("compare", broken, broken, "--study", "s.toml", "--allow-missing")
    assert status == 1 and "Nothing was compared" in out and "No regression" not in out


@pytest.mark.end_to_end
def test_bonmins_integer_options_are_integers(command):
    given = {"node_limit": "50", "num_resolve_at_root": 2.0, "2mir_cuts": -5, "time_limit": 50}
    assert list(map(repr, typed("bonmin", given).values())) == ["50", "2", "-5", "50.0"]
    logged = program("logged", "Bonmin 1.8.9", f"cat *.opt >> '{Path.cwd()}/seen'; {DRIVER}")
    assert command(*TINY, "--program", logged, "--option", "node_limit=50")[0] == 0
    assert "bonmin.node_limit 50\n" in Path("seen").read_text()
    assert (
        "takes an integer" in command(*TINY, "--method", "bonmin", "--option", "node_limit=.5")[2]
    )


@pytest.mark.parametrize("backend", ["casadi", "cyipopt", "pyomo"])
@pytest.mark.end_to_end
def test_files_in_options_are_where_the_user_meant(command, backend):
    Path("my.opt").write_text("# mine\nmax_iter 1\n")
    flags = (
        *TINY,
        "--method",
        "pen2",
        "--backend",
        backend,
        "--option",
        "option_file_name=my.opt",
        "--option",
    )
    assert json.loads(command(*flags, "output_file=my.log")[1])["status"] == "iteration_limit"
    assert "Maximum Number of Iterations" in Path("my.log").read_text()
    assert command(*flags, "output_file=my.log")[0] == 1
    assert "is not a solver's log" in command(*flags, "output_file=my.opt")[2]
    assert "cannot read gone.opt" in command(*flags, "option_file_name=gone.opt")[2]


@pytest.mark.end_to_end
def test_pavers_trace_is_on_the_scale_of_the_solu_file(command):
    name = "net25_v2_t3_quad"
    Path("s.toml").write_text(f'[[problems]]\ninstances = "{name}"\n[[solvers]]\n')
    command("run", "s.toml", "--out", "r")
    command("report", "r", "--paver", "t.trc")
    command("instances", "export", name, "lib")
    traced = float(Path("t.trc").read_text().splitlines()[-1].split(",")[6])
    assert traced == pytest.approx(float(Path("lib/v1.solu").read_text().split()[2]), abs=1e-3)


@pytest.mark.parametrize(("separator", "decimal"), [(";", "."), (";", ","), ("\t", ",")])
def test_a_csv_file_is_read_whatever_its_marks(tmp_path, separator, decimal):
    path = ROOT / "tests/released/0d6a8f6/results.csv"
    pd.read_csv(path).to_csv(tmp_path / "x.csv", sep=separator, decimal=decimal, index=False)
    with open_source(path) as ours, open_source(tmp_path / "x.csv") as saved:
        numbers = ours.frame.select_dtypes("number")
        pd.testing.assert_frame_equal(numbers, saved.frame[numbers.columns])


def test_a_csv_file_that_is_cut_short_says_where(command):
    text = (ROOT / "tests/released/0d6a8f6/results.csv").read_text("utf-8")
    Path("cut.csv").write_text(text[:-150], "utf-8")
    status, _, error = command("report", "cut.csv", "--out", "o")
    assert status == 2 and f"line {text.count(chr(10))}: the row has" in error
    Path("cut.csv").write_text(text[:-1], "utf-8")
    assert "may be cut short" in command("report", "cut.csv", "--out", "o")[2]


def test_a_second_export_keeps_the_first_and_the_users_answer(command):
    command("instances", "export", "nytun_v3_t1", "lib")
    Path("lib/nytun_v3_t1.sol").write_text("mine")
    error = command("instances", "export", "nytun_v3_t1", "lib")[2]
    assert Path("lib/nytun_v3_t1.sol").read_text() == "mine" and error.count("is kept") == 1
    command("instances", "export", "net25_v2_t3_quad", "lib")
    listed = pd.read_csv("lib/instances.csv")
    assert listed.name.tolist() == ["nytun_v3_t1", "net25_v2_t3_quad"] and listed.credit.all()
    assert Path("lib/v1.solu").read_text().count("=best=") == 2


def test_asv_compares_no_results_across_a_change_of_case_or_reference(monkeypatch):
    from benchmarks import cases, suite

    def versions():
        groups = reload(suite).Backends, suite.Subproblems
        return [x for y in groups for x in (y.version, y.track_gap.version)]

    def changed():
        return [a != b for a, b in zip(before, versions(), strict=True)]

    before, backends = versions(), cases.GROUPS["backends"]
    with monkeypatch.context() as patch:
        patch.setitem(cases._best_known()["net25"]["quadratic"][0], "azp", 1)
        assert changed() == [False, True, False, False]
    with monkeypatch.context() as patch:
        other = replace(backends, case=lambda _, n: cases.Case("net25", n, {"start": "search"}))
        patch.setitem(cases.GROUPS, "backends", other)
        assert changed() == [True, True, False, False]
    assert versions() == before


@pytest.mark.end_to_end
def test_the_example_keeps_its_history_on_a_branch(tmp_path):
    def git(*words):
        return subprocess.check_output(["git", *words], cwd=tmp_path / "solver", text=True)

    (tmp_path / "solver").mkdir()
    git("init", "-q")
    git("init", "-q", "--bare", "../origin")
    git("remote", "add", "origin", str(tmp_path / "origin"))
    script = tmp_path / "record.sh"
    script.write_bytes((ROOT / "examples/track-a-solver/record.sh").read_bytes())
    (tmp_path / "study.toml").write_text(f'{PROBLEM}[[solvers]]\nmethod = "pen2"\n')
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for message in ("first", "second"):
        git(
            "-c",
            "user.name=a",
            "-c",
            "user.email=a@localhost",
            "commit",
            "--allow-empty",
            "-m",
            message,
        )
        env = {**os.environ, "PATH": path, "MEASURE": "time"}
        subprocess.run(["bash", script, "bundled"], cwd=tmp_path / "solver", env=env, check=True)
    kept = git("-C", "../origin", "ls-tree", "-r", "--name-only", "valvebench-history").split()
    assert sum(name.startswith("runs/") for name in kept) == 2 and "history.html" in kept
    values = json.loads(git("-C", "../origin", "show", "valvebench-history:benchmark.json"))
    assert len(values) == 4 and all(each["value"] > 0 for each in values)
