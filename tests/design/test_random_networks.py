"""On any small town: no false pass, by the second EPANET, and no loss from more freedom."""

import random
from pathlib import Path

import pytest

from tests.oracles import judge, simulation
from tests.oracles.other_days import Margins
from valvebench import InputError

pytestmark = pytest.mark.end_to_end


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


def test_no_false_pass_on_another_day_or_in_a_fire(design, model, judged):
    margins, helped = {"demand_margin": 10, "time_shift": 1, "fire_flow": 5}, 0
    for seed in (0, 6, 7, 8, 9):
        path = model(town(seed))
        try:
            result = design(path, 2, no_demand_pressure=0, effort=0.05, export="out.inp", **margins)
        except InputError:
            continue
        assert result.status == "solved" and not judged(path, no_demand_pressure=0)[0], seed
        assert Margins(10, 3600, 5).broken_rules(path, Path("out.inp")) == {}, seed
        helped += result.check.azp < result.check.azp_without_valves - 0.1
    assert helped >= 3


def test_the_towns_have_shut_offs_and_tanks_that_run_dry(model):
    runs = [simulation.simulate(model(town(seed)), simulation.WEEK) for seed in range(40)]
    assert sum(bool(run.cut_off) for run in runs) >= 10
    assert sum(min(run.tank_lowest.values(), default=1) < 1e-3 for run in runs) >= 5


SLACK = 0.01
STRICTER = [
    ({}, {"control": "day-night"}),
    ({"control": "day-night"}, {"control": "fixed"}),
    ({"valves": 3}, {}),
    ({}, {"valves": 1}),
    ({"min_pressure": 12}, {}),
    ({"adjust": "all"}, {}),
]


def worse_with_more_freedom(design, path, frozen):
    """The pairs of settings that are out of order, and how many pairs could be solved."""
    azps = {}
    for settings in {str(x): x for pair in STRICTER for x in pair}.values():
        given = {"valves": 2, "no_demand_pressure": 0, "headloss": "exact", **settings}
        try:
            azps[str(settings)] = design(path, frozen=frozen, **given).azp
        except InputError:
            azps[str(settings)] = None
    pairs = [(free, strict, azps[str(free)], azps[str(strict)]) for free, strict in STRICTER]
    pairs = [pair for pair in pairs if None not in pair]
    return [pair for pair in pairs if pair[2] > pair[3] + SLACK], len(pairs)


@pytest.mark.parametrize("frozen", [True, False])
def test_more_freedom_is_never_worse(design, model, frozen):
    """Tanks and pressure-driven demand need the search in EPANET, which keeps no such order."""
    towns = list(map(town, range(0, 80, 2)))
    towns = [text for text in towns if frozen or not ("\nT0 " in text or "PDA" in text)]
    found = [worse_with_more_freedom(design, model(text), frozen) for text in towns[:6]]
    assert [pair for pairs, _ in found for pair in pairs] == []
    assert sum(solved for _, solved in found) > 20


def test_azp_is_no_nonsense_where_the_whole_town_runs_dry(design, model, judged):
    path = model(town(3))
    result = design(path, 0, no_demand_pressure=0, export="out.inp")
    assert any("every junction is cut off" in each for each in result.warnings)
    assert 0 < result.azp == pytest.approx(judged(path, path, no_demand_pressure=0)[1], abs=0.05)
