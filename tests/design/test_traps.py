"""Small models in which a design can look safe, or a figure right, and not be."""

import re
from pathlib import Path

import pytest

from tests.oracles import judge, simulation
from valvebench import InputError
from valvebench.design.model.schedule import _time

HOUR = 3600


def pressures(junction, horizon=None):
    return simulation.simulate(Path("out.inp"), horizon).history[junction]


def test_a_tank_that_runs_dry_after_the_models_day_removes_no_limit(design, cases, judged):
    path = cases / "one-day-timer.inp"
    result = design(path, 2, control="fixed", export="out.inp")
    assert result.status == "solved" and result.azp < result.azp_without_valves - 1
    assert pressures("C").min() >= 14.98 and judged(path)[0] == set()
    assert result.check.horizon == judge.without_valves(path).horizon == 33 * HOUR
    assert any(
        "the horizon ends at 33:00" in each and "under zero" in each for each in result.warnings
    )


def test_an_hours_shut_off_removes_no_limit_from_the_other_hours(design, cases, judged):
    path = cases / "hour-shut-off.inp"
    result = design(path, 1, export="out.inp")
    supplied = pressures("H")[[0, 1, *range(3, 25)]]
    assert result.azp < 50 and supplied.min() >= 14.98 and judged(path)[0] == set()
    (lowest,) = (each.lowest for each in result.check.critical if each.id == "H")
    assert result.check.lowest_pressure <= lowest == pytest.approx(supplied.min(), abs=1e-3)


def test_the_critical_junction_is_found_over_the_whole_horizon(command, design, cases):
    path = cases / "page-lowest.inp"
    first = design(path, 1, control="fixed").check.critical[0]
    assert first.id == "C"
    assert (first.lowest_without_valves, first.lowest) == pytest.approx((34.13, 15), abs=0.01)
    command("solve", path, "--valves", 1, "--control", "fixed", "--report", "p.html")
    page = Path("p.html").read_text()
    assert ">34.13<" in page and ">69.04<" not in page


def test_water_that_an_emitter_sucks_in_is_no_saving(design, cases, judged):
    path = cases / "emitter-backflow.inp"
    result = design(path, 1, no_demand_pressure=-1000, control="fixed", export="out.inp")
    water = result.check.water
    assert 0 < water.saved <= water.leakage_without_valves == pytest.approx(318.0, abs=0.05)
    assert judged(path, no_demand_pressure=-1000)[0] == set()


def test_a_patterned_reservoirs_base_head_is_no_ground_level(design, cases, judged):
    path = cases / "head-pattern-datum.inp"
    result = design(path, 1, control="fixed", export="out.inp")
    assert result.valves[0].settings[0] == pytest.approx(21.82, abs=0.01)
    assert judged(path)[0] == set()


@pytest.mark.parametrize("status", ["V1 V2 45", "U W 45", "V1 30\nV0 V1 45", "V1 V2 30\nV1 45"])
@pytest.mark.parametrize("control", ["day-night", "fixed"])
def test_a_range_in_status_gives_way_to_a_new_setting(design, cases, model, status, control):
    path = model((cases / "status-range.inp").read_text(), ("V1 V2 45", status))
    result = design(path, 0, adjust="V1", control=control, export="out.inp")
    assert pressures("A2")[:24] == pytest.approx(result.check.adjusted[0].settings, abs=1e-3)
    assert result.azp < 28.21 and (control != "fixed" or result.azp > 28.19)


def test_a_range_in_status_does_not_take_in_a_new_valve(design, cases, model, judged):
    path = model((cases / "plain.inp").read_text(), ("[END]", "[STATUS]\nPA PZ OPEN\n[END]"))
    design(path, 1, export="out.inp")
    assert judged(path) == (set(), pytest.approx(17.902, abs=1e-3))


@pytest.mark.parametrize(
    "driver",
    [
        "[CONTROLS]\nLINK V1 30 AT CLOCKTIME 10 PM {}",
        "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 10 PM\nTHEN VALVE V1 SETTING IS 30\n{}",
    ],
)
def test_what_is_disabled_drives_no_valve(design, cases, model, driver):
    text = (cases / "adjust-window.inp").read_text()
    disabled = model(text, ("[END]", f"{driver.format('DISABLED')}\n[END]"))
    assert design(disabled, 0, adjust="V1").azp == pytest.approx(23.490, abs=1e-3)
    with pytest.raises(InputError, match="V1"):
        design(model(text, ("[END]", f"{driver.format('')}\n[END]")), 0, adjust="V1")


@pytest.mark.parametrize("start", ["6:20 AM", "4:05 AM", "11:59:59 PM"])
def test_clock_times_are_whole_numbers_and_switch_on_time(design, cases, model, judged, start):
    path = model((cases / "decimal-clocktime.inp").read_text(), ("6:20 AM", start))
    result = design(path, 1, control="day-night", export="out.inp")
    times = re.findall(r"PRV1 \S+ AT CLOCKTIME (\S+)", Path("out.inp").read_text())
    assert len(times) == 2 and all(re.fullmatch(r"\d+(:\d+){1,2}", each) for each in times)
    assert set(simulation.simulate(Path("out.inp")).spans) == {HOUR, 0}
    assert judged(path) == (set(), pytest.approx(result.azp, abs=1e-3))


def test_epanet_reads_every_time_of_day_to_the_second():
    for seconds in range(0, 24 * HOUR, 7):
        hours = sum(float(x) / 60**place for place, x in enumerate(_time(seconds).split(":")))
        assert int(HOUR * hours) == seconds


def test_a_reset_valve_keeps_its_old_setting_outside_the_window(design, cases):
    settings = {"adjust": "V1", "window_start": 6, "duration": "10h", "export": "out.inp"}
    said = " ".join(design(cases / "adjust-window.inp", 0, **settings).replay.warnings)
    assert "V1 keeps its old setting" in said and "are open" not in said
    assert pressures("A2")[[0, 20]] == pytest.approx(50, abs=1e-3)


def test_unos_own_error_is_a_failed_result(solve, cases):
    result = solve(cases / "short-pipes.inp", 1, backend="uno", method="pen2")
    assert result.status == "failed" and "algorithmic error" in result.message
