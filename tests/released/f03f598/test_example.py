import valvebench
from valvebench.methods.conformance import MethodConformance
from valvebench.spec.conformance import BackendConformance


class TestRoundOnce(MethodConformance):
    name = "round-once"


class TestSecondTry(BackendConformance):
    name = "second-try"


STUDY = """
seeds = 2
[[problems]]
network = "net25"
valves = 1
duration = 1
[[solvers]]
method = "round-once"
[tune]
minimise = "iterations"
delta = 10
trials = 6
holdout_seeds = 2
[tune.space]
rho = { low = 0.1, high = 1000, log = true }
"""


def test_its_own_setting_is_tuned(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    trials = []
    tuned = valvebench.tune(tmp_path / "study.toml", tmp_path, on_trial=trials.append)
    runs = valvebench.load_results(tmp_path)
    assert set(runs.rho) == {0, tuned.winner["rho"]}
    assert [rounds[0]["parameter"] for rounds in runs.rounds] == runs.rho.tolist()
    assert len({sum(trial.costs) for trial in trials}) > 2
