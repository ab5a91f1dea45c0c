"""The limits on pressure and velocity, and that EPANET can solve the model, for any `Trace`.

The check applies them to every instant of a horizon. A frozen design's replay and the genetic
algorithm apply them to the problem's steps alone.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import count, some
from ...epanet.simulate import Halted
from ...networks.checks import ABSURD
from ...networks.network import Network
from ...problem.verify import FLOW_TOLERANCE
from ..model.trace import Trace

PRESSURE_TOLERANCE = VELOCITY_TOLERANCE = 0.02
"""Metres, and metres a second: above EPANET's own error at its usual accuracy."""

Violations = dict[str, str]
"""What went wrong, by the rule's name."""


class Overrun(NamedTuple):
    """How far a run goes beyond a limit, as some instants × junctions or links; and when."""

    amount: Floats
    when: Ints


def speed_over(network: Network, flow: Floats, most: Floats) -> Floats:
    """Metres a second. Links that are not pipes have no limit."""
    return np.where(network.is_pipe, (np.abs(flow) - most) / network.pipe_area, -np.inf)


def at_steps(network: Network, trace: Trace, floor: Floats, most: Floats) -> list[Overrun]:
    """Of the heads under `floor` and of the flows over `most`, at the network's own steps."""
    amounts = floor - trace.head[:, : network.n_junctions], speed_over(network, trace.flow, most)
    return [Overrun(x, np.broadcast_to(network.times[:, None], x.shape)) for x in amounts]


def overrun_violations(
    network: Network, short: Overrun, fast: Overrun, share: float = 1
) -> Iterator[tuple[str, str]]:
    """`share` is how much of each tolerance may be used."""
    for rule, (amount, when), tolerance, noun, side, ids, unit in (
        ("pressure", short, PRESSURE_TOLERANCE, "junction", "under", network.node_ids, "m"),
        ("velocity", fast, VELOCITY_TOLERANCE, "pipe", "over", network.link_ids, "m/s"),
    ):
        if number := int((amount.max(axis=0) > share * tolerance).sum()):
            worst = divmod(int(amount.argmax()), amount.shape[1])
            cut_off = rule == "pressure" and amount[worst] > ABSURD
            how = "which is cut off" if cut_off else f"by {amount[worst]:.2f} {unit}"
            where = f"{ids[worst[1]]} at {network.when(when[worst])}, {how}"
            yield rule, f"{count(number, noun)} {side} the {rule} limit; the worst is {where}"


def unsolvable(
    network: Network,
    unbalanced: list[int],
    cut_off: Mapping[int, frozenset[int]],
    halted: Halted | None,
) -> Iterator[tuple[str, str]]:
    """From the times of unbalanced steps, and the customers that are cut off at each time."""
    if cut_off:
        names = [network.node_ids[node] for node in sorted(cut_off[min(cut_off)])]
        yield "solvable", f"junction {some(names)} is cut off at {network.when(min(cut_off))}"
    elif halted:
        yield "solvable", f'EPANET stops at {network.when(halted.time)}, saying "{halted.said}"'
    elif unbalanced:
        yield "solvable", f"EPANET does not converge at {some([*map(network.when, unbalanced)])}"


def violations_at_steps(network: Network, trace: Trace, floor: Floats, most: Floats) -> Violations:
    steps, customers = network.times.tolist(), network.demand > FLOW_TOLERANCE
    lost = [filter(row.item, trace.dry.get(t, ())) for t, row in zip(steps, customers, strict=True)]
    cut_off = {t: nodes for t, nodes in zip(steps, map(frozenset, lost), strict=True) if nodes}
    halted = trace.halted if np.isnan(trace.head).any() else None
    found = dict(unsolvable(network, [t for t in trace.unbalanced if t in steps], cut_off, halted))
    short, fast = at_steps(network, trace, floor, most)
    return found | dict(overrun_violations(network, short, fast))
