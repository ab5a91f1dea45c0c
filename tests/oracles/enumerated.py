"""Small random networks, and the best design that trying every placement in EPANET finds.

It imports nothing from valvebench, and runs another build of EPANET: `owa-epanet`. It knows the
frozen problem only as docs/problem.md states it, and so has no highest head and no big-M.
"""

import math
import random
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

with suppress(ImportError):  # ASV imports every file here, in environments without it
    from epanet import toolkit as en

MIN_PRESSURE, MAX_VELOCITY = 15, 2
_LENGTHS = (1, 10, 100, 300, 1000, 3000)
_DIAMETERS = (50, 80, 100, 150, 200, 300, 600)
_MOST_LOSS = 256.0
"""Metres: more than any of these networks has."""
_NOISE = 1e-6
"""Metres, and litres a second: what EPANET's answers vary by when nothing changes."""


@dataclass(frozen=True)
class Town:
    """One moment of a network: its pipes as lists of words, and the rest of its file."""

    pipes: list[list[str]]
    rest: str
    features: frozenset[str]
    regulator: tuple[str, float] | None = None
    """The kind and setting of its valve V, if that is a PRV or a PSV."""

    def text(self, pipes: list[list[str]] | None = None, more: str = "") -> str:
        lines = "\n".join(map(" ".join, pipes or self.pipes))
        return f"{self.rest}\n{more}\n[PIPES]\n{lines}\n[END]\n"


def town(seed: int) -> Town:
    rng = random.Random(seed)
    chances = {"pump": 0.3, "booster": 0.3, "tank": 0.3, "valve": 0.35, "inflow": 0.2}
    chances |= {"pressure-driven": 0.2, "closed pipe": 0.25, "reservoirs": 0.3, "manning": 0.3}
    has = frozenset(name for name, chance in chances.items() if rng.random() < chance)
    size = rng.randint(3, 6)
    demand = {f"J{n}": rng.choice([0, 0.01, 0.1, 1, 2, 3, 5]) for n in range(size)}
    nodes, sources = list(demand), [f"R {rng.randint(55, 90)}"]
    ends = [(f"J{rng.randrange(n)}", f"J{n}") for n in range(1, size)]
    ends += [tuple(rng.sample(nodes, 2)) for _ in range(rng.randint(0, 2))]
    ends.append(("R", "J0"))
    pumps, valves, tanks, regulator = [], [], [], None

    def interrupt(name: str) -> str:
        """Put a device at the end of a pipe."""
        place = rng.randrange(len(ends))
        (start, end), demand[name] = ends[place], 0
        ends[place] = start, name
        return f"{name} {end}"

    if "pump" in has:
        sources.append(f"W {rng.randint(20, 60)}")
        pumps.append(f"UW W {rng.choice(nodes)} HEAD CW")
    for n in range(rng.randint(1, 2) if "booster" in has else 0):
        pumps.append(f"U{n} {interrupt(f'S{n}')} HEAD C{n}")
    if "valve" in has:
        kind = rng.choice(["PRV 30", "PRV 45", "PSV 30", "FCV 4", "TCV 20", "PBV 3"])
        valves.append(f"V {interrupt('I')} 100 {kind} 0")
        regulator = (kind[:3], float(kind[4:])) if kind[:3] in ("PRV", "PSV") else None
    if "tank" in has:
        tanks.append(f"T {rng.randint(40, 80)} 3 0 6 20 0")
        ends.append(("T", rng.choice(nodes)))
    if "reservoirs" in has:
        sources.append(f"R2 {rng.randint(20, 90)}")
        ends.append(("R2", rng.choice(nodes)))
    if "inflow" in has:
        demand[rng.choice(nodes)] = -rng.choice([0.1, 2, 8])
    status = ["OPEN"] * len(ends)
    if "closed pipe" in has:
        behind = "pressure-driven" in has and rng.random() < 0.5
        demand |= {"X": 1} if behind else {}
        ends.append((rng.choice(nodes), "X") if behind else tuple(rng.sample(nodes, 2)))
        status.append("CLOSED")
    roughness = "0.012" if "manning" in has else "120"
    pipes = [
        f"L{n} {a} {b} {rng.choice(_LENGTHS)} {rng.choice(_DIAMETERS)} {roughness} 0 {state}"
        for n, ((a, b), state) in enumerate(zip(ends, status, strict=True))
    ]
    sections = {
        "JUNCTIONS": [f"{name} {rng.randint(0, 30)} {each}" for name, each in demand.items()],
        "RESERVOIRS": sources,
        "TANKS": tanks,
        "PUMPS": pumps,
        "VALVES": valves,
        # EPANET makes a parabola of a one-point curve, so the frozen pump is the real one.
        "CURVES": [f"C{n} {rng.choice([3, 10, 30])} {rng.randint(10, 45)}" for n in "W01"],
        "OPTIONS": [
            f"UNITS LPS\nHEADLOSS {'C-M' if 'manning' in has else 'H-W'}",
            "ACCURACY 0.00001\nHEADERROR 0.000001\nTRIALS 200\nUNBALANCED CONTINUE",
            "DEMAND MODEL PDA\nREQUIRED PRESSURE 10" * ("pressure-driven" in has),
        ],
    }
    rest = "\n".join(f"[{name}]\n" + "\n".join(lines) for name, lines in sections.items())
    return Town([line.split() for line in pipes], rest, has, regulator)


@contextmanager
def _opened(text: str, folder: Path) -> Iterator[Any]:
    (folder / "tried.inp").write_text(text)
    project = en.createproject()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            en.open(project, str(folder / "tried.inp"), str(folder / "report"), "")
            en.setreport(project, "MESSAGES NO")
            en.openH(project)
            yield project
        finally:
            en.close(project)
            en.deleteproject(project)


class _Network:
    """An open model, read by the IDs of the town without valves."""

    def __init__(self, project: Any, junctions: list[str], links: list[str]) -> None:
        self.project = project
        self._nodes = [en.getnodeindex(project, name) for name in junctions]
        self._links = [en.getlinkindex(project, name) for name in links]

    def balances(self) -> bool:
        try:
            en.initH(self.project, 10)
            en.runH(self.project)
        except Exception:
            return False
        return en.getstatistic(self.project, en.ITERATIONS) < 200

    def head_error(self) -> float:
        """Metres: about what the water that EPANET's answer loses is worth in the steepest pipe."""
        project, gained, steepest = self.project, defaultdict[int, float](float), 0.0
        for link in range(1, en.getcount(project, en.LINKCOUNT) + 1):
            flow, (start, end) = (
                en.getlinkvalue(project, link, en.FLOW),
                en.getlinknodes(project, link),
            )
            gained[start] -= flow
            gained[end] += flow
            if flow and en.getlinktype(project, link) == en.PIPE:
                steepest = max(
                    steepest, 2 * en.getlinkvalue(project, link, en.HEADLOSS) / abs(flow)
                )
        errors = [gained[node] - en.getnodevalue(project, node, en.DEMAND) for node in gained]
        return steepest * sum(map(abs, errors))

    def nodes(self, what: int) -> np.ndarray:
        return np.array([en.getnodevalue(self.project, node, what) for node in self._nodes])

    def links(self, what: int) -> np.ndarray:
        return np.array([en.getlinkvalue(self.project, link, what) for link in self._links])


class Enumeration:
    """A valve is a pressure breaker at a pipe's end, which loses just the head that it is set to.

    A design counts if it keeps the limits, eased to the values without valves; if no pump or valve
    changes its state and no customer its demand; if a shut regulator stays shut for its main
    reason; and if no water runs against a new valve.
    """

    def __init__(self, network: Town, folder: Path) -> None:
        self._town, self._folder = network, folder
        self._pipes = [row for row in network.pipes if row[-1] == "OPEN"]
        with _opened(network.text(), folder) as project:
            junctions = en.getcount(project, en.NODECOUNT) - en.getcount(project, en.TANKCOUNT)
            links = en.getcount(project, en.LINKCOUNT)
            self._junctions = [en.getnodeid(project, n + 1) for n in range(junctions)]
            self._links = [en.getlinkid(project, n + 1) for n in range(links)]
            base = _Network(project, self._junctions, self._links)
            self.runs = base.balances()
            pressure, self._flow = base.nodes(en.PRESSURE), base.links(en.FLOW)
            self._demand, self._states = base.nodes(en.DEMAND), base.links(en.PUMP_STATE)
            reasons = self._reasons_to_stay_shut(base)
            self._reason = int(reasons.argmax()) if reasons.any() else None
            is_pipe = np.array([name.startswith("L") for name in self._links])
            self._fastest = np.maximum(base.links(en.VELOCITY), MAX_VELOCITY)
            self._fastest[~is_pipe] = np.inf
        self._lowest = np.minimum(pressure, MIN_PRESSURE)
        self._weights = np.array(
            [sum(float(p[3]) for p in network.pipes if j in p[1:3]) for j in self._junctions]
        )
        self.without_valves = self._azp(pressure)

    def _reasons_to_stay_shut(self, network: _Network) -> np.ndarray:
        """Of a shut regulator: the metres by which the head is against it, and its setting is."""
        project, regulator = network.project, self._town.regulator
        if not regulator or en.getlinkvalue(project, en.getlinkindex(project, "V"), en.STATUS):
            return np.zeros(2)
        ends = en.getlinknodes(project, en.getlinkindex(project, "V"))
        inlet, outlet = (en.getnodevalue(project, node, en.HEAD) for node in ends)
        before, after = (en.getnodevalue(project, node, en.PRESSURE) for node in ends)
        kind, setting = regulator
        return np.array([outlet - inlet, after - setting if kind == "PRV" else setting - before])

    def _azp(self, pressure: np.ndarray) -> float:
        return float(self._weights @ pressure / self._weights.sum())

    def best(self, valves: int) -> float:
        """The lowest AZP found with up to one or two valves, each along its pipe's flow or not."""
        singles = [(row[0], way) for row in self._pipes for way in (1, -1)]
        likely = [v for v in singles if v[1] * self._flow[self._links.index(v[0])] > -_NOISE]
        pairs = [(a, b) for a, b in combinations(likely, 2) if a[0] != b[0]] if valves > 1 else []
        found = [self._best_settings(each) for each in (*zip(likely), *pairs)]
        return min([self.without_valves, *found])

    def _best_settings(self, placement: tuple[tuple[str, int], ...]) -> float:
        pipes, more = [row.copy() for row in self._town.pipes], ""
        for n, (name, way) in enumerate(placement):
            row, end = next(each for each in pipes if each[0] == name), 2 if way > 0 else 1
            more += f"[JUNCTIONS]\nN{n} 0 0\n[VALVES]\nB{n} N{n} {row[end]} {row[4]} PBV 1 0\n"
            row[end] = f"N{n}"
        found = [math.inf]
        with _opened(self._town.text(pipes, more), self._folder) as project:
            network = _Network(project, self._junctions, self._links)
            breakers = [en.getlinkindex(project, f"B{n}") for n in range(len(placement))]

            def counts(*losses: float) -> bool:
                for link, loss in zip(breakers, losses, strict=True):
                    en.setlinkvalue(project, link, en.INITSETTING, max(loss, _NOISE))
                if (azp := self._outcome(network, placement)) is not None:
                    found.append(azp)
                return azp is not None

            if len(placement) == 1:
                _greatest(counts)
            else:
                # Two inlets of one zone must close together, and two valves in series in turn.
                for share in (0, 1):
                    first = _greatest(lambda x, share=share: counts(x, share * x))
                    _greatest(lambda x, a=first, share=share: counts(a, share * a + x))
                second = _greatest(lambda x: counts(0, x))
                _greatest(lambda x: counts(x, second))
        return min(found)

    def _outcome(self, network: _Network, placement: tuple[tuple[str, int], ...]) -> float | None:
        if not network.balances():
            return None
        pressure = network.nodes(en.PRESSURE)
        if not (pressure >= self._lowest - _NOISE).all():
            return None
        if self._reason is not None and self._reasons_to_stay_shut(network)[self._reason] < -_NOISE:
            return None
        flow = network.links(en.FLOW)
        if (
            any(way * flow[self._links.index(name)] < -_NOISE for name, way in placement)
            or (network.links(en.VELOCITY) > self._fastest + _NOISE).any()
            or (network.links(en.PUMP_STATE) != self._states).any()
            or (np.abs(network.nodes(en.DEMAND) - self._demand) > 100 * _NOISE).any()
        ):
            return None
        # EPANET's error may be what keeps a limit, above all at the end of a pipe that is so steep
        # that the pressure is negative. There it must be in hand; elsewhere it comes off the gain.
        error, steep = network.head_error(), self._lowest < 0
        if (pressure[steep] < self._lowest[steep] + error).any():
            return None
        return self._azp(pressure) + error


def _greatest(counts: Callable[[float], bool]) -> float:
    """The greatest loss that counts, to within 2 cm, by bisection."""
    low, high = 0.0, _MOST_LOSS
    while high - low > 0.02:
        middle = (low + high) / 2
        low, high = (middle, high) if counts(middle) else (low, middle)
    return low
