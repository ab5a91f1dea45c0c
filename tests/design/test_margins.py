"""Other days, fires and limits by junction, each against the second EPANET's own code."""

import json
from functools import partial
from pathlib import Path

import pytest

from tests.oracles import other_days, simulation
from tests.oracles.other_days import Margins
from valvebench import InputError, check_design

OUT = Path("out.inp")
BOTH = {"demand_margin": 10, "time_shift": "1h"}


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ("plain", {}),
        ("plain", {"control": "day-night"}),
        ("plain", {"control": "fixed"}),
        ("existing-prv", {"adjust": "all"}),
        ("head-pattern-datum", {}),
        ("tank", {"effort": 0.2}),
    ],
)
@pytest.mark.end_to_end
def test_a_design_holds_on_every_day_of_its_margins(design, cases, judged, case, settings):
    path = cases / f"{case}.inp"
    result = design(path, 1, export=OUT, **BOTH, **settings)
    assert result.check.azp < result.check.azp_without_valves - 0.5 and not judged(path)[0]
    assert Margins(10, 3600).broken_rules(path, OUT, no_demand_pressure=15) == {}
    assert max(vars(result.check.fragility).values()) <= 0.02


def test_a_plain_design_says_how_fragile_it_is(command, cases):
    path = cases / "plain.inp"
    status, out, _ = command("solve", path, "--valves", 1, "--export", OUT, "--json")
    check = json.loads(out)["check"]
    assert status == 0 and check["checked_for"] == "the modelled day alone, and not for fire"

    def short(percent, earlier):
        run = simulation.simulate(OUT, None, partial(other_days.another_day, percent, earlier))
        return 15 - min(run.history[name].min() for name in run.customers)

    expected = {"more_demand": short(10, 0), "shifted": max(short(0, 3600), short(0, -3600))}
    assert check["fragility"] == pytest.approx(expected, abs=0.01) and min(expected.values()) > 1
    assert Margins(10, 3600).broken_rules(path, OUT)


def test_a_scenario_may_have_other_demands_sources_and_order(design, cases, model, judged):
    edits = ("A 20 2\nB 15 4\nC 10 5", "C 10 7\nB 15 4\nA 20 2"), ("R 90", "R 85")
    path = cases / "plain.inp"
    dry = model(path.read_text(), *edits, name="dry.inp")
    for scenario, broken in ((None, {"pressure"}), (dry, set())):
        result = design(path, 1, scenario=scenario, export=OUT)
        assert result.azp < result.azp_without_valves - 5
        assert judged(dry, model(OUT.read_text(), *edits, name="both.inp"))[0] == broken
        assert check_design(path, OUT, scenario=dry).verified == (not broken)
    assert result.settings["scenario"] == ["dry.inp"] and "dry.inp" in result.check.checked_for


@pytest.mark.parametrize("few", [0, 10**9], ids=["screened", "every fire"])
@pytest.mark.end_to_end
def test_no_able_hydrant_is_lost(design, cases, monkeypatch, few):
    monkeypatch.setattr("valvebench.design.check.fire._FEW", few)
    path = cases / "plain.inp"
    design(path, 1, export=OUT)
    lost = other_days.lost_hydrants(path, OUT, 12)
    failed = check_design(path, OUT, fire_flow=12, fire_at="hydrant", weak_share=0)
    assert f"{len(lost)} hydrant" in failed.message
    assert float(failed.message.split()[-2]) == pytest.approx(14 - min(lost.values()), abs=0.05)

    result = design(path, 1, fire_flow=12, fire_at="hydrant", weak_share=0, export=OUT)
    fire, before = result.check.fire, other_days.residuals(path, 86400, "ABCD", 12)
    assert (
        not other_days.lost_hydrants(path, OUT, 12) and result.azp < result.azp_without_valves - 5
    )
    assert {x.id for x in fire.weak} == {x for x, p in zip("ABCD", before, strict=True) if p < 14}
    assert fire.weak and fire.costly[0].azp > 1
    for model, flow in ((path, fire.weak[0].flow_without_valves), (OUT, fire.weak[0].flow)):
        (left,) = other_days.residuals(model, 86400, [fire.weak[0].id], flow)
        assert left == pytest.approx(14, abs=1)


def test_a_hydrant_may_have_its_own_flow(design, cases):
    path = cases / "plain.inp"
    design(path, 1, hydrants="B:15,C", fire_flow=1, fire_pressure=10, export=OUT)
    assert other_days.residuals(OUT, 86400, ["B"], 15) == pytest.approx([10], abs=0.1)


@pytest.mark.parametrize("frozen", [False, True])
def test_a_junction_may_have_its_own_limit(design, cases, frozen):
    Path("tall.csv").write_text("Tall buildings\n\nID;m\nB;41,5\n")
    design(cases / "plain.inp", 1, min_pressure_at="tall.csv", frozen=frozen, export=OUT)
    assert simulation.simulate(OUT).history["B"].min() == pytest.approx(41.5, abs=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"demand_margin": 10, "frozen": True}, "demand_margin belongs to the check"),
        ({"time_shift": 30}, "at most 12 hours"),
        ({"hydrants": "B"}, "give fire_flow"),
        ({"hydrants": "Z", "fire_flow": 5}, "unknown junction 'Z'"),
        ({"fire_pressure": 10}, "give fire_flow too"),
        ({"scenario": "gone.inp"}, "gone.inp: No such file"),
        ({"scenario": "other.inp"}, "it also has node E"),
        ({"valve_cost": 1}, "both valve_cost and water_cost"),
        ({"valve_cost": 1, "water_cost": 1}, "needs --leakage"),
        ({"scenario": "other.inp", "export": "other.inp"}, "never overwritten"),
    ],
)
def test_bad_input(design, cases, settings, message):
    Path("other.inp").write_text((cases / "existing-prv.inp").read_text())
    with pytest.raises(InputError, match=message):
        design(cases / "plain.inp", 1, **settings)
