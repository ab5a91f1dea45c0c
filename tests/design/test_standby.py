"""An idle valve is set just under its outlet's pressure, and never forced shut."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.oracles import simulation

TWO_INLETS = """[JUNCTIONS]
A 10 5 day
B 10 5 day
[RESERVOIRS]
R 90
S 90
[PIPES]
PA R A 100 200 120
PB S B 100 200 120
AB A B 3000 {diameter} 120
[PATTERNS]
day 0.1 1
[TIMES]
DURATION 24:00
PATTERN TIMESTEP 12:00
[OPTIONS]
UNITS LPS
"""


@pytest.mark.parametrize("frozen", [[], ["--frozen"]])
@pytest.mark.end_to_end
def test_idle_steps_are_marked_and_none_is_forced_shut(command, frozen):
    out = command("solve", "net25", "--valves", 5, "--export", "out.inp", "--json", *frozen)[1]
    valves, run = json.loads(out)["replay"]["valves"], simulation.simulate(Path("out.inp"))
    assert sum(len(valve["closed"]) for valve in valves) == 120 and not run.forced_shut
    idle = np.array([valve["closed"] for valve in valves])
    under = np.array([run.history[valve["to"]][:24] - valve["settings"] for valve in valves])
    assert idle.any() and (under[idle] > 0.01).all() and (under[idle] < 0.16).all()
    assert "standby" in command("solve", "net25", "--valves", 5, "--export", "out.inp", *frozen)[1]


def test_a_valve_that_is_idle_all_day_is_named_and_opens_in_a_fire(design, model):
    """B stands higher, and the pressure that it needs is more than enough for A."""
    text = TWO_INLETS.format(diameter=100).replace("B 10 5", "B 40 5").replace("A 10 5", "A 10 1")
    result = design(model(text), 2, fix="PA:R,PB:S", export="out.inp")
    assert result.check.holds and any("PA is idle all day" in each for each in result.warnings)
    fire = model(Path("out.inp").read_text(), ("A 10 1", "A 10 30"), name="fire.inp")
    assert simulation.simulate(fire).history["A"].min() > 40


def test_the_judge_objects_to_a_forced_closure(design, cases, model, judged):
    path = model(TWO_INLETS.format(diameter=300))
    design(path, 2, fix="PA:R,PB:S", export="out.inp")
    assert judged(path)[0] == set()
    for edit in ("[STATUS]\nPRV1 CLOSED", "[CONTROLS]\nLINK PRV1 CLOSED AT CLOCKTIME 1 AM"):
        forced = model(f"{Path('out.inp').read_text()}\n{edit}\n", name="forced.inp")
        assert "standby" in judged(path, forced)[0]
