"""For how long a design is checked: as long as asked, while the model is sound without valves."""

from collections.abc import Iterator
from math import lcm

import numpy as np

from ...common.errors import InputError
from ...epanet.window import DAY, YEAR, clock
from ...networks.network import Network
from ...problem.options import seconds
from ..model.trace import Trace
from ..options import LONGEST_DAYS, DesignOptions

WEEK = 7 * DAY
"""For a model with tanks: long enough for their levels to show a trend."""


def wanted_horizon(network: Network, options: DesignOptions, cycle: int) -> tuple[int, list[str]]:
    """In seconds, with any warning. The model's patterns repeat after `cycle`."""
    if network.duration > LONGEST_DAYS * DAY:
        raise InputError(
            f"{network.inp.name}: a design is checked for at most {LONGEST_DAYS} days; "
            "shorten the model's DURATION"
        )
    if options.horizon is None:
        # The settings repeat daily, so each must meet every hour of the patterns that it ever will.
        both_repeat = min(lcm(cycle, DAY), YEAR)
        return max(network.duration, both_repeat, WEEK if len(network.tanks.nodes) else 0), []
    asked = seconds(options.horizon)
    note = f"the horizon is the model's own {clock(network.duration)}, never less"
    return max(network.duration, asked), [note] if asked < network.duration else []


def sound_horizon(
    network: Network, base: Trace, wanted: int, own: int, cycle: int
) -> tuple[int, list[str]]:
    """As much of `wanted` as the run without valves, `base`, allows; with any warning.

    A customer who fails in the first `own` seconds is part of the model, and so is one whose
    pressure is negative in its first `cycle`.
    """
    if not (failure := min(_failures(network, base, own, cycle), default=None)):
        return wanted, []
    time, why = failure
    if time > own:
        # EPANET may run past an end that is not one of its steps, as a reporting time always is.
        horizon = max((time - 1) // base.report_step * base.report_step, own)
    elif earlier := [each for each in base.times if each < time]:
        horizon = earlier[-1]
    else:
        assert base.halted is not None
        raise base.halted
    verb = "stays" if horizon == network.duration else "ends"
    return horizon, [f"the horizon {verb} at {clock(horizon)}: without valves, {why}"]


def _failures(network: Network, base: Trace, own: int, cycle: int) -> Iterator[tuple[int, str]]:
    """When and how the model fails."""
    if halted := base.halted:
        yield halted.time, f'EPANET stops at {clock(halted.time)}, saying "{halted.said}"'
    first_cut: dict[int, int] = {}
    for time, customers in sorted(base.cut_off(base.has_demand).items(), reverse=True):
        first_cut |= dict.fromkeys(customers, time)
    for node in np.flatnonzero(base.has_demand).tolist():
        cut, negative = first_cut.get(node, np.inf), base.first_negative[node]
        first = cut if own < negative <= cycle else min(cut, negative)
        if own < first < np.inf:
            what = "is cut off" if first == cut else "falls under zero pressure"
            yield int(first), f"junction {network.node_ids[node]} {what} at {clock(int(first))}"
