"""Rank additions to a placement at one step, without solving the hydraulics for any of them."""

from ..common.arrays import Floats, Ints
from ..common.jit import helper, kernel
from ..hydraulics.circuit import Circuit
from ..hydraulics.sensitivity import conductances, gradient
from .linearise import Bounds, Space, copy, linearise
from .simplex import PENALTY, solve_program
from .slp import balance, differentiate, restart

_CLOSE_ENOUGH = 2e-5
"""Metres of imbalance. Estimates need no more, and it saves a Newton step."""
_NO_BYPASS = 1e-7
"""A chain that sheds under this share of what it would alone is its zone's only inlet."""


@helper
def settle(
    circuit: Circuit, bounds: Bounds, space: Space, step: int, valves: Ints, losses: Floats
) -> None:
    """Move to a placement's optimum, and find the slopes there."""
    restart(bounds, space, step)
    space.work.tolerance[0] = _CLOSE_ENOUGH
    copy(losses, space.loss)
    balance(circuit, bounds, space, step, valves)
    differentiate(circuit, space, valves, 0)
    space.reach[:] = bounds.most_loss


@kernel
def promise(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    step: int,
    valves: Ints,
    losses: Floats,
    result: Floats,
    alone: Floats,
) -> None:
    """Bound what each valve code could gain, from a placement's optimum.

    The bound is the reduced cost of its loss, times the pressure to spare just behind it. One
    backward solve gives it for all links. A valve against the flow gets −1. `alone` also counts
    that a valve with no new partner shuts at some loss, and gains nothing beyond it. The
    space is left at that optimum.
    """
    n, lp, nodes = len(valves), space.lp, len(space.head)
    settle(circuit, bounds, space, step, valves, losses)
    solve_program(lp, n, linearise(circuit, bounds, space, step, valves))

    # The next valve's slopes are not in use yet, and serve as scratch.
    by_head, by_flow, cost = space.head_slope[n], space.flow_slope[n], result[len(space.flow) :]
    copy(bounds.weights, by_head)
    by_flow[:] = 0
    for k in range(n + 1):
        if lp.basis[k] >= 0:
            source, dual = space.row_source[lp.basis[k]], lp.duals[k] * space.row_scale[lp.basis[k]]
            if source >= nodes:
                by_flow[source - nodes] += dual
            elif source >= 0:
                by_head[source] += dual
    gradient(circuit, space.work, by_head, by_flow, cost)
    copy(cost, by_flow)

    spare = by_head
    for node in range(nodes):
        spare[node] = min(
            max(space.head[node] - bounds.head_min[step, node], 0.0), bounds.most_loss
        )
    for link in range(len(by_flow) - 1, circuit.chain_start[-1] - 1, -1):
        spare[circuit.before[link]] = min(spare[circuit.before[link]], spare[circuit.after[link]])
    for link in range(len(by_flow)):
        a, b, flow = circuit.before[link], circuit.after[link], space.flow[link]
        # The link's own friction is freed as its flow falls. A metre more keeps ties apart.
        more = abs(space.head[a] - space.head[b]) + 1
        result[2 * link] = max(-by_flow[link], 0.0) * (spare[b] + more) if flow > -1e-9 else -1.0
        result[2 * link + 1] = max(by_flow[link], 0.0) * (spare[a] + more) if flow < 1e-9 else -1.0

    conductance, gain = space.least, space.work.from_gain
    _conductances_beside(circuit, space, valves, conductance)
    for code in range(len(result)):
        alone[code], chain = result[code], circuit.chain_of[code >> 1]
        if result[code] > 0 and chain >= 0 and conductance[chain] > _NO_BYPASS * gain[chain]:
            shutting = abs(space.flow[code >> 1]) / conductance[chain]
            alone[code] = min(result[code], abs(by_flow[code >> 1]) * shutting)


@helper
def _conductances_beside(circuit: Circuit, space: Space, valves: Ints, result: Floats) -> None:
    """Each chain's, if `valves` keep their flows: the least that it can be. Uses up the slopes."""
    conductances(circuit, space.work, space.inverse, result)
    slopes, starts = space.flow_slope, circuit.chain_start
    for j, valve in enumerate(valves):
        own, chain = slopes[j, valve >> 1], circuit.chain_of[valve >> 1]
        if chain >= 0 and abs(own) > _NO_BYPASS * space.work.from_gain[chain]:
            for other in range(len(starts) - 1):
                result[other] -= slopes[j, starts[other]] ** 2 / abs(own)
            for k in range(j + 1, len(valves)):
                share = slopes[k, valve >> 1] / own
                for link in range(starts[-1]):
                    slopes[k, link] -= share * slopes[j, link]


@kernel
def estimate(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    step: int,
    placements: Ints,
    known: Floats,
    losses: Floats,
    gains: Floats,
) -> None:
    """The linear program of each placement. All begin with the same valves, at losses `known`."""
    n, old = placements.shape[1], len(known)
    if len(placements):
        settle(circuit, bounds, space, step, placements[0, :old], known)
    space.loss[old:] = 0
    for index in range(len(placements)):
        valves = placements[index]
        differentiate(circuit, space, valves, old)
        rows = linearise(circuit, bounds, space, step, valves)
        change = solve_program(space.lp, n, rows)
        gains[index] = -change - PENALTY * space.lp.step[n]
        for j in range(n):
            losses[index, j] = space.loss[j] + space.lp.step[j]
