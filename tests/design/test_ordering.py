"""What an engineer orders from: units, rounded settings, paybacks, and each junction's figures."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import valvebench
from tests.oracles import judge, simulation
from valvebench import InputError
from valvebench.common.sentences import amount, listed, metres
from valvebench.design.outputs.curve import recommendation, with_own_paybacks
from valvebench.design.outputs.findings import Payback
from valvebench.pages.display import SI, US
from valvebench.pages.maps import colour_range

PSI = 0.70307
COSTS = "--leakage", 20, "--valve-cost", 5000, "--water-cost", 0.5


def rows_of(name):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def settings_in(name):
    """Every number that an export sets one of its new valves to."""
    pattern = r"^\s*(?:LINK PRV\d+|PRV\d+ \S+ \S+ \S+ PRV) (\d[\d.]*)"
    return np.array(re.findall(pattern, Path(name).read_text(), re.M), float)


@pytest.fixture
def in_gallons(cases, model):
    """`plain.inp` with its numbers read as feet, gpm and inches, and so its settings in psi."""
    text = re.sub(r" (\d+)0 120", r" \1 120", (cases / "plain.inp").read_text())
    return model(text, ("LPS", "GPM"), ("R 90", "R 290"), ("P1 R A 500 20", "P1 R A 5000 1"))


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("min_pressure", "40psi", 28.1228),
        ("min_pressure", " 2.5 BAR ", 25.4929),
        ("min_pressure", "1e1", 10),
        ("min_pressure", "1e2kPa", 10.1972),
        ("no_demand_pressure", "-10ft", -3.048),
        ("max_velocity", "5ft/s", 1.524),
        ("fire_flow", "500gpm", 31.5451),
        ("fire_flow", "36 m³/h", 10),
        ("fire_pressure", "20psi", 14.0614),
    ],
)
def test_a_number_may_carry_its_unit(key, text, value):
    settings = {"frozen": False, "duration": 1, "fire_flow": 1, key: text}
    options = valvebench.load_problem("net25", 1, **settings).options
    assert getattr(options, key) == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--min-pressure", "500gpm"], "min_pressure = '500gpm': 'gpm' is no unit of pressure"),
        (["--max-velocity", "5psi"], "no unit of speed"),
        (["--max-velocity", "-5ft/s"], "greater than 0"),
        (["--min-pressure", "psi"], "min_pressure"),
        (["--min-pressure", "2,5bar"], "min_pressure"),
        (["--hydrants", "B:20psi"], "'20psi', after junction B, is no flow"),
        (["--units", "imperial"], "unknown units"),
        (["--round-to", 0], "round_to"),
        (["--round-to", 1, "--frozen"], "round_to belongs to the check"),
        (["--payback-years", 5], "needs both valve_cost and water_cost"),
        (["--junctions", "j.txt"], "must end in .csv"),
        (["--junctions", "j.csv", "--frozen"], "drop --frozen"),
        (["--junctions", "j.csv", "--schedule", "j.csv"], "choose two names"),
        (["--junctions", "mine.csv"], "is not from valvebench"),
    ],
)
def test_bad_input_is_named(command, cases, flags, words):
    Path("mine.csv").write_text("junction,limit\nA,20\n")
    status, _, err = command("solve", cases / "plain.inp", "--valves", 1, *flags)
    assert status == 2 and words in err and Path("mine.csv").read_text().endswith("A,20\n")


def test_psi_and_metres_give_one_design_in_a_us_model(design, in_gallons):
    psi, metres = (design(in_gallons, 2, min_pressure=limit) for limit in ("40psi", 28.12))
    assert [x.link for x in psi.valves] == [x.link for x in metres.valves] != []
    assert psi.azp == pytest.approx(metres.azp, abs=0.005)


@pytest.mark.end_to_end
def test_us_units_are_shown_everywhere_but_in_json(command, cases):
    flags = "--valves", 1, "--min-pressure", "40psi", "--hydrants", "B:100gpm", *COSTS
    files = "--schedule", "v.csv", "--junctions", "j.csv", "--report", "p.html", "--units", "us"
    result = json.loads(command("solve", cases / "tank.inp", *flags, *files, "--json")[1])
    status, out, err = command("solve", cases / "tank.inp", *flags, *files)
    page = re.sub(r"<(script|style).*?</\1>|<.*?>", " ", Path("p.html").read_text(), flags=re.S)
    for text in (out + err, page):
        assert not re.search(r"\d (m|mm|m³|L/s|m/s|metres)\b|\((m|mm|L/s)\)", text)
        assert "a fire of 100 gpm" in text
    assert status == 0 and float(re.search(r"AZP +(\S+) psi", out)[1]) == pytest.approx(
        result["azp"] / PSI, abs=0.002
    )
    (tank,), (valve,) = result["check"]["tanks"], rows_of("v.csv")
    assert float(re.search(r"level (\S+) ft", out)[1]) == pytest.approx(
        tank["lowest_level"] / 0.3048, abs=0.03
    )
    assert result["settings"]["min_pressure"] == pytest.approx(28.1228, abs=1e-4)
    assert "6.30902 L/s" in result["check"]["checked_for"]
    (duty,), setting = result["check"]["duties"], result["check"]["valves"][0]["settings"][0]
    assert float(valve["diameter_in"]) == pytest.approx(duty["diameter"] / 25.4, abs=0.05)
    assert float(valve["flow_max_gpm"]) == pytest.approx(duty["flow"][1] * 15.8503, abs=0.01)
    assert float(valve["setting_0:00"]) == pytest.approx(setting / PSI, abs=0.01)
    assert {row["limit_psi"] for row in rows_of("j.csv")} == {"40.0"}


def test_names_are_not_taken_for_quantities():
    words = "junction 12 at 3:00, in J-5 main and 2 m.inp, is 2 m long; by "
    amounts = metres(-7.03, 2), amount("volume", 1000, 1), amount("speed", 2)
    sentence = words + listed(amounts, ", ")
    assert SI.text(sentence) == words + "-7.03 m, 1,000.0 m³, 2 m/s"
    assert US.text(sentence) == words + "-10.00 psi, 264.2 kgal, 6.562 ft/s"


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("plain.inp", []),
        ("tank.inp", ["--control", "day-night"]),
        ("existing-prv.inp", ["--adjust", "all"]),
    ],
)
@pytest.mark.end_to_end
def test_the_rounded_design_is_the_one_that_is_checked(command, cases, judged, name, flags):
    arguments = "solve", cases / name, "--valves", 1, *flags, "--json"
    free = json.loads(command(*arguments)[1])
    result = json.loads(command(*arguments, "--round-to", 0.5, "--export", "out.inp")[1])
    shown = [x for valve in result["valves"] + result["adjusted"] for x in valve["settings"]]
    for settings in (np.array(shown), settings_in("out.inp")):
        assert len(settings) and 2 * settings == pytest.approx(np.round(2 * settings), abs=1e-5)
    broken, azp = judged(cases / name)
    assert not broken and azp == pytest.approx(result["azp"], abs=0.005)
    assert free["azp"] - 0.05 < result["azp"] < free["azp"] + 0.5


@pytest.mark.parametrize("step", [["5", "--units", "us"], ["5psi"]])
def test_steps_of_psi_are_whole_in_a_us_file(command, in_gallons, judged, step):
    flags = "--valves", 1, "--export", "out.inp", "--json", "--round-to", *step
    result = json.loads(command("solve", in_gallons, *flags)[1])
    written, shown = settings_in("out.inp"), np.array(result["valves"][0]["settings"]) / PSI
    assert not (written % 5).any() and set(written) == set(shown.round(2))
    assert not judged(in_gallons)[0]


def test_each_junction_has_its_figures_from_epanet(design, cases, model):
    text = (cases / "tank.inp").read_text()
    path = model(text.replace("D ", "=D1 "), ("A 20 2", "A 80 2"))
    design(path, 1, junctions="j.csv", export="out.inp", min_pressure_at={"B": "2bar"})
    rows = {row["junction"]: row for row in rows_of("j.csv")}
    base = judge.without_valves(path)
    assert list(rows) == ["A", "B", "C", "'=D1"]
    for when, run in (
        ("before", base),
        ("after", simulation.simulate(Path("out.inp"), base.horizon)),
    ):
        for name, row in zip(base.history, rows.values(), strict=True):
            found = [float(row[f"{kind}_{when}_m"]) for kind in ("lowest", "mean", "highest")]
            expected = run.history[name].min(), run.mean[name], run.history[name].max()
            assert found == pytest.approx(expected, abs=0.011)
    assert [row["limit_m"] for row in rows.values()] == ["15.0", "20.39", "15.0", "15.0"]
    assert rows["A"]["eased_limit_m"] == rows["A"]["lowest_before_m"]
    assert (rows["C"]["eased_limit_m"], rows["C"]["fire"]) == ("", "not checked")


def test_each_junction_has_its_fire_result(design, cases):
    path, fire = cases / "plain.inp", {"hydrants": "B:8,C:40", "junctions": "j.csv"}
    result = design(path, 1, **fire)
    a, b, c, _ = rows = rows_of("j.csv")
    assert {row["fire"] for row in rows} == {"holds"} and result.check.fire.flow is None
    assert [(x["hydrant"], x["fire_flow_lps"]) for x in (a, b, c)] == [
        ("", ""),
        ("able", "8.0"),
        ("weak", "40.0"),
    ]
    assert 0.89 < float(c["weak_flow_after_lps"]) / float(c["weak_flow_before_lps"]) <= 1
    assert "a fire of 8 L/s to 40 L/s" in result.check.checked_for

    design(path, 1, export="no-fire.inp")
    assert not valvebench.check_design(path, "no-fire.inp", **fire).verified
    assert rows_of("j.csv")[2]["fire"] == "fails"
    assert "holds" not in {row["fire"] for row in rows_of("j.csv")}


def test_the_result_states_its_fire_flow(command, cases):
    arguments = "solve", cases / "plain.inp", "--valves", 1, "--fire-flow", 8
    assert "to give 8 L/s at 14 m" in command(*arguments)[1]
    assert json.loads(command(*arguments, "--json")[1])["check"]["fire"]["flow"] == 8


@pytest.mark.parametrize(
    ("edit", "flags", "reason"),
    [
        (("A 20 2", "A 80 2"), [], "without valves too, so the limit is eased"),
        (("A 20 2", "A 80 2"), ["--frozen", "--export", "o.inp"], "so the limit is eased"),
        (("A 20 2", "A 40 2"), ["--min-pressure-at", "own.csv"], "own limit is 5 m"),
        (("A 20 2", "A 20 2"), [], None),
    ],
)
def test_a_lowest_under_the_limit_has_its_reason(command, cases, model, edit, flags, reason):
    Path("own.csv").write_text("A,5\n")
    out = command("solve", model((cases / "plain.inp").read_text(), edit), "--valves", 1, *flags)[1]
    lowest, after = re.search(r"^Lowest +(\S+) m.*\n(.*)", out, re.M).groups()
    assert (float(lowest) < 15) == bool(reason) and (reason in after if reason else not after)


def test_each_valve_has_its_own_payback(command, cases):
    arguments = "solve", cases / "plain.inp", *COSTS, "--payback-years", 4, "--valves"
    sweep = json.loads(command(*arguments, "0..3", "--json")[1])["sweep"]
    savings = [365 * 0.5 * each["check"]["water"]["saved"] for each in sweep]
    own = [each["check"]["payback"]["own_years"] for each in sweep]
    assert own[0] is None and own[1:] == pytest.approx(5000 / np.diff(savings))
    assert own[2] > 4 > sweep[2]["check"]["payback"]["years"]
    for counts in ("0..3", "2..3", "3"):
        out = command(*arguments, counts)[1]
        assert "Buy 1 valve:" in out and f"{own[3]:.1f}" in out
    assert "Buy no valve" in command(*arguments, 1, "--payback-years", own[1] / 2)[1]
    assert "Buy 3 valves" in (out := command(*arguments, 3, "--payback-years", 1e4)[1])
    assert "so try more" in out


def test_two_valves_may_pay_where_the_first_does_not(design, cases):
    one = design(cases / "plain.inp", 1, leakage=20, valve_cost=100, water_cost=1)

    def saving(valves, yearly):
        check = replace(one.check, payback=Payback(100 * valves, yearly, None))
        return replace(one, check=check, settings=one.settings | {"valves": valves})

    results = with_own_paybacks([saving(1, 1), saving(2, 50), saving(3, 50)])
    assert [x.check.payback.own_years for x in results] == [100, pytest.approx(100 / 49), None]
    assert recommendation(results[-1]).startswith("Buy 2 valves")


@pytest.mark.parametrize("units", ["si", "us"])
def test_the_advice_quotes_the_table(command, cases, units):
    flags = "--valves", "0..1", *COSTS, "--units", units
    _, out, err = command("solve", cases / "existing-prv.inp", *flags)
    fall, azp = re.search(r"lowers AZP by (\S+) \w+ to (\S+) ", err).groups()
    assert re.search(rf"reset only +solved +{azp} +{fall} ", out)


def test_a_few_extreme_junctions_do_not_swamp_the_colours():
    assert colour_range(np.r_[-900, np.linspace(20, 60, 17), 5000, np.nan]) == (20, 60)
    assert colour_range(np.array([30.0, 30, 30, 30, 30, 45])) == (30, 45)


def test_check_takes_no_steps(cases):
    with pytest.raises(InputError, match="round_to is for solve alone"):
        valvebench.check_design(cases / "plain.inp", cases / "plain.inp", round_to=1)
