"""Does an export serve its customers for a whole cycle of its patterns, and its tanks for a year?

Nothing here is from valvebench, and it does not ask what horizon `solve` used. A customer counts as
cut off by its pressure, which EPANET then sends far under zero, and not by the links' states.
"""

import ctypes
import json
import random
import subprocess
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from . import judge
from .simulation import DAY, opened, simulate

with suppress(ImportError):  # ASV imports every file here, in environments without it
    from epanet import toolkit as en

YEAR = 365 * DAY
_CUT_OFF, _EMPTY = -500, 1e-3
"""In the file's unit of length: a customer's pressure head, and a tank's level over its bottom."""
_MOST_STEPS = 3000
"""A day. With more, a tank opens and shuts every few seconds, and a year would take hours."""
_DAILY = [5, 4, 4, 4, 5, 8, 13, 16, 15, 13, 11, 11, 11, 10, 10, 10, 11, 13, 15, 14, 11, 9, 9, 8]


@dataclass
class Year:
    """When each tank is first empty, and each customer first cut off; and how far EPANET got."""

    empty: dict[str, int] = field(default_factory=dict)
    cut_off: dict[str, int] = field(default_factory=dict)
    reached: int = 0


def a_year_of(path: Path, end: int = YEAR) -> Year:
    """It ends early if a customer is cut off who was not on the first day."""
    year = Year()
    with opened(path) as project:
        en.settimeparam(project, en.DURATION, end)
        en.setoption(project, en.UNBALANCED, 10)
        nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
        names = [en.getnodeid(project, node) for node in nodes]
        buffer = en.doubleArray(len(nodes))
        view = np.ctypeslib.as_array(
            (ctypes.c_double * len(nodes)).from_address(int(buffer.cast()))
        )

        def read(what: int) -> np.ndarray:
            en.getnodevalues(project, what, buffer)
            return view.copy()

        kinds = np.array([en.getnodetype(project, node) for node in nodes])
        ground, bottom = read(en.ELEVATION), read(en.MINLEVEL)
        en.openH(project)
        en.initH(project, 0)
        with suppress(Exception):
            for step in count():
                year.reached = now = en.runH(project)
                level = read(en.HEAD) - ground
                for node in np.flatnonzero((kinds == en.TANK) & (level < bottom + _EMPTY)):
                    year.empty.setdefault(names[node], now)
                if (lost := (kinds == en.JUNCTION) & (level < _CUT_OFF)).any():
                    for node in np.flatnonzero(lost & (read(en.FULLDEMAND) > 0)):
                        year.cut_off.setdefault(names[node], now)
                stuck = step > _MOST_STEPS * (1 + now / DAY)
                if stuck or max(year.cut_off.values(), default=0) > DAY or not en.nextH(project):
                    break
        en.closeH(project)
    return year


def faults(model: Path, export: Path, min_pressure: float = 15) -> list[str]:
    """What the valves newly do to customers and tanks, while the model works without them."""
    with opened(model) as project:
        patterns = range(1, en.getcount(project, en.PATCOUNT) + 1)
        longest = max((en.getpatternlen(project, each) for each in patterns), default=0)
        own = en.gettimeparam(project, en.DURATION)
        cycle = max(longest * en.gettimeparam(project, en.PATTERNSTEP), DAY, own)
        nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
        has_tanks = any(en.getnodetype(project, node) == en.TANK for node in nodes)
    before = a_year_of(model, YEAR if has_tanks else cycle)
    end = before.reached
    if end < (YEAR if has_tanks else cycle):
        end = max(end - 1, 0) // 3600 * 3600
    base = simulate(model, min(cycle, end))
    if base.reached < base.horizon:  # the model's own options may stop EPANET, unlike those above
        base = simulate(model, base.reached)
    run = simulate(export, base.horizon)
    short = {name: judge.shortfall(run, base, name, min_pressure) for name in base.customers}
    found = [f"{name} is {x:.2f} m short" for name, x in sorted(short.items()) if not x <= 0.02]
    if has_tanks:
        after = a_year_of(export, end)
        for what, now, then in (
            ("empty", after.empty, before.empty),
            ("cut off", after.cut_off, before.cut_off),
        ):
            new = {name: t for name, t in now.items() if t <= end < then.get(name, np.inf)}
            found += [f"{name} is {what} on day {t // DAY + 1}" for name, t in new.items()]
    return found


def town(seed: int) -> str:
    """A low town on a gravity main or a pump, with one or two tanks that feed villages.

    The seed also picks a duration of 0, 6 or 24 h, and a daily or a weekly pattern.
    """
    chance, hours, days = random.Random(seed), (0, 6, 24)[seed % 3], (1, 7)[seed // 3 % 2]
    size, pumped = chance.randint(3, 7), chance.random() < 0.4
    text = {name: [] for name in ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "CURVES")}
    text |= {"CONTROLS": [], "PATTERNS": []}

    def junction(name: str, low: float, high: float, demand: float) -> None:
        text["JUNCTIONS"].append(f"{name} {chance.uniform(low, high):.1f} {demand:.2f} use")

    def pipe(start: str, end: str, length: float, *sizes: int) -> None:
        words = f"{start} {end} {length * chance.uniform(0.5, 1.5):.0f} {chance.choice(sizes)} 120"
        text["PIPES"].append(f"P{len(text['PIPES'])} {words}")

    for k in range(size):
        junction(f"J{k}", 10, 28, chance.uniform(1, 5))
        if k:
            pipe(f"J{chance.randrange(k)}", f"J{k}", 1000, 200, 250)
    for start, end in (chance.sample(range(size), 2) for _ in range(chance.randint(0, 2))):
        pipe(f"J{start}", f"J{end}", 1200, 100, 150)
    junction("S", 10, 15, 0)
    pipe("S", "J0", 800, 300)
    text["RESERVOIRS"].append(f"R {20 if pumped else chance.uniform(85, 130):.1f}")
    if pumped:
        text["PUMPS"].append("U R S HEAD lift")
        text["CURVES"].append(f"lift {chance.uniform(50, 80):.0f} {chance.uniform(60, 85):.0f}")
    else:
        pipe("R", "S", 200, 300)
    for k in range(chance.randint(1, 2)):
        level, width = chance.uniform(2.5, 6), chance.choice([12, 20, 30, 45])
        text["TANKS"].append(f"T{k} {chance.uniform(42, 55):.1f} {level:.1f} 0 8 {width} 0")
        pipe(f"J{chance.randrange(size)}", f"T{k}", 2500, 150, 200)
        junction(f"V{k}", 10, 22, chance.uniform(4, 14))
        pipe(f"T{k}", f"V{k}", 500, 200, 250)
    if pumped and chance.random() < 0.7:
        text["CONTROLS"] += ["LINK U OPEN IF NODE T0 BELOW 4", "LINK U CLOSED IF NODE T0 ABOVE 7"]
    for day in range(days):
        scale = chance.uniform(1.05, 1.3) if day > 4 else 1
        factors = np.roll(_DAILY, 2 * (day > 4)) * scale / 10
        text["PATTERNS"].append("use " + " ".join(f"{factor:.3f}" for factor in factors))
    text |= {"TIMES": [f"Duration {hours}:00"], "OPTIONS": ["Units LPS"]}
    return "".join(f"[{name}]\n" + "".join(f"{x}\n" for x in rows) for name, rows in text.items())


def _judge_town(seed: int) -> tuple[str, list[str]]:
    with TemporaryDirectory() as folder:
        model, export = Path(folder, "town.inp"), Path(folder, "design.inp")
        model.write_text(town(seed))
        flags = "--valves", str(1 + seed // 6 % 2), "--export", export, "--json"
        command = [sys.executable, "-m", "valvebench", "solve", model, *flags]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            return "no design", [done.stderr.strip().rpartition("\n")[2]]
        if found := faults(model, export):
            return "FALSE PASS", found
        return "holds" if json.loads(done.stdout)["valves"] else "no valve placed", []


def campaign(seeds: range, jobs: int) -> bool:
    """Solve each town with default settings, and return whether every export lasts."""
    tally = Counter[str]()
    with ProcessPoolExecutor(jobs) as pool:
        for seed, (verdict, found) in zip(seeds, pool.map(_judge_town, seeds), strict=True):
            tally[verdict] += 1
            if found:
                print(f"town {seed}: {verdict}: {'; '.join(found)}", flush=True)
    print(", ".join(f"{number} {verdict}" for verdict, number in tally.most_common()))
    return not tally["FALSE PASS"]
