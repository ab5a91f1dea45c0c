"""A second opinion on whether a design holds, by the rules in docs/rules.md.

It imports nothing from valvebench, and runs another build of EPANET: `owa-epanet`.
"""

import math
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from .simulation import DAY, WEEK, Edit, Simulation, cycle_of, simulate

with suppress(ImportError):  # ASV imports every file here, in environments without it
    from epanet import toolkit as en


def without_valves(path: Path, edit: Edit | None = None) -> Simulation:
    """The run over the horizon. If EPANET cannot finish the model, `reached` falls short."""
    own, cycle = simulate(path, None, edit), cycle_of(path)
    wanted = max(math.lcm(cycle, DAY), WEEK if own.tank_range else 0)
    if not own.horizon == own.reached < wanted:
        return own
    whole, given = simulate(path, wanted, edit), max(own.horizon, 23 * 3600 if cycle else 0)
    failures = [whole.reached + 1] if whole.reached < wanted else []
    for name in whole.customers:
        negative, cut_off = (each.get(name, math.inf) for each in (whole.negative, whole.cut_off))
        first = cut_off if given < negative <= cycle else min(negative, cut_off)
        failures += [first] if given < first <= wanted else []
    if not failures:
        return whole
    return simulate(path, max(own.horizon, *range(0, min(failures), whole.report_step)), edit)


def a_valve_that_helps(path: Path, base: Simulation) -> str | None:
    """Brute force: a pipe where one PRV, at one setting, holds and lowers AZP by a centimetre."""

    def add_valve(pipe: str, side: int, lower: float, project: object) -> None:
        ends = en.getlinknodes(project, en.getlinkindex(project, pipe))
        names = [en.getnodeid(project, end) for end in ends]
        outlet, names[side] = names[side], "JUDGE"
        setting = base.mean[outlet] - lower
        en.setoption(project, en.PRESS_UNITS, en.METERS)
        en.addnode(project, "JUDGE", en.JUNCTION)
        valve = en.addlink(project, "JUDGE", en.PRV, "JUDGE", outlet)
        link = en.getlinkindex(project, pipe)
        en.setlinknodes(project, link, *(en.getnodeindex(project, name) for name in names))
        en.setlinkvalue(project, valve, en.DIAMETER, en.getlinkvalue(project, link, en.DIAMETER))
        en.setlinkvalue(project, valve, en.INITSETTING, max(setting, 0))

    for pipe, side, lower in product(base.fastest, (0, 1), (0.1, 1)):
        try:
            run = simulate(path, base.horizon, partial(add_valve, pipe, side, lower))
        except Exception:
            continue  # EPANET allows no PRV there
        if not broken_rules(run, base) and azp(run, base) < azp(base, base) - 0.01:
            return pipe
    return None


def azp(run: Simulation, base: Simulation) -> float:
    """Without the zones that are ever cut off, where demand is fixed and pressure is nonsense."""
    nonsense = set() if base.pressure_driven else set().union(*base.starved)
    weights = {name: x for name, x in base.weight.items() if name not in nonsense and x}
    means = run.mean
    if not weights:  # all of them are, so each counts as having no pressure meanwhile
        weights, means = base.weight, {}
        for name in weights:
            fed = [name not in dry for dry in run.starved]
            means[name] = float(np.average(run.history[name] * fed, weights=run.spans))
    return sum(weight * means[name] for name, weight in weights.items()) / sum(weights.values())


def shortfall(run: Simulation, base: Simulation, name: str, limit: float) -> float:
    """The most by which a junction's pressure is under what the pressure rule allows.

    For any level up to the limit, it may spend 2% of the horizon longer under that level than it
    does without valves, but none at all under its lowest pressure there.
    """
    if not len(run.history[name]):
        return np.inf  # EPANET could not solve even the first instant
    if run.history[name].min() >= limit:
        return limit - run.history[name].min()
    sealed = base.history[name].min() < limit and any(name in dry for dry in base.dry)
    excused = sealed or any(name in dry for dry in base.starved)

    def supplied(each: Simulation) -> tuple[np.ndarray, np.ndarray]:
        kept = np.array([not (excused and name in dry) for dry in each.dry])
        return each.history[name][kept], np.array(each.spans)[kept]

    (now, now_spans), (before, before_spans) = supplied(run), supplied(base)
    if not len(now) or not len(before):
        return limit - now.min(initial=np.inf)
    grace = 0.02 * sum(base.spans) + max(now_spans.sum() - before_spans.sum(), 0)
    levels = np.unique(np.minimum(np.r_[before, limit], limit))
    # The lowest level may not be passed at all, and each next one for as long as it was before.
    allowed = [before_spans[before < level].sum() + grace for level in levels[1:]]
    worst = levels[0] - now.min() if np.isfinite(now).all() else np.inf
    for level, seconds in zip(levels[1:], allowed, strict=True):
        if now_spans[now < level].sum() > seconds:
            order = np.argsort(now)
            first_too_many = order[np.argmax(now_spans[order].cumsum() > seconds)]
            worst = max(worst, level - now[first_too_many])
    return worst


def broken_rules(
    run: Simulation,
    base: Simulation,
    min_pressure: float = 15,
    no_demand_pressure: float = 0,
    max_velocity: float = 2,
    tank_drop: float = 10,
) -> dict[str, str]:
    """Each rule that `run` breaks, with one place where it does."""
    broken = {}
    for name in base.history:
        limit = min_pressure if name in base.customers else no_demand_pressure
        if not (short := shortfall(run, base, name, limit)) <= 0.02:
            broken["pressure"] = f"{name}: {short:.3f} m short"
    if forced := run.forced_shut - base.forced_shut:
        broken["standby"] = f"{min(forced)} is forced shut"
    for name, before in base.fastest.items():
        if not run.fastest[name] <= max(max_velocity, before) + 0.02:
            broken["velocity"] = f"{name}: {run.fastest[name]:.3f} m/s"
    for name, flows in base.pumped.items():
        least = max(max(flow or 0 for flow in flows) / 100, base.trickle)
        now, before = (
            sum(
                t
                for q, t in zip(x.pumped[name], x.spans, strict=False)
                if q is not None and q < least
            )
            for x in (run, base)
        )
        was_stalled = any(flow is not None and flow < least for flow in flows)
        if now > before + 0.02 * sum(base.spans) * was_stalled:
            broken["pump"] = f"{name}: stalled for {now} s, against {before} s"
    if run.supplied < 0.999 * base.supplied:
        broken["supply"] = f"{run.supplied / base.supplied:.2%}"
    for name, size in base.tank_range.items():
        level, before = run.tank_lowest[name], base.tank_lowest[name]
        if level < 1e-3 <= before or level < before - tank_drop / 100 * size - 1e-5:
            broken["storage"] = f"{name}: {level:.3f} m against {before:.3f} m"
        if base.horizon and run.exchanged[name] < base.exchanged[name] / 2 - 1e-6:
            broken["turnover"] = f"{name}: {run.exchanged[name] / base.exchanged[name]:.1%}"
        allowed = max(base.supplied / 100, base.trickle) + 1e-6
        if not base.horizon and run.inflow[name] < base.inflow[name] - allowed:
            broken["snapshot"] = f"{name}: {run.inflow[name]:g} against {base.inflow[name]:g}"
    if run.reached < base.reached or (run.unbalanced and not base.unbalanced):
        broken["solvable"] = f"unbalanced at {min(run.unbalanced, default=run.reached)} s"
    if lost := run.cut_off.keys() - base.cut_off.keys():
        broken["solvable"] = f"{min(lost)} is cut off"
    return broken
