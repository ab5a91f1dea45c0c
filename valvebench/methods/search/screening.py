"""Rank additions to a placement at one step, without solving the hydraulics for any of them."""

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.jit import kernel
from ...hydraulics.circuit import Circuit
from ...hydraulics.sensitivity import gradient
from ..reduced.linearise import Bounds, Space, copy, linearise
from ..reduced.simplex import PENALTY, solve_program
from ..reduced.slp import balance, differentiate, restart


@kernel
def promise(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    step: int,
    valves: Ints,
    losses: Floats,
    result: Floats,
) -> None:
    """Move to the placement's optimum, and bound what each valve code could gain from there.

    The bound is the reduced cost of its loss, times the pressure to spare just behind it. One
    backward solve gives it for all links. A valve against the flow gets −1.
    """
    n, lp, nodes = len(valves), space.lp, len(space.head)
    restart(bounds, space, step)
    copy(losses, space.loss)
    balance(circuit, bounds, space, step, valves)
    differentiate(circuit, space, valves, 0)
    space.reach[:] = bounds.most_loss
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
        more = abs(space.head[a] - space.head[b]) + 1
        result[2 * link] = max(-by_flow[link], 0.0) * (spare[b] + more) if flow > -1e-9 else -1.0
        result[2 * link + 1] = max(by_flow[link], 0.0) * (spare[a] + more) if flow < 1e-9 else -1.0


@kernel
def estimate(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    step: int,
    placements: Ints,
    old: int,
    losses: Floats,
    gains: Floats,
) -> None:
    """After `promise`: the linear program of each placement, whose first `old` valves are its."""
    n = placements.shape[1]
    space.loss[old:] = 0
    for index, valves in enumerate(placements):
        differentiate(circuit, space, valves, old)
        change = solve_program(space.lp, n, linearise(circuit, bounds, space, step, valves))
        gains[index] = -change - PENALTY * space.lp.step[n]
        for j in range(n):
            losses[index, j] = space.loss[j] + space.lp.step[j]


def families(circuit: Circuit) -> Ints:
    """A label for each link, shared along a chain or an unbranched run of a tree.

    Valves of one family are close substitutes, so a shortlist needs only its best few.
    """
    family, first = circuit.chain_of.copy(), int(circuit.chain_start[-1])
    branches = np.bincount(circuit.before[first:], minlength=circuit.after.max() + 1).tolist()
    feeding: dict[int, int] = {}
    ends = zip(circuit.before[first:].tolist(), circuit.after[first:].tolist(), strict=True)
    for link, (a, b) in enumerate(ends, first):
        family[link] = feeding[b] = feeding[a] if a in feeding and branches[a] == 1 else link
    return family
