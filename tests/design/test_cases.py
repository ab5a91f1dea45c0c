"""Small models that are easy to get wrong. Right values are from EPANET 2.2 and 2.3."""

import re
from pathlib import Path

import pytest

from valvebench import InputError, load_problem


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("tank", 32.0),
        ("quarter-hours", 27.86),
        ("two-days", 31.90),
        ("pressure-driven", 37.42),
        ("existing-prv", 23.27),
    ],
)
@pytest.mark.end_to_end
def test_holds_and_beats_a_fixed_setting(design, cases, judged, name, most):
    result = design(cases / f"{name}.inp", 1, export="out.inp")
    broken, azp = judged(cases / f"{name}.inp")
    assert (result.status, result.check.holds, broken) == ("solved", True, set())
    assert result.azp == pytest.approx(azp, abs=1e-3) and azp <= most
    assert abs(result.azp_frozen - result.azp) > 1


@pytest.mark.parametrize(
    ("name", "azp"),
    [
        ("plain", 17.902),
        ("closed-dead-end", 18.292),
        ("island", 17.902),
        ("late-junctions", 17.902),
        ("no-break-space-id", 17.902),
        ("no-break-space-pattern", 17.902),
        ("vertices", 17.902),
    ],
)
def test_holds_at_the_right_azp(design, cases, judged, name, azp):
    result = design(cases / f"{name}.inp", 1, export="out.inp")
    assert result.azp == pytest.approx(azp, abs=1e-3)
    assert judged(cases / f"{name}.inp") == (set(), pytest.approx(azp, abs=1e-3))


@pytest.mark.parametrize(
    ("name", "azp"),
    [
        ("no-break-space-id", 70.424),
        ("no-break-space-pattern", 70.424),
        ("island", 70.424),
        ("old-pump", 73.670),
    ],
)
def test_azp_without_valves(design, cases, name, azp):
    assert design(cases / f"{name}.inp", 0).azp == pytest.approx(azp, abs=1e-3)


@pytest.mark.parametrize("start", ["12 am", "6:30 am", "11 pm"])
def test_the_schedule_repeats_from_any_clock_time(design, cases, model, judged, start):
    path = model((cases / "plain.inp").read_text(), ("[OPT", f"START CLOCKTIME {start}\n[OPT"))
    design(path, 1, export="out.inp")
    assert judged(path, horizon=5 * 86400) == (set(), pytest.approx(17.902, abs=1e-3))
    assert Path("out.inp").read_text().count("LINK PRV1") == 4  # only the two peaks need more


def test_printed_times_show_the_clock(command, cases, model):
    path = model((cases / "plain.inp").read_text(), ("[OPT", "START CLOCKTIME 11 pm\n[OPT"))
    out = command("solve", path, "--valves", 1)[1]
    assert re.search(r"^2:00 +1:00 ", out, re.M) and re.search(r"Lowest.*\(clock \d+:00\)", out)


@pytest.mark.parametrize("duration", ["0", "3:00"])
def test_a_model_shorter_than_a_day_keeps_its_valve_working(design, cases, model, judged, duration):
    path = model((cases / "plain.inp").read_text(), ("N 24:00", f"N {duration}"))
    design(path, 1, horizon=0, export="out.inp")
    assert "LINK PRV1" not in Path("out.inp").read_text()
    assert len(design(path, 1, export="out.inp").times) == 24
    assert judged(path)[0] == set()


def test_a_dry_island_is_named(cases):
    assert "island of 2 junctions (X, Y)" in load_problem(cases / "island.inp", 0).warnings[0]


def test_a_no_break_space_stays_in_its_id(design, cases):
    design(cases / "no-break-space-pattern.inp", 1, export="out.inp")
    assert Path("out.inp").read_bytes().count(b"Zone\xa02") == 2


@pytest.mark.parametrize("form", ["all", "between numbers", "in a link's ID"])
def test_other_no_break_spaces(design, cases, model, form):
    text = (cases / "plain.inp").read_text()
    text = {
        "all": text.replace(" ", "\xa0"),
        "between numbers": text.replace("B 15 4", "B\xa015 4").replace("1 0.4", "1\xa00.4"),
        "in a link's ID": text.replace("P1 R", "P\xa01 R"),
    }[form]
    result = design(model(text), 1)
    assert result.azp == pytest.approx(17.902, abs=1e-3)
    assert result.valves[0].link == ("P\xa01" if "ID" in form else "P1")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("U R S 12 ; kW", "U R S POWER 12"),
        ("U R S 75 20", "U R S HEAD c\n[CURVES]\nc 20 75"),
        ("U R S 90 75 20 40 40 55", "U R S HEAD c\n[CURVES]\nc 0 90\nc 20 75\nc 40 40"),
        ("U R S 75 20\n[DEMANDS]\nMULTIPLY 1.2", "U R S 75 20\n[OPTIONS]\nDEMAND MULTIPLIER 1.2"),
    ],
)
@pytest.mark.end_to_end
def test_epanet_1_forms_mean_what_their_successors_do(design, cases, model, judged, old, new):
    text, line = (cases / "old-pump.inp").read_text(), "U R S 90 75 20 40 40"
    result = design(model(text, (line, old)), 1, export="out.inp")
    assert result.azp == pytest.approx(design(model(text, (line, new)), 1).azp, abs=1e-6)
    design(model(text, (line, new)), 0, export="original.inp")
    assert judged(Path("original.inp"))[0] == set()


def test_an_inline_pump_with_three_numbers_is_refused(cases, model):
    with pytest.raises(InputError, match="line 15: pump U has 3 numbers"):
        load_problem(model((cases / "old-pump.inp").read_text(), (" 40 40", "")), 0)


def test_junctions_defined_only_after_the_valves_pipe(design, model, judged):
    path = model(
        "[RESERVOIRS]\nR 90\nS 60\n[PIPES]\nP1 R S 5000 100 120\n"
        "[JUNCTIONS]\nA 20 2\n[PIPES]\nP2 S A 500 100 120\n[OPTIONS]\nUNITS LPS\n"
    )
    assert design(path, 1, fix="P1", export="out.inp").status == "solved"
    assert judged(path)[0] == set()


def test_saved_hydraulics_are_commented_out(design, cases, judged):
    replay = design(cases / "hydraulics-use.inp", 1, export="out.inp").replay
    assert "\n;HYDRAULICS USE base.hyd" in Path("out.inp").read_text()
    assert "HYDRAULICS USE" in replay.warnings[0]
    assert judged(cases / "plain.inp")[0] == set()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("UNITS GPM\nPRESSURE KPA", "PRESSURE KPA"),
        ("UNITS GPM\nPRESSURE METERS", "PRESSURE METERS"),
        ("UNITS LPS\nPRESSURE PSI", "PRESSURE PSI"),
        ("UNITS LPS\nPRESSURE BAR", "PRESSURE BAR"),
        ("UNITS LPS\nSPECIFIC GRAVITY 1.1", "SPECIFIC GRAVITY 1.1"),
        ("UNITS LPS\nPRESSURE KPA\nSPECIFIC GRAVITY 1.1", None),
        ("UNITS GPM\nSPECIFIC GRAVITY 1.1\nPRESSURE EXPONENT 0.5", None),
    ],
)
def test_units_that_epanet_2_2_reads_differently(design, cases, model, options, named):
    case = "gpm-with-kpa.inp" if "GPM" in options else "plain.inp"
    text = re.sub(r"UNITS.*\n(PRESSURE.*\n)?", f"{options}\n", (cases / case).read_text())
    said = " ".join(design(model(text), 1, export="out.inp").replay.warnings)
    assert ("EPANET 2.2" in said and named in said) if named else not said


@pytest.mark.parametrize("status", ["", "[STATUS]\nV OPEN\n"])
def test_a_throttle_valve_at_zero_loses_nothing_unless_forced_open(cases, model, status):
    text = (cases / "open-throttle.inp").read_text()
    problem = load_problem(model(text, ("[END]", f"{status}[END]")), 0)
    assert abs(problem.baseline.head - problem.network.epanet_head).max() < 1e-3
    assert (problem.network.drop(problem.baseline.head)[:, -1].max() > 7) == bool(status)


@pytest.mark.parametrize("valve", ["PSV 69", "FCV 4"])
def test_a_nonsense_baseline_names_the_valve(command, cases, model, valve):
    path = model((cases / "sustaining-valve.inp").read_text(), ("PSV 69", valve))
    status, _, err = command("solve", path, "--valves", 1)
    assert status == 2 and "nonsense" in err and f"{valve[:3]} V1" in err


@pytest.mark.parametrize("frozen", [[], ["--frozen"]])
def test_what_is_printed_as_exported_is_in_the_file(command, cases, frozen):
    arguments = cases / "tank-inlet.inp", "--valves", 1, "--fix", "P5:B", "--export", "out.inp"
    out = command("solve", *arguments, *frozen)[1]
    printed = dict(re.findall(r"^(\d+):00 +(?:standby )?(\S+)$", out, re.M))
    text = Path("out.inp").read_text()
    controls = {hour: what for what, hour in re.findall(r"PRV1 (\S+) AT CLOCKTIME (\d+):00", text)}
    now = re.search(r" PRV (\S+)", text)[1]
    assert len(printed) == 24 and "as exported" in out
    for hour, shown in printed.items():
        now = controls.get(hour, now)
        assert shown == f"{float(now):.2f}"


@pytest.mark.parametrize("pipe", ["P1 R A", "P1 A R"])
def test_the_new_node_is_on_the_pipes_last_segment(design, cases, model, pipe):
    edits = [("P1 R A", pipe)]
    if pipe == "P1 A R":
        edits.append(("P1 -200 0\nP1 -200 100", "P1 -200 100\nP1 -200 0"))
    design(model((cases / "vertices.inp").read_text(), *edits), 1, export="out.inp")
    assert "PRV1_IN -20.000000 100.000000" in Path("out.inp").read_text()


@pytest.mark.parametrize("encoding", [None, "shift_jis"])
def test_a_multi_byte_code_page(design, cases, tmp_path, encoding):
    """The second bytes of these IDs are a no-break space and a backslash in Windows-1252."""
    text = re.sub(r"\bB\b", "あ表", re.sub(r"\bA\b", "水あ", (cases / "plain.inp").read_text()))
    (path := tmp_path / "model.inp").write_bytes(text.encode("shift_jis"))
    result = design(path, 1, encoding=encoding, export="out.inp")
    assert result.azp == pytest.approx(17.902, abs=1e-3)
    assert "水あ 20 2" in Path("out.inp").read_text("shift_jis")
    assert result.valves[0].to_node == "水あ" if encoding else "--encoding" in result.warnings[0]


def test_a_fault_in_a_guessed_code_page_hints_at_the_flag(cases, tmp_path):
    text = (cases / "plain.inp").read_text().replace("P3 B C", "P3 B 水")
    (path := tmp_path / "model.inp").write_bytes(text.encode("shift_jis"))
    with pytest.raises(InputError, match=r"line 11.*--encoding"):
        load_problem(path, 0)


@pytest.mark.parametrize("old", ["P3", "C"])
@pytest.mark.parametrize("name", ["x" * 32, "é" * 16])
def test_an_over_long_id_names_the_limit(cases, model, old, name):
    text = re.sub(rf"\b{old}\b", name, (cases / "plain.inp").read_text())
    with pytest.raises(InputError, match=r"line \d+.* 32 .*limit of 31"):
        load_problem(model(text), 0)


def test_a_model_that_epanet_cannot_run_is_quoted(cases, model):
    path = model((cases / "tank.inp").read_text(), ("LPS", "LPS\nTRIALS 1\nUNBALANCED STOP"))
    with pytest.raises(InputError, match=r'at 0:00 .*"System unbalanced at 0:00:00 hrs'):
        load_problem(path, 0)
