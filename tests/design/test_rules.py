"""Each rule must say no where it should, and agree with a judge that shares no code with it."""

from pathlib import Path

import numpy as np
import pytest

from tests.oracles import simulation
from valvebench import load_problem
from valvebench.design.check.judge import Judge
from valvebench.design.model.export import Prv
from valvebench.design.model.trace import Tracer
from valvebench.networks.library import find_network
from valvebench.networks.position import Position

SNAPSHOT = ("DURATION 24:00", "DURATION 0")
LOW_AT_THE_PEAK = ("C 10 5", "C 70 5")
LOOP = ("[PATTERNS]", "P6 R D 100 50 120\n[PATTERNS]")


def one_valve(path, link, head, forward=True, **settings):
    judge = Judge(load_problem(path, 1, frozen=False, **settings))
    position = Position(judge.network.link_ids.index(link), forward)
    trial = judge.run([Prv.holding(position, np.full(judge.network.n_steps, float(head)))])
    Path("out.inp").write_bytes(trial.model.to_bytes())
    return set(trial.violations)


@pytest.mark.parametrize(
    ("case", "edits", "valve", "broken"),
    [
        ("plain", [], ("P1", 45), set()),
        ("plain", [], ("P1", 36), {"pressure"}),
        ("quarter-hours", [], ("P1", 45), {"pressure"}),
        ("two-days", [], ("P1", 45), {"pressure"}),
        ("two-days", [("48:00", "35:00")], ("P1", 45), {"pressure"}),  # past its duration
        ("plain", [LOOP], ("P1", 60), {"velocity"}),
        ("pressure-driven", [], ("P1", 45), {"supply"}),
        ("pressure-driven", [], ("P1", 60), set()),
        ("tank", [], ("P1", 60), set()),
        ("tank", [], ("P1", 46), {"storage", "turnover"}),
        ("tank", [], ("P5", 50), {"turnover"}),
        ("plain", [], ("P3", 60, False), {"pressure", "solvable"}),
        # H is cut off for an hour, and has its limit for the rest of the day.
        ("hour-shut-off", [], ("P1", 73), set()),
        ("hour-shut-off", [], ("P1", 64), {"pressure"}),
        # C is under its limit at the peak, and may be so then, but no lower and at no other time.
        ("plain", [LOW_AT_THE_PEAK], ("P4", 50), set()),
        ("plain", [LOW_AT_THE_PEAK], ("P3", 84), {"pressure"}),
    ],
)
def test_both_judges_name_the_same_rules(cases, model, judged, case, edits, valve, broken):
    path = model((cases / f"{case}.inp").read_text(), *edits)
    assert one_valve(path, *valve) == judged(path)[0] == broken


@pytest.mark.parametrize(
    ("case", "edit", "valve", "broken"),
    [
        ("two-days", ("48:00", "36:00"), ("P1", 45), {"pressure"}),  # the last instant alone
        ("two-days", ("48:00", "35:00"), ("P1", 45), set()),
        ("tank", SNAPSHOT, ("P1", 80), {"snapshot"}),
        ("tank", SNAPSHOT, ("P3", 40), set()),
    ],
)
def test_the_models_own_duration_on_request(cases, model, judged, case, edit, valve, broken):
    path = model((cases / f"{case}.inp").read_text(), edit)
    own = simulation.simulate(path).horizon
    assert one_valve(path, *valve, horizon=0) == judged(path, horizon=own)[0] == broken


@pytest.mark.parametrize(("shortfall", "broken"), [(0.019, set()), (0.021, {"pressure"})])
def test_the_pressure_tolerance(cases, judged, shortfall, broken):
    path = cases / "plain.inp"
    assert one_valve(path, "P3", 25 - shortfall) == judged(path)[0] == broken


def test_tank_drop_moves_the_storage_rule(cases, judged):
    path = cases / "tank.inp"
    assert one_valve(path, "P1", 49) == judged(path)[0] == {"storage"}
    assert one_valve(path, "P1", 49, tank_drop=24) == judged(path, tank_drop=24)[0] == set()
    emptied = one_valve(path, "P1", 40, tank_drop=100)
    assert "storage" in emptied and emptied == judged(path, tank_drop=100)[0]


def test_a_step_that_does_not_balance_is_a_violation(cases, model):
    path = model((cases / "tank.inp").read_text(), ("LPS", "LPS\nTRIALS 4\nUNBALANCED CONTINUE"))
    assert "solvable" in one_valve(path, "P1", 49)


@pytest.mark.parametrize(("minutes", "broken"), [(20, set()), (40, {"pressure"})])
def test_a_dip_may_last_two_percent_of_the_horizon_longer(cases, model, judged, minutes, broken):
    """Without valves C dips for an hour. The edit makes that dip longer, and no deeper."""

    def dipping(until, name):
        times = ("6:00", 25), (until, 0.01)
        controls = "".join(f"LINK V {x * 100} AT CLOCKTIME {when}\n" for when, x in times)
        valve = f"[VALVES]\nV C2 C 100 TCV 1 0\n[CONTROLS]\n{controls}[TIMES]"
        edits = ("P3 B C", "P3 B C2"), ("C 10 5", "C 30 5 flat\nC2 10 0"), ("[TIMES]", valve)
        flat = ("[PATTERNS]", "[PATTERNS]\nflat 1")
        return model((cases / "plain.inp").read_text(), *edits, flat, name=name)

    path, longer = dipping("7:00", "model.inp"), dipping(f"7:{minutes}", "longer.inp")
    judge = Judge(load_problem(path, 0, frozen=False))
    tracer = Tracer(judge.network, judge.problem.weights)
    tracer.watched = judge.rules.eased
    trace = tracer.run(find_network(longer)[0], [], judge.rules.horizon)
    assert len(judge.rules.eased) == 1
    assert set(judge.rules.violations(trace)) == judged(path, longer)[0] == broken
