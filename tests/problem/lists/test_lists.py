"""Lists from spreadsheets: headings and units are obeyed, and nothing is misread in silence."""

import json
import shutil
from pathlib import Path

import pytest

from valvebench import InputError
from valvebench.problem.lists.headings import FLOW, PRESSURE
from valvebench.problem.lists.tables import JunctionList, read_links

CASES = Path(__file__).parents[2] / "cases"
SOLVE = "solve", CASES / "numbered.inp", "--valves", 1, "--control", "fixed", "--min-pressure", 20
JUNCTIONS = ["1", "2", "3", "20", "40", "SCHOOL", "FARM"]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, quantity=PRESSURE):
    (path := Path("list.csv")).write_text(text, "utf-8")
    table = JunctionList(path, JUNCTIONS, None, quantity)
    return {name: value and round(value, 2) for _, name, value in table.entries}


@pytest.mark.parametrize(
    ("name", "azp", "entries"),
    [
        ("ditto-mark", 43.215, 3),
        ("in-bar", 44.005, 1),
        ("swapped", 43.215, 1),
        ("row-numbers", 45.215, 2),
    ],
)
def test_limits_give_the_clean_lists_result(command, name, azp, entries):
    result = json.loads(
        command(*SOLVE, "--min-pressure-at", CASES / f"limits-{name}.csv", "--json")[1]
    )
    assert result["azp"] == pytest.approx(azp, abs=0.002)
    assert [each["entries"] for each in result["lists"]] == [entries]


def test_hydrants_give_the_clean_lists_result_or_a_refusal(command):
    flags = "--fire-flow", 10, "--hydrants", f"@{CASES}/hydrants-third-column.csv"
    assert json.loads(command(*SOLVE, *flags, "--json")[1])["settings"]["hydrants"] == [
        ["3", 20],
        ["40", 30],
    ]
    assert "2 entries for --hydrants from hydrants-third-column.csv" in command(*SOLVE, *flags)[1]
    status, _, error = command(*SOLVE, *flags[:3], f"@{CASES}/hydrants-mistyped.csv")
    assert status == 2 and "line 1: unknown junction 'SCHOL'; did you mean 'SCHOOL'" in error


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("Junction,Pressure (psi)\n20,40", 28.12),
        ("Node;P [kPa]\n20;392,3", 40.0),
        ("junction_id,min_pressure_ft\n20,100", 30.48),
        ("Junction,Pressure/bar\n20,4", 40.79),
        ("Junction,Pressure\n,bar\n20,4", 40.79),
        ("Limits in bar\nJunction,Pressure\n20,4", 40.79),
        ("Junction Pressure (bar)\n20 4", 40.79),
        ("Pressure (bar) Junction\n4 20", 40.79),
        ("Junction,Pressure,Unit\n20,4,bar", 40.79),
        ("20,4 bar", 40.79),
        ("20,4,bar", 40.79),
        (",Junction,Pressure\n0,20,40", 40),
        ("ID,Junction,Pressure\n1,20,40", 40),
        ("Junction,Elevation (m),Static pressure,Min pressure\n20,3,55,40", 40),
        ("Junction No.,Floors,Pressure\n20,3,40", 40),
        ('Junction,Pressure,Note\n20,40,"tall,\nand old"', 40),
        ("Knoten;Mindestdruck (bar)\n20;4", 40.79),
        ("Uzol,Hodnota\n20,40", 40),
    ],
)
def test_headings_and_units_are_obeyed(text, limit):
    assert read(text) == {"20": limit}


@pytest.mark.parametrize(
    ("text", "flows"),
    [
        ("Hydrant,Flow (gpm)\n20,500", {"20": 31.55}),
        ("Hydrant,Fire flow (m³/h)\n20,36\n3,", {"20": 10, "3": None}),
        ("Hydrant,Junction,Q l/min\nH1,20,600", {"20": 10}),
        ("Hydrant,Zone\n20,3", {"20": None}),
        ("Hydrant,Pressure (m),Flow\n20,14,3", {"20": 3}),
        ("SCHOOL,FARM", {"SCHOOL": None, "FARM": None}),
        ("Hydrants\nSCHOOL\n3", {"SCHOOL": None, "3": None}),
    ],
)
def test_flows_are_read_in_the_same_way(text, flows):
    assert read(text, FLOW) == flows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Junction,Pressure (inHg)\n20,4", "line 1: 'inHg' is no unit of pressure"),
        ("Junction,Pressure (L/s)\n20,4", "line 1: .* is in no unit of pressure"),
        ("Junction,Pressure (bar)\n20,40 m", "line 2: 40 m may be in bar or m"),
        ("Junction,Day pressure,Night pressure\n20,4,3", "line 1: the pressure may be under"),
        ("1,20,42\n2,40,25", "line 1: the IDs may be in the first column or the second"),
        ('Junction,Pressure,Note\n2,25,"tall\n20,40,old"', "line 2: a quote opens here"),
        ('Junction,Pressure\n2,25\n3,"', "line 3: '\"', after junction 3, is not a number"),
        ('Junction,Pressure (kPa)\n20,"1,200"', "line 2: 1,200 may have decimals or thousands"),
        ("Junction,Pressure\n20,40\n,30", "line 3: the row has no junction"),
        ("CHURCH\nFARM", "line 1: unknown junction 'CHURCH'"),
        ("20,40\n" * 2000, "2,000 rows, but the model only 7"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text", ["1\n2", "1, 2", "1 2\n", "Pipe\n1\n2", "No,Pipe ID,Diameter\n7,1,100\n8,2,7"]
)
def test_a_list_of_links_may_have_headings(text):
    (path := Path("links.csv")).write_text(text)
    assert read_links(path, ["1", "2", "7", "8", "100"], None)[0] == ["1", "2"]


@pytest.mark.parametrize(
    "arguments",
    [
        "solve --candidates @candidates.csv --export candidates.csv",
        "solve --exclude @candidates.csv --export ./candidates.csv",
        "solve --fix @candidates.csv --valves 2 --schedule candidates.csv",
        "write --min-pressure-at limits-swapped.csv limits-swapped.csv",
        "write --candidates @candidates.csv candidates.csv",
    ],
)
def test_no_output_replaces_a_list(command, arguments):
    names = "candidates.csv", "limits-swapped.csv"
    for name in names:
        shutil.copy(CASES / name, name)
    verb, *flags = arguments.split()
    status, _, error = command(verb, CASES / "numbered.inp", "--valves", 1, *flags)
    assert status == 2 and "never overwritten" in error
    assert all(Path(name).read_bytes() == (CASES / name).read_bytes() for name in names)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--horizon", "365000days"], "horizon is at most 3660 days"),
        ([f"--scenario={k}.inp" for k in range(2000)], "2,000 scenarios are over the limit of 100"),
    ],
)
def test_work_that_would_never_end_is_refused(command, flags, message):
    status, _, error = command(*SOLVE, *flags)
    assert status == 2 and message in error
