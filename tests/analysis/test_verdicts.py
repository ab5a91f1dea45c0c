"""The four verdicts, against simulations whose truth is known."""

from collections import Counter

import numpy as np
import pytest

from valvebench.analysis import verdicts
from valvebench.analysis.verdicts import judge

NETWORKS, MARGIN, DRAWS = 27, 5, 1000


def study(chance, losses, wins):
    """Each is a share of the networks, and its mean size in points. The other networks tie.

    The sizes have a long tail up to 100 points, as those between two schedules do.
    """

    def sizes(mean):
        return 100 * chance.beta(0.8, 0.8 * (100 / mean - 1), NETWORKS)

    lot = chance.random(NETWORKS)
    return np.select([lot < losses[0], lot > 1 - wins[0]], [sizes(losses[1]), -sizes(wins[1])])


@pytest.fixture
def shares(monkeypatch):
    monkeypatch.setattr(verdicts, "_LARGER_STUDIES", ())

    def simulate(losses, wins):
        chance = np.random.default_rng(2027)
        words = Counter(judge(study(chance, losses, wins), MARGIN).word for _ in range(DRAWS))
        return Counter({word: times / DRAWS for word, times in words.items()})

    return simulate


@pytest.mark.parametrize(
    ("losses", "wins"),
    [((0.3, 25), (0.3, 25)), ((0.1, 40), (0.4, 10)), ((0.05, 60), (0.5, 6))],
    ids=["symmetric", "rare large losses", "rarer and larger"],
)
@pytest.mark.end_to_end
def test_equals_are_rarely_called_better_or_worse(shares, losses, wins):
    found = shares(losses, wins)
    assert found["better"] + found["worse"] <= 0.05


@pytest.mark.parametrize(
    ("losses", "wins"), [((1 / 6, 30), (0, 1)), ((0.5, 10), (0, 1)), ((0.3, 25), (0.1, 25))]
)
@pytest.mark.end_to_end
def test_a_difference_at_the_margin_is_rarely_called_equivalent(shares, losses, wins):
    assert shares(losses, wins)["equivalent"] <= 0.05


@pytest.mark.parametrize(("losses", "wins"), [((0, 1), (0.5, 30)), ((0.15, 13), (0.5, 34))])
@pytest.mark.end_to_end
def test_a_difference_of_15_points_is_found(shares, losses, wins):
    assert shares(losses, wins)["better"] >= 0.8


def test_with_ties_alone_the_interval_is_a_beta_quantile():
    found = judge(np.zeros(NETWORKS), MARGIN)
    assert (found.word, found.counts) == ("equivalent", (0, NETWORKS, 0))
    exact = 35 * (1 - 0.025 ** (1 / NETWORKS))
    assert [found.low, found.high] == pytest.approx([-exact, exact], rel=0.03)


def test_a_few_networks_decide_nothing_and_the_number_needed_does():
    for difference, word in ((0, "equivalent"), (100, "worse"), (-20, "better")):
        found = judge(np.full(3, difference), MARGIN)
        assert found.word == "undecided"
        assert judge(np.full(found.networks_needed, difference), MARGIN).word == word


def test_more_comparisons_need_more_evidence():
    differences = np.r_[[-30.0] * 8, [0] * 19]
    assert [judge(differences, MARGIN, n).word for n in (1, 30)] == ["better", "undecided"]
    assert judge(differences, MARGIN).counts == (8, 19, 0)
    assert judge(differences, margin=30).word == "equivalent"
