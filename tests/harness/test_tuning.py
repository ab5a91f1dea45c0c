import re
import tomllib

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


def test_finds_a_real_gain_on_held_out_runs(tuning, tmp_path):
    trials = []
    tuned = valvebench.tune(tuning(), tmp_path / "out", jobs=2, on_trial=trials.append)
    (gain,) = tuned.gains
    assert gain.real and gain.speed_up > 1.5 and tuned.winner["alpha"] > 0.001
    assert set(tuned.importance) == {"alpha", "options.max_soc", "options.mu_oracle"}
    assert any(trial.outcome == "too slow" and not trial.costs for trial in trials)

    runs = valvebench.load_results(tmp_path / "out")
    assert set(runs.seed) == set(range(2, 8)) and set(runs.duration) == {"2:00:00"}
    (table,) = tomllib.loads((tmp_path / "out" / "tuned.toml").read_text())["solvers"]
    ((name, options, _),) = plan_solvers(table)
    assert options.options == runs[runs.solver == name].options.iloc[0]
    assert type(options.options["max_soc"]) is int


def test_says_so_when_there_is_no_gain(command, tuning):
    space = STUDY[STUDY.index("[tune.space]") :]
    path = tuning((space, "[tune.space]\nmax_rounds = [90, 99]"), ("0.001", "1"))
    status, out, _ = command("tune", path, "--trials", 2)
    assert status == 0 and "No real gain over slow" in out and "[[solvers]]" in out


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
    for name in ("tuning.md", "report.md"):
        assert f"| {gap:.3f} |" in (tmp_path / "out" / name).read_text("utf-8")


def test_minimises_the_gap(tuning, tmp_path):
    space = STUDY[STUDY.index("[tune.space]") :]
    path = tuning(
        (space, "[tune.space]\nstart = ['random', 'search']"),
        ("valves = 1\nduration = [1, 2]", "valves = 4\nstep = [8, 6]"),
        ("alpha = 0.001\nbeta = 1.5", "rounding = true\nmax_rounds = 1"),
        ('"iterations"', '"gap"\nholdout_seeds = 3'),
    )
    tuned = valvebench.tune(path, tmp_path / "out", trials=5)
    assert tuned.winner["start"] == "search" and tuned.gains[0].real
    assert tuned.gains[0].gap_fall[0] > 0.02
