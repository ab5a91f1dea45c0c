"""The fire rules, against the judge that makes a fresh EPANET run for every fire."""

import json
from pathlib import Path

import pytest

from tests.oracles import false_passes, fires, simulation
from valvebench import InputError, check_design
from valvebench.design.model.burning import burner_of, instants
from valvebench.epanet.inp_file import read_inp

OUT = Path("out.inp")
DAY = 86400
OF_THE_FARM = {"min_pressure": 25, "no_demand_pressure": 0, "hydrants": "SCHOOL,FARM"}


@pytest.fixture(params=[0, 10**9], ids=["screened", "every fire"])
def screening(request, monkeypatch):
    monkeypatch.setattr("valvebench.design.check.fire._FEW", request.param)


def with_valve(model, path, setting):
    """The case with a fixed PRV at the end of P1, which leads to A."""
    valve = f"[JUNCTIONS]\nNEW 10\n[VALVES]\nV NEW A 250 PRV {setting}\n[PIPES]\nP1 R NEW"
    return model(path.read_text(), ("[PIPES]\nP1 R A", valve), name="design.inp")


@pytest.mark.parametrize(
    ("case", "settings", "hydrant", "fixed_azp"),
    [
        ("local-peak", {"min_pressure": 25, "fire_flow": 20}, "WORKS", 47.05),
        ("pump-speed", {**OF_THE_FARM, "fire_flow": 8}, "FARM", 50.59),
        (
            "emitter",
            {"min_pressure": 20, "no_demand_pressure": 0, "fire_flow": 15, "hydrants": "H"},
            "H",
            46.36,
        ),
        ("customers-uphill", {"min_pressure": 20, "fire_flow": 25}, "C", 84.89),
    ],
)
@pytest.mark.end_to_end
def test_a_design_keeps_its_fires(design, cases, model, case, settings, hydrant, fixed_azp):
    # The week of short steps would cost the judge hours, and only turns the screening on.
    path, short = cases / f"fire-{case}.inp", ("HYDRAULIC TIMESTEP 0:01", "")
    for control in ("hourly", "fixed"):
        result = design(path, 1, control=control, export=OUT, **settings)
        assert result.verified and result.azp < fixed_azp + 0.01
        coarse = model(OUT.read_text().replace(*short))
        customers = sorted(simulation.simulate(coarse, DAY).customers)
        left = fires.in_fire(coarse, DAY, hydrant, settings["fire_flow"], customers)[1]
        assert left.min() > 13.98 and (control == "fixed" or left.min() < 14.2)


@pytest.mark.parametrize(("case", "pressure"), [("pump-speed", 8.96), ("valve-position", 8.87)])
def test_a_fire_starts_from_the_models_own_state(design, cases, screening, case, pressure):
    path = cases / f"fire-{case}.inp"
    weak = {each.id: each for each in design(path, 0, fire_flow=10, **OF_THE_FARM).check.fire.weak}
    assert fires.residuals(path, DAY, ["FARM"], 10) == pytest.approx([pressure], abs=0.01)
    given = weak["FARM"].flow_without_valves
    assert fires.residuals(path, DAY, ["FARM"], given) == pytest.approx([14], abs=0.02)


def test_a_speed_that_a_timer_set_outlasts_a_fire(cases, model):
    timer = "[CONTROLS]", "[CONTROLS]\nLINK BOOST 0.5 AT TIME 12"
    path = model((cases / "fire-pump-speed.inp").read_text(), timer)
    inp, names = read_inp(path), ["SCHOOL", "FARM"]
    (evening,) = (each for each in instants(inp, DAY, names) if 12 * 3600 in each.times)
    with burner_of(inp, names) as burner:
        burner.load(evening)
        burner.burn({0: 0.01})
        assert burner.switched
        pressure = burner.burn({1: 0.01})[1] - 30
    assert pressure == pytest.approx(fires.in_fire(path, DAY, "FARM", 10)[1][12, 0], abs=0.01)


def test_an_empty_tank_feeds_no_fire(model):
    path = model(
        "[JUNCTIONS]\nA 0 5\n[RESERVOIRS]\nR 40\n[TANKS]\nT 41.3 1.1 0.7 5 3 0\n[PIPES]\n"
        "P1 R A 900 100 110\nP2 T A 50 200 110\n[TIMES]\nDURATION 3\n[OPTIONS]\nUNITS LPS\n"
    )
    inp = read_inp(path)
    with burner_of(inp, ["A"]) as burner:
        burner.load(instants(inp, 3 * 3600, ["A"])[-1])
        (head,) = burner.burn({0: 0.01})
    assert head < 10 and head == pytest.approx(fires.residuals(path, 3 * 3600, "A", 10), abs=0.01)


def test_customers_count_unless_the_hydrant_alone_is_asked_for(cases, model, screening):
    path, given = cases / "fire-customers-uphill.inp", {"min_pressure": 20, "fire_flow": 25}
    low = with_valve(model, path, 62)
    failed = check_design(path, low, **given)
    _, name, left = min(fires.losses(path, low, dict.fromkeys("ABC", 25)), key=lambda x: x[2])
    assert name == "HILL" and "HILL at 6:00, in a fire at " in failed.message
    assert float(failed.message.split()[-2]) == pytest.approx(14 - left, abs=0.02)
    assert check_design(path, low, fire_at="hydrant", **given).verified


def test_a_customer_who_is_short_in_a_fire_anyway_gets_no_lower(cases, model, screening):
    path, given = cases / "fire-customers-uphill.inp", {"fire_flow": 30, "hydrants": "B"}
    assert fires.in_fire(path, DAY, "B", 30, ["HILL"])[1].min(axis=0)[1] < 12
    assert check_design(path, with_valve(model, path, 100), **given).verified
    assert "HILL" in check_design(path, with_valve(model, path, 93), **given).message


@pytest.mark.parametrize("share", [90, 50])
def test_a_weak_hydrant_keeps_its_share(design, cases, screening, share):
    path, given = cases / "plain.inp", {"fire_flow": 30, "hydrants": "D", "fire_at": "hydrant"}
    result = design(path, 1, weak_share=share, control="fixed", export=OUT, **given)
    (weak,) = result.check.fire.weak
    assert weak.flow / weak.flow_without_valves == pytest.approx(share / 100, abs=0.01)
    assert fires.residuals(OUT, DAY, "D", weak.flow) == pytest.approx([14], abs=0.02)
    assert not check_design(path, OUT, weak_share=share + 2, **given).verified
    assert result.warnings[0].startswith("no hydrant can give its fire flow")


def test_a_fire_that_no_hydrant_can_feed_is_refused(command, design, cases):
    status, _, error = command("solve", cases / "plain.inp", "--valves", 1, "--fire-flow", 1000)
    assert (
        status == 2 and "no hydrant can give its fire flow" in error and "strongest is A" in error
    )
    with pytest.raises(InputError, match="no hydrant"):
        design(cases / "plain.inp", 1, fire_flow=1000, hydrants="B", weak_share=0)


def test_a_fire_is_tried_on_every_day(command, design, cases, model):
    path, fire = cases / "plain.inp", {"fire_flow": 8, "hydrants": "C"}
    design(path, 1, export=OUT, **fire)
    busy = model(path.read_text(), ("UNITS LPS", "UNITS LPS\nDEMAND MULTIPLIER 1.1"), name="b.inp")
    for day, words in (({"demand_margin": 10}, "with 10% more"), ({"scenario": busy}, "in b.inp")):
        violations = check_design(path, OUT, **day, **fire).check.violations
        assert any(x.startswith(words) and "fire pressure" in x for x in violations)
    flags = "--valves", 1, "--fire-flow", 8, "--hydrants", "C", "--demand-margin", 10, "--json"
    check = json.loads(command("solve", path, *flags, "--export", OUT)[1])["check"]
    assert check["checked_for"].endswith("and a fire of 8 L/s on each of those days")
    peak = model(OUT.read_text(), ("UNITS LPS", "UNITS LPS\nDEMAND MULTIPLIER 1.1"))
    assert fires.residuals(peak, DAY, "C", 8) == pytest.approx([14], abs=0.1)


def test_progress_counts_the_fires(cases, monkeypatch):
    monkeypatch.setattr("valvebench.design.progress._TELL_SECONDS", 0)
    said = []
    check_design(cases / "plain.inp", cases / "plain.inp", fire_flow=5, progress=said.append)
    assert any("and 10 fires" in each for each in said)


def test_bounds_spare_most_fires(cases, monkeypatch):
    monkeypatch.setattr("valvebench.design.progress._TELL_SECONDS", 0)
    said, path, burnt = [], cases / "plain.inp", []
    for few in (0, 10**9):
        monkeypatch.setattr("valvebench.design.check.fire._FEW", few)
        check_design(path, path, fire_flow=1, progress=said.append)
        burnt.append(int(said[-1].split()[-2]))
    assert burnt[0] < burnt[1] / 3


@pytest.mark.end_to_end
def test_no_false_pass_in_random_towns():
    verdicts = list(map(false_passes.verdict, range(3)))
    assert [each for each in verdicts if each[0] == false_passes.FALSE_PASS] == []
    assert sum("and holds" in kind for kind, _ in verdicts) >= 3


@pytest.mark.end_to_end
def test_the_campaign_finds_a_check_that_forgets_customers(monkeypatch):
    def hydrant_alone(*files, **given):
        return check_design(*files, fire_at="hydrant", **given)

    monkeypatch.setattr("valvebench.check_design", hydrant_alone)
    kinds = (false_passes.verdict(seed)[0] for seed in range(1, 30, 3))
    assert false_passes.FALSE_PASS in kinds
