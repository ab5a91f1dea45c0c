"""What a report states, on made-up runs whose truth is known."""

import numpy as np
import pandas as pd
import pytest

from valvebench.analysis.effects import confounded
from valvebench.analysis.findings import findings_of
from valvebench.analysis.references import with_gaps
from valvebench.analysis.sections import figures, tables
from valvebench.analysis.sections.answer import answer
from valvebench.analysis.summary import by_solver, scored
from valvebench.analysis.tuning import _gain
from valvebench.harness.tuning.plan import WINNER, TuneOptions


def runs_of(solver, missed=0.0, seconds=1.0, networks=30, seeds=1, **choices):
    """Every problem has 40 m without valves and 30 m at best."""
    cells = pd.MultiIndex.from_product([range(networks), range(seeds)]).to_frame().to_numpy()
    names = [f"town{each}" for each in cells[:, 0]]
    runs = pd.DataFrame({"network": names, "problem": names, "problem_key": names})
    return runs.assign(
        seed=cells[:, 1],
        solver=solver,
        status="solved",
        claimed=True,
        verified=True,
        azp=30 + np.asarray(missed) / 10,
        azp_without_valves=40.0,
        seconds_total=seconds,
        time_limit=60.0,
        iterations=10,
        is_baseline=solver == "base",
        held_out=cells[:, 0] % 2 == 1,
        margin=5.0,
        choices=[{"method": "penalty", **choices}] * len(runs),
    )


def together(*parts):
    frame = pd.concat(parts, ignore_index=True)
    return with_gaps(frame, dict.fromkeys(frame.problem_key, 30.0))


def found(*parts):
    (findings,) = findings_of(together(*parts))
    return findings


def said(*parts):
    return [f"{block.lead} {block.text}".strip() for block in answer(found(*parts))]


def failing(runs, rows, status="failed", claimed=False):
    runs.loc[rows, ["status", "claimed", "azp"]] = status, claimed, np.nan
    return runs


def test_the_missed_gain_counts_the_design_that_a_run_left():
    runs = runs_of("base", [25, 50, 0, 150, 0, 0], networks=6)
    runs["status"] = ["solved", "time_limit", "crashed", "solved", "solved", "skipped"]
    runs.loc[2, "azp"] = np.nan
    runs.loc[4, "azp_without_valves"] = 30.0
    expected = [0.25, 0.5, 1, 1, 0, np.nan]
    assert together(runs).missed_gain.tolist() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("missed", "seconds", "opening"),
    [
        (0, 9, "Use other."),
        (40, 0.1, "Use base. It solves 30 of 30 runs on 30 networks, and misses 20.0%"),
        (20, 0.1, "Use other."),
        (20, 9, "Use base."),
    ],
)
def test_quality_comes_first_and_time_breaks_ties(missed, seconds, opening):
    assert said(runs_of("base", 20), runs_of("other", missed, seconds))[0].startswith(opening)


def test_seeds_and_further_problems_are_no_further_networks():
    many = {"networks": 3, "seeds": 50}
    opening = said(runs_of("base", 50, **many), runs_of("other", 0, **many))[0]
    assert opening.startswith("other leads on these problems.") and "undecided (needs" in opening
    one = [runs_of(*each).assign(network="one") for each in (("base", 50), ("other", 0))]
    assert found(*one).against_baseline["other"].quality.counts == (1, 0, 0)


def test_generated_towns_and_held_out_networks_have_their_own_means():
    real = runs_of("base", [10, 30], networks=2)
    town = runs_of("base", 90, networks=1).assign(network="generated-30", problem_key="town")
    findings = found(real, town)
    assert findings.table.loss["base"] == pytest.approx(20)
    apart = {name: loss["base"] for name, loss in findings.apart.items()}
    assert apart == pytest.approx({"Held-out": 30, "Generated": 90})


def test_each_setting_is_judged_on_the_pairs_that_differ_in_it_alone():
    def cell(alpha, beta):
        name = "base" if (alpha, beta) == (1, 3) else f"{alpha} {beta}"
        return runs_of(name, {0.3: 5, 1: 30, 10: 80}[alpha], 3 / beta, alpha=alpha, beta=beta)

    grid = [cell(alpha, beta) for alpha in (0.3, 1, 10) for beta in (3, 10)]
    alpha, beta = said(*grid)[1:]
    assert alpha.startswith("alpha: use 0.3. Against 1: 0.3 is better, at 1.00 times the time; 10")
    assert beta == "beta: use 10. Against 3: 10 is equivalent, at 0.31 times the time."
    assert found(*grid).effects[0].values["10"].quality.mean == pytest.approx(50)
    (chart,) = figures.grids(found(*grid))
    assert chart.figure.axes[0].images[0].get_array()[:, 0].tolist() == pytest.approx([5, 30, 80])
    assert not list(figures.grids(found(*grid[:-1])))


def test_a_colour_means_the_same_in_each_grid():
    grid = [
        runs_of(f"{alpha} {beta} {restarts}", loss, alpha=alpha, beta=beta, restarts=restarts)
        for alpha in (1, 10)
        for beta in (3, 10)
        for restarts, loss in ((0, 80), (3, 10))
    ]
    (chart,) = figures.grids(found(*grid))
    first, second = (axes.images[0].get_clim() for axes in chart.figure.axes[::2])
    assert first == second


def test_noise_gives_no_advice():
    noise = 50 + 40 * (-1) ** np.arange(30)
    lines = said(runs_of("base", 50, hessian="exact"), runs_of("other", noise, hessian="lbfgs"))
    assert lines[1].startswith("hessian: the data support no choice.")


@pytest.mark.parametrize("also", [{"beta": 10}, {"reduce": True}, {"options": {"tol": 1}}])
def test_a_confounded_comparison_is_named_and_has_no_verdict(also):
    ours = runs_of("base", 10, formulation="paired", beta=3)
    theirs = runs_of("theirs", 90, **{"formulation": "signed", "beta": 3} | also)
    findings = found(ours, theirs)
    assert not findings.effects and dict(confounded(findings.settings))["formulation"] == [*also]
    assert f"formulation, with {next(iter(also))}" in list(tables.settings(findings))[-1].text
    crossed = found(ours, theirs, runs_of("crossed", 90, formulation="signed", beta=3))
    assert "formulation" not in dict(confounded(crossed.settings))


def test_a_shorter_time_limit_confounds_a_comparison():
    hurried = runs_of("hurried", 90, formulation="signed").assign(time_limit=10.0)
    findings = found(runs_of("base", 10, formulation="paired"), hurried)
    assert not findings.effects
    assert dict(confounded(findings.settings)) == {"formulation": ["time_limit"]}


def test_a_false_claim_is_told_before_more_frequent_failures():
    slow = failing(runs_of("base"), [1, 2, 3], "iteration_limit")
    failures = said(slow, failing(runs_of("liar"), [7], claimed=True))[1]
    assert failures == (
        "4 of 60 runs failed. liar falsely claimed success in 1, on town7. "
        "base met the iteration limit in 3, on town1 and 2 more."
    )


def test_runs_that_gained_nothing_are_named():
    assert said(runs_of("base", 100, networks=3))[1].startswith("3 solved runs gained nothing")
    assert len(said(runs_of("base", 99, networks=3))) == 1


def test_a_solver_that_solves_nothing_has_a_hollow_mark():
    findings = found(runs_of("base"), failing(runs_of("broken"), slice(None)))
    (chart,) = figures.tradeoff(findings)
    whole, hollow = chart.figure.axes[0].lines
    assert whole.get_markerfacecolor() != hollow.get_markerfacecolor() == "none"
    assert hollow.get_xydata().tolist() == [pytest.approx([60, 100])]


@pytest.mark.parametrize("solvers", [35, 36])
def test_a_figure_says_when_it_leaves_solvers_out(solvers):
    (chart,) = figures.tradeoff(found(*(runs_of(str(k), networks=1) for k in range(solvers))))
    assert (f"Only the best 35 of {solvers}" in chart.caption) == (solvers > 35)


def test_a_study_can_grow_in_links_and_in_valves():
    real = runs_of("base", networks=4).assign(links=[9, 90, 900, 9000], valves=3)
    towns = real.assign(network=[f"generated-{links}" for links in real.links])
    counts = towns.assign(network="one", problem_key=list("abcd"), links=5, valves=[1, 3, 10, 30])

    def charts(*parts):
        drawn = figures.growth(found(*parts))
        return {each.name: list(each.figure.axes[0].lines[0].get_xdata()) for each in drawn}

    expected = {"growth-links": [9, 90, 900, 9000], "growth-valves": [1, 3, 10, 30]}
    assert charts(towns, counts) == expected
    assert charts(towns[:2], counts[:2]) == {}
    assert charts(real) == {}


def test_seeds_do_not_narrow_an_interval_of_time_over_networks():
    ratios = np.random.default_rng(0).lognormal(0, 0.7, 12)

    def interval(seeds):
        sizes = {"networks": 12, "seeds": seeds}
        other = runs_of("other", seconds=ratios.repeat(seeds), **sizes)
        return found(runs_of("base", **sizes), other).against_baseline["other"].time

    assert interval(3) == pytest.approx(interval(1)) and interval(1)[2] > 1.5 * interval(1)[1]


@pytest.mark.end_to_end
def test_an_interval_of_time_over_seeds_covers():
    chance, covered = np.random.default_rng(2), 0
    for _ in range(100):
        times = np.array([[10], [30]]) * chance.lognormal(0, 0.1, (2, 12)) - 0.01
        two = map(runs_of, ("base", "other"), (0, 0), times, (3, 3), (4, 4))
        _, low, high = found(*two).against_baseline["other"].time
        covered += low <= 3 <= high
    assert covered >= 90


def test_a_few_runs_with_a_failure_get_no_interval_of_time():
    sizes = {"networks": 3, "seeds": 4}
    findings = found(runs_of("base", **sizes), failing(runs_of("other", **sizes), [0]))
    assert np.isnan(findings.against_baseline["other"].time[1])


def test_a_run_that_was_stopped_uncounted_is_not_a_run_of_no_iterations():
    runs = failing(runs_of("base", networks=5), [0, 1, 2]).assign(iterations=[0, 0, 0, 100, 300])
    assert by_solver(scored(together(runs))).iterations.tolist() == [200]


@pytest.mark.parametrize(("rise", "real"), [(0, True), (0.7, False)])
def test_tuning_claims_no_gain_where_the_gap_rises_within_delta(rise, real):
    runs = scored(together(runs_of("base", 4, 3), runs_of(WINNER, 4 + rise, 1)))
    runs = runs.assign(good=True, cost=runs.charged)
    assert _gain(runs, "base", TuneOptions.model_construct(delta=1)).real == real


@pytest.mark.parametrize("minimise", ["time", "iterations"])
def test_tuning_counts_each_network_once(minimise):
    def gain(base, factors):
        winner = base.assign(solver=WINNER, cost=base.cost / factors)
        runs = pd.concat([base, winner], ignore_index=True)
        return _gain(runs, "base", TuneOptions.model_construct(delta=1, minimise=minimise))

    runs = scored(together(runs_of("base", networks=5, seeds=6))).assign(good=True, cost=1e6)
    one = gain(runs[:6], 3)
    assert one.speed_up == pytest.approx(3, rel=1e-3) and not one.real
    uneven = runs[(runs.network == "town0") | (runs.seed == 0)]
    factors = np.where(uneven.network == "town0", 2, 0.5**0.25)
    assert gain(uneven, factors).speed_up == pytest.approx(1, rel=1e-3)
