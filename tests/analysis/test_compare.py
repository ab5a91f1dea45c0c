import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import valvebench
from valvebench.analysis.compare import Thresholds, compare_frames

STUDY = """
seeds = 4
time_limit = 60
[[problems]]
network = "net25"
valves = [1, 2]
duration = 1
[[solvers]]
name = "a|b"
formulation = "signed"
alpha = 1
"""
pytestmark = pytest.mark.xdist_group("compare")


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("compare")
    worse = STUDY.replace("alpha = 1", "alpha = 0.01\nbeta = 2").replace("seeds = 4", "seeds = 5")
    for name, text in (("base", STUDY), ("worse", worse)):
        (root / "study.toml").write_text(text)
        valvebench.run(root / "study.toml", root / name)
    return root / "base", root / "worse"


@pytest.fixture
def base(folders):
    steady = {"seconds_total": 2.0, "cpu_seconds": 2.0, "calibration_seconds": 0.01}
    return valvebench.load_results(folders[0]).assign(claimed=False, **steady)


def judge(base, new, **thresholds):
    (change,) = compare_frames(base, new, Thresholds(**thresholds)).changes
    return " ".join(change.regressions)


def slowed(runs, factors):
    return runs.assign(
        seconds_total=runs.seconds_total * factors, cpu_seconds=runs.cpu_seconds * factors
    )


@pytest.mark.end_to_end
def test_a_worse_schedule_is_a_regression(command, folders):
    status, out, _ = command("compare", *folders, "--markdown")
    assert status == 1 and "more iterations" in out and "| a\\|b |" in out
    assert "## Unpaired runs" in out
    lenient = ["--max-iteration-increase", 1e4, "--max-time-increase", 1e4, "--max-azp-increase", 9]
    assert command("compare", *folders, *lenient)[0] == 0
    status, out, _ = command("compare", folders[0], folders[0])
    assert status == 0 and out.startswith("No regression.")
    commit = valvebench.load_results(folders[0]).commit[0]
    assert f"{commit} (base)" in out and f"{commit} (new)" in out


def test_bad_input(command, folders, tmp_path):
    assert "holds no results.sqlite" in command("compare", folders[0], tmp_path)[2]
    assert command("compare", *folders, "--max-azp-increase", -1)[0] == 2


def test_nothing_to_pair_is_no_pass(base):
    with pytest.raises(valvebench.InputError, match="same name"):
        judge(base, base.assign(solver="other"))


def test_quality_is_judged_tightly(base):
    higher = base.assign(azp=base.azp + 0.01 * (base.valves == 2))
    assert "0.010 m higher on net25, 2 valves" in judge(base, higher)
    assert not judge(higher, base) and not judge(base, higher, max_azp_increase=0.02)


@pytest.mark.parametrize("status", ["failed", "crashed", "skipped", "time_limit"])
def test_one_lost_run_is_a_regression(base, status):
    new = base.assign(status=[status, *base.status[1:]])
    assert "no longer solves 1 of 8 runs" in judge(base, new)
    assert bool(judge(base, new, max_success_drop=15)) == (status == "crashed")


def test_a_newly_solved_run_makes_up_for_no_lost_one(base):
    before = base.assign(status=["failed", *base.status[1:]])
    after = base.assign(status=["solved", "failed", *base.status[2:]])
    assert "no longer solves 1 of 3 runs" in judge(before, after)


@pytest.mark.end_to_end
def test_noise_raises_no_alarm_and_a_slowdown_does(base):
    chance = np.random.default_rng(0)
    for _ in range(30):
        drift = chance.uniform(-0.2, 0.2)
        new = slowed(base, chance.lognormal(drift, 0.3, 8))
        assert not judge(
            base, new.assign(calibration_seconds=chance.lognormal(drift, 0.3, 8) / 100)
        )
    assert "more time" in judge(base, slowed(base, 2 * chance.lognormal(0, 0.1, 8)))
    assert not judge(base, base.assign(seconds_total=5.0)), "a busy machine"


def test_other_machines_and_versions_are_warnings(base):
    new = slowed(base, 3).assign(
        provenance=[{**each, "cpu": "Z80"} for each in base.provenance], solver_version="IPOPT 9"
    )
    found = compare_frames(base, new, Thresholds())
    assert not found.regressed
    assert all(word in " ".join(found.warnings) for word in ("Z80", "IPOPT 9", "not judged"))


@pytest.mark.parametrize("status", ["crashed", "time_limit"])
def test_a_lost_problem_is_a_regression_whatever_is_gained(base, status):
    one = base.valves == 1
    base = slowed(base, 25).assign(status=base.status.where(one, "failed"))
    new = base.assign(status=np.where(one, status, "solved"))
    assert f"4 of 4 runs ({status}) on net25, 1 valve" in judge(base, new, max_success_drop=60)


def test_each_problem_is_judged_alone(base):
    factors = np.where(base.valves == 1, 2, 0.4)
    assert "more time on net25, 1 valve" in judge(base, slowed(base, factors))
    assert "more iterations on net25, 1 valve" in judge(
        base, base.assign(iterations=base.iterations * factors)
    )


def on_a_machine(runs, factor):
    return slowed(runs, factor).assign(calibration_seconds=runs.calibration_seconds * factor)


def test_a_slower_machine_is_told_from_slower_code(base):
    found = compare_frames(base, on_a_machine(base, 1.6), Thresholds())
    assert not found.regressed and "machine was 60% slower" in found.changes[0].warnings[0]
    assert "more time" in judge(base, slowed(base, 1.6))
    assert "more time" in judge(base, slowed(on_a_machine(base, 1.6), 1.6))
    assert compare_frames(base, slowed(on_a_machine(base, 0.5), 2), Thresholds()).undecided


def test_without_calibration_it_says_what_it_cannot_tell(base):
    base = base.drop(columns="calibration_seconds")
    found = compare_frames(base, slowed(base, 1.6), Thresholds())
    assert found.undecided and not found.regressed
    assert "cannot be told" in found.changes[0].warnings[0]
    assert "more time" in judge(base, slowed(base, 4))
    assert "on net25, 1 valve" in judge(base, slowed(base, np.where(base.valves == 1, 4, 1)))


@pytest.mark.parametrize("sides", [("new",), ("base",), ("base", "new")])
def test_a_problem_that_a_side_lacks_is_no_pass(command, folders, sides):
    for side in ("base", "new"):
        shutil.copytree(folders[0], side)
    for side in sides:
        with closing(sqlite3.connect(f"{side}/results.sqlite")) as store, store:
            lost = "SELECT key FROM plan WHERE problem LIKE '%2 valves%'"
            store.execute(f"UPDATE runs SET result = 'x' WHERE key IN ({lost})")
    status, out, _ = command("compare", "base", "new")
    assert status == 1 and out.startswith("Incomplete.") and "of a|b on net25, 2 valves" in out
    assert command("compare", "base", "new", "--allow-missing")[0] == 0


def test_instructions_are_judged_tightly_and_must_be_there(base):
    counted = base.assign(instructions=1e9)
    more = counted.assign(instructions=np.where(base.valves == 1, 1.03e9, 1e9))
    assert "3.0% more instructions on net25, 1 valve" in judge(counted, more)
    assert not judge(counted, more, max_instruction_increase=4)
    assert not judge(counted, slowed(counted, 5), measure="instructions")
    found = compare_frames(counted, base, Thresholds(measure="instructions"))
    assert "the new side has no count" in found.missing[0]
