"""Put what EPANET made of a design into a `Result`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...common.sentences import listed
from ...epanet.window import HOUR
from ...hydraulics.simulate import State
from ...methods.result import Status, new_and_adjusted
from ...networks.position import placement_of
from ...problem.limits import broken_limits
from ...problem.problem import Solution
from ..check.days import checked_for
from ..check.judge import Judge
from ..check.rules import Rules
from ..check.trial import Trial
from ..model.edits import export_of
from ..model.trace import Trace
from ..repair.polish import idle
from ..repair.propose import Design
from ..repair.prvs import as_exported, idle_warnings, options_note, outside_the_window
from ..result import Result
from .critical import at_their_limit, critical_junctions
from .findings import Check, Junction, Replay, Tank
from .junctions import checked_junctions, why_under
from .measures import fire_summary, payback
from .water import water_saved

_MOST_LEVELS = 336
"""Points on each tank's curve: a fortnight of hours, which is all that a plot can show."""


def unchecked(frozen: Result) -> Result:
    """A frozen result without its design, which nobody may take for one that holds."""
    return replace(frozen, verified=False, azp=None, valves=(), adjusted=(), solution=None)


def described(
    frozen: Result, judge: Judge, design: Design, status: Status, exporting: bool
) -> Result:
    trial, check = design.trial, check_of(judge, design.trial)
    warnings = [*over_the_horizon(judge, frozen.warnings), *judge.warnings]
    if check.holds:
        warnings += idle_warnings((*check.valves, *check.adjusted))
    result = replace(frozen, check=check, warnings=tuple(warnings))
    if exporting:
        result = replace(result, replay=_replay(judge, design, check))
    if not check.holds:
        message = "the design does not hold in EPANET: " + listed(check.violations)
        strict = judge.without_valves.violations and not trial.valves
        return replace(
            unchecked(result), status="infeasible" if strict else "failed", message=message
        )
    if design.frozen_azp is not None:
        status, message = frozen.status, frozen.message
    else:
        message = design.note or (frozen.message if status != "solved" else "")
    positions = (valve.position for valve in trial.valves)
    placement = placement_of(positions, judge.network.n_links).astype(float)
    head = trial.trace.head[:, : judge.network.n_junctions]
    return replace(
        result,
        status=status,
        message=message,
        verified=True,
        azp=check.azp,
        azp_without_valves=check.azp_without_valves,
        valves=check.valves,
        adjusted=check.adjusted,
        solution=Solution(head, trial.trace.flow, placement),
        check=replace(check, repaired=design.frozen_azp is None),
    )


def over_the_horizon(judge: Judge, warnings: Iterable[str]) -> list[str]:
    """These warnings, but with the limits that are broken without valves at any time."""
    problem, rules, seen = judge.problem, judge.rules, judge.rules.base.extremes
    head = seen.lowest[:, : judge.network.n_junctions]
    fast = seen.peak.max(axis=0) > rules.required.most_flow
    broken = broken_limits(
        judge.network, State(head, seen.peak), rules.pressure.limit, fast, seen.lowest_at
    )
    in_the_window = problem.limit_warnings(problem.limits.violations)
    return [*(x for x in warnings if x not in in_the_window), *problem.limit_warnings(broken)]


def check_of(judge: Judge, trial: Trial) -> Check:
    network, rules, trace = judge.network, judge.rules, trial.trace
    lowest, lowest_at = trace.lowest_pressure(network, rules.base.has_demand)
    tanks = network.tanks.nodes
    after, before = (
        (rules.lowest_tank_heads(each) - network.elevation[tanks]).tolist()
        for each in (trace, rules.base)
    )
    names = [network.node_ids[tank] for tank in tanks]
    hours = 1 if rules.horizon else 3600  # a snapshot counts as an hour
    valves = as_exported(network, trial.valves, trial.written, idle(judge, trial))
    junctions = checked_junctions(judge, trial)
    check = Check(
        holds=not trial.violations,
        horizon=rules.horizon,
        azp=trial.azp if trace.complete else None,
        azp_without_valves=judge.without_valves.azp,
        **new_and_adjusted(judge.problem, valves),
        water=water_saved(judge, trial),
        tanks=tuple(
            map(Tank, names, after, before, _levels(judge, trace), _levels(judge, rules.base))
        ),
        pump_kwh=trace.energy * hours,
        pump_kwh_without_valves=rules.base.energy * hours,
        lowest_pressure=lowest,
        lowest_at=lowest_at,
        violations=tuple(trial.violations.values()),
        epanet_runs=judge.runs,
        critical=critical_junctions(x for day in trial.days for x in _critical(*day)),
        checked_for=checked_for(judge.settings),
        fire=fire_summary(judge),
        lowest_reason=why_under(junctions, judge.problem.options.min_pressure),
        by_junction=junctions,
        tanks_followed=trial.long_run.seconds if trial.long_run else 0,
    )
    return replace(check, payback=payback(judge.settings, check))


def _critical(rules: Rules, trace: Trace) -> list[tuple[float, Junction]]:
    """By each period's lowest head, on any day of the horizon."""
    network, asked = rules.network, rules.pressure.limit
    before, after = (each.extremes.lowest[:, : len(asked)] for each in (rules.base, trace))
    limit = np.minimum(asked, np.maximum(before, rules.floor))
    return at_their_limit(network, asked, before, after, limit, rules.day.name)


def _levels(judge: Judge, trace: Trace) -> list[tuple[float, ...]]:
    """Each tank's, hour by hour; or less often, over a long horizon."""
    horizon, tanks = judge.rules.horizon, judge.network.tanks.nodes
    if not trace.times:
        return [()] * len(tanks)
    times = np.linspace(0, horizon, min(-(-horizon // HOUR), _MOST_LEVELS) + 1)
    levels = np.array(trace.tank_heads) - judge.network.elevation[tanks]
    return [tuple(np.interp(times, trace.times, each).round(3).tolist()) for each in levels.T]


def _replay(judge: Judge, design: Design, check: Check) -> Replay:
    trial = design.trial
    warnings = [*judge.exporter.warnings(), *options_note(trial.options)]
    if trial.valves and judge.exporter.schedule.has_gaps(judge.rules.horizon):
        warnings.append(f"outside the window {outside_the_window(trial.written)}")
    exact_azp, azp = design.frozen_azp, check.azp
    if exact_azp is not None:
        azp = judge.problem.azp(trial.trace.head[:, : judge.network.n_junctions])
    return Replay(
        check.holds,
        trial.azp if exact_azp is None else exact_azp,
        check.valves,
        azp,
        check.lowest_pressure,
        check.lowest_at,
        check.violations,
        tuple(warnings),
        export_of(trial.model, check.holds),
        check.adjusted,
        check.lowest_reason,
    )
