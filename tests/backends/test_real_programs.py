"""conda-forge's `ipopt`, `bonmin` and `scip`, which `make solvers` installs."""

import json
import re
import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import pandas as pd
import pytest

import valvebench
from valvebench.analysis.compare import Thresholds, compare_frames
from valvebench.methods.subproblems import SUBPROBLEMS
from valvebench.spec.conformance import BackendConformance

pytestmark = pytest.mark.real_solvers
SOLVERS = Path(__file__).parents[2] / ".solvers/bin"
IPOPT, BONMIN, SCIP = (str(SOLVERS / name) for name in ("ipopt", "bonmin", "scip"))
LATE = {"network": "nytun_v3_t1", "subproblem": "late"}


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(body):
        Path("ipopt").write_text(f"#!/bin/sh\n{body}\n")
        Path("ipopt").chmod(0o755)
        return "./ipopt"

    return write


class TestRealIpopt(BackendConformance):
    name = "pyomo"
    settings: ClassVar = {"program": IPOPT}


class TestRealBonmin(BackendConformance):
    name = "bonmin"
    settings: ClassVar = {"program": BONMIN}


@pytest.mark.parametrize("program", [IPOPT, BONMIN])
def test_each_finds_the_papers_valve(solve, program):
    result = solve("net25", 1, step="6h", program=program, options={"max_iter": 500})
    assert (result.status, result.valves[0].link) == ("solved", "11") and result.iterations
    assert "sha256" in result.solver_version


def test_bonmin_takes_an_integer_option(solve):
    assert solve("net25", 1, duration=2, program=BONMIN, options={"node_limit": 500}).verified


@pytest.mark.parametrize("subproblem", SUBPROBLEMS)
def test_the_real_ipopt_agrees_with_the_bundled_one_and_the_judge(solve, capsys, subproblem):
    given = {"subproblem": subproblem, "options": {"print_level": 3, "bound_relax_factor": 0}}
    real = solve("fossolo_v3_t1", program=IPOPT, **given)
    theirs = re.search(r"^Complementarity\.*: +\S+ +(\S+)", capsys.readouterr().out, re.M)
    assert real.status == "solved" and real.kkt.multipliers == "solver"
    assert real.kkt.complementarity == pytest.approx(float(theirs[1]), rel=0.1)
    bundled = solve("fossolo_v3_t1", program="bundled", **given)
    assert real.kkt.objective == pytest.approx(bundled.kkt.objective, abs=1e-5)


def test_compare_passes_other_permutations_and_fails_a_slower_barrier(model, tmp_path, undrawn):
    def run(name, seeds, options=""):
        problems = (
            "instances = ['fossolo_v3_t1', 'anytown_v3_t3']\nsubproblem = ['late', 'settings']"
        )
        text = f"seeds = {seeds}\n[[problems]]\n{problems}\n[[solvers]]\nname = 'a'\n{options}"
        valvebench.run(model(text, name="study.toml"), tmp_path / name, program=IPOPT)
        return tmp_path / name

    slower = "options = { mu_linear_decrease_factor = 0.5, mu_superlinear_decrease_power = 1.1, "
    slower += "mu_allow_fast_monotone_decrease = 'no' }"
    base, untimed = run("base", [1, 2, 3]), {"max_time_increase": 1e6}
    same = valvebench.compare(base, run("same", [4, 5, 6]), **untimed)
    assert not same.regressed and not same.missing and same.changes[0].pairs == 12
    (change,) = valvebench.compare(base, run("slower", [4, 5, 6], slower), **untimed).changes
    assert any("more iterations overall" in each for each in change.regressions)


def test_compare_fails_a_barrier_that_crawls_on_one_problem(model, tmp_path, undrawn):
    def run(name, options=""):
        problems = "instances = ['nytun_v3_t1', 'fossolo_v3_t1']\nsubproblem = 'settings'"
        text = f"seeds = 3\n[[problems]]\n{problems}\n[[solvers]]\nname = 'a'\n{options}"
        return valvebench.run(model(text, name="study.toml"), tmp_path / name, program=IPOPT)

    crawl = "options = { mu_linear_decrease_factor = 0.95, mu_superlinear_decrease_power = 1.001, "
    base, slow = run("base"), run("slow", crawl + "mu_allow_fast_monotone_decrease = 'no' }")
    new = pd.concat([slow.query("network == 'nytun'"), base.query("network != 'nytun'")])
    (change,) = compare_frames(base, new, Thresholds(max_time_increase=1e6)).changes
    assert len(change.regressions) == 1 and "on nytun_v3_t1, settings" in change.regressions[0]


def test_lbfgs_is_the_same_algorithm_as_casadis(solve):
    given = {"subproblem": "relaxation", "hessian": "lbfgs"}
    counts = [solve("nytun_v3_t1", program=x, **given).iterations for x in (None, IPOPT, BONMIN)]
    assert counts == pytest.approx([counts[0]] * 3, rel=0.05)


def test_ipopt_is_not_asked_to_time_its_parts(solve, script):
    solve(**LATE, program=script(f'cp ipopt.opt "{Path.cwd()}/seen"; exec {IPOPT} "$@"'))
    assert "print_level 3" in Path("seen").read_text() and "timing" not in Path("seen").read_text()


def test_the_program_decides_which_options_it_has(solve):
    result = solve(**LATE, program=IPOPT, options={"mumps_mpi_communicator": -987654})
    assert result.status == "solved"
    with pytest.raises(valvebench.InputError, match=r"mu_stratgy.* not a valid option"):
        solve(**LATE, program=IPOPT, options={"mu_stratgy": "adaptive"})


def test_a_build_without_mumps_is_spared_our_options_for_it(solve, script):
    renamed = f"""[ -f ipopt.opt ] && sed -i s/^mumps_/other_/ ipopt.opt
    {IPOPT} "$@" | sed s/other_/mumps_/"""
    assert solve("nytun_v2_t1", program=script(renamed)).status == "solved"
    with pytest.raises(valvebench.InputError, match="mumps_scaling"):
        solve("nytun_v2_t1", program="./ipopt", options={"mumps_scaling": 8})


def test_spral_without_its_variables_is_refused(solve, monkeypatch):
    monkeypatch.delenv("OMP_CANCELLATION", raising=False)
    with pytest.raises(valvebench.InputError, match="OMP_CANCELLATION"):
        solve(**LATE, program=IPOPT, options={"linear_solver": "spral"})


def test_bonmin_reads_options_for_the_restoration_phase(solve):
    options = {"start_with_resto": "yes", "resto.max_iter": 2}
    assert solve(**LATE, program=BONMIN, options=options).status != "solved"


def test_bonmin_is_refused_a_schedule_with_capped_rounds(solve):
    with pytest.raises(valvebench.InputError, match="returns no point"):
        solve("nytun_v2_t1", method="penalty", program=BONMIN)


def test_scip_heeds_its_options_or_they_are_refused(solve):
    assert solve("nytun_v2_t1", program=SCIP, options={"limits/nodes": 0}).status != "solved"
    for options in ({"limits/tame": 1}, {"limits/nodes": "many"}):
        with pytest.raises(valvebench.InputError, match=next(iter(options))):
            solve("nytun_v2_t1", program=SCIP, options=options)


@pytest.mark.parametrize("variable", ["LD_LIBRARY_PATH=new", "LD_PRELOAD=new/librule.so"])
def test_a_relative_library_path_starts_from_the_users_folder(tmp_path, variable):
    def compile(source, *flags):
        subprocess.run(
            ["cc", "-xc", "-", *flags], input=source, text=True, cwd=tmp_path, check=True
        )

    for folder, rule in (("old", "monotone"), ("new", "adaptive")):
        (tmp_path / folder).mkdir()
        source = f'char *rule(void) {{ return "mu_strategy={rule}"; }}'
        compile(source, "-shared", "-fPIC", "-o", f"{folder}/librule.so", "-Wl,-soname,librule.so")
    run = f'execl("{IPOPT}", "ipopt", v[1], n > 2 ? v[2] : NULL, rule(), NULL)'
    source = f"#include <unistd.h>\nchar *rule(void);\nint main(int n, char **v) {{ {run}; }}"
    compile(
        source, "-o", "ipopt", "-Lold", "-lrule", f"-Wl,--enable-new-dtags,-rpath,{tmp_path}/old"
    )
    line = "-m valvebench solve nytun_v3_t1 --subproblem late --json --program ./ipopt"
    done = subprocess.check_output(["env", variable, sys.executable, *line.split()], cwd=tmp_path)
    assert json.loads(done)["iterations"] < 40
