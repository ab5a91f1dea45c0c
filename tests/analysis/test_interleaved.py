"""The sequential test, and comparisons on a simulated machine whose truth is known."""

import numpy as np
import pytest

from benchmarks.alarms import simulate
from valvebench.analysis.sections.comparison import comparison
from valvebench.analysis.tracking.sequential import is_above, lower_bound


def said(found):
    return " ".join(f"{x.lead} {x.text}" for x in comparison(found) if hasattr(x, "lead"))


def test_looking_after_every_pair_keeps_the_false_alarm_rate():
    """At the very threshold, where the second run of every pair is the slower one."""
    chance, alarms = np.random.default_rng(0), 0
    for _ in range(300):
        logs = chance.choice([-1, 1], 40) * 0.3 + 0.25 * chance.standard_t(2, 40)
        alarms += any(is_above(logs[:n], 0, 0.05) for n in range(1, 41))
    assert alarms <= 15


def test_a_few_pairs_bound_nothing():
    assert lower_bound([5.0] * 3, 0.02) == -np.inf
    assert 0.4 < lower_bound([0.5] * 20, 0.02) < 0.5


@pytest.mark.end_to_end
def test_no_change_raises_no_alarm():
    assert not any(simulate(seed).regressed for seed in range(8))


@pytest.mark.end_to_end
def test_a_doubling_on_one_problem_is_caught_and_named():
    found = [simulate(seed, one=2) for seed in range(8)]
    named = [each for each in found if "on p0" in " ".join(each.changes[0].regressions)]
    assert len(named) >= 7 and not any(x.regressions for each in found for x in each.changes[1:])


def test_pairs_stop_once_all_is_clear():
    found = simulate(0, noise=0.02, budget=1e6)
    assert found.timed_pairs < 200 and found.smallest_slowdown == pytest.approx(0.25)
    assert said(found).startswith("No regression. ") and "seen on every problem is 25%" in said(
        found
    )


def test_a_spent_budget_is_no_clean_pass():
    found = simulate(0, budget=0)
    assert found.timed_pairs == 48 and found.smallest_slowdown == np.inf
    assert "time is undecided" in said(found) and "too few to show any slowdown" in said(found)
