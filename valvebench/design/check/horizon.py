"""For how long a design is checked: as long as asked, while the model is sound without valves."""

from collections.abc import Iterator

import numpy as np

from ...common.errors import InputError
from ...epanet.window import DAY, clock
from ...networks.network import Network
from ...problem.options import LONGEST_DAYS, ProblemOptions, seconds
from ..model.trace import Trace

WEEK = 7 * DAY
"""For a model with tanks: long enough for a slow drain to show."""


def wanted_horizon(network: Network, options: ProblemOptions) -> tuple[int, list[str]]:
    """In seconds, with any warning."""
    if network.duration > LONGEST_DAYS * DAY:
        raise InputError(
            f"{network.inp.name}: a design is checked for at most {LONGEST_DAYS} days; "
            "shorten the model's DURATION"
        )
    asked = seconds(options.horizon) if options.horizon else 0
    stores = network.duration and len(network.tanks.nodes)
    horizon = max(network.duration, asked or (WEEK if stores else 0))
    note = f"the horizon is the model's own {clock(horizon)}, never less"
    return horizon, [note] if 0 < asked < horizon else []


def sound_horizon(network: Network, base: Trace, wanted: int) -> tuple[int, list[str]]:
    """As much of `wanted` as the run without valves, `base`, allows; with any warning."""
    if not (failure := min(_failures(network, base), default=None)):
        return wanted, []
    time, why = failure
    if time > network.duration:
        # EPANET may run past an end that is not one of its steps, as a reporting time always is.
        horizon = max((time - 1) // base.report_step * base.report_step, network.duration)
    elif earlier := [each for each in base.times if each < time]:
        horizon = earlier[-1]
    else:
        assert base.halted is not None
        raise base.halted
    verb = "stays" if horizon == network.duration else "ends"
    return horizon, [f"the horizon {verb} at {clock(horizon)}: without valves, {why}"]


def _failures(network: Network, base: Trace) -> Iterator[tuple[int, str]]:
    """When and how the model fails. A customer that fails in its own duration is part of it."""
    if halted := base.halted:
        yield halted.time, f'EPANET stops at {clock(halted.time)}, saying "{halted.said}"'
    first_cut: dict[int, int] = {}
    for time, customers in sorted(base.cut_off(base.has_demand).items(), reverse=True):
        first_cut |= dict.fromkeys(customers, time)
    for node in np.flatnonzero(base.has_demand).tolist():
        cut, negative = first_cut.get(node, np.inf), base.first_negative[node]
        if network.duration < (first := min(cut, negative)) < np.inf:
            what = "is cut off" if first == cut else "falls under zero pressure"
            yield int(first), f"junction {network.node_ids[node]} {what} at {clock(int(first))}"
