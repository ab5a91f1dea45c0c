"""One step's hydraulics with each valve at a setpoint, as a real PRV works.

It holds its outlet head, or is open if it cannot, or shut if water would run backwards.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.jit import helper
from ..hydraulics.circuit import Circuit
from .linearise import Bounds, Space, credit_of, sign_of
from .slp import balance, differentiate

OPEN, ACTIVE, SHUT = 0, 1, 2
_MAX_ITERATIONS = 25


class Regulators(NamedTuple):
    """A placement's valves as real PRVs: each one's setpoint and state, and room to work."""

    valves: Ints
    at_start: Ints
    setpoint: Floats
    state: Ints
    outlet: Floats
    outlet_slope: Floats
    """Outlets × losses."""
    system: Floats
    """Once solved, column 0 is the step in the losses, and the others their slopes by setpoint."""
    matrix: Floats


def new_regulators(valves: Ints, at_start: Ints) -> Regulators:
    n = len(valves)
    vectors = np.zeros(n), np.zeros(n, np.int64), np.zeros(n)
    return Regulators(valves, at_start, *vectors, *(np.zeros((n, k)) for k in (n, n + 1, n)))


@helper
def read_outlets(
    circuit: Circuit, bounds: Bounds, space: Space, step: int, prvs: Regulators
) -> None:
    for j, valve in enumerate(prvs.valves):
        link, own = valve >> 1, prvs.at_start[j]
        node = circuit.after[link] if (valve & 1) == own else circuit.before[link]
        prvs.outlet[j] = space.head[node] - own * (space.loss[j] + credit_of(bounds, step, valve))
        for k in range(len(prvs.valves)):
            prvs.outlet_slope[j, k] = space.head_slope[k, node] - own * (j == k)


@helper
def _eliminate(matrix: Floats, right: Floats) -> None:
    """Gauss-Jordan with row pivoting. A valve that has no effect keeps its loss."""
    n = len(matrix)
    for j in range(n):
        pivot = j
        for i in range(j, n):
            pivot = i if abs(matrix[i, j]) > abs(matrix[pivot, j]) else pivot
        scale = 1 / matrix[pivot, j] if abs(matrix[pivot, j]) > 1e-11 else 0.0
        for table in (matrix, right):
            for k in range(table.shape[1]):
                top = table[pivot, k] * scale
                table[pivot, k] = table[j, k]
                table[j, k] = top
        for i in range(n):
            factor = matrix[i, j] if i != j else 0.0
            for table in (matrix, right):
                for k in range(table.shape[1]):
                    table[i, k] -= factor * table[j, k]


@helper
def _solve_states(bounds: Bounds, space: Space, step: int, prvs: Regulators) -> None:
    """The step that meets each valve's state, to first order."""
    prvs.system[:] = 0
    for j, valve in enumerate(prvs.valves):
        link, state = valve >> 1, prvs.state[j]
        weight = bounds.flow_weight[link]
        for k in range(len(prvs.valves)):
            prvs.matrix[j, k] = prvs.outlet_slope[j, k] if state == ACTIVE else 1.0 * (j == k)
            if state == SHUT:
                prvs.matrix[j, k] = weight * space.flow_slope[k, link]
        if state == OPEN:
            prvs.system[j, 0] = -space.loss[j] - credit_of(bounds, step, valve)
        elif state == SHUT:
            prvs.system[j, 0] = -weight * space.flow[link]
        else:
            prvs.system[j, 0], prvs.system[j, j + 1] = prvs.setpoint[j] - prvs.outlet[j], 1.0
    _eliminate(prvs.matrix, prvs.system)


@helper
def _switch(bounds: Bounds, space: Space, step: int, prvs: Regulators) -> bool:
    """Change the state that the step contradicts most. One at a time, no zone is ever cut off."""
    worst, which, new = 1e-7, -1, OPEN
    for j, valve in enumerate(prvs.valves):
        link, state = valve >> 1, prvs.state[j]
        loss = space.loss[j] + credit_of(bounds, step, valve) + prvs.system[j, 0]
        flow, above = space.flow[link], prvs.outlet[j] - prvs.setpoint[j]
        for k in range(len(prvs.valves)):
            flow += space.flow_slope[k, link] * prvs.system[k, 0]
            above += prvs.outlet_slope[j, k] * prvs.system[k, 0]
        flow *= sign_of(valve) * bounds.flow_weight[link]
        if state == OPEN:
            wrong, other = above if flow > 1e-7 else 0.0, ACTIVE
        elif loss < -1e-7:
            wrong, other = -loss, OPEN
        elif state == SHUT:
            wrong, other = -above, ACTIVE
        else:
            wrong, other = -flow, SHUT
        if wrong > worst:
            worst, which, new = wrong, j, other
    if which >= 0:
        prvs.state[which] = new
    return which >= 0


@helper
def regulate(
    circuit: Circuit, bounds: Bounds, space: Space, step: int, prvs: Regulators, tolerance: float
) -> bool:
    """From the current point and states, find the losses. Returns whether they settled."""
    for _ in range(_MAX_ITERATIONS):
        if not balance(circuit, bounds, space, step, prvs.valves):
            return False
        space.iterations[0] += 1
        differentiate(circuit, space, prvs.valves, 0)
        read_outlets(circuit, bounds, space, step, prvs)
        _solve_states(bounds, space, step, prvs)
        for _ in range(4 * len(prvs.valves)):
            if not _switch(bounds, space, step, prvs):
                break
            _solve_states(bounds, space, step, prvs)
        largest = 0.0
        for j in range(len(prvs.valves)):
            largest = max(largest, abs(prvs.system[j, 0]))
            if prvs.state[j] == SHUT:
                link = prvs.valves[j] >> 1
                largest = max(largest, abs(space.flow[link]) * bounds.flow_weight[link])
        if largest < tolerance:
            return True
        for j, valve in enumerate(prvs.valves):
            least = -credit_of(bounds, step, valve)
            space.loss[j] = min(max(space.loss[j] + prvs.system[j, 0], least), bounds.most_loss)
    return False
