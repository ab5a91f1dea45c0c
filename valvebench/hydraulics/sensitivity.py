"""Derivatives by the valve losses, from the factorisation that `solve_step` left behind."""

from ..common.arrays import Floats
from ..common.jit import helper
from .circuit import Circuit
from .newton import Workspace
from .sparse_lu import Factors, invert, substitute, substitute_transposed


@helper
def respond(
    circuit: Circuit, work: Workspace, valve: int, sign: float, head: Floats, flow: Floats
) -> None:
    """How every head and flow changes with a loss of `sign` metres along the link `valve`."""
    starts, before, after = circuit.chain_start, circuit.before, circuit.after
    own = circuit.chain_of[valve]
    head[:] = 0
    if own < 0:
        flow[:] = 0
    else:
        shift = -sign * work.from_gain[own]
        a, b = before[starts[own]], after[starts[own + 1] - 1]
        if a < circuit.unknowns:
            head[a] -= shift
        if b < circuit.unknowns:
            head[b] += shift
        substitute(circuit.pattern, work.factors, head)
        for chain in range(len(starts) - 1):
            first, last = starts[chain], starts[chain + 1] - 1
            change = work.from_gain[chain] * head[before[first]]
            change += (shift if chain == own else 0.0) - work.to_gain[chain] * head[after[last]]
            flow[last] = change
            for link in range(first, last):
                flow[link] = change
                loss = work.slope[link] * change + (sign if link == valve else 0.0)
                head[after[link]] = head[before[link]] - loss
        flow[starts[-1] :] = 0
    for link in range(starts[-1], len(flow)):
        head[after[link]] = head[before[link]] - (sign if link == valve else 0.0)


@helper
def gradient(circuit: Circuit, work: Workspace, head: Floats, flow: Floats, result: Floats) -> None:
    """The derivative of Σ head·h + Σ flow·q by a loss along each link, in one backward solve.

    This is `respond` run in reverse, and it uses up `head` and `flow`.
    """
    starts, before, after = circuit.chain_start, circuit.before, circuit.after
    for link in range(len(flow) - 1, starts[-1] - 1, -1):
        result[link] = -head[after[link]]
        head[before[link]] += head[after[link]]
    for chain in range(len(starts) - 1):
        first, last = starts[chain], starts[chain + 1] - 1
        result[last] = 0
        for link in range(last - 1, first - 1, -1):
            result[link] = -head[after[link]]
            head[before[link]] += head[after[link]]
            flow[last] += flow[link] - work.slope[link] * head[after[link]]
        head[before[first]] += work.from_gain[chain] * flow[last]
        head[after[last]] -= work.to_gain[chain] * flow[last]
    head[circuit.unknowns :] = 0
    substitute_transposed(circuit.pattern, work.factors, head)
    for chain in range(len(starts) - 1):
        first, last = starts[chain], starts[chain + 1] - 1
        by_shift = flow[last] + head[after[last]] - head[before[first]]
        for link in range(first, last + 1):
            result[link] -= work.from_gain[chain] * by_shift


@helper
def conductances(circuit: Circuit, work: Workspace, inverse: Factors, result: Floats) -> None:
    """For each chain: how much less it carries for a metre of loss on itself."""
    invert(circuit.pattern, work.factors, inverse)
    starts = circuit.chain_start
    for chain in range(len(starts) - 1):
        a, b = circuit.before[starts[chain]], circuit.after[starts[chain + 1] - 1]
        gain, entry, across = work.from_gain[chain], circuit.chain_entry[chain], 0.0
        if a != b:
            across += inverse.diagonal[a] if a < circuit.unknowns else 0.0
            across += inverse.diagonal[b] if b < circuit.unknowns else 0.0
            across -= inverse.lower[entry] + inverse.upper[entry] if entry >= 0 else 0.0
        result[chain] = gain - gain * gain * across
