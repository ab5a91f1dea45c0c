import json
import time
from pathlib import Path

import pytest

import valvebench
from tests.oracles import judge, simulation
from valvebench.api.work import carry_out
from valvebench.design.options import DesignOptions
from valvebench.epanet.toolkit import epyt_folder
from valvebench.solving.execute import Listener
from valvebench.solving.resolve import resolve

NETWORKS = epyt_folder() / "networks" / "asce-tf-wdst"


@pytest.mark.end_to_end
def test_net3_holds_for_a_week(command, judged):
    path = NETWORKS / "Net3.inp"
    flags = "--valves", 3, "--no-demand-pressure", 0, "--export", "out.inp"
    status, out, _ = command("solve", path, *flags)
    broken, azp = judged(path, no_demand_pressure=0)
    assert (status, broken) == (0, set()) and azp <= 41.81  # which a design with margins reaches
    assert "Horizon  168 h" in out and f"{azp:.3f} m over it (44.663 m without valves)" in out
    assert out.count("lowest level") == 3 and "Pumps    energy" in out


def test_frozen_gives_the_benchmark_answer_and_says_so(command, cases, judged):
    path = cases / "tank.inp"
    status, out, _ = command("solve", path, "--valves", 1, "--frozen", "--export", "out.inp")
    assert (status, "unchecked" in out, "storage" in judged(path)[0]) == (0, True, True)
    frozen, held = (
        json.loads(command("solve", path, "--valves", 1, "--json", *flag)[1])
        for flag in (["--frozen"], [])
    )
    assert (frozen["check"], frozen["seconds"]["check"]) == (None, 0)
    assert frozen["azp"] == held["azp_frozen"] < held["azp"] == held["check"]["azp"]
    assert held["seconds"]["check"] > 0


@pytest.mark.parametrize("valves", [1, 3, 5])
@pytest.mark.end_to_end
def test_a_frozen_optimum_that_holds_is_unchanged(design, solve, valves):
    held, frozen = design("net25", valves), solve("net25", valves)
    assert held.azp_frozen == frozen.azp
    assert [valve.link for valve in held.valves] == [valve.link for valve in frozen.valves]
    assert held.check.holds and not held.check.repaired


@pytest.mark.end_to_end
def test_valves_that_only_help_together_beside_a_tank(design, judged):
    result = design(NETWORKS / "Net1.inp", 3, no_demand_pressure=0, export="out.inp")
    broken, azp = judged(NETWORKS / "Net1.inp", no_demand_pressure=0)
    assert not broken and azp < 43.54 and result.azp == pytest.approx(azp, abs=1e-3)


def test_pump_energy_and_tank_levels_are_epanets(design):
    """EPANET's energy report for Net1: 57.71% of the day at a mean of 96.25 kW."""
    check = design(NETWORKS / "Net1.inp", 0, horizon="1day").check
    assert check.pump_kwh == pytest.approx(24 * 0.5771 * 96.25, rel=1e-3)
    assert check.tanks[0].lowest_level == pytest.approx(110 * 0.3048, abs=0.01)


@pytest.mark.parametrize(
    ("name", "horizon", "hours"),
    [("tank", None, 168), ("tank", "2days", 48), ("plain", "3days", 72), ("two-days", "1day", 48)],
)
def test_the_horizon(design, cases, name, horizon, hours):
    assert design(cases / f"{name}.inp", 1, horizon=horizon).check.horizon == hours * 3600


def test_a_model_that_cannot_run_for_a_week_is_lengthened_while_it_is_sound(design):
    result = design(NETWORKS / "Net2.inp", 0)
    assert result.check.horizon == 59 * 3600 and "ends at 59:00" in result.warnings[-1]


def test_the_horizon_ends_where_epanet_gives_up_on_the_original(design, cases, model, judged):
    """Too few trials for the change at 30:00, and a model that then stops."""
    pump = "[PUMPS]\nU R D HEAD C\n[CURVES]\nC 1 300\n[STATUS]\nU CLOSED\n"
    late = f"{pump}[CONTROLS]\nLINK U OPEN AT TIME 30\n[TIMES]"
    stops = "LPS\nTRIALS 8\nUNBALANCED STOP"
    path = model((cases / "tank.inp").read_text(), ("[TIMES]", late), ("LPS", stops))
    result, reached = design(path, 0), simulation.simulate(path, 168 * 3600).reached
    assert 24 * 3600 <= result.check.horizon == reached < 168 * 3600
    assert "EPANET stops at 30:00" in result.warnings[-1] and "unbalanced" in result.warnings[-1]


@pytest.mark.end_to_end
def test_a_larger_tank_drop_buys_a_lower_azp(design, cases, judged):
    path = cases / "tank.inp"
    strict, loose = design(path, 1, tank_drop=0), design(path, 1, tank_drop=20, export="out.inp")
    assert loose.azp < strict.azp - 0.5
    assert (judged(path)[0], judged(path, tank_drop=20)[0]) == ({"storage"}, set())


def test_a_check_valve_may_open(design, cases, model, judged):
    """A second, lower source stays shut behind its check valve until the new valve lets it in."""
    edits = ("R 90", "R 90\nS 70"), ("[PATTERNS]", "P5 S A 9000 50 120 0 CV\n[PATTERNS]")
    path = model((cases / "plain.inp").read_text(), *edits)
    result = design(path, 1, export="out.inp")
    assert result.azp < result.azp_frozen - 10 and judged(path)[0] == set()


def test_customers_cut_off_without_valves_are_left_out(design, cases, model, judged):
    path = model((cases / "closed-dead-end.inp").read_text(), ("X 10 0", "X 10 0.01"))
    result = design(path, 1, export="out.inp")
    assert result.status == "solved" and 15 < result.azp < 30 and judged(path)[0] == set()
    assert "left out of AZP" in result.warnings[0]


def test_fewer_valves_come_with_the_reason(design, cases, model):
    path = model((cases / "plain.inp").read_text(), ("R 90", "R 30"), ("N 24:00", "N 0"))
    result = design(path, 1, min_pressure=25)
    assert (result.status, result.valves) == ("solved", ())
    assert "no valve placed" in result.message and "no pressure to spare" in result.message
    assert judge.a_valve_that_helps(cases / "plain.inp", judge.without_valves(cases / "plain.inp"))


@pytest.mark.parametrize("name", ["tank", "quarter-hours"])
def test_other_methods_get_the_same_repair(design, cases, judged, name):
    result = design(cases / f"{name}.inp", 1, method="pen2", start="hydraulic", export="out.inp")
    assert (result.status, result.check.repaired) == ("solved", True)
    assert judged(cases / f"{name}.inp")[0] == set() and result.azp < 32


@pytest.mark.parametrize("method", ["search", "pen2"])
def test_a_placement_that_cannot_hold_is_status_1(command, cases, model, judged, method):
    """On the second day the tank must feed the town, and a valve on its inlet would stop that."""
    controls = "[CONTROLS]\nLINK P1 CLOSED AT TIME 28\nLINK P1 OPEN AT TIME 30\n[TIMES]"
    path = model((cases / "tank.inp").read_text(), ("[TIMES]", controls))
    flags = "--valves", 1, "--fix", "P5:B", "--method", method, "--export", "out.inp", "--json"
    status, out, _ = command("solve", path, *flags)
    result = json.loads(out)
    assert (status, result["status"], result["azp"], result["valves"]) == (1, "failed", None, [])
    assert not result["check"]["holds"] and not result["replay"]["passed"]
    assert judged(path, "out.failed.inp")[0] and not Path("out.inp").exists()


@pytest.mark.end_to_end
def test_a_sweep_checks_every_size(design, cases):
    results = valvebench.sweep(cases / "tank.inp", range(4), isolate=False)
    azps = [each.check.azp for each in results]
    assert all(each.check.holds for each in results) and azps == sorted(azps, reverse=True)
    assert azps[2] == pytest.approx(design(cases / "tank.inp", 2).azp)


def test_whatever_a_killed_run_would_return_has_held(cases):
    reports = []
    task = resolve(cases / "tank.inp", {"valves": 2, "frozen": False}, DesignOptions)
    carry_out(task, Listener(interim=reports.append))
    assert any(each.azp_frozen and not each.verified for each in reports)
    assert all(each.check.holds for each in reports if each.verified or each.valves or each.azp)
    assert len(reports[-1].valves) == 2


def test_the_time_limit_returns_the_best_design_that_held(design, cases, judged, monkeypatch):
    """The clock runs out as soon as a design with a valve has held."""
    from valvebench.design.answers import Answers

    clock, found = time.perf_counter, Answers.found

    def and_run_out(self, design):
        found(self, design)
        if design.trial.valves:
            monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1000)

    monkeypatch.setattr(Answers, "found", and_run_out)
    result = design(cases / "tank.inp", 3, time_limit=900, export="out.inp")
    assert (result.status, result.verified, len(result.valves)) == ("time_limit", True, 1)
    assert judged(cases / "tank.inp")[0] == set()


def test_the_time_limit_ends_a_check_that_would_take_hours(cases, model):
    path = model((cases / "tank.inp").read_text(), ("[OPT", "HYDRAULIC TIMESTEP 0:01\n[OPT"))
    stages = []
    result = valvebench.solve(path, 1, horizon="3600days", time_limit=2, progress=stages.append)
    assert (result.status, result.verified, result.valves) == ("time_limit", False, ())
    assert any("without valves" in stage for stage in stages)


@pytest.mark.end_to_end
def test_studies_stay_frozen_unless_they_say(cases, undrawn):
    tables = f"[[problems]]\nnetwork = '{cases / 'tank.inp'}'\nvalves = 1\n"
    for name, text in {
        "frozen": tables,
        "top": f"frozen = false\n{tables}",
        "table": f"{tables}frozen = false\n",
    }.items():
        Path("study.toml").write_text(f"{text}[[solvers]]\nmethod = 'search'\n")
        (run,) = valvebench.run("study.toml", "here").itertuples()
        assert (run.azp > 30, run.seconds_check > 0) == (name != "frozen",) * 2


def test_the_rules_flags_are_refused_when_frozen(command, cases):
    status, _, err = command(
        "solve", cases / "tank.inp", "--valves", 1, "--frozen", "--horizon", 48
    )
    assert status == 2 and "belongs to the check" in err


def test_a_looser_limit_is_no_worse(design, cases, judged):
    path = cases / "spur-without-demand.inp"
    strict, loose = (
        design(path, 1, no_demand_pressure=limit, export="out.inp") for limit in (0, -1000)
    )
    assert loose.azp_frozen < 0 and loose.azp <= strict.azp + 0.005
    assert not judged(path, no_demand_pressure=-1000)[0]


def test_no_design_runs_a_pump_against_a_shut_valve(design, cases, judged):
    path = cases / "stalled-pump.inp"
    frozen = design(path, 1, frozen=True, export="shut.inp")
    shut = valvebench.check_design(path, "shut.inp")
    assert shut.check.violations == ("pump PU runs against a shut valve at 0:00",)
    assert judged(path, "shut.inp")[0] == {"pump"}
    result = design(path, 1, export="out.inp")
    assert not judged(path)[0] and frozen.azp < result.azp < frozen.azp + 1
    # A pump that is stalled without the valves may stay so.
    assert valvebench.check_design("shut.inp", "shut.inp").verified
