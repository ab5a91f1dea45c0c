import numpy as np
import pandas as pd
import pytest

from valvebench.analysis import statistics
from valvebench.analysis.summary import by_solver, scored

INF, NAN = np.inf, np.nan


def test_shifted_geometric_mean():
    # (1 + 1)(7 + 1) = 16, whose root is 4.
    assert statistics.shifted_geometric_mean([1, 7], 1) == pytest.approx(3)
    assert statistics.shifted_geometric_mean([0, 0], 0.01) == pytest.approx(0)


def test_performance_profile_with_a_tie_and_failures():
    costs = np.array([[1, 2], [3, 3], [INF, 5], [INF, INF], [0, 0]])
    ratios = statistics.performance_ratios(costs)
    assert ratios.tolist() == [[1, 2], [1, 1], [INF, 1], [INF, INF], [1, 1]]
    assert statistics.profile(ratios[:, 0], [1, 2, 1e9]).tolist() == [0.6, 0.6, 0.6]
    assert statistics.profile(ratios[:, 1], [1, 1.99, 2]).tolist() == [0.6, 0.6, 0.8]


def test_a_cost_of_zero_leaves_the_others_solved():
    costs = np.array([[0, 8, INF], [4, 2, 2]])
    assert statistics.performance_ratios(costs).tolist() == [[1, 8, INF], [2, 1, 1]]


def test_mean_interval():
    # The mean is 1 and its standard error 1, and Student's t for one degree is 12.706.
    assert statistics.mean_interval([0, 2]) == pytest.approx((-11.706, 13.706), abs=1e-3)
    # Within strata nothing varies.
    assert statistics.mean_interval([1, 1, 5, 5], list("aabb")) == (3, 3)
    assert np.isnan(statistics.mean_interval([1, 5], list("ab"))).all()


def test_failures_count_against_a_solver():
    rows = [
        ("steady", 0, "solved", True, 30.5, 3.99),
        ("steady", 1, "solved", True, 30.0, 0.99),
        ("hasty", 0, "solved", True, 30.0, 0.09),
        ("hasty", 1, "failed", True, NAN, 0.01),
        ("unfit", 0, "skipped", False, NAN, 0),
    ]
    frame = pd.DataFrame(
        rows, columns=["solver", "seed", "status", "claimed", "azp", "seconds_total"]
    ).assign(
        problem_key="p",
        network="n",
        time_limit=89.99,
        azp_without_valves=40.0,
        iterations=1,
        cpu_seconds=1,
        peak_memory_mb=1,
        added_memory_mb=1,
        solver_version="",
    )
    table = by_solver(scored(frame))
    assert table.index.tolist() == ["steady", "hasty"] and table.solved.tolist() == [2, 1]
    assert table.loss.tolist() == pytest.approx([2.5, 50])
    # √(4 × 1) and, with the failure charged the limit, √(0.1 × 90); less the shift.
    assert table.seconds.tolist() == pytest.approx([1.99, 2.99])


def test_a_network_counts_once_however_many_runs_it_has():
    # The networks' means are 0 and 2, and Student's t for one degree is 12.706.
    found = statistics.network_mean([0, 1, 2, 3], list("abbb"), fewest=2)
    assert found == pytest.approx([1, -11.706, 13.706], abs=1e-3)
    assert np.isnan(statistics.network_mean([0, 1, 2, 3], list("abbb"))[1:]).all()


def test_the_interval_over_networks_holds():
    chance, networks = np.random.default_rng(0), np.arange(12)
    draws = chance.normal(0, 0.5, (1000, 12)) + 4 * (chance.random((1000, 12)) < 0.25)
    _, low, high = np.array([statistics.network_mean(each, networks) for each in draws]).T
    assert np.mean((low < 1) & (high > 1)) > 0.9
