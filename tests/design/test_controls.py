import json
import re
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import valvebench
from tests.oracles import simulation
from valvebench import InputError
from valvebench.setpoints.best import optimiser_for


def controls():
    return re.findall(r"^LINK (\S+) (\S+) AT CLOCKTIME (\S+)", Path("out.inp").read_text(), re.M)


def test_a_fixed_valve_is_as_low_as_epanet_allows(design, cases, judged):
    result = design(cases / "plain.inp", 1, control="fixed", export="out.inp")
    broken, azp = judged(cases / "plain.inp")
    assert (
        not broken and not controls() and azp == pytest.approx(result.azp, abs=0.01) and azp < 23.3
    )
    (setting,) = set(result.valves[0].settings)
    text = Path("out.inp").read_text()
    Path("out.inp").write_text(re.sub(r"PRV [\d.]+", f"PRV {setting - 0.05}", text))
    assert judged(cases / "plain.inp")[0] == {"pressure"}


def test_a_timer_switches_twice_at_the_best_times(design, cases, judged):
    hourly = np.array(design(cases / "plain.inp", 1).valves[0].settings)
    result = design(cases / "plain.inp", 1, control="day-night", export="out.inp")
    assert not judged(cases / "plain.inp")[0] and len(controls()) == 2
    # One valve feeds this tree, so each part of the day needs just its highest hourly setting.
    cuts = (np.split(np.roll(hourly, -a), [n]) for a in range(24) for n in range(1, 24))
    least = min(sum(part.max() * len(part) for part in cut) for cut in cuts)
    assert sum(result.valves[0].settings) == pytest.approx(least, abs=0.05)


@pytest.mark.parametrize("case", ["tank", "existing-prv", "two-days", "quarter-hours"])
@pytest.mark.parametrize(("control", "most"), [("fixed", 1), ("day-night", 2)])
@pytest.mark.end_to_end
def test_simple_valves_hold(design, cases, judged, case, control, most):
    result = design(cases / f"{case}.inp", 2, control=control, export="out.inp")
    broken, azp = judged(cases / f"{case}.inp")
    assert not broken and azp < result.check.azp_without_valves - 1
    assert len(controls()) <= 2 * len(result.valves) * (most - 1)
    assert all(len(set(valve.settings)) <= most for valve in result.check.valves)


@pytest.mark.parametrize("network", ["net25", "generated-20-1", "generated-24-2", "anytown"])
@pytest.mark.end_to_end
def test_the_placement_is_the_best_for_its_control(solve, network):
    problem = valvebench.load_problem(network, 2, control="fixed", step=6)
    optimiser = optimiser_for(problem, 2)
    flows = problem.baseline.flow.mean(axis=0)
    codes = optimiser.codes(problem.allowed & np.array([flows > 0, flows < 0])).tolist()
    tried = map(optimiser.optimise, combinations(codes, 2))
    best = min(each.values.mean() for each in tried if each.feasible) - optimiser.datum
    azps = [solve(network, 2, control=c, step=6).azp for c in ("hourly", "day-night", "fixed")]
    assert azps[0] - 1e-3 < azps[1] < azps[2] + 1e-3 < best + 3e-3


def test_the_verifier_rejects_what_such_a_valve_would_not_do(solve):
    problem = valvebench.load_problem("net25", 1, control="fixed")
    fixed, timed, hourly = (
        solve("net25", 1, control=each).solution for each in ("fixed", "day-night", "hourly")
    )
    assert valvebench.verify(problem, fixed).verified
    ((link, setpoint),) = fixed.setpoints.items()
    shifted = (replace(setpoint, head=setpoint.head + change) for change in (0.01, -0.01))
    for wrong in (timed, hourly, *(replace(fixed, setpoints={link: each}) for each in shifted)):
        assert [each.name for each in valvebench.verify(problem, wrong).failures] == ["control"]


@pytest.mark.parametrize("method", ["pen2", "prove", "genetic"])
@pytest.mark.parametrize("flags", [("--control", "fixed"), ("--adjust", "all")])
def test_other_methods_say_that_they_cannot(command, cases, method, flags):
    path = cases / "existing-prv.inp"
    status, _, err = command("solve", path, "--valves", 1, "--method", method, *flags)
    assert status == 2 and f"cannot do {flags[0][2:]}" in err and "search can" in err


@pytest.mark.parametrize("control", ["fixed", "hourly"])
@pytest.mark.parametrize("status", ["", "[STATUS]\nV1 44\n"])
def test_an_existing_prv_is_reset_in_place(design, cases, model, judged, control, status):
    path = model((cases / "existing-prv.inp").read_text(), ("[PATTERNS]", f"{status}[PATTERNS]"))
    result = design(path, 0, adjust="all", control=control, export="out.inp")
    broken, azp = judged(path)
    assert not broken and azp == pytest.approx(result.check.azp, abs=0.01)
    assert azp < result.check.azp_without_valves - 10
    assert (result.valves, [valve.link for valve in result.adjusted]) == ((), ["V1"])
    assert "PRV1" not in Path("out.inp").read_text() and bool(controls()) == (control == "hourly")


def test_adjusted_valves_do_not_count(design, cases, judged):
    path = cases / "existing-prv.inp"
    results = valvebench.sweep(path, range(2), adjust="V1", isolate=False)
    assert [(each.settings["valves"], len(each.valves)) for each in results] == [(0, 0), (1, 1)]
    assert results[1].check.azp < results[0].check.azp - 1
    frozen = design(path, 1, adjust="V1", frozen=True, export="out.inp")
    assert frozen.replay.passed and len(frozen.replay.adjusted) == 1 and not judged(path)[0]


def test_outside_the_window_an_existing_prv_keeps_its_setting(design, cases, judged):
    path = cases / "existing-prv.inp"
    design(path, 0, adjust="V1", duration=4, control="fixed", export="out.inp")
    assert ("V1", "45", "4:00") in controls() and not judged(path)[0]


@pytest.mark.parametrize(
    ("added", "adjust", "message"),
    [
        ("[CONTROLS]\nLINK V1 40 AT TIME 6", "all", "controls or rules drive PRV V1"),
        ("[RULES]\nRULE 1\nIF SYSTEM TIME > 6\nTHEN VALVE V1 SETTING IS 40", "V1", "drive PRV V1"),
        ("", "P1", "'P1' is not a PRV"),
        ("", "V2", "unknown PRV to adjust 'V2'"),
    ],
)
def test_what_cannot_be_reset_is_refused_by_name(design, cases, model, added, adjust, message):
    path = model((cases / "existing-prv.inp").read_text(), ("[TIMES]", f"{added}\n[TIMES]"))
    with pytest.raises(InputError, match=message):
        design(path, 0, adjust=adjust)


def test_it_says_when_resetting_would_help_and_only_then(design, cases):
    path = cases / "existing-prv.inp"
    (advice,) = [each for each in design(path, 0).warnings if "--adjust all" in each]
    assert advice in design(path, 0, jobs=2).warnings
    reset = design(path, 0, adjust="all", export="out.inp").check
    assert "V1" in advice and f"{reset.azp_without_valves - reset.azp:.3f} m" in advice
    design(path, 0, adjust="all", control="fixed", export="out.inp")
    assert not [each for each in design("out.inp", 0, control="fixed").warnings if "adjust" in each]


@pytest.mark.end_to_end
def test_resetting_comes_first_only_if_it_beats_the_new_valves(design, cases):
    path, reset = cases / "existing-prv.inp", design(cases / "existing-prv.inp", 0, adjust="all")
    beaten = []
    for pipe in valvebench.load_problem(path, 1).network.link_ids:
        if pipe.startswith("P") and (result := design(path, 1, candidates=pipe)).valves:
            (advice,) = [each for each in result.warnings if "--adjust all" in each]
            beaten.append(reset.azp < result.azp)
            assert f"to {reset.check.azp:.3f} m" in advice and ("beats" in advice) == beaten[-1]
            assert advice == result.warnings[0] or not beaten[-1]
    assert set(beaten) == {False, True}


@pytest.mark.parametrize(("diameter", "would_do"), [(900, True), (150, False)])
def test_it_says_when_a_fixed_valve_would_do(design, model, diameter, would_do):
    path = model(
        f"[JUNCTIONS]\nA 0 0\nB 0 10 day\n[RESERVOIRS]\nR 80\n[PIPES]\nP1 R A 100 300 120\n"
        f"P2 A B 900 {diameter} 120\n[PATTERNS]\nday 0.4 1.6\n"
        "[TIMES]\nDURATION 24\n[OPTIONS]\nUNITS LPS\n"
    )
    hourly, fixed = (design(path, 1, control=control) for control in ("hourly", "fixed"))
    assert (fixed.azp - hourly.azp < 0.05) == would_do
    assert any("--control fixed" in each for each in hourly.warnings) == would_do
    assert not any("--control fixed" in each for each in fixed.warnings)


@pytest.mark.parametrize("leaks", ["[EMITTERS]\nB 0.2\nD 0.1", "[LEAKAGE]\nP1 2 0.5\nP3 1 0.2"])
def test_the_water_saved_is_another_epanets(design, cases, model, leaks):
    path = model((cases / "plain.inp").read_text(), ("[TIMES]", f"{leaks}\n[TIMES]"))
    water = design(path, 1, export="out.inp").check.water
    before, after = (simulation.simulate(each).leaked / 1000 for each in (path, Path("out.inp")))
    assert not water.estimated and water.leakage_without_valves == pytest.approx(before, rel=1e-3)
    assert water.saved == pytest.approx(before - after, rel=1e-3) and water.saved > 5


def test_without_leaks_it_is_an_estimate_or_nothing(design, command, cases):
    path = cases / "plain.inp"
    assert design(path, 1).check.water is None
    check = design(path, 1, leakage=25).check
    demand = 14 * np.mean([0.4, 0.5, 1.6, 1.1, 1.4, 0.8]) * 86.4
    expected = demand / 4 * (1 - check.azp / check.azp_without_valves)
    assert check.water.estimated and check.water.saved == pytest.approx(expected, rel=1e-3)
    assert design(path, 1, leakage=25, leak_exponent=0.5).check.water.saved < expected
    out = command("solve", path, "--valves", "0..2", "--leakage", 25)[1]
    assert "saved (m³/day)" in out and f"{expected:.1f}" in out and "an estimate" in out
    assert command("solve", path, "--valves", 1, "--leakage", 25, "--frozen")[0] == 2


def test_the_page_shows_the_design_and_keeps_names_as_text(command, cases, model):
    path = model((cases / "tank.inp").read_text().replace("P1 ", "<b>&P1 "))
    status, out, _ = command("solve", path, "--valves", 1, "--report", "page.html", "--json")
    page, result = Path("page.html").read_text("utf-8"), json.loads(out)
    assert status == 0 and "<b>" not in page and "&lt;b&gt;&amp;P1" in page
    assert f"to {result['check']['azp']:.3f} m" in page and "holds in EPANET" in page
    assert re.findall(r'alt="(\w+)"', page) == ["schedules", "tanks", "curve"]
    assert 'id="junction-map"' in page
    assert "bring no junction to its pressure limit" in page, "the tank stops the valve first"
    markup = re.sub(r"(?s)<script>.*?</script>", "", page)  # Plotly's own code has links as text
    assert not re.search(r'(src|href)="(?!data:)', markup)


def test_the_page_replaces_nothing_else(command):
    Path("mine.html").write_text("mine")
    for flags in (["--report", "mine.html"], ["--report", "same", "--export", "same"]):
        assert command("solve", "net25", "--valves", 1, *flags)[0] == 2
    assert Path("mine.html").read_text() == "mine" and not Path("same").exists()


def test_the_page_says_what_is_unchecked_proven_or_missing(design):
    design("net25", 1, duration=1, frozen=True, method="prove", gap=2, report="page.html")
    page = Path("page.html").read_text("utf-8")
    assert "unchecked" in page and "Proven gap" in page and "holds in EPANET" not in page
    design("net25", 1, duration=1, min_pressure=60, strict_limits=True, report="page.html")
    assert "No design holds" in Path("page.html").read_text("utf-8")


def test_a_prv_that_no_setting_suits_is_left_as_it_is(design, cases, model, judged):
    # Forced open, it lets its zone be fed backwards, which a working PRV would not.
    edits = ("V1 E B", "V1 B E"), ("[PATTERNS]", "[STATUS]\nV1 OPEN\n[PATTERNS]")
    path = model((cases / "existing-prv.inp").read_text(), *edits)
    result = design(path, 0, adjust="V1", export="out.inp")
    assert (result.status, result.adjusted) == ("solved", ()) and not judged(path)[0]
    assert "none is changed" in result.message
    result = design(path, 1, adjust="V1", export="out.inp")
    assert result.status == "solved" and len(result.valves) == 1 and not judged(path)[0]
