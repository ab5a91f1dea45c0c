"""conda-forge's `ipopt` and `bonmin`, which `make solvers` installs."""

import re
from pathlib import Path
from typing import ClassVar

import pytest

import valvebench
from valvebench.methods.subproblems import SUBPROBLEMS
from valvebench.spec.conformance import BackendConformance

pytestmark = pytest.mark.real_solvers
IPOPT, BONMIN = (str(Path(__file__).parents[2] / ".solvers/bin" / x) for x in ("ipopt", "bonmin"))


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
