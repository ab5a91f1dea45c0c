"""`check`, the schedule and the payback."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

from tests.oracles import simulation
from valvebench import check_design
from valvebench.design.options import DesignOptions
from valvebench.design.outputs.measures import payback

OUT = Path("out.inp")


def lowered(text, metres):
    def lower(match):
        return f"{match[1]}{float(match[2]) - metres:.6f}"

    return re.sub(r"(LINK PRV1 |PRV1_IN \S+ \S+ PRV )([\d.]+)", lower, text)


@pytest.mark.parametrize("case", ["plain", "tank", "hour-shut-off", "pressure-driven", "island"])
@pytest.mark.end_to_end
def test_our_export_passes_and_a_lowered_setting_fails(command, design, cases, model, judged, case):
    path = cases / f"{case}.inp"
    ours = design(path, 1, effort=0.2, export=OUT).check
    check = check_design(path, OUT).check
    assert check.holds and check.azp == pytest.approx(ours.azp, abs=1e-6)
    assert (check.fragility, check.duties) == (ours.fragility, ours.duties)
    assert check.valves[0].link == ours.valves[0].link
    assert check.valves[0].settings == pytest.approx(ours.valves[0].settings, abs=1e-4)
    low = model(lowered(OUT.read_text(), 1))
    status, out, _ = command("check", path, low, "--report", "page.html")
    assert status == 1 and "Violated" in out and judged(path, low)[0]
    assert "This design fails" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("edits", "rule"),
    [
        (
            [
                ("P3 B C 600 100 120\n", ""),
                ("[PATTERNS]", "[VALVES]\nV B C 100 PRV 20 0\n[PATTERNS]"),
            ],
            "",
        ),
        ([("A 20 2\nB 15 4", "B 15 4\nA 20 2")], ""),
        ([("P3 B C 600 100", "P3 B C 6 50")], "velocity limit"),
        ([("[PATTERNS]", "[STATUS]\nP4 CLOSED\n[PATTERNS]")], "junction D is cut off"),
        ([("C 10 5", "C 10 4")], "customers lose"),
    ],
)
def test_an_engineers_own_edit_is_judged(cases, model, edits, rule):
    path = cases / "plain.inp"
    result = check_design(path, model(path.read_text(), *edits))
    assert result.verified == (not rule) and rule in result.message


def test_the_files_in_the_wrong_order_are_refused(command, design, cases):
    design(cases / "plain.inp", 1, export=OUT)
    status, _, error = command("check", OUT, cases / "plain.inp")
    assert status == 2 and "give the original first" in error


def test_the_schedule_has_each_valves_duty(command, cases, model):
    text = (cases / "existing-prv.inp").read_text().replace("P1", "=1+1").replace("\nA ", "\n007 ")
    path = model(text.replace(" A ", " 007 "), ("[END]", "[COORDINATES]\nR 0 0\n007 10 0\n[END]"))
    flags = "--valves", 1, "--fix", "=1+1", "--adjust", "all", "--export", OUT, "--schedule"
    status, _, error = command("solve", path, *flags, "valves.csv")
    assert status == 0 and "on link =1+1: its inlet pressure is over 3 times" in error
    new, reset = csv.DictReader(Path("valves.csv").read_text("utf-8-sig").splitlines())
    assert (new["link"], new["to"], new["diameter_mm"]) == ("'=1+1", "'007", "200")
    assert (float(new["flow_min_lps"]), float(new["flow_max_lps"])) == (5.6, 22.4)
    assert (reset["kind"], reset["old_setting_m"], new["old_setting_m"]) == ("reset", "45.0", "")
    run = simulation.simulate(OUT).history
    assert float(new["ratio_max"]) == pytest.approx(max(run["PRV1_IN"] / run["007"]), abs=0.01)
    assert float(new["setting_8:00"]) == pytest.approx(run["007"][8], abs=0.01)

    command("solve", path, *flags, "valves.geojson")
    first, second = json.loads(Path("valves.geojson").read_text("utf-8"))["features"]
    assert first["geometry"]["coordinates"] == [9, 0] and first["properties"]["link"] == "=1+1"
    assert second["geometry"] is None
    Path("mine.csv").write_text("my data")
    assert "is not from valvebench" in command("solve", path, *flags, "mine.csv")[2]


def test_a_valve_that_passes_almost_nothing_is_named(design, cases, model):
    path = model((cases / "plain.inp").read_text(), ("D 12 3", "D 12 0.01"))
    (duty,) = design(path, 1, fix="P4").check.duties
    assert any("almost nothing" in each for each in duty.warnings)


def test_a_sweep_gives_each_payback_and_that_of_resetting_alone(command, cases):
    costs = "--leakage", 20, "--valve-cost", 5000, "--water-cost", 0.5
    arguments = "solve", cases / "existing-prv.inp", "--valves", "0..1", *costs
    none, one = (x["check"] for x in json.loads(command(*arguments, "--json")[1])["sweep"])
    saving = one["water"]["saved"] * 365 * 0.5
    expected = {"cost": 5000, "yearly_saving": saving, "years": 5000 / saving}
    expected |= {"own_saving": saving, "own_years": 5000 / saving}
    expected["recommended_valves"] = int(10 * saving > 5000)
    assert one["payback"] == pytest.approx(expected) and none["payback"]["years"] is None
    assert one["resetting"]["links"] == ["V1"] and one["resetting"]["payback"]["years"] == 0
    assert none["fragility"] == {"more_demand": 0, "shifted": 0}
    assert re.search(r"^ *reset only .* 0\.0 +- +#+ +V1$", command(*arguments)[1], re.MULTILINE)


def test_more_pumping_is_taken_off_the_saving(design, cases):
    costs = {"leakage": 20, "valve_cost": 1, "water_cost": 1, "energy_cost": 0.2}
    check = design(cases / "plain.inp", 1, **costs).check
    check = replace(check, horizon=2 * 86400, pump_kwh=130, pump_kwh_without_valves=100)
    options = DesignOptions(valves=1, frozen=False, **costs)
    assert payback(options, check).yearly_saving == pytest.approx(365 * (check.water.saved - 3))


def test_the_page_explains_an_eased_limit_and_names_only_critical_junctions(design, cases, model):
    text = (cases / "plain.inp").read_text().replace("P2", "link_2")
    result = design(model(text, ("A 20 2", "A 80 2")), 1, report="page.html")
    page = Path("page.html").read_text("utf-8")
    assert "so the limit is eased" in page and "link link" not in page and "not for fire" in page
    assert result.check.critical and all(x.lowest < x.limit + 0.25 for x in result.check.critical)
    assert "A" not in {each.id for each in result.check.critical}
