"""Work out a checked design's fragility, its hydrants and its payback."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...epanet.inp_file import InpFile
from ...epanet.simulate import Halted
from ...epanet.window import DAY, HOUR, YEAR
from ...networks.checks import ABSURD
from ..check.days import other_demand
from ..check.judge import DayModel, Judge
from ..model.trace import Trace
from ..options import DesignOptions
from ..result import Result
from .findings import (
    FRAGILE_PERCENT,
    FRAGILE_SHIFT,
    Check,
    CostlyHydrant,
    Fire,
    Fragility,
    Payback,
    Resetting,
    WeakHydrant,
)

_FRAGILE_DAYS = (FRAGILE_PERCENT, 0), (0, FRAGILE_SHIFT), (0, -FRAGILE_SHIFT)
_WORTH_NAMING = 0.01
"""Metres of AZP."""


def fragility(judge: Judge, run_on: Callable[[DayModel], Trace]) -> Fragility:
    """`run_on` gives the design's run on any day."""

    def short(percent: float, earlier: int) -> float:
        """Infinite if a customer is cut off, and NaN if EPANET gives no answer."""
        try:
            day = judge.model_of(other_demand(percent, earlier))
        except Halted:
            return np.nan
        trace, customers = run_on(day), day.rules.base.has_demand
        worst = day.rules.pressure.shortfall(trace)[0][customers].max(initial=0)
        if worst > ABSURD or day.rules.troubled(trace)[1]:
            return np.inf
        return float(worst) if trace.complete else np.nan

    busier, *shifted = judge.side_by_side([partial(short, *day) for day in _FRAGILE_DAYS])
    found = busier, np.inf if np.inf in shifted else float(np.max(shifted))
    return Fragility(*(None if np.isnan(each) else each for each in found))


def prepare_fragility(judge: Judge) -> None:
    """Run those days without valves, which can be done before there is a design."""
    for day in _FRAGILE_DAYS:
        judge.model_of(other_demand(*day))


def fire_summary(judge: Judge) -> Fire | None:
    if judge.fire is None:
        return None
    options, able = judge.settings, int(judge.fire.able.sum())
    rule: dict[str, Any] = {"at": options.fire_at, "weak_share": options.weak_share}
    return Fire(options.fire_pressure, able, flow=options.fire_flow, **rule)


def fire_in_full(judge: Judge, model: InpFile, costs: Mapping[int, float]) -> Fire | None:
    """With the weak hydrants' flows in `model`, those that lose most first; and with `costs`."""
    if (test := judge.fire) is None or (summary := fire_summary(judge)) is None:
        return None
    names, unable = judge.network.node_ids, ~test.able
    flows = test.flows[unable], test.flows_of_the_unable(model), test.given[unable]
    rows = zip(test.nodes[unable], (1000 * np.transpose(flows)).tolist(), strict=True)
    weak = [WeakHydrant(names[node], *litres) for node, litres in rows]
    costly = [CostlyHydrant(names[node], x) for node, x in costs.items() if x >= _WORTH_NAMING]
    return replace(
        summary,
        weak=tuple(sorted(weak, key=lambda each: each.flow - each.flow_without_valves)),
        costly=tuple(sorted(costly, key=lambda each: -each.azp)),
    )


def payback(options: DesignOptions, check: Check) -> Payback | None:
    """Without interest or upkeep. A reset PRV costs nothing."""
    if options.water_cost is None or options.valve_cost is None or check.water is None:
        return None
    more_kwh = (check.pump_kwh - check.pump_kwh_without_valves) * DAY / (check.horizon or HOUR)
    saving = (YEAR // DAY) * (
        check.water.saved * options.water_cost - more_kwh * (options.energy_cost or 0)
    )
    cost = options.valve_cost * len(check.valves)
    return Payback(
        cost, saving, cost / saving if saving > 0 and check.valves + check.adjusted else None
    )


def with_resetting(result: Result, reset: Result) -> Result:
    """With the payback of `reset`, the answer for resetting alone, if it has one."""
    own, other = result.check, reset.check if reset.verified else None
    if not (own and other and other.payback and other.water and other.azp is not None):
        return result
    links = tuple(valve.link for valve in other.adjusted)
    resetting = Resetting(links, other.azp, other.water.saved, other.payback)
    return replace(result, check=replace(own, resetting=resetting))
