"""Propose, repair, polish and choose, each alone. A second EPANET rules on what they give."""

import math
from pathlib import Path

import numpy as np
import pytest

import valvebench
from valvebench.design.check.days import DAYS, Day
from valvebench.design.check.judge import Judge
from valvebench.design.model.export import Prv
from valvebench.design.repair.cautious import cautious_problem
from valvebench.design.repair.choose import Designer
from valvebench.design.repair.polish import polish, prune
from valvebench.design.repair.propose import Proposer
from valvebench.design.repair.race import race
from valvebench.design.repair.raising import Repair
from valvebench.design.repair.shortlist import shortlist
from valvebench.design.repair.trials import CAREFUL_OPTIONS, Cutoff, try_out
from valvebench.networks.position import Position
from valvebench.problem.control import CONTROLS


def judge_of(path, valves=1, days=DAYS, **settings):
    return Judge(valvebench.load_problem(path, valves, frozen=False, **settings), days)


def at(judge, link):
    return Position(judge.network.link_ids.index(link), True)


def valve(judge, link, head):
    return Prv.holding(at(judge, link), np.full(judge.network.n_steps, float(head)))


def exported(trial):
    Path("out.inp").write_bytes(trial.model.to_bytes())
    return Path("out.inp")


def proposer_of(judge):
    return Proposer(judge, 1, 0, math.inf)


@pytest.mark.parametrize(("name", "stands"), [("plain", True), ("quarter-hours", False)])
def test_a_frozen_optimum_is_confirmed_only_if_it_holds(cases, solve, judged, name, stands):
    path = cases / f"{name}.inp"
    design = proposer_of(judge_of(path)).frozen_optimum(solve(path, 1).solution)
    assert (
        (design.frozen_azp is not None) == stands == (not judged(path, exported(design.trial))[0])
    )


def test_the_cautious_problem_sees_the_peaks_between_the_steps(cases, solve, judged):
    path = cases / "quarter-hours.inp"
    judge, optimum = judge_of(path), solve(path, 1).solution
    assert set(cautious_problem(judge, judge.problem).problem.network.times % 3600) != {0}
    repair = proposer_of(judge).repairs(optimum.placement > 0.5)[0]
    assert judged(path, exported(repair.finish(runs=1)))[0] == set()


def test_the_shortlist_leads_with_the_main_and_skips_valves_in_place(cases):
    judge = judge_of(cases / "plain.inp", 2)
    assert shortlist(judge, judge.without_valves)[0] == at(judge, "P1")
    rest = shortlist(judge, judge.run([valve(judge, "P1", 60)]))
    assert sorted(rest) == [at(judge, link) for link in ("P2", "P3", "P4")]


def test_a_repair_raises_each_period_just_as_far_as_it_must(cases, solve, judged):
    path = cases / "plain.inp"
    judge = judge_of(path)
    trial = Repair.from_below(judge, judge.without_valves, at(judge, "P1")).finish()
    broken, azp = judged(path, exported(trial))
    assert not broken and azp == pytest.approx(solve(path, 1).azp, abs=0.02)


def test_a_repair_bisects_for_a_tank(cases, judged):
    path = cases / "tank.inp"
    judge = judge_of(path)
    trial = Repair.from_below(judge, judge.without_valves, at(judge, "P1")).finish()
    assert judged(path, exported(trial))[0] == set()
    lower = [Prv.holding(at(judge, "P1"), trial.heads[0] - 0.2)]
    assert "storage" in judged(path, exported(judge.run(lower)))[0]


def test_a_repair_adds_damping_where_epanet_does_not_converge(cases, model, judged):
    path = model((cases / "tank.inp").read_text(), ("LPS", "LPS\nTRIALS 4\nUNBALANCED CONTINUE"))
    judge = judge_of(path)
    assert "solvable" in judge.run([valve(judge, "P1", 52)]).violations
    trial = Repair.adding(judge, judge.without_valves, [valve(judge, "P1", 52)]).finish()
    assert trial.options == CAREFUL_OPTIONS[-1] and "DAMPLIMIT" in exported(trial).read_text()
    assert judged(path)[0] == set()


def test_a_run_that_drains_a_tank_is_cut_short(cases):
    judge = judge_of(cases / "tank.inp")
    for head, whole in ((40, False), (60, True)):
        cutoff = Cutoff(judge, judge.without_valves, math.inf)
        assert try_out(judge, [valve(judge, "P1", head)], (), cutoff).trace.complete == whole


def test_the_polish_reaches_the_optimum_unless_its_work_runs_out(cases, solve, judged):
    path = cases / "plain.inp"
    judge = judge_of(path)
    timid = judge.run([valve(judge, "P1", 80)])
    assert polish(judge, timid, limit=0) is timid
    broken, azp = judged(path, exported(polish(judge, timid, math.inf)))
    assert not broken and azp == pytest.approx(solve(path, 1).azp, abs=0.02)


def test_pruning_drops_only_a_valve_that_does_nothing_and_is_not_fixed(cases):
    for fix, left in (((), ["P1"]), ("P3", ["P1", "P3"])):
        judge = judge_of(cases / "plain.inp", 2, fix=fix)
        trial = prune(judge, judge.run([valve(judge, "P1", 60), valve(judge, "P3", 85)]))
        assert [each.position for each in trial.valves] == [at(judge, link) for link in left]


def test_a_race_finds_the_best_valve_though_it_comes_last(cases):
    judge, found = judge_of(cases / "plain.inp"), []
    without = judge.without_valves
    entrants = (Repair.from_below(judge, without, at(judge, x)) for x in ("P4", "P3", "P2", "P1"))
    race(judge, [], entrants, without.azp, math.inf, found.append)
    assert found[-1].valves[0].position == at(judge, "P1") and not found[-1].violations


def test_a_design_holds_on_every_day_that_the_judge_is_given(cases, model, solve, judged):
    def busier(edits):
        edits.add("OPTIONS", "DEMAND MULTIPLIER 1.3")

    def on_that_day(text, name):
        return model(text, ("UNITS LPS", "UNITS LPS\nDEMAND MULTIPLIER 1.3"), name=name)

    path = cases / "plain.inp"
    original, optimum = on_that_day(path.read_text(), "busy.inp"), solve(path, 1).solution
    both = judge_of(path, days=[*DAYS, Day("with more demand", busier)])
    for judge, broken in ((judge_of(path), {"pressure"}), (both, set())):
        trial = Designer(judge, proposer_of(judge), 1, lambda _: None).best(1, optimum, None).trial
        assert trial.valves and judged(path, exported(trial))[0] == set()
        assert judged(original, on_that_day(trial.model.text, "design.inp"))[0] == broken
        said = both.run(trial.valves).violations
        assert set(said) == broken and all(
            x.startswith("with more demand, ") for x in said.values()
        )


@pytest.mark.parametrize(("control", "settings"), [("hourly", 24), ("day-night", 2), ("fixed", 1)])
def test_a_trial_keeps_to_its_kind_of_control(cases, control, settings):
    judge = judge_of(cases / "plain.inp", control=control)
    wanted = np.arange(60.0, 84)
    heads = try_out(judge, [Prv.holding(at(judge, "P1"), wanted)]).heads[0]
    assert len(set(heads)) == settings and (heads >= wanted).all()
    assert np.count_nonzero(heads != np.roll(heads, 1)) <= CONTROLS[control].most_switches


@pytest.mark.parametrize("isolate", [False, True])
def test_a_page_does_not_read_the_network_again(cases, monkeypatch, isolate):
    from valvebench.solving.task import Task

    builds, build = [], Task.build
    monkeypatch.setattr(Task, "build", lambda task: builds.append(1) or build(task))
    result = valvebench.solve(cases / "plain.inp", 1, report="page.html", isolate=isolate)
    assert len(builds) == (not isolate) and result.verified
    assert "Critical junctions" in Path("page.html").read_text()


@pytest.mark.end_to_end
def test_trials_side_by_side_give_the_same_design(cases, design):
    one, two = (design(cases / "tank.inp", 2, jobs=jobs, export=f"{jobs}.inp") for jobs in (1, 2))
    assert one.valves and one.check.repaired and one.azp == two.azp
    assert Path("1.inp").read_bytes() == Path("2.inp").read_bytes()
