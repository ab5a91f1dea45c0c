"""A function as a solver gets all that our own solvers get."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import valvebench as vb

ROOT = Path(__file__).parents[2]
NAME = "nytun_v2_t1"
IPOPT = """from helper import TOLERANCE

def mine(problem, seconds, max_iter=500, scale=None):
    ipopt = problem.cyipopt()
    options = {"tol": TOLERANCE, "max_iter": max_iter, "print_level": 0, "mu_init": 1e-4}
    for name, value in options.items():
        ipopt.add_option(name, value)
    x, info = ipopt.solve(problem.x0)
    assert scale in (None, 0.5)
    status = "converged" if info["status"] == 0 else "iteration_limit"
    return x, info["mult_g"], ipopt_iterations(info), status

def ipopt_iterations(info):
    return 7

def charged(spec, weight=1.0):
    from valvebench.spec.complementarity import add_products, without_pairs
    builder = without_pairs(spec)
    add_products(builder, -1, spec.sides, builder.parameter("rho"), times=weight)
    return builder.spec

def three(problem, seconds, missing):
    pass

def lazy(problem, seconds, *, seed, verbose=False):
    import helper
    print(seed, verbose, helper.TOLERANCE)
    problem.lower[:] = -1e9
    return problem.x0 - seed

def clash(problem, seconds, rounds=3):
    pass

number = 3
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(IPOPT)
    Path("helper.py").write_text("TOLERANCE = 1e-9\n")
    return tmp_path


def study(*solvers, **keys):
    problems = [{"instances": NAME, "subproblem": "settings"}]
    return {"problems": problems, "solvers": list(solvers), **keys}


def test_a_file_is_a_method_with_settings_as_flags(folder, command):
    arguments = "solve", NAME, "--method", "mine.py:mine", "--subproblem", "settings"
    status, out, _ = command(*arguments, "--scale", "0.5")
    assert status == 0 and "7 iterations" in out and "the solver's multipliers" in out
    status, out, _ = command(*arguments, "--max-iter", 1)
    assert status == 1 and "iteration_limit" in out
    assert "did you mean 'max_iter'" in command(*arguments, "--max-itr", 1)[2]


def test_a_function_gets_its_seed_and_helpers_and_cannot_move_the_judge(folder):
    result = vb.solve(NAME, method="mine.py:lazy", seed=3, verbose=True)
    assert "3 True 1e-09" in result.log and result.claimed and not result.verified
    Path("helper.py").write_text("TOLERANCE = 0.25\n")
    assert "0 False 0.25" in vb.solve(NAME, method="mine.py:lazy").log


def test_a_backend_and_a_treatment_are_given_in_the_same_way(folder, solve):
    ours = solve(NAME, method="penalty", alpha=0.5)
    treated = solve(NAME, method="penalty", treatment="mine.py:charged", weight=0.5)
    assert (treated.azp, treated.iterations) == (pytest.approx(ours.azp), ours.iterations)
    own = solve(NAME, backend="mine.py:mine")
    assert own.status == "solved" and own.azp == pytest.approx(ours.azp, abs=1e-3)
    assert own.iterations == 7 * len(own.rounds)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("theirs.py:mine", "there is no file theirs.py"),
        ("mine.py", "name the function too"),
        ("mine.py:mien", "did you mean 'mine'"),
        ("mine.py:number", "is of type int"),
        ("mine.py:three", r"should take \(problem, seconds\)"),
        ("mine.py:clash", "'rounds' has a name that valvebench uses"),
        ("syntax.py:mine", r"SyntaxError.*line 2"),
        ("imports.py:mine", r"No module named 'absent' \(imports.py, line 1\)"),
    ],
)
def test_a_wrong_reference_is_refused_with_its_cause(folder, method, words):
    Path("syntax.py").write_text("\ndef mine(:")
    Path("imports.py").write_text("import absent")
    with pytest.raises(vb.InputError, match=words):
        vb.run(study({"method": method}), "out")
    assert not Path("out").exists()


@pytest.mark.end_to_end
def test_editing_a_file_or_its_helper_makes_its_runs_stale(folder):
    def done():
        ran = []
        solvers = {"method": "mine.py:mine", "max_iter": [1, 500]}, {"method": "nlp"}
        runs = vb.run(study(*solvers), "out", progress=lambda *told: ran.append(told[2]))
        return sorted(run.solver for run in ran if run), runs.set_index("solver").status

    own = ["mine.py:mine max_iter=1", "mine.py:mine max_iter=500"]
    ran, status = done()
    assert ran == [*own, "nlp"] and status[own].tolist() == ["iteration_limit", "solved"]
    assert done()[0] == []
    Path("mine.py").write_text(IPOPT + "# edited")
    assert done()[0] == own
    Path("helper.py").write_text("TOLERANCE = 'no number'\n")
    ran, status = done()
    assert ran == own and status[own[1]] == "failed"


@pytest.mark.end_to_end
def test_each_fault_of_a_function_is_a_row(folder):
    def raises(problem, seconds):
        return 1 / 0

    def refuses(problem, seconds):
        vb.load("no such network", 1)

    def hangs(problem, seconds):
        while True:
            pass

    def exits(problem, seconds):
        sys.exit(3)

    faults = [raises, refuses, hangs, exits, lambda p, _: p.x0, lambda p, _: p.x0[:5]]
    runs = vb.run(study({"method": faults}, time_limit=2), "out").set_index("solver")
    assert runs.status.to_dict() == {
        **dict.fromkeys(["raises", "refuses", "lambda", "lambda-2"], "failed"),
        "hangs": "time_limit",
        "exits": "crashed",
    }
    assert re.match(r"ZeroDivisionError.*test_functions.py, line", runs.message["raises"])
    assert "Traceback" in runs.log["raises"] and "return 1 / 0" in runs.log["raises"]
    assert runs.claimed["lambda"] and "has 5 variables" in runs.message["lambda-2"]


@pytest.mark.end_to_end
def test_a_function_is_tuned_and_compared(folder):
    tuning = {"trials": 2, "holdout_seeds": 1, "space": {"max_iter": {"low": 100, "high": 200}}}
    tuned = vb.tune(study({"method": "mine.py:mine"}, tune=tuning), "tuning")
    assert tuned.winner["method"] == "mine.py:mine"
    for out, most in (("old", 500), ("new", 1)):
        vb.run(study({"name": "mine", "method": "mine.py:mine", "max_iter": most}, seeds=6), out)
    assert vb.compare("old", "new").regressed and not vb.compare("old", "old").regressed


@pytest.mark.end_to_end
def test_the_examples_give_the_same_here_and_on_dask(tmp_path):
    from distributed import LocalCluster

    examples = ROOT / "examples/solvers"
    assert [len(x.read_text().splitlines()) < 40 for x in examples.glob("*.py")] == [True] * 3
    local = vb.run(examples / "study.toml", tmp_path / "local")
    private = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **private) as cluster:
        remote = vb.run(
            examples / "study.toml", tmp_path / "dask", scheduler=cluster.scheduler_address
        )
    assert set(local.status) == {"solved"} and local.solver.nunique() == 6
    assert remote[["key", "status", "azp"]].equals(local[["key", "status", "azp"]])
    assert "MPCC solvers" in (tmp_path / "local/report.md").read_text("utf-8")


@pytest.mark.end_to_end
def test_the_readmes_script_runs_in_a_notebook(tmp_path):
    """IPython's shell is what runs a notebook's cells. Its functions have no file."""
    script = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    cell = f"{script}assert (runs.azp < runs.azp_without_valves - 5).sum() == 4"
    shell = f"import IPython; IPython.InteractiveShell().run_cell({cell!r}).raise_error()"
    subprocess.run([sys.executable, "-c", shell], cwd=tmp_path, check=True)
