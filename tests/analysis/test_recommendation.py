"""Which solver a report recommends, on the published runs and on draws whose truth is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from valvebench.analysis.sections.answer import answer
from valvebench.analysis.sections.bounds import bounds
from valvebench.analysis.sections.tradeoff import tradeoff
from valvebench.analysis.stored_runs import open_source, side_by_side
from valvebench.analysis.summary import by_solver, scored
from valvebench.analysis.tuning import _gain
from valvebench.harness.tuning.plan import WINNER, TuneOptions

REPORTS = Path(__file__).parents[2] / "reports"


def published(study, *solvers):
    with open_source(REPORTS / study / "results.csv") as source:
        return scored(side_by_side([source], solvers))


@pytest.fixture(scope="module")
def rel():
    return published("paper", "REL")


def said(runs):
    return [f"{block.lead} {block.text}" for block in answer(runs)]


def two_draws(rel, chance, seeds, problems):
    """Two solvers with REL's own runs, the second three times slower."""
    rel = rel[rel.valves > 5 - problems]
    for name, factor, own in zip(
        ("quick", "slow"), (1, 3), chance.permutation(100).reshape(2, 50), strict=True
    ):
        runs = rel[rel.seed.isin(own[:seeds])]
        seed = runs.seed.map({each: k for k, each in enumerate(own)})
        yield runs.assign(solver=name, seed=seed, seconds_total=factor * runs.seconds_total)


def with_failures(runs, chance, share):
    failed = chance.random(len(runs)) < share
    return runs.assign(
        status=runs.status.mask(failed, "failed"), gap=runs.gap.mask(failed), time_limit=0.1
    )


@pytest.mark.parametrize(("seeds", "problems", "failing"), [(3, 1, 0), (3, 5, 0.1), (12, 5, 0)])
@pytest.mark.end_to_end
def test_of_two_equals_the_slow_one_is_rarely_recommended(rel, seeds, problems, failing):
    chance, leads = np.random.default_rng(0), []
    for _ in range(40):
        runs = pd.concat(two_draws(rel, chance, seeds, problems), ignore_index=True)
        leads.append(next(answer(scored(with_failures(runs, chance, failing)))).lead)
    assert leads.count("Use slow.") <= 2 and leads.count("Use quick.") >= 20


@pytest.mark.parametrize(("seeds", "problems"), [(1, 1), (3, 5), (8, 2)])
def test_a_clearly_worse_gap_is_never_recommended_for_being_quick(rel, seeds, problems):
    chance = np.random.default_rng(1)
    for _ in range(15):
        quick, slow = two_draws(rel, chance, seeds, problems)
        runs = pd.concat([quick.assign(gap=quick.gap + 1), slow], ignore_index=True)
        assert next(answer(scored(runs))).lead == ("Use slow." if seeds > 5 else "No clear choice.")


def test_one_failure_in_500_does_not_decide():
    runs = published("paper", "PEN2", "REL")
    lost = (runs.solver == "PEN2") & (runs.valves == 5) & (runs.seed == 0)
    runs = scored(runs.assign(status=runs.status.mask(lost, "failed"), gap=runs.gap.mask(lost)))
    assert runs.success.sum() == 999
    assert said(runs)[0].startswith("Use PEN2.")


def test_a_solver_with_one_seed_is_no_runner_up():
    *ranked, apart = said(published("paper"))
    assert "hydraulic" not in " ".join(ranked) and "PEN2, hydraulic start" in apart


def test_problems_count_as_evidence(rel):
    sure = pd.concat(
        [rel[rel.seed < 3].query("valves == 1").assign(problem_key=k, network=k) for k in range(8)]
    )
    sure = sure.reset_index(drop=True)
    lost = sure.index < 11
    shaky = sure.assign(
        solver="shaky", status=sure.status.mask(lost, "failed"), gap=sure.gap.mask(lost)
    )
    assert "is more than chance" in said(scored(pd.concat([sure, shaky], ignore_index=True)))[1]


def test_failures_are_charged_and_the_front_ends_at_its_last_point(rel):
    good = rel[rel.seed < 4]
    solved = good.valves == 1
    flaky = good.assign(
        solver="flaky", status=good.status.where(solved, "failed"), gap=good.gap.where(solved)
    )
    runs = scored(pd.concat([good, flaky.assign(seconds_total=50.0)], ignore_index=True))
    table = by_solver(runs).set_index("solver")
    assert table.mean_gap["flaky"] < table.mean_gap["REL"] < table.charged_gap["flaky"]
    (chart,) = tradeoff(runs, ["REL", "flaky"])
    assert list(chart.figure.axes[0].lines[0].get_xdata()) == [table.seconds["REL"]]


def test_the_primal_integral_is_the_gap_averaged_over_the_limit(rel):
    run = rel.head(1).assign(azp_without_valves=40.0, reference=30.0, azp=31.0, time_limit=10.0)
    run = run.assign(early_excess=np.nan)  # a run without a history
    stopped = run.assign(status="time_limit", gap=np.nan, seconds_total=10.0)
    cases = (
        run.assign(seconds_total=2.0),
        stopped.assign(early_excess=9.0),
        stopped.assign(azp=np.nan),
    )
    found = scored(pd.concat(cases, ignore_index=True)).primal_integral
    assert found.tolist() == pytest.approx([(2 * 10 + 8) / 10, (1 * 10 + 9) / 10, 10])


@pytest.mark.parametrize(("rise", "real"), [(0, True), (0.17, False)])
def test_tuning_claims_no_gain_where_the_gap_rises_within_delta(rel, rise, real):
    base = rel[rel.seed < 6].assign(solver="base", gap=0.4, network=rel.valves)
    winner = base.assign(solver=WINNER, gap=0.4 + rise, seconds_total=base.seconds_total / 3)
    runs = scored(pd.concat([base, winner], ignore_index=True))
    runs = runs.assign(good=True, cost=runs.charged)
    assert _gain(runs, "base", TuneOptions.model_construct(delta=1)).real == real


@pytest.mark.parametrize("minimise", ["time", "iterations"])
def test_tuning_counts_each_network_once(rel, minimise):
    def gain(base, factors):
        winner = base.assign(solver=WINNER, cost=base.cost / factors)
        runs = pd.concat([base, winner], ignore_index=True)
        return _gain(runs, "base", TuneOptions.model_construct(delta=1, minimise=minimise))

    runs = rel[rel.seed < 6].assign(solver="base", good=True, cost=1e6, network=rel.valves)
    one = gain(runs[runs.valves == 1], 3)
    assert one.speed_up == pytest.approx(3, rel=1e-3) and not one.real
    # Only the first network depends on its seed.
    varied = runs.assign(iterations=runs.iterations.where(runs.valves == 1, 9))
    factors = np.where(runs.valves == 1, 2, 0.5**0.25)
    assert gain(varied, factors).speed_up == pytest.approx(1, rel=1e-3)


def test_the_answer_names_runs_that_gained_nothing(rel):
    runs = rel.head(3).assign(azp=rel.azp_without_valves)
    assert any(line.startswith("3 runs gained nothing.") for line in said(runs))
    assert not any("gained nothing" in line for line in said(rel))


def test_a_run_that_was_stopped_uncounted_is_not_a_run_of_no_iterations(rel):
    runs = rel.head(5).assign(iterations=[0, 0, 0, 100, 300], success=[False] * 4 + [True])
    assert by_solver(runs).iterations.tolist() == [200]


def test_a_bound_given_only_at_the_end_is_drawn_clear_of_the_edge(rel):
    run = rel.head(1).assign(
        lower_bound=30.0, seconds_total=57.0, bound_history=[[(56.9, 30.0, 33.0)]]
    )
    *_, chart = bounds(run)
    first, last = chart.figure.axes[0].get_xlim()
    assert first == 0 and last > 60
