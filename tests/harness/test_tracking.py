"""A solver's identity, counts of instructions, and comparisons that run their own study."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

import valvebench
from valvebench.common.libraries import build_checksum
from valvebench.harness.plan import plan_study
from valvebench.harness.study import load_study
from valvebench.harness.subject import Subject

STUDY = """
[[problems]]
network = "net25"
valves = 1
duration = 1
[[solvers]]
method = "pen2"
"""


def program(name, before=""):
    """A solver program: the bundled driver, after a line of shell."""
    driver = f"{sys.executable} -m valvebench.backends.ampl_driver ipopt"
    (path := Path(name).absolute()).write_text(f'#!/bin/sh\n{before}\nexec {driver} "$@"\n')
    path.chmod(0o755)
    return path


def test_a_changed_library_changes_the_key(model, tmp_path, monkeypatch):
    """The program loads a copy of the C library, and only that copy changes."""
    listed = subprocess.run(["ldd", "/bin/sh"], capture_output=True, text=True).stdout
    library = Path(shutil.copy(next(x for x in listed.split() if "/libc.so" in x), tmp_path))
    monkeypatch.chdir(tmp_path)
    solver = program("ipopt", f"LD_LIBRARY_PATH={tmp_path} /bin/true")
    path = model(STUDY, name="study.toml")

    def key(label="v1"):
        return plan_study(*load_study(path), Subject(program=solver, label=label))[0].key

    first, checksum = key(), build_checksum(str(solver))
    os.utime(library)
    assert key() == first != key(label="v2")
    library.write_bytes(library.read_bytes() + b"\0")
    assert key() != first and build_checksum(str(solver)) != checksum


@pytest.mark.end_to_end
def test_a_scripts_runs_are_reused_only_under_a_label(command, model):
    flags = "run", model(STUDY, name="study.toml"), "--program", program("ipopt"), "--out", "out"
    assert command(*flags)[0] == 0
    assert "reused only under a --label" in command(*flags, "--dry-run")[1]
    assert command(*flags, "--label", "v1")[0] == 0
    assert "1 stored, 0 to do" in command(*flags, "--label", "v1", "--dry-run")[1]
    (run,) = valvebench.load_results("out").itertuples()
    assert run.program == run.build and run.build.startswith("ipopt ")
    for name in ("results.csv", "results.sqlite"):
        assert str(Path.cwd()).encode() not in Path("out", name).read_bytes()


@pytest.mark.end_to_end
def test_a_file_that_an_unknown_programs_option_names_is_in_the_key(model, tmp_path):
    shutil.copy("/bin/true", tmp_path / "other")
    table = "method = 'minlp'\nprogram = './other'\noptions = { param_file = 'mine.txt' }"
    path, keys = model(STUDY, ('method = "pen2"', table), name="study.toml"), set()
    for text in ("a", "b", "a"):
        (tmp_path / "mine.txt").write_text(text)
        keys.add(plan_study(*load_study(path))[0].key)
    assert len(keys) == 2


def test_a_program_goes_to_the_solvers_that_can_run_one(model):
    tables = 'backend = ["casadi", "pyomo"]\n[[solvers]]\n[[solvers]]\nalpha = 2\nprogram = "gone"'
    runs = plan_study(*load_study(model(STUDY + tables, name="s.toml")), Subject(program="bundled"))
    assert {x.solver: x.task.solver.given().get("program") for x in runs} == {
        "pen2 casadi": None,
        "pen2 pyomo": "bundled",
        "search": None,
        "penalty alpha=2": "bundled",
    }


@pytest.mark.end_to_end
def test_labels_name_the_verdict_and_share_a_folder(command, model):
    path = model(STUDY, name="study.toml")
    for label, folder in (("one", "a"), ("two", "a"), ("=three", "b")):
        assert "1 to do" in command("run", path, "--label", label, "--out", folder)[2]
    assert "the label changed" in command("run", path, "--out", "a", "--dry-run")[1]
    assert "from two (base) to =three (new)" in command("compare", "a", "b")[1]
    assert valvebench.history(["a", "b/results.csv"]).labels == ("one", "two", "=three")
    assert 0.001 < valvebench.load_results("a").calibration_seconds[0] < 1


@pytest.mark.end_to_end
def test_instructions_are_counted_under_valgrind(model, tmp_path):
    tables = 'name = "a"\n[[solvers]]\nname = "b"\nmethod = "pen2"\noptions = { max_iter = 999 }\n'
    tables += '[[solvers]]\nname = "more"\nalpha = 0.001\nbeta = 2'
    path = model(STUDY + tables, name="study.toml")
    runs = valvebench.run(path, tmp_path / "out", measure="instructions").set_index("solver")
    counts = runs.instructions
    assert (
        counts["a"] == pytest.approx(counts["b"], rel=0.005) and counts["more"] > 1.5 * counts["a"]
    )
    assert 1e7 < counts["a"] < 1e9, "starting Python and its libraries takes several times that"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run study.toml --measure instructions", "apt-get install valgrind"),
        ("compare bundled bundled --study study.toml --measure instructions", "needs Valgrind"),
        ("run study.toml --measure cycles", "'time' or 'instructions'"),
        ("run study.toml --program ./gone", "gone is not found"),
        ("run search.toml --program bundled", "none of its solvers can run a program"),
        ("compare . bundled --study study.toml", "a folder with no bin/python"),
        ("compare a b --budget 9", "add --study"),
        ("compare a b --study study.toml --budget -1", "budget must be"),
        ("history gone", "holds no results.sqlite"),
    ],
)
def test_bad_input(command, model, monkeypatch, arguments, message):
    model(STUDY, name="study.toml")
    model(STUDY, ("pen2", "search"), name="search.toml")
    monkeypatch.setenv("PATH", "")
    status, _, error = command(*arguments.split())
    assert status == 2 and message in error


@pytest.mark.end_to_end
def test_a_program_that_breaks_is_a_regression(command, model):
    path = model(STUDY + "alpha = 10", ("pen2", "penalty"), name="study.toml")
    program("broken", '[ "$1" = -v ] || exit 3')
    status, out, _ = command("compare", "bundled", "./broken", "--study", path)
    assert (
        status == 1 and "from bundled (base) to ./broken (new)" in out and "crashes in 1 new" in out
    )


@pytest.mark.end_to_end
def test_an_environment_runs_its_own_code(command, model, tmp_path):
    """It has our packages, but reports twice the iterations."""
    venv.create(tmp_path / "slow")
    path = model(STUDY, name="study.toml")
    assert "No module named 'valvebench'" in command("compare", "slow", "slow", "--study", path)[2]
    (site,) = (tmp_path / "slow").glob("lib/*/site-packages")
    ours = next(each for each in sys.path if each.endswith("site-packages"))
    (site / "ours.pth").write_text(f"import site; site.addsitedir({ours!r}); import slowly\n")
    (site / "slowly.py").write_text(
        "import dataclasses, valvebench.solving.execute as task\nsolve = task.solve_run\n"
        "def solve_run(run):\n    result = solve(run)\n"
        "    return dataclasses.replace(result, iterations=2 * result.iterations)\n"
        "task.solve_run = solve_run\n"
    )
    status, out, _ = command("compare", sys.executable, "slow", "--study", path)
    assert status == 1 and "more iterations" in out
