"""The judge's fires. Like it, this imports nothing from valvebench.

Each fire has a fresh EPANET run of its own: from the start to one step, where the fire breaks out.
So it assumes nothing about states or bounds, and takes time as the square of the steps.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from . import judge, simulation

with suppress(ImportError):
    from epanet import toolkit as en

_CLEARLY = 0.05
"""Metres: the rule's own 0.02, and more for two solvers that converge a little differently."""
_CUT_OFF, _HALVINGS = -1000, 12


def _burn(project: object, step: int, node: int, flow: float, watched: list[int]) -> list | None:
    """The time, and the pressures just before the fire and in it. None after the last step."""

    def pressures() -> np.ndarray:
        read = [[en.getnodevalue(project, k, x) for k in watched] for x in (en.HEAD, en.ELEVATION)]
        return np.subtract(*read) * (1 if en.getflowunits(project) >= en.LPS else 0.3048)

    en.initH(project, en.INITFLOW)
    for _ in range(step):
        en.runH(project)
        if not en.nextH(project):
            return None
    now, usual = en.runH(project), en.getdemandmodel(project)
    strict = {en.EMITBACKFLOW: 0, en.TRIALS: 500, en.UNBALANCED: 20}
    strict[en.FLOWCHANGE] = 0.002 / simulation.LITRES[en.getflowunits(project)]
    before, found = {option: en.getoption(project, option) for option in strict}, [now]
    en.setdemandmodel(project, en.DDA, *usual[1:])
    for option, value in strict.items():
        en.setoption(project, option, value)
    for demand in (0, flow):
        en.setbasedemand(project, node, en.getnumdemands(project, node), demand)
        try:
            en.runH(project)
            found.append(pressures())
        except Exception:
            found.append(np.full(len(watched), -np.inf))
    en.setbasedemand(project, node, en.getnumdemands(project, node), 0)
    en.setdemandmodel(project, *usual)
    for option, value in before.items():
        en.setoption(project, option, value)
    return found


def in_fire(
    path: Path,
    horizon: int,
    hydrant: str,
    litres: float,
    customers: Sequence[str] = (),
    edit: simulation.Edit | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The steps' times; and steps × (the hydrant, then the customers): pressures in metres.

    A customer who is cut off even without the fire has an infinite one.
    """
    with simulation.opened(path) as project:
        if edit is not None:
            edit(project)
        en.settimeparam(project, en.DURATION, horizon)
        watched = [en.getnodeindex(project, name) for name in (hydrant, *customers)]
        en.addpattern(project, "judge-fire")
        en.adddemand(project, watched[0], 0, "judge-fire", "")
        flow = (
            litres
            / simulation.LITRES[en.getflowunits(project)]
            / en.getoption(project, en.DEMANDMULT)
        )
        en.openH(project)
        steps = (_burn(project, step, watched[0], flow, watched) for step in count())
        times, still, burning = map(np.array, zip(*iter(steps.__next__, None), strict=True))
    burning[burning < _CUT_OFF] = -np.inf
    burning[:, 1:][still[:, 1:] < _CUT_OFF] = np.inf
    return times, burning


def residuals(path: Path, horizon: int, hydrants: Sequence[str], litres: float) -> np.ndarray:
    """Each hydrant's lowest pressure in a fire at any step, in metres."""
    return np.array([in_fire(path, horizon, name, litres)[1].min() for name in hydrants])


def losses(
    original: Path,
    design: Path,
    hydrants: Mapping[str, float],
    edit: simulation.Edit | None = None,
    pressure: float = 14,
    share: float = 0.9,
    at_customers: bool = True,
) -> Iterator[tuple[str, str, float]]:
    """Each hydrant whose fire leaves a junction too low: with the worst, and its pressure."""
    base = judge.without_valves(original, edit)
    customers, horizon = sorted(base.customers) * at_customers, min(base.horizon, base.reached)
    for hydrant, litres in hydrants.items():

        def gives(flow: float, hydrant: str = hydrant) -> bool:
            return in_fire(original, horizon, hydrant, flow, (), edit)[1].min() >= pressure

        if not gives(litres):
            low, high = 0.0, litres
            for _ in range(_HALVINGS if gives(0) else 0):
                low, high = (middle, high) if gives(middle := (low + high) / 2) else (low, middle)
            if not (litres := share * low):
                continue
        times, after = in_fire(design, horizon, hydrant, litres, customers, edit)
        if after.min() >= pressure - _CLEARLY:
            continue
        steps, before = in_fire(original, horizon, hydrant, litres, customers, edit)
        # With tanks the same state comes at another time, so the lowest of the run is compared.
        matching = before[np.searchsorted(steps, times, "right") - 1]
        floor = np.minimum(before.min(axis=0) if base.tank_range else matching, pressure)
        if (short := after < floor - _CLEARLY).any():
            worst = np.unravel_index(np.where(short, after, np.inf).argmin(), after.shape)
            yield hydrant, [hydrant, *customers][worst[1]], float(after[worst])
