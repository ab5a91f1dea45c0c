"""What a design does to each junction: its pressures before and after, its limit, and a fire.

- `junction` and `customer` give its ID, and whether it ever has demand.
- `limit_m` is its limit, and `eased_limit_m` the lowest allowed if it is already short.
- `lowest_before_m` to `highest_after_m` are over the horizon, while it is supplied.
- `fire` is `holds`, `fails` or `not checked`, and empty where the fire rule asks nothing.
- `hydrant` is `able` or `weak`, and `fire_flow_lps` is the flow that is wanted of it.
- `weak_flow_before_lps` and `weak_flow_after_lps` are what a weak hydrant gives.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...common.arrays import Floats
from ...common.sentences import metres
from ...networks.checks import ABSURD
from ...pages.display import Display
from ...problem.problem import Problem
from ...problem.requirements import Requirements
from ..check.judge import Judge
from ..check.overruns import PRESSURE_TOLERANCE
from ..check.trial import Trial
from ..model.trace import Trace
from ..result import Result
from .csv_text import as_text, rounded, to_csv
from .findings import ByJunction

_SHOWN_AS_UNDER = 5e-4
"""Metres under the limit at which a pressure is printed as lower than it."""


def checked_junctions(judge: Judge, trial: Trial) -> ByJunction:
    """Over the whole horizon, for as long as each junction is supplied."""
    network, rules, size = judge.network, judge.rules, judge.network.n_junctions
    ground, flows = network.elevation[:size], np.full(size, np.nan)

    def pressures(trace: Trace) -> Floats:
        seen = trace.extremes
        mean = seen.head_seconds / np.where(seen.seconds > 0, seen.seconds, np.nan)
        heads = np.array([seen.lowest.min(axis=0), mean, seen.highest])[:, :size]
        return np.where(np.isfinite(heads), heads - ground, np.nan)

    hydrants, verdicts = np.full((2, size), "", object)
    if judge.fire:
        hydrants[judge.fire.nodes] = np.where(judge.fire.able, "able", "weak").tolist()
        flows[judge.fire.nodes] = 1000 * judge.fire.flows
        customers = rules.base.has_demand & (judge.settings.fire_at == "customers")
        # The fires of a design that fails are not all tried, so none of them vouches for another.
        verdicts[customers | np.isfinite(flows)] = "" if trial.violations else "holds"
        for fires in trial.fires:
            verdicts[(fires.short > PRESSURE_TOLERANCE).any(axis=0)] = "fails"
    limit = rules.pressure.limit
    return ByJunction(
        network.node_ids[:size],
        rules.base.has_demand,
        pressures(rules.base),
        pressures(trial.trace),
        limit - ground,
        np.where(rules.floor < limit, rules.floor - ground, np.nan),
        flows,
        tuple(hydrants),
        tuple(verdicts),
    )


def frozen_junctions(problem: Problem, head: Floats) -> ByJunction:
    """Over the steps of the frozen problem, at which the junctions have these heads."""
    network, size = problem.network, problem.network.n_junctions
    asked = Requirements(network, problem.options).lowest_head(network.has_demand)
    floor, ground = problem.limits.required_head.min(axis=0), network.elevation[:size]
    before, after = (
        np.array([each.min(axis=0), each.mean(axis=0), each.max(axis=0)]) - ground
        for each in (problem.baseline.head, head)
    )
    eased = np.where(floor < asked, floor - ground, np.nan)
    return ByJunction(
        network.node_ids[:size],
        network.has_demand,
        before,
        after,
        asked - ground,
        eased,
        np.full(size, np.nan),
        ("",) * size,
        ("",) * size,
    )


def why_under(junctions: ByJunction, usual_limit: float) -> str:
    """Say why the lowest customer is under its limit or the usual one, if it is."""
    counts = junctions.has_demand | ~junctions.has_demand.any()
    lowest = np.where(counts & np.isfinite(junctions.after[0]), junctions.after[0], np.inf)
    node = int(lowest.argmin())
    limit, eased = junctions.limit[node], junctions.eased_limit[node]
    if lowest[node] > max(limit, usual_limit) - _SHOWN_AS_UNDER:
        return ""
    if lowest[node] > limit - _SHOWN_AS_UNDER:
        return "that junction's own limit is " + metres(limit)
    if lowest[node] < -ABSURD:
        return "that junction is cut off, so the figure has no meaning"
    under = "that is under the limit of " + metres(limit)
    if lowest[node] >= eased - PRESSURE_TOLERANCE:
        falls = ", but it falls to " + metres(eased, 3)
        return under + falls + " without valves too, so the limit is eased"
    if lowest[node] >= limit - PRESSURE_TOLERANCE:
        within = ", but within the " + metres(PRESSURE_TOLERANCE)
        return under + within + " allowed for EPANET's own error"
    return under + ", which breaks the pressure rule"


def to_junctions(result: Result, display: Display) -> str:
    """Write a checked design's junctions as a CSV file's text."""
    return to_csv(list(_rows(result, display)))


def _rows(result: Result, display: Display) -> Iterator[dict[str, Any]]:
    assert result.check and result.check.by_junction
    table, fire, pressure, flow = (
        result.check.by_junction,
        result.check.fire,
        display.pressure,
        display.flow,
    )
    columns = {"limit": table.limit, "eased_limit": table.eased_limit}
    for when, values in (("before", table.before), ("after", table.after)):
        columns |= {
            f"{x}_{when}": row for x, row in zip(("lowest", "mean", "highest"), values, strict=True)
        }
    weak = {each.id: each for each in fire.weak} if fire else {}
    for node, name in enumerate(table.ids):
        row: dict[str, Any] = {"junction": as_text(name)}
        row["customer"] = "yes" if table.has_demand[node] else "no"
        row |= {f"{key}_{pressure.key}": rounded(x[node], pressure) for key, x in columns.items()}
        wanted, own = table.fire_flow[node], weak.get(name)
        row["fire"] = table.fire[node] if fire else "not checked"
        row["hydrant"] = table.hydrant[node]
        row[f"fire_flow_{flow.key}"] = rounded(wanted, flow)
        row[f"weak_flow_before_{flow.key}"] = own and rounded(own.flow_without_valves, flow)
        row[f"weak_flow_after_{flow.key}"] = own and rounded(own.flow, flow)
        yield row
