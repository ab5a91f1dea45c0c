"""A default design serves a whole cycle of the model's patterns, and keeps its tanks for a year."""

from pathlib import Path

import pytest

import valvebench
from tests.oracles import lasting
from valvebench.design.check.year import Year
from valvebench.epanet.window import DAY, HOUR
from valvebench.networks.library import CASES

FALLING = Path(__file__).parents[1] / "cases" / "falling-tank.inp"
TOWN = """[JUNCTIONS]
A 10 0
B 12 30 use
[RESERVOIRS]
R 90
[PIPES]
1 R A 500 300 120
2 A B 3000 200 120
[PATTERNS]
{patterns}
[TIMES]
Duration {hours}
[OPTIONS]
Units LPS
"""
DAILY = "use" + " 0.3" * 18 + " 1.4" * 3 + " 0.5" * 3
WEEKLY = "\n".join([DAILY] * 6 + ["use" + " 1.2" * 24])


@pytest.mark.parametrize(
    ("hours", "patterns", "days"),
    [(0, DAILY, 1), (6, DAILY, 1), (24, WEEKLY, 7), (0, "use 1 1 1 1 1.4", 5)],
    ids=["snapshot", "six hours", "weekly", "five-hour pattern"],
)
@pytest.mark.end_to_end
def test_a_design_covers_the_whole_cycle(design, model, hours, patterns, days):
    path = model(TOWN.format(hours=hours, patterns=patterns))
    result = design(path, 1, fix=["1"], export="whole.inp")
    assert (result.check.horizon, len(result.times)) == (days * DAY, 24)
    assert result.azp < result.azp_without_valves - 30
    assert not lasting.faults(path, Path("whole.inp"))

    own = design(path, 1, fix=["1"], horizon=0, export="own.inp")
    assert own.check.horizon == hours * HOUR
    assert "m short" in lasting.faults(path, Path("own.inp"))[0]
    assert "under the pressure limit" in valvebench.check_design(path, "own.inp").message


def test_a_model_that_never_changes_stays_a_snapshot(design, model):
    result = design(model(TOWN.format(hours=0, patterns="use 1 1\nunused 1 2 3")), 1)
    assert (result.check.horizon, result.times) == (0, (0,))


def test_a_frozen_problem_and_an_instance_keep_their_steps():
    assert valvebench.load_problem(CASES["ky7"].path, 3).network.n_steps == 1
    assert valvebench.load_problem("ky7_v3_t1", frozen=False).network.n_steps == 1
    assert valvebench.load_problem(CASES["ky7"].path, 3, frozen=False).network.n_steps == 24


@pytest.mark.end_to_end
def test_a_tank_that_drains_in_weeks_fails_a_design(design):
    result = design(FALLING, 1, fix=["main"], export="year.inp")
    assert result.check.tanks_followed == 365 * DAY
    assert result.azp < result.azp_without_valves - 20
    assert not lasting.faults(FALLING, Path("year.inp"))

    short = design(FALLING, 1, fix=["main"], horizon="6days", export="days.inp")
    assert short.verified and not short.check.tanks_followed
    assert "T is empty on day" in lasting.faults(FALLING, Path("days.inp"))[0]
    assert "tank T falls" in valvebench.check_design(FALLING, "days.inp").message


@pytest.mark.end_to_end
def test_the_whole_year_catches_what_the_trend_misses(design, monkeypatch):
    monkeypatch.setattr(Year, "is_falling", lambda *_: False)
    result = design(FALLING, 1, fix=["main"], export="year.inp")
    assert result.verified and result.azp < result.azp_without_valves - 20
    assert not lasting.faults(FALLING, Path("year.inp"))


@pytest.mark.end_to_end
def test_customers_who_are_cut_off_are_not_metres_short(design):
    result = design(FALLING, 1, fix=["main"], horizon="90days")
    assert result.check.fragility.words.startswith("customers are cut off with 10% more demand")
    assert result.to_dict()["check"]["fragility"]["more_demand"] is None


@pytest.mark.parametrize("settings", [{}, {"method": "rel", "formulation": "split", "seed": 3}])
def test_azp_is_epanets_whenever_there_is_a_check(design, settings):
    result = design("net25", 2, duration=2, **settings)
    assert result.azp == result.check.azp != result.azp_frozen
    assert result.azp_without_valves == result.check.azp_without_valves


@pytest.mark.parametrize("limit", [{"min_pressure": "40psi"}, {"min_pressure_at": {"B": "40psi"}}])
def test_psi_follow_the_specific_gravity(design, model, limit):
    path = model(TOWN.format(hours=0, patterns="use 1") + "Specific Gravity 0.9\n")
    result = design(path, 1, units="us", junctions="junctions.csv", **limit)
    epanets_psi = result.check.lowest_pressure / 0.3048 * 0.4333 * 0.9
    assert epanets_psi == pytest.approx(40, abs=0.03)
    assert "B,yes,40.0," in Path("junctions.csv").read_text("utf-8")


def test_cavitation_is_always_said(command, model):
    path = model(TOWN.format(hours=0, patterns="use 1"))
    _, _, said = command("solve", path, "--valves", 1, "--fix", 1, "--min-pressure", 5)
    assert "the valve on link 1" in said and "may cavitate" in said


@pytest.mark.end_to_end
@pytest.mark.parametrize("seed", [247, 283])
def test_a_low_spell_later_in_the_week_excuses_none_in_the_first_cycle(design, model, seed):
    town = model(lasting.town(seed))
    assert design(town, 2, export=town.with_name("out.inp")).valves
    assert lasting.faults(town, town.with_name("out.inp")) == []
