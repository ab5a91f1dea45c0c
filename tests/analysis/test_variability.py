"""`compare` on copies of the published runs of IPOPT, made worse in known ways."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import valvebench
from valvebench.analysis.compare import Thresholds, compare_frames
from valvebench.analysis.sections.comparison import comparison

PUBLISHED = Path(__file__).parents[2] / "reports/ipopt-releases/3.14.19.csv"
TIMES = ["seconds_total", "seconds_solve", "cpu_seconds"]


@pytest.fixture(scope="module")
def base():
    return valvebench.load_results(PUBLISHED)


def regressions(base, new):
    return " ".join(compare_frames(base, new, Thresholds()).changes[0].regressions)


def scaled(runs, chosen, factor, columns=("iterations", *TIMES)):
    return runs.assign(**{name: runs[name] * np.where(chosen, factor, 1) for name in columns})


def ended(runs, chosen, status, claimed=False):
    return runs.assign(
        status=runs.status.mask(chosen, status), claimed=runs.claimed.mask(chosen, claimed)
    )


@pytest.mark.parametrize("number", [1, 3, 10])
@pytest.mark.parametrize("columns", [["iterations", *TIMES], ["iterations"], TIMES])
def test_a_tenfold_slowdown_fails_and_its_problems_are_named(base, number, columns):
    problems = np.random.default_rng(number).choice(base.problem.unique(), number, replace=False)
    said = regressions(base, scaled(base, base.problem.isin(problems), 10, columns))
    assert [name for name in base.problem.unique() if name in said] == [
        name for name in base.problem.unique() if name in problems
    ]


@pytest.mark.parametrize(
    ("status", "claimed", "words"), [("crashed", False, "crashes"), ("failed", True, "falsely")]
)
@pytest.mark.end_to_end
def test_nothing_excuses_one_crash_or_false_claim(base, status, claimed, words):
    new = ended(base, base.index == 7, status, claimed)
    assert words in regressions(base, new) and not regressions(new, new)
    assert compare_frames(base, new, Thresholds(max_success_drop=100)).regressed
    assert words in regressions(base[base.seed != new.seed[7]], new), "on a seed of its own"


def test_one_seed_shows_lost_subproblems(base):
    once = base[base.seed == 0].reset_index()
    assert regressions(once, ended(once, once.index < 6, "iteration_limit")).count("fewer") == 6


def test_scattered_failures_count_together(base):
    few, many = (ended(base, (base.seed == 1) & (base.index < n), "failed") for n in (10, 50))
    assert "fewer of its runs overall" in regressions(base, many)
    verdict = next(comparison(compare_frames(base, few, Thresholds()))).lead
    assert verdict.startswith("No regression seen, but nlp solves 2 runs fewer")


@pytest.mark.parametrize("seeds", [1, 2, 3, 4])
def test_few_seeds_show_a_large_slowdown_and_say_what_they_cannot(base, seeds):
    base = base[base.seed < seeds]
    own = base.problem == "anytown_v3_t3, relaxation"
    assert "anytown_v3_t3, relaxation" in regressions(base, scaled(base, own, 20))
    verdict = next(comparison(compare_frames(base, scaled(base, own, 3), Thresholds()))).lead
    assert "cannot show one problem that takes up to" in verdict


def worsened(runs, chance):
    """One more change for the worse: to a run, a problem, a seed or many problems."""
    scope = chance.choice(["key", "problem", "problem", "seed", "network"])
    chosen = runs[scope] == chance.choice(runs[scope].unique())
    solved = chosen & (runs.status == "solved")
    match chance.integers(6):
        case 0:
            return ended(runs, solved, chance.choice(["iteration_limit", "time_limit"]))
        case 1:
            rise = chance.exponential(0.1) * solved
            return runs.assign(**{x: runs[x] + rise for x in ("azp", "kkt_objective_per_step")})
        case kind:
            columns = [["iterations"], TIMES, ["iterations", *TIMES]][kind % 3]
            return scaled(runs, solved, 1 + chance.lognormal(-1, 2), columns)


@pytest.mark.parametrize("seeds", [1, 3, 5])
@pytest.mark.parametrize("kind", ["subproblems", "designs"])
@pytest.mark.end_to_end
def test_a_worse_new_side_never_turns_a_failure_into_a_pass(base, seeds, kind):
    chance = np.random.default_rng(seeds)
    base = base[(base.seed < seeds) & base.network.isin(["nytun", "anytown"])]
    if kind == "designs":
        base = base.assign(subproblem=None, azp=base.kkt_objective_per_step)
    # The base is no better than the new side at first, so that some verdicts start as passes.
    base = ended(base, chance.random(len(base)) < 0.1, "iteration_limit")
    verdicts = []
    for _ in range(4):
        new = scaled(base, True, chance.uniform(0.7, 1))
        verdicts.append([])
        for _ in range(5):
            new = worsened(new, chance)
            verdicts[-1].append(compare_frames(base, new, Thresholds()).regressed)
    assert all(chain == sorted(chain) for chain in verdicts)
    assert pd.DataFrame(verdicts).any(axis=None)


def test_a_changed_default_is_named(base):
    found = compare_frames(base.assign(formulation="signed"), base, Thresholds())
    assert "formulation differs: signed before, paired now" in found.warnings
