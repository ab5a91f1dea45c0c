"""No design that we pass may break a rule in the second EPANET, on any small town."""

import random

import pytest

from benchmarks import judge
from valvebench import InputError


def town(seed):
    """A tree with loops, fed by gravity or a pump, with tanks, level controls and valves.

    Some have a daily shut-off. In some a timer stops the supply for good, so that a tank runs dry.
    """
    rng = random.Random(seed)
    size = rng.randint(5, 9)
    junctions = [f"J{n} {rng.uniform(0, 25):.1f} {rng.choice([0, 1, 2, 4])}" for n in range(size)]
    ends = [(rng.randrange(n), n) for n in range(1, size)]
    ends += [rng.sample(range(size), 2) for _ in range(rng.randint(0, 2))]
    pipes = [
        f"P{n} J{a} J{b} {rng.randint(100, 900)} {rng.choice([100, 150, 200])} 110"
        + (" 0 CV" if n >= size - 1 and rng.random() < 0.4 else "")
        for n, (a, b) in enumerate(ends)
    ]
    tanks = [
        f"T{n} {rng.uniform(55, 65):.1f} 3 0.5 6 {rng.randint(8, 20)} 0"
        for n in range(rng.choice([0, 1, 1, 2]))
    ]
    pipes += [f"R{n} J{rng.randrange(size)} T{n} 200 150 110" for n in range(len(tanks))]
    valve = rng.choice(["PRV 35", "PSV 20", "FCV 30", "TCV 20"])
    junctions += ["U 10 0", f"V {rng.uniform(0, 10):.1f} 2"]
    pipes.append(f"PU J{rng.randrange(size)} U 300 150 110")
    if rng.random() < 0.6:
        supply = f"[RESERVOIRS]\nS 10\n[PUMPS]\nW S J0 HEAD c\n[CURVES]\nc {rng.randint(25, 45)} 62"
        controls = "LINK W CLOSED IF NODE T0 ABOVE 5.5\nLINK W OPEN IF NODE T0 BELOW 2" * bool(
            tanks
        )
    else:
        supply, controls = f"[RESERVOIRS]\nS {rng.randint(68, 90)}", ""
        pipes.append("PS S J0 400 200 110")
    pattern = " ".join(f"{rng.uniform(0.4, 1.7):.2f}" for _ in range(rng.choice([6, 7, 12])))
    if seed % 2:
        pipe, hour = rng.choice(["PU", *(f"P{n}" for n in range(size - 1))]), rng.randrange(20)
        controls += f"\nLINK {pipe} CLOSED AT CLOCKTIME {hour}:00"
        controls += f"\nLINK {pipe} OPEN AT CLOCKTIME {hour + rng.randint(1, 3)}:10"
    if tanks and seed % 3 == 0:
        feed = "W" if "PUMPS" in supply else "PS"
        controls = (
            controls.replace("LINK W", ";") + f"\nLINK {feed} CLOSED AT TIME {rng.randint(2, 20)}"
        )
    return "\n".join(
        [
            *("[JUNCTIONS]", *junctions, supply, "[TANKS]", *tanks, "[PIPES]", *pipes),
            *("[VALVES]", f"X U V 150 {valve} 0", "[CONTROLS]", controls, "[PATTERNS]"),
            f"1 {pattern}\n[TIMES]\nDURATION {rng.choice([0, 12, 24, 24, 48])}",
            f"PATTERN TIMESTEP {rng.choice(['0:30', '2:00', '4:00'])}",
            f"START CLOCKTIME {rng.choice([0, 7])}:00\n[OPTIONS]\nUNITS LPS",
            "DEMAND MODEL PDA\nREQUIRED PRESSURE 25\n" * (rng.random() < 0.2),
        ]
    )


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_no_false_pass(design, model, judged, first):
    helped = 0
    for seed in range(first, first + 10):
        path = model(town(seed))
        try:
            result = design(path, 2, no_demand_pressure=0, effort=0.2, export="out.inp")
        except InputError:
            continue
        assert result.status == "solved", seed
        assert judged(path, no_demand_pressure=0)[0] == set(), seed
        assert result.check.horizon == judge.without_valves(path).horizon, seed
        helped += result.check.azp < result.check.azp_without_valves - 0.1
    assert helped >= 7


def test_the_towns_have_shut_offs_and_tanks_that_run_dry(model):
    runs = [judge.simulate(model(town(seed)), judge.WEEK) for seed in range(40)]
    assert sum(bool(run.cut_off) for run in runs) >= 10
    assert sum(min(run.tank_lowest.values(), default=1) < 1e-3 for run in runs) >= 5
