import re
import sys
import tomllib
from pathlib import Path

import pytest

import valvebench
from valvebench.harness.plan import plan_solvers
from valvebench.harness.study import load_study
from valvebench.harness.tuning.plan import plan_tuning

STUDY = """
seeds = 2
[[problems]]
network = "net25"
valves = 1
duration = [1, 2]
[[solvers]]
name = "slow"
method = "penalty"
formulation = "signed"
alpha = 0.001
beta = 1.5
[tune]
minimise = "iterations"
trials = 12
[tune.space]
alpha = { low = 0.0001, high = 10, log = true }
[tune.space.options]
max_soc = { low = 2, high = 4 }
mu_oracle = ["loqo", "quality-function"]
"""


@pytest.fixture
def tuning(model):
    return lambda *edits: model(STUDY, *edits, name="tune.toml")


@pytest.fixture
def three_networks(model, net25_text):
    """A held-out table of `net25` at three levels of demand."""

    def table(problem="valves = 1\nduration = 1"):
        names = [f"town{level}.inp" for level in (0.9, 0.95, 0.98)]
        for name in names:
            multiplier = f"[OPTIONS]\nDEMAND MULTIPLIER {name[4:-4]}\n[END]"
            model(net25_text, ("[END]", multiplier), name=name)
        limits = "min_pressure = 30\nmax_velocity = 1\nheadloss = 'quadratic'"
        return f"[[tune.holdout]]\nnetwork = {names}\n{limits}\n{problem}"

    return table


@pytest.mark.end_to_end
def test_finds_a_real_gain_on_held_out_runs(tuning, three_networks, tmp_path):
    trials = []
    path = tuning(("trials = 12", f"trials = 12\nholdout_seeds = 2\n{three_networks()}"))
    tuned = valvebench.tune(path, tmp_path / "out", jobs=2, on_trial=trials.append)
    (gain,) = tuned.gains
    assert gain.real and gain.speed_up > 1.5 and tuned.winner["alpha"] > 0.001
    assert set(tuned.importance) == {"alpha", "options.max_soc", "options.mu_oracle"}
    assert any(trial.outcome == "too slow" and not trial.costs for trial in trials)

    runs = valvebench.load_results(tmp_path / "out")
    assert set(runs.seed) == {2, 3} and runs.network.nunique() == 3
    (table,) = tomllib.loads((tmp_path / "out" / "tuned.toml").read_text())["solvers"]
    ((name, options, *_),) = plan_solvers(table)
    assert options.options == runs[runs.solver == name].options.iloc[0]
    assert type(options.options["max_soc"]) is int


@pytest.mark.end_to_end
def test_says_so_when_one_network_can_show_no_gain(command, tuning):
    space = STUDY[STUDY.index("[tune.space]") :]
    path = tuning((space, "[tune.space]\nmax_rounds = [90, 99]"), ("0.001", "1"))
    status, out, _ = command("tune", path, "--trials", 2)
    assert status == 0 and "No gain over slow can be shown" in out and "[[solvers]]" in out


@pytest.mark.end_to_end
def test_a_quick_trial_that_fails_never_wins(command, tuning):
    space = STUDY[STUDY.index("[tune.space]") :]
    path = tuning((space, "[tune.space.options]\nmax_iter = [1, 2]"), ("0.001", "1"))
    _, out, err = command("tune", path, "--trials", 2)
    assert "No real gain" in out and "[[solvers]]" not in out
    assert err.count("] passed") == 1


@pytest.mark.end_to_end
def test_a_killed_search_resumes_without_repeating_trials(command, launcher, tuning):
    def numbers(text):
        return [int(number) for number in re.findall(r"\[trial (\d+)\]", text)]

    arguments = "tune", tuning(('"iterations"', '"time"')), "--out", "out"
    process, seen = launcher.start(*arguments), ""
    while "[trial 4]" not in seen and process.poll() is None:
        seen += process.stderr.readline()
    process.kill()
    seen += process.communicate()[1]
    status, _, err = command(*arguments)
    assert status == 0 and numbers(err) and numbers(seen + err) == list(range(13))
    assert numbers(command(*arguments, "--trials", 13)[2]) == [13]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("minimise", "minimize", "did you mean 'minimise'"),
        ("alpha = {", "alpah = {", "did you mean 'alpha'"),
        ("max_soc", "max_sock", "did you mean 'max_soc'"),
        ('"loqo"', '"loco"', "did you mean 'loqo'"),
        ("low = 0.0001", "low = 0", "log range low > 0"),
        ("low = 2", "low = 2.5", "takes an integer"),
        ("low = 2, ", "", "max_soc: low is missing"),
        ("{ low = 2, high = 4 }", "3", "should be a list of choices, or a range"),
        ("beta = 1.5", "beta = [2, 3]", "one solver a table"),
        ("beta = 1.5", "options = 3", "options"),
        ('"slow"', '"tuned"', "is taken"),
        (STUDY[STUDY.index("[tune]") :], "", "no [tune] table"),
        (
            "trials = 12",
            '[[tune.holdout]]\nnetwork = "net25"\nvalves = 1\nduration = 1',
            "held out",
        ),
    ],
)
def test_a_fault_is_named_before_anything_runs(command, tuning, tmp_path, old, new, message):
    status, _, err = command("tune", tuning((old, new)))
    assert (status, err.count("\n")) == (2, 1) and message in err
    assert not (tmp_path / "results").exists()


def test_the_bundled_study_holds_out_seeds_and_problems():
    plan = plan_tuning(*load_study("tune-real"))
    assert plan.holds_out_problems
    assert not {seed for _, seed in plan.training} & {seed for _, seed in plan.holdout}


@pytest.mark.end_to_end
def test_identical_runs_lose_no_quality_and_all_gaps_agree(command, tuning, tmp_path):
    """Rounding after one round is further than δ from the reference on the held-out problem."""
    space = STUDY[STUDY.index("[tune.space]") :]
    path = tuning(
        (space, "[tune.space.options]\nmax_iter = [900, 901]"),
        ("alpha = 0.001\nbeta = 1.5", "rounding = true\nmax_rounds = 1"),
        (
            "trials = 12",
            "trials = 8\nholdout_seeds = 2\ndelta = 0.02\n"
            "[[tune.holdout]]\nnetwork = 'net25'\nvalves = 4\nstep = 6",
        ),
    )
    out = command("tune", path, "--out", "out")[1]
    gap = valvebench.load_results("out").gap.mean()
    assert gap > 0.02 and "loses quality" not in out and "(few trials)" in out
    assert re.search(r"^base +passed", out, re.M)
    missed = 100 * valvebench.load_results("out").missed_gain.mean()
    for name in ("tuning.md", "report.md"):
        assert f"| {missed:.1f} |" in (tmp_path / "out" / name).read_text("utf-8")


@pytest.mark.end_to_end
def test_minimises_the_gap(tuning, tmp_path):
    space = STUDY[STUDY.index("[tune.space]") :]
    path = tuning(
        (space, "[tune.space]\nstart = ['random', 'search']"),
        ("valves = 1\nduration = [1, 2]", "valves = 4\nstep = [8, 6]"),
        ("alpha = 0.001\nbeta = 1.5", "rounding = true\nmax_rounds = 1"),
        ('"iterations"', '"gap"\nholdout_seeds = 3'),
    )
    tuned = valvebench.tune(path, tmp_path / "out", trials=5)
    assert tuned.winner["start"] == "search" and tuned.gains[0].gap_fall[0] > 0.02


@pytest.mark.end_to_end
def test_trials_run_again_when_their_program_changes(command, tuning):
    def write(name, body):
        Path(name).write_text(f'#!/bin/sh\n[ "$1" = -v ] && echo Ipopt 3.14.19 && exit\n{body}\n')
        Path(name).chmod(0o755)

    def outcomes():
        trials = []
        valvebench.tune(path, "out", trials=3, label="v1", on_trial=trials.append)
        return {(trial.point.get("program"), trial.outcome) for trial in trials}

    for name in "ab":
        write(name, f'exec {sys.executable} -m valvebench.backends.ampl_driver ipopt "$@" #{name}')
    path = tuning(
        (STUDY[STUDY.index("[tune.space]") :], '[tune.space]\nprogram = ["./a", "./b"]'),
        (
            'method = "penalty"\nformulation = "signed"\nalpha = 0.001\nbeta = 1.5',
            'subproblem = "penalty"',
        ),
        ("seeds = 2", "seeds = 1"),
        ("trials = 12", "holdout_seeds = 1"),
    )
    assert ("./b", "passed") in outcomes() and not outcomes()
    write("b", "exit 1")
    assert ("./b", "crashed") in outcomes()


@pytest.mark.end_to_end
def test_it_tunes_over_option_files(command, tuning):
    Path("a.opt").write_text("max_iter 1\n")
    Path("b.opt").write_text("max_iter 999\n")
    space = '[tune.space.options]\noption_file_name = ["a.opt", "b.opt"]'
    path = tuning(
        (STUDY[STUDY.index("[tune.space]") :], space),
        ("0.001", "1"),
        ("trials = 12", "holdout_seeds = 1"),
    )
    assert valvebench.tune(path, "out", trials=3).winner["options"] == {"option_file_name": "b.opt"}
