"""Each rule must say no where it should, and agree with a judge that shares no code with it."""

import math
from pathlib import Path

import numpy as np
import pytest

from valvebench import load_problem
from valvebench.design.trials import Lab
from valvebench.networks.export import Prv

SNAPSHOT = ("DURATION 24:00", "DURATION 0")
LOOP = ("[PATTERNS]", "P6 R D 100 50 120\n[PATTERNS]")


def one_valve(path, link, head, forward=True, shut=False, **settings):
    lab = Lab(load_problem(path, 1, frozen=False, **settings), math.inf, lambda _: None)
    heads = np.full(lab.network.n_steps, float(head))
    valve = Prv(lab.network.link_ids.index(link), forward, heads, heads, (heads > 0) & shut)
    trial = lab.run([valve])
    Path("out.inp").write_bytes(trial.model.to_bytes())
    return set(trial.breaches)


@pytest.mark.parametrize(
    ("case", "edits", "valve", "broken"),
    [
        ("plain", [], ("P1", 45), set()),
        ("plain", [], ("P1", 36), {"pressure"}),
        ("quarter-hours", [], ("P1", 45), {"pressure"}),
        ("two-days", [], ("P1", 45), {"pressure"}),
        ("two-days", [("48:00", "36:00")], ("P1", 45), {"pressure"}),  # the last instant alone
        ("two-days", [("48:00", "35:00")], ("P1", 45), set()),
        ("plain", [LOOP], ("P1", 60), {"velocity"}),
        ("pressure-driven", [], ("P1", 45), {"supply"}),
        ("pressure-driven", [], ("P1", 60), set()),
        ("tank", [], ("P1", 60), set()),
        ("tank", [], ("P1", 46), {"storage", "turnover"}),
        ("tank", [], ("P5", 50), {"turnover"}),
        ("tank", [SNAPSHOT], ("P1", 80), {"snapshot"}),
        ("tank", [SNAPSHOT], ("P3", 40), set()),
        ("plain", [], ("P3", 60, False), {"pressure", "solvable"}),
        ("plain", [], ("P3", 60, True, True), {"pressure", "solvable"}),
    ],
)
def test_both_judges_name_the_same_rules(cases, model, judged, case, edits, valve, broken):
    path = model((cases / f"{case}.inp").read_text(), *edits)
    assert one_valve(path, *valve) == judged(path)[0] == broken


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


def test_a_step_that_does_not_balance_is_a_breach(cases, model):
    path = model((cases / "tank.inp").read_text(), ("LPS", "LPS\nTRIALS 4\nUNBALANCED CONTINUE"))
    assert "solvable" in one_valve(path, "P1", 49)
