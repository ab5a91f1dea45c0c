"""Look for a design that valvebench passes and the judge fails, in small random towns.

A third of the designs come from `solve`. For the rest, one valve is set as low as `check` allows,
which is where a false pass would be. Those have scenarios, and each file has units of its own.
"""

import random
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import valvebench

from . import fires, judge, simulation
from .other_days import another_day

FALSE_PASS, FALSE_FAILURE = "FALSE PASS", "fails a design that the judge passes"
_LIMITS = {"min_pressure": 15, "no_demand_pressure": 0}
_HALVINGS, _CLEARLY_TOO_LOW = 8, 1.0
"""Those find a setting to 0.3 m. The judge should fail one that is these metres under it."""


@dataclass(frozen=True)
class _Units:
    """How many of each make a litre a second, or a metre."""

    lines: str
    flow: float = 1
    pressure: float = 1
    length: float = 1

    @property
    def millimetre(self) -> float:
        return 1 if self.length == 1 else 1 / 25.4


_PSI, _FEET = 0.4333 / 0.3048, 1 / 0.3048
_UNITS = (
    _Units("UNITS LPS"),
    _Units("UNITS LPS\nPRESSURE KPA", pressure=6.895 * _PSI),
    _Units("UNITS CMH\nPRESSURE BAR", 101.94 / 28.317, 0.068948 * _PSI),
    _Units("UNITS GPM", 448.831 / 28.317, _PSI, _FEET),
)


def town(seed: int, units: int = 0, scenario: bool = False, setting: float | None = None) -> str:
    """Its text; perhaps as its scenario has it, and perhaps with a valve of that setting."""
    rng, u = random.Random(seed), _UNITS[units]
    q, p, m, mm = u.flow, u.pressure, u.length, u.millimetre
    size, rows = rng.randint(4, 6), dict[str, list[str]]()

    def add(section: str, *words: object) -> None:
        line = " ".join(f"{x:.9g}" if isinstance(x, float) else str(x) for x in words)
        rows.setdefault(section, []).append(line)

    def pipe(name: str, start: str, end: str, metres: int, diameter: int, *more: object) -> None:
        add("PIPES", name, start, end, float(metres * m), float(diameter * mm), 110, *more)

    ground = [rng.uniform(0, 20) + rng.choice([0, 0, 0, 25]) * bool(n) for n in range(size)]
    for n, height in enumerate(ground):
        demand, pattern = rng.choice([(0, "DAY"), (1, "DAY"), (3, "DAY"), (2, "DAY"), (7, "NIGHT")])
        add("JUNCTIONS", f"J{n}", height * m, float(demand * q), pattern)
    ends = [(rng.randrange(n), n) for n in range(1, size)]
    for n, (a, b) in enumerate(ends + [rng.sample(range(size), 2)] * rng.randint(0, 1)):
        pipe(f"P{n}", f"J{a}", f"J{b}", rng.randint(100, 900), rng.choice([100, 150, 150, 200]))
    add("RESERVOIRS", "R", (rng.uniform(70, 95) - 3 * scenario) * m, rng.choice(["", "", "LEVEL"]))
    pipe("MAIN", "R", "J0" if setting is None else "NEW", rng.randint(200, 900), 250)

    # A zone beyond a pump or a valve, which its own pressure may switch.
    for name, height, demand in (("IN", 10, 0), ("OUT", 10, 0), ("FAR", rng.uniform(5, 35), 1)):
        add("JUNCTIONS", name, float(height * m), float(demand * q), "DAY")
    pipe("UP", f"J{rng.randrange(size)}", "IN", 100, 150)
    pipe("DOWN", "OUT", "FAR", rng.randint(200, 1200), rng.choice([100, 150]))
    kind, trigger = rng.choice(["pump", "pump", "PCV", "PRV", "TCV"]), rng.uniform(15, 30) * p
    if kind == "pump":
        add("PUMPS", "X IN OUT HEAD CURVE")
        add("CURVES", "CURVE", 20.0 * q, 35.0 * m)
        add("STATUS", "X", rng.choice([0.6, 0.8]))
    else:
        first = {"PCV": rng.choice([15.0, 40.0]), "PRV": rng.uniform(35, 55) * p, "TCV": 30.0}[kind]
        add("VALVES", "X IN OUT", 100.0 * mm, kind, first, 2)
    then = {"pump": (1.2, 0.7), "PCV": (100, 25), "PRV": (65.0 * p, 45.0 * p), "TCV": (0, 60)}[kind]
    if rng.random() < 0.6:
        add("CONTROLS", "LINK X", then[0], "IF NODE", rng.choice(["FAR", "J1"]), "BELOW", trigger)
    if rng.random() < 0.3:
        add("CONTROLS", "LINK X", then[1], "AT CLOCKTIME 12:00")
    if rng.random() < 0.3:
        add("EMITTERS", f"J{ground.index(max(ground))}", 0.6 * q / (1 if m == 1 else _PSI) ** 0.5)
    if tank := rng.random() < 0.12:
        add("TANKS", "T", *(float(x * m) for x in (rng.uniform(55, 65), 3, 0.5, 6, 25)), 0)
        pipe("FILL", f"J{rng.randrange(size)}", "T", 900, 80)
    add("PATTERNS", "DAY", *(round(rng.uniform(0.4, 1.6), 2) for _ in range(4)))
    add("PATTERNS", "NIGHT", *rng.sample([1, 0.1, 0.1, 0.1], 4))
    add("PATTERNS", "LEVEL", *rng.sample([1, 0.97, 1, 0.94], 4))
    add("OPTIONS", u.lines)
    add("TIMES", f"DURATION 18\nHYDRAULIC TIMESTEP {6 if tank else 3}\nPATTERN TIMESTEP 6")
    add("TIMES", f"REPORT TIMESTEP {6 if tank else 3}")

    own_rule, busier, night_rule = rng.random() < 0.6, rng.uniform(1, 1.3), rng.random() < 0.5
    if scenario:
        add("OPTIONS", "DEMAND MULTIPLIER", busier)
    if scenario and own_rule:
        add("RULES", "RULE 1\nIF SYSTEM TIME >= 6\nAND JUNCTION J0 PRESSURE >", 5.0 * p)
        add("RULES", "THEN LINK X SETTING IS", {"pump": 0.5, "PRV": 33.0 * p}.get(kind, 10.0))
    if setting is not None:
        add("JUNCTIONS", "NEW", ground[0] * m)
        add("VALVES", "V NEW J0", 250.0 * mm, "PRV", setting * p)
        if night_rule:
            add("RULES", "RULE 1\nIF SYSTEM TIME >= 12\nTHEN VALVE V SETTING IS", (setting - 2) * p)
        else:
            add("CONTROLS", "LINK V", (setting - 2) * p, "AT TIME 9")
    order = "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES STATUS EMITTERS CONTROLS RULES CURVES"
    sections = [*order.split(), "PATTERNS", "TIMES", "OPTIONS"]
    return "".join(f"[{name}]\n" + "\n".join(rows.get(name, [])) + "\n" for name in sections)


def _broken(original: Path, design: Path, litres: float, percent: float = 0) -> str:
    """What the judge finds on one day, or nothing."""
    edit = partial(another_day, percent, 0)
    base = judge.without_valves(original, edit)
    broken = judge.broken_rules(simulation.simulate(design, base.horizon, edit), base, **_LIMITS)
    hydrants = dict.fromkeys(sorted(base.history), litres)
    return str(broken or next(fires.losses(original, design, hydrants, edit), ""))


def _verdict(seed: int, folder: Path) -> tuple[str, str]:
    rng = random.Random(f"case {seed}")
    units, litres, margin = rng.choices(range(4), k=3), rng.choice([5, 10, 15]), rng.choice([0, 15])
    given = {**_LIMITS, "fire_flow": litres, "demand_margin": margin}

    def file(name: str, *arguments: object) -> Path:
        (path := folder / f"{name}.inp").write_text(town(seed, *arguments))
        return path

    original, design = file("town", units[0]), folder / "design.inp"

    def broken() -> str:
        return "".join(_broken(original, design, litres, percent) for percent in {0, margin})

    if seed % 3 == 0:
        result = valvebench.solve(original, 1, effort=0.05, export=design, isolate=False, **given)
        if not (result.verified and result.valves):
            return "no valve holds", ""
        return (FALSE_PASS, why) if (why := broken()) else ("solved, and holds", "")

    given["scenario"] = other = file("scenario", units[1], True)

    def broken_at(setting: float) -> str:
        file("design", units[0], False, setting)  # the judge compares flows in the files' units
        return broken() or _broken(other, file("both", units[1], True, setting), litres)

    def passes(setting: float) -> bool:
        edited = file("design", units[2], False, setting)
        return valvebench.check_design(original, edited, **given).verified

    low, high = 15.0, 100.0
    if not passes(high):
        return ("no valve holds", "") if broken_at(high) else (FALSE_FAILURE, "wide open")
    for _ in range(_HALVINGS):
        low, high = (low, middle) if passes(middle := (low + high) / 2) else (middle, high)
    if why := broken_at(high):
        return FALSE_PASS, f"at {high:.2f} m: {why}"
    if not broken_at(low := low - _CLEARLY_TOO_LOW) and not passes(low):
        return FALSE_FAILURE, f"at {low:.2f} m"
    return "checked, and holds", ""


def verdict(seed: int) -> tuple[str, str]:
    """With its details. In every other town, fires are screened as in a large network."""
    with (
        TemporaryDirectory() as folder,
        patch("valvebench.design.check.fire._FEW", seed % 2 * 10**9),
    ):
        try:
            return _verdict(seed, Path(folder))
        except valvebench.InputError as error:
            return "refused", str(error).replace(folder, "")


def campaign(seeds: range, jobs: int = 1) -> bool:
    """Print what is not as it should be, and return whether there is no false pass."""
    verdicts: Counter[str] = Counter()
    with ProcessPoolExecutor(jobs) as workers:
        for seed, (kind, why) in zip(seeds, workers.map(verdict, seeds), strict=True):
            verdicts[kind] += 1
            if why:
                print(f"town {seed}: {kind}: {why}", flush=True)
    print("; ".join(f"{number} {kind}" for kind, number in verdicts.most_common()))
    return not verdicts[FALSE_PASS]
