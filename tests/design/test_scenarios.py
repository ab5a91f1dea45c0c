"""Scenarios and shifts edit a model's text. Right values are from one file with both changes."""

import re
from functools import partial
from pathlib import Path

import pytest

from tests.oracles import other_days, simulation
from tests.oracles.unchanged import with_idle_valve
from valvebench import InputError, check_design
from valvebench.design.model.contents import ModelContents, convert, differences, same
from valvebench.design.model.merge import merged
from valvebench.epanet.inp_file import InpFile
from valvebench.epanet.toolkit import epyt_folder, open_project

OUT = Path("out.inp")


@pytest.mark.parametrize(
    ("names", "worst", "pressure"),
    [
        ("ring ring-design-with-rule ring-scenario-with-rule", "C", -3.68),
        ("ring ring-design-in-kpa ring-scenario-busy", "C", 3.50),
        ("ring ring-design-with-rule ring-scenario-in-kpa", None, 20.53),
        ("long-ids long-ids-design long-ids-scenario", "41000003", 3.49),
    ],
)
def test_a_design_is_carried_over_to_a_scenario(cases, names, worst, pressure):
    original, design, scenario = (cases / f"{name}.inp" for name in names.split())
    check = partial(check_design, original, design, scenario=scenario)
    assert check(min_pressure=20).verified == (worst is None)
    limit = 20 if worst else 21
    said = re.search(r"the worst is (\S+) .* by ([\d.]+) m", check(min_pressure=limit).message)
    assert said[1] == (worst or "C") and limit - float(said[2]) == pytest.approx(pressure, abs=0.01)


def loaded(text):
    with open_project(InpFile("model.inp", text)) as project:
        convert(project, (5, 2))
        return ModelContents(project)


def edited(text, *edits):
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def added(lines):
    return "[END]", f"{lines}\n[END]"


RULE = "RULE {}\nIF SYSTEM TIME > {}\nTHEN PIPE P3 STATUS IS {}".format
BASE = added(
    f"[VALVES]\nW B D 100 TCV 5\n[CONTROLS]\nLINK P5 CLOSED AT TIME 3\n"
    f"[RULES]\n{RULE('A', 1, 'OPEN')}\n{RULE('B', 2, 'CLOSED')}"
)


@pytest.mark.parametrize(
    ("design", "scenario"),
    [
        ([("P2 A B 700 150", "P2 A B 700 200")], [("700 150 110", "700 150 80")]),
        ([("P4 A D 900 125 110\n", "")], [added("[STATUS]\nP2 CLOSED")]),
        ([("TCV 5", "TCV 9")], [added("[STATUS]\nW CLOSED")]),
        ([("TCV 5", "GPV LOSS"), added("[CURVES]\nLOSS 0 0\nLOSS 9 4")], [("A 10 4", "A 10 9")]),
        ([("P2 A B 700 150 110", "P2 A B 700 150 110 0 CV")], [("R 90", "R 80")]),
        ([("AT TIME 3", "AT TIME 4")], [("LINK P5", "LINK P2 CLOSED IF NODE C BELOW 9\nLINK P5")]),
        ([("RULE A", f"{RULE('N', 5, 'CLOSED')}\nRULE A")], [added(RULE("N", 7, "OPEN"))]),
        ([(RULE("A", 1, "OPEN"), "")], [("RULE B", f"{RULE('S', 7, 'OPEN')}\nRULE B")]),
        ([added("[JUNCTIONS]\nN 3 2\n[PIPES]\nQ A N 9 80 99\n[EMITTERS]\nN 1")], [("R 90", "R 9")]),
        ([added("[LEAKAGE]\nP2 3 0.1\n[OPTIONS]\nTRIALS 77")], [added("[OPTIONS]\nTRIALS 9")]),
    ],
)
def test_the_merge_means_what_one_file_with_both_changes_does(cases, design, scenario):
    text = edited((cases / "ring.inp").read_text(), BASE)
    files = (InpFile("x.inp", edited(text, *edits)) for edits in ([], design, scenario))
    ours, both = loaded(merged(*files).text), loaded(edited(text, *scenario, *design))
    assert differences(ours, both) == {}
    assert same((*ours.controls, *ours.rules), (*both.controls, *both.rules))


@pytest.mark.parametrize(
    ("design", "scenario", "message"),
    [
        ([("A 10 4", "A 10 3")], [], r"it changes node A \(demand\)"),
        ([("R 90", "R 95")], [], r"node R \(elevation\)"),
        ([("1 0.5 0.6", "1 0.5 0.7")], [], "pattern 1"),
        ([added("[OPTIONS]\nDEMAND MULTIPLIER 0.9")], [], "option DEMAND MULTIPLIER"),
        ([added("[PUMPS]\nU A C POWER 3")], [], "link U"),
        ([("TIME > 1", "TIME > 8")], [("TIME > 1", "TIME > 9")], "both change rule A"),
        ([("AT TIME 3", "AT TIME 4")], [("AT TIME 3", "AT TIME 5")], "the controls of link P5"),
        ([("P4 A D 900 125 110\n", "")], [added("[CONTROLS]\nLINK P4 CLOSED AT TIME 1")], "P4"),
        ([("125 110", "125 90")], [added("[OPTIONS]\nHEADLOSS D-W")], "option HEADLOSS"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_by_name(cases, design, scenario, message):
    text = edited((cases / "ring.inp").read_text(), BASE)
    with pytest.raises(InputError, match=message):
        merged(*(InpFile("x.inp", edited(text, *edits)) for edits in ([], design, scenario)))


def test_a_design_that_epanet_saved_again_is_carried_over(cases):
    from epanet import toolkit

    with simulation.opened(cases / "ring-design-with-rule.inp") as project:
        toolkit.setflowunits(project, toolkit.GPM)
        toolkit.saveinpfile(project, str(OUT))
    given = {"scenario": cases / "ring-scenario-with-rule.inp", "min_pressure": 20}
    assert "C at 10:00, by 23.68 m" in check_design(cases / "ring.inp", OUT, **given).message


@pytest.mark.parametrize(
    ("case", "control", "azp"),
    [
        ("long-pattern-line", "hourly", 37.729),
        ("reservoir-under-tanks", "fixed", 35.100),
        ("tank-under-reservoirs", "hourly", 58.031),
    ],
)
@pytest.mark.end_to_end
def test_a_shift_moves_what_epanet_reads(design, cases, case, control, azp):
    path = cases / f"{case}.inp"
    result = design(path, 1, min_pressure=20, time_shift="1h", control=control, export=OUT)
    assert result.azp == pytest.approx(azp, abs=0.002)
    assert other_days.Margins(0, 3600).broken_rules(path, OUT, min_pressure=20) == {}
    lost = [each for each in result.warnings if "reads only 39 of the 48 factors" in each]
    assert len(lost) == (case == "long-pattern-line")


@pytest.mark.end_to_end
def test_a_valve_that_does_nothing_holds_in_a_noisy_model(design, model):
    (path,) = epyt_folder().rglob("BWSN_Network_1.inp")
    noisy = model(path.read_text(), ("[END]", "[OPTIONS]\nACCURACY 0.05\n[END]"))
    for seed in range(3):
        OUT.write_bytes(with_idle_valve(noisy, seed)[1])
        assert check_design(noisy, OUT, horizon="167h").verified


@pytest.mark.parametrize("name", ["ky8", "Battle of the Calibration Networks System"])
@pytest.mark.end_to_end
def test_a_valve_that_does_nothing_holds_where_heads_or_flows_mean_nothing(name):
    (path,) = epyt_folder().rglob(f"{name}.inp")
    for seed in range(3):
        OUT.write_bytes(with_idle_valve(path, seed)[1])
        assert check_design(path, OUT, horizon=0).verified
