"""Newton's method for one time step, and sensitivities from its last factorisation.

Each chain's flow is linearised as dQ = shift + from_gain·dH[from] − to_gain·dH[to], which leaves
one equation for each unknown head (the global gradient algorithm of Todini and Pilati).
"""

import math
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..common.jit import helper, inner
from ..networks.network import Mode
from .circuit import Circuit
from .curves import LAMINAR, TURBULENT
from .headloss import HAZEN_WILLIAMS
from .power import power
from .sparse_lu import Factors, factorise, new_factors, substitute

TOLERANCE = 1e-7
"""Metres, on each chain's energy balance."""
MAX_ITERATIONS = 60

_FREE, _OUTLET, _INLET = int(Mode.FREE), int(Mode.HOLDS_OUTLET), int(Mode.HOLDS_INLET)
# Bounds on the linearisation alone: they shape the steps and leave the solution as it is.
_LEAST_SLOPE = 1e-4
_HOLDING_GAIN = 1e4
_ANCHOR_GAIN = 1.0


class Workspace(NamedTuple):
    """Arrays that Newton's method works in, so that it need allocate none."""

    factors: Factors
    valve_loss: Floats
    """The input: each link's extra loss, along the circuit's direction."""
    loss: Floats
    slope: Floats
    shift: Floats
    from_gain: Floats
    to_gain: Floats
    change: Floats
    tolerance: Floats


def new_workspace(circuit: Circuit) -> Workspace:
    links, chains = len(circuit.before), len(circuit.chain_entry)
    nodes = max(circuit.before.max(), circuit.after.max()) + 1
    sizes = (links, links, links, chains, chains, chains, nodes)
    arrays = [*map(np.zeros, sizes), np.array([TOLERANCE])]
    return Workspace(new_factors(circuit.pattern), *arrays)


@helper
def _darcy(flow: float, shape: Floats) -> tuple[float, float]:
    """`curves.Darcy` and its slope, for one flow."""
    re = shape[0] * abs(flow)
    if re <= LAMINAR:
        return 64 * flow, 64.0
    if re < TURBULENT:
        u = re / LAMINAR - 1
        f = 64 / LAMINAR * (1 - u) + u * u * (shape[2] + shape[3] * u)
        df = (-64 / LAMINAR + u * (2 * shape[2] + 3 * shape[3] * u)) / LAMINAR
    else:
        viscous = 5.74 * re**-0.9
        log = math.log(shape[1] + viscous)
        f = math.log(10) ** 2 / 4 / log**2
        df = 1.8 * f * viscous / (re * (shape[1] + viscous) * log)
    return flow * re * f, re * (2 * f + re * df)


@inner
def _evaluate(circuit: Circuit, work: Workspace, step: int, flow: Floats) -> None:
    """The loss and its slope on every link of every chain."""
    quadratic, linear, offset = circuit.quadratic[step], circuit.linear[step], circuit.offset[step]
    links, loss, slope = circuit.chain_start[-1], work.loss, work.slope
    for link in range(links):
        q = flow[link]
        bend = quadratic[link] * abs(q)
        loss[link] = (bend + linear[link]) * q + offset[link] + work.valve_loss[link]
        slope[link] = 2 * bend + linear[link]
    resistance, smoothing = circuit.resistance, circuit.smoothing
    for link in range(links if circuit.darcy else 0):
        if resistance[link] != 0:
            value, derivative = _darcy(flow[link], circuit.shape[link])
            loss[link] += resistance[link] * value
            slope[link] += resistance[link] * derivative
    for link in range(links if len(smoothing) else 0):
        q = flow[link]
        square = q * q + smoothing[link]
        factor = resistance[link] * power(square, (HAZEN_WILLIAMS - 1) / 2)
        loss[link] += factor * q
        slope[link] += factor * (1 + (HAZEN_WILLIAMS - 1) * q * q / square)


@inner
def _residuals(circuit: Circuit, work: Workspace, step: int, head: Floats) -> float:
    """Put each chain's residual in `shift`, and return the largest."""
    worst = 0.0
    for chain in range(len(work.shift)):
        first, end = circuit.chain_start[chain], circuit.chain_start[chain + 1]
        a, b, mode = circuit.before[first], circuit.after[end - 1], circuit.mode[step, chain]
        residual = 0.0
        if mode == _FREE:
            residual = head[a] - head[b]
            for link in range(first, end):
                residual -= work.loss[link]
        elif mode == _OUTLET:
            residual = circuit.target[step, chain] - head[b]
        elif mode == _INLET:
            residual = head[a] - circuit.target[step, chain]
        work.shift[chain] = residual
        worst = max(worst, abs(residual)) if math.isfinite(residual) else math.inf
    return worst


@inner
def _assemble(circuit: Circuit, work: Workspace, step: int, head: Floats, flow: Floats) -> None:
    """The nodal matrix into the factors, and its right-hand side into `change`."""
    diagonal, lower, upper, _ = work.factors
    lower[:] = 0
    upper[:] = 0
    for node in range(circuit.unknowns):
        diagonal[node], work.change[node] = 0.0, -circuit.demand[step, node]
        if not math.isnan(circuit.anchor[step, node]):
            diagonal[node] = _ANCHOR_GAIN
            work.change[node] += _ANCHOR_GAIN * (circuit.anchor[step, node] - head[node])
    for chain in range(len(work.shift)):
        first, end = circuit.chain_start[chain], circuit.chain_start[chain + 1]
        a, b, mode = circuit.before[first], circuit.after[end - 1], circuit.mode[step, chain]
        residual, from_gain, to_gain = work.shift[chain], 0.0, 0.0
        if mode == _FREE:
            slope = 0.0
            for link in range(first, end):
                slope += work.slope[link]
            # Near zero flow the tangent is flat and would overshoot; the secant does not.
            stiffness = circuit.stiffness[chain]
            secant = math.sqrt(stiffness * abs(residual)) / 2
            least = (
                _LEAST_SLOPE * min(max(10 * stiffness, 1e-4), 1.0) if stiffness else _LEAST_SLOPE
            )
            from_gain = to_gain = 1 / max(slope, secant, least)
        elif mode == _OUTLET:
            to_gain = _HOLDING_GAIN
        elif mode == _INLET:
            from_gain = _HOLDING_GAIN
        shift = residual * max(from_gain, to_gain)
        if from_gain == to_gain == 0:
            shift = circuit.target[step, chain] - flow[first]
        work.shift[chain], work.from_gain[chain], work.to_gain[chain] = shift, from_gain, to_gain
        if a != b:
            if a < circuit.unknowns:
                diagonal[a] += from_gain
                work.change[a] -= flow[first] + shift
            if b < circuit.unknowns:
                diagonal[b] += to_gain
                work.change[b] += flow[first] + shift
        entry = circuit.chain_entry[chain]
        if entry >= 0:
            lower[entry] -= from_gain if a < b else to_gain
            upper[entry] -= to_gain if a < b else from_gain


@helper
def solve_step(circuit: Circuit, work: Workspace, step: int, head: Floats, flow: Floats) -> int:
    """Balance `head` and `flow` in place, from the guess that they hold.

    Returns the number of iterations, or −1 if they did not converge.
    """
    starts, flow_offset, change = circuit.chain_start, circuit.flow_offset[step], work.change
    for chain in range(len(work.shift)):
        for link in range(starts[chain] + 1, starts[chain + 1]):
            flow[link] = flow[starts[chain]] + flow_offset[link]
    iterations = 0
    while True:
        _evaluate(circuit, work, step, flow)
        worst = _residuals(circuit, work, step, head)
        if iterations and worst < work.tolerance[0]:
            break
        if iterations == MAX_ITERATIONS or worst == math.inf:
            return -1
        iterations += 1
        _assemble(circuit, work, step, head, flow)
        factorise(circuit.pattern, work.factors)
        substitute(circuit.pattern, work.factors, change)
        for chain in range(len(work.shift)):
            first, end = starts[chain], starts[chain + 1]
            a, b = circuit.before[first], circuit.after[end - 1]
            more = work.shift[chain] + work.from_gain[chain] * change[a]
            more -= work.to_gain[chain] * change[b]
            for link in range(first, end):
                flow[link] += more
        for node in range(circuit.unknowns):
            head[node] += change[node]

    for chain in range(len(work.shift)):
        for link in range(starts[chain], starts[chain + 1] - 1):
            head[circuit.after[link]] = head[circuit.before[link]] - work.loss[link]
    for link in range(starts[-1], len(flow)):
        flow[link] = flow_offset[link]
        loss = circuit.offset[step, link] + work.valve_loss[link]
        head[circuit.after[link]] = head[circuit.before[link]] - loss
    return iterations
