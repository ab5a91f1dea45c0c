"""What we print as 95%, and as "no regression", against simulations whose truth is known."""

import numpy as np
import pandas as pd
import pytest

from valvebench.analysis.compare import Thresholds, compare_frames
from valvebench.analysis.statistics import mean_interval, seed_interval
from valvebench.analysis.tracking.slowdown import slowdowns
from valvebench.harness.plan import plan_study
from valvebench.harness.study import load_study


@pytest.fixture(scope="module", params=["quick", "regression"])
def study(request):
    """The bundled study's own runs, with typical times from 0.1 to 30 s."""
    rows = [
        (r.problem.key, r.problem.label, r.solver, r.task.run.seed)
        for r in plan_study(*load_study(request.param))
    ]
    runs = pd.DataFrame(rows, columns=["problem_key", "problem", "solver", "seed"])
    cell = runs.groupby(["problem_key", "solver"]).ngroup()
    seconds = np.exp(np.random.default_rng(0).uniform(np.log(0.1), np.log(30), cell.max() + 1))
    fixed = {"status": "solved", "claimed": True, "azp": 30.0, "iterations": 9, "time_limit": 1e6}
    fixed |= {"peak_memory_mb": 1, "added_memory_mb": 1, "solver_version": "", "network": "n"}
    return runs.assign(
        cell=cell,
        seconds_total=seconds[cell],
        cpu_seconds=seconds[cell],
        provenance=[{}] * len(runs),
        **fixed,
    )


def timed(study, chance, noise=0.1, factor=1.0):
    wall = study.seconds_total * factor * chance.lognormal(0, noise, len(study))
    return study.assign(
        seconds_total=wall,
        cpu_seconds=wall * chance.lognormal(0, 0.02, len(study)),
        calibration_seconds=chance.lognormal(0, noise, len(study)),
    )


def alarms(base, new):
    """`compare`'s verdicts on time, without the rest of its work."""
    pairs = base.assign(
        status_new="solved",
        seconds_total_new=new.seconds_total,
        cpu_seconds_new=new.cpu_seconds,
        calibration_seconds_new=new.calibration_seconds,
    )
    return [
        (solver, words)
        for solver, grave, words in slowdowns(pairs, Thresholds().most_time)
        if grave
    ]


@pytest.mark.parametrize(("problems", "seeds"), [(1, 2), (1, 3), (2, 4), (5, 2)])
@pytest.mark.parametrize("noise", ["even", "uneven", "heavy tails", "slow spells"])
@pytest.mark.end_to_end
def test_intervals_cover(problems, seeds, noise):
    chance, covered = np.random.default_rng(1), np.zeros(2)
    problem, seed = np.divmod(np.arange(problems * seeds), seeds)
    for _ in range(1000):
        error = chance.standard_t(3 if noise == "heavy tails" else 1000, len(seed)) * 0.1
        error *= 10.0**problem if noise == "uneven" else 1
        error += chance.normal(0, 0.3, seeds)[seed] * (noise == "slow spells")
        values = 3.0 * problem + error
        intervals = seed_interval(values, problem, seed), mean_interval(values, problem)
        covered += [low <= 3 * problem.mean() <= high for low, high in intervals]
    assert covered[0] >= 930 and (covered[1] >= 930 or noise == "slow spells")


@pytest.mark.parametrize("noise", [0.1, 0.3])
@pytest.mark.end_to_end
def test_false_alarms_are_rare(study, noise):
    chance = np.random.default_rng(3)
    found = [
        bool(alarms(timed(study, chance, noise), timed(study, chance, noise))) for _ in range(100)
    ]
    assert sum(found) <= 2


@pytest.mark.end_to_end
def test_a_doubling_on_one_problem_is_caught(study):
    chance, caught = np.random.default_rng(4), 0
    for _ in range(100):
        slow = study.cell == chance.integers(study.cell.max() + 1)
        found = alarms(timed(study, chance), timed(study, chance, factor=1 + slow))
        solver, problem = study[slow].iloc[0][["solver", "problem"]]
        caught += any(name == solver and problem in words for name, words in found)
    assert caught >= 90


@pytest.mark.parametrize("seeds", [1, 3])
def test_a_thousandfold_slowdown_on_one_problem_is_a_regression(study, seeds):
    base = study[study.seed < seeds]
    new = timed(base, np.random.default_rng(5), factor=np.where(base.cell == 0, 1000, 0.01))
    assert compare_frames(base, new, Thresholds()).regressed
