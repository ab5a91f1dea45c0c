"""Put what EPANET made of a design into a `Result`."""

from dataclasses import replace

import numpy as np

from ..design.choose import Design
from ..design.prvs import as_exported, idle_warnings, outside_the_window
from ..design.trials import Lab, Trial
from ..epanet.window import HOUR
from ..methods.result import Check, Junction, Replay, Result, Status, Tank, new_and_adjusted
from ..networks.trace import Trace
from ..problem.problem import Solution
from .critical import critical_junctions
from .water import water_saved

_MOST_LEVELS = 336


def unchecked(frozen: Result) -> Result:
    """A frozen result without its design, which nobody may take for one that holds."""
    return replace(
        frozen, verified=False, azp=None, valves=(), adjusted=(), solution=None, sweep=()
    )


def described(frozen: Result, lab: Lab, design: Design, status: Status, exporting: bool) -> Result:
    trial, check = design.trial, _check(lab, design.trial)
    warnings = [*frozen.warnings, *lab.warnings]
    warnings += idle_warnings((*check.valves, *check.adjusted)) if check.holds else ()
    result = replace(frozen, check=check, warnings=tuple(warnings))
    if exporting:
        result = replace(result, replay=_replay(lab, design, check))
    if not check.holds:
        message = f"the design does not hold in EPANET: {'; '.join(check.violations)}"
        strict = lab.none.breaches and not trial.valves
        return replace(
            unchecked(result), status="infeasible" if strict else "failed", message=message
        )
    if design.frozen_azp is not None:
        return result
    placement = np.zeros(lab.problem.allowed.shape)
    for valve in trial.valves:
        placement[int(not valve.forward), valve.link] = 1
    head = trial.trace.head[:, : lab.network.n_junctions]
    return replace(
        result,
        status=status,
        message=design.note or (frozen.message if status != "solved" else ""),
        verified=True,
        azp=check.azp,
        azp_without_valves=check.azp_without_valves,
        valves=check.valves,
        adjusted=check.adjusted,
        solution=Solution(head, trial.trace.flow, placement),
        check=replace(check, repaired=True),
    )


def _check(lab: Lab, trial: Trial) -> Check:
    network, rules, trace = lab.network, lab.rules, trial.trace
    junctions, tanks = network.n_junctions, network.tanks.nodes
    pressure = trace.extremes.lowest[:, :junctions] - network.elevation[:junctions]
    if rules.base.has_demand.any():
        pressure[:, ~rules.base.has_demand] = np.inf
    period, node = divmod(int(pressure.argmin()), junctions)
    after, before = (
        (rules.lowest_tank_heads(each) - network.elevation[tanks]).tolist()
        for each in (trace, rules.base)
    )
    names = [network.node_ids[tank] for tank in tanks]
    hours = 1 if rules.horizon else 3600  # a snapshot counts as an hour
    when = network.when(trace.extremes.lowest_at[period, node])
    valves = (
        as_exported(network, trial.valves, trial.sites, lab.idle(trial)) if trial.valves else ()
    )
    return Check(
        holds=not trial.breaches,
        horizon=rules.horizon,
        azp=trial.azp if trace.complete else None,
        azp_without_valves=lab.none.azp,
        **new_and_adjusted(lab.problem, valves),
        water=water_saved(lab, trial),
        tanks=tuple(map(Tank, names, after, before, _levels(lab, trace), _levels(lab, rules.base))),
        pump_kwh=trace.energy * hours,
        pump_kwh_without_valves=rules.base.energy * hours,
        lowest_pressure=float(pressure.min()),
        lowest_at=f"junction {network.node_ids[node]} at {when}",
        violations=tuple(trial.breaches.values()),
        epanet_runs=lab.runs,
        critical=_critical(lab, trace),
    )


def _critical(lab: Lab, trace: Trace) -> tuple[Junction, ...]:
    """By each period's lowest head, on any day of the horizon."""
    rules, junctions = lab.rules, lab.network.n_junctions
    before, after = (each.extremes.lowest[:, :junctions] for each in (rules.base, trace))
    limit = np.minimum(rules.pressure.limit, np.maximum(before, rules.floor))
    return critical_junctions(lab.network, rules.base.has_demand, before, after, limit)


def _levels(lab: Lab, trace: Trace) -> list[tuple[float, ...]]:
    """Each tank's, hour by hour; or less often, over a long horizon."""
    horizon, tanks = lab.rules.horizon, lab.network.tanks.nodes
    if not trace.times:
        return [()] * len(tanks)
    times = np.linspace(0, horizon, min(-(-horizon // HOUR), _MOST_LEVELS) + 1)
    levels = np.array(trace.tank_heads) - lab.network.elevation[tanks]
    return [tuple(np.interp(times, trace.times, each).round(3).tolist()) for each in levels.T]


def _replay(lab: Lab, design: Design, check: Check) -> Replay:
    trial, warnings = design.trial, list(lab.exporter.warnings())
    if trial.options:
        warnings.append(f"added to [OPTIONS], so that EPANET converges: {', '.join(trial.options)}")
    if trial.valves and lab.exporter.schedule.has_gaps(lab.rules.horizon):
        warnings.append(f"outside the window {outside_the_window(trial.sites)}")
    exact_azp, azp = design.frozen_azp, check.azp
    if exact_azp is not None:
        azp = lab.problem.azp(trial.trace.head[:, : lab.network.n_junctions])
    return Replay(
        check.holds,
        trial.azp if exact_azp is None else exact_azp,
        check.valves,
        azp,
        check.lowest_pressure,
        check.lowest_at,
        check.violations,
        tuple(warnings),
        trial.model.to_bytes(),
        check.adjusted,
    )
