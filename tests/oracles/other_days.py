"""The judge's other days. Like it, this imports nothing from valvebench.

Days are made through the toolkit, and not in the text.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from . import judge, simulation
from .fires import losses
from .fires import residuals as residuals

with suppress(ImportError):
    from epanet import toolkit as en

_MOST_WORK = 5e7
"""Hydrants × steps² × links. Beyond it, only a sample of the hydrants is tried."""


def _every(project: object, what: int) -> range:
    return range(1, en.getcount(project, what) + 1)


def _add_pattern(project: object, values: Sequence[float]) -> int:
    en.addpattern(project, f"judge{en.getcount(project, en.PATCOUNT)}")
    _set_pattern(project, index := en.getcount(project, en.PATCOUNT), values)
    return index


def _set_pattern(project: object, index: int, values: Sequence[float]) -> None:
    array = en.doubleArray(len(values))
    for place, value in enumerate(values):
        array[place] = value
    en.setpattern(project, index, array.cast(), len(values))


def another_day(percent: float, earlier: int, project: object) -> None:
    """Each demand gets a moved copy of its pattern. Every other pattern stays."""
    en.setoption(project, en.DEMANDMULT, en.getoption(project, en.DEMANDMULT) * (1 + percent / 100))
    step, values = en.gettimeparam(project, en.PATTERNSTEP), {}
    fine = math.gcd(step, earlier)
    for index in _every(project, en.PATCOUNT):
        periods = range(en.getpatternlen(project, index) * step // fine)
        values[index] = [en.getpatternvalue(project, index, k * fine // step + 1) for k in periods]
    if not earlier or all(len(set(each)) == 1 for each in values.values()):
        return
    en.settimeparam(project, en.PATTERNSTEP, fine)
    moved, default = {}, int(en.getoption(project, en.DEMANDPATTERN))
    for index, own in values.items():
        _set_pattern(project, index, own)
        ahead = [own[(k + earlier // fine) % len(own)] for k in range(len(own))]
        moved[index] = _add_pattern(project, ahead)
    for node in _every(project, en.NODECOUNT):
        is_junction = en.getnodetype(project, node) == en.JUNCTION
        for demand in range(1, en.getnumdemands(project, node) + 1) if is_junction else ():
            if index := en.getdemandpattern(project, node, demand) or default:
                en.setdemandpattern(project, node, demand, moved[index])


def mains(path: Path) -> set[str]:
    """The junctions on pipes of 100 mm or more."""
    with simulation.opened(path) as project:
        least = 99.999 if en.getflowunits(project) >= en.LPS else 99.999 / 25.4
        pipes = (k for k in _every(project, en.LINKCOUNT) if en.getlinktype(project, k) <= en.PIPE)
        wide = (k for k in pipes if en.getlinkvalue(project, k, en.DIAMETER) >= least)
        ends = {end for k in wide for end in en.getlinknodes(project, k)}
        return {en.getnodeid(project, x) for x in ends if en.getnodetype(project, x) == en.JUNCTION}


def _sample(original: Path, design: Path, edit: simulation.Edit) -> list[str]:
    """The hydrants to try: all, or the lowest and as many at random."""
    base = judge.without_valves(original, edit)
    run = simulation.simulate(design, min(base.horizon, base.reached), edit)
    names = sorted(mains(original) & base.history.keys())
    names.sort(key=lambda name: run.history[name].min())
    if len(names) > (most := max(int(_MOST_WORK / len(run.spans) ** 2 / len(base.fastest)), 4)):
        rest = np.random.default_rng(0).choice(names[most // 2 :], most // 2, replace=False)
        names = names[: most // 2] + rest.tolist()
    return names


def lost_hydrants(
    original: Path, design: Path, litres: float, hydrants: Sequence[str] = (), pressure: float = 14
) -> dict[str, float]:
    """Those that are able in the original and not in the design, with their pressures there."""
    flows = dict.fromkeys(hydrants or _sample(original, design, _AS_IT_IS), litres)
    found = losses(original, design, flows, None, pressure, share=0, at_customers=False)
    return {name: left for name, _, left in found}


@dataclass(frozen=True)
class Margins:
    """Percent of demand, seconds of shift, and L/s of fire."""

    percent: float = 0
    shift: int = 0
    fire: float = 0

    @property
    def flags(self) -> list[str]:
        given = {
            "demand-margin": self.percent,
            "time-shift": self.shift / 3600,
            "fire-flow": self.fire,
        }
        return [f"--{name}={value}" for name, value in given.items() if value]

    def broken_rules(self, original: Path, design: Path, **limits: float) -> dict[str, str]:
        """On the other days, and in a fire on any day. The modelled day is the judge's own."""
        broken = {}
        for percent, earlier in set(product((0, self.percent), (0, self.shift, -self.shift))):
            edit, found = partial(another_day, percent, earlier), {}
            if percent or earlier:
                base = judge.without_valves(original, edit)
                if base.reached < base.horizon:
                    base = simulation.simulate(original, base.reached, edit)
                run = simulation.simulate(design, base.horizon, edit)
                found = judge.broken_rules(run, base, **limits)
            flows = dict.fromkeys(_sample(original, design, edit) if self.fire else (), self.fire)
            for hydrant, name, left in losses(original, design, flows, edit) if flows else ():
                found["fire"] = f"{name} has {left:.2f} m in a fire at {hydrant}"
            day = f"+{percent:g}%, {earlier} s earlier"
            broken |= {f"{rule}, {day}": where for rule, where in found.items()}
        return broken


_AS_IT_IS = partial(another_day, 0, 0)
