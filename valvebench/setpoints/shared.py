"""The best setpoints for steps that must share them, by successive linear programming."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.jit import helper, kernel
from ..hydraulics.circuit import Circuit
from .linearise import Bounds, Space, copy, linearise, measure, sign_of
from .regulate import ACTIVE, OPEN, SHUT, Regulators, read_outlets, regulate
from .simplex import PENALTY, LinearProgram, new_program, solve_program
from .slp import FEASIBLE, balance, differentiate, restart

_TIGHTEST = 12
"""Of a step's limits, the program gets this many, and the first that each setpoint alone meets."""
_MAX_ITERATIONS = 30
_UNSETTLED = 1.0
"""The violation, in metres, of a step whose valves find no state."""


class StepStates(NamedTuple):
    """By step, at one set of setpoints."""

    losses: Floats
    values: Floats
    violations: Floats
    states: Ints
    setpoint: Floats


class SharedWork(NamedTuple):
    """Arrays for optimising the setpoints that a group of steps share, and the best so far."""

    lp: LinearProgram
    now: StepStates
    best: StepStates
    highest: Floats
    """Each valve's highest outlet head at a step where it passes water."""
    reach: Floats
    last_step: Floats


def new_shared_work(losses: Floats) -> SharedWork:
    """`losses`, steps × valves, are optimal for each step alone."""
    steps, n = losses.shape

    def outcome() -> StepStates:
        states = np.zeros((steps, n), np.int64)
        return StepStates(losses.copy(), np.zeros(steps), np.zeros(steps), states, np.zeros(n))

    lp = new_program(n, steps * (_TIGHTEST + 2 * n))
    return SharedWork(lp, outcome(), outcome(), *np.zeros((3, n)))


@kernel
def outlets_at(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    prvs: Regulators,
    steps: Ints,
    losses: Floats,
    needs: Floats,
) -> None:
    """Steps × valves: the setpoints that give these losses; −∞ where a valve passes nothing."""
    for place, step in enumerate(steps):
        restart(bounds, space, step)
        copy(losses[place], space.loss)
        balance(circuit, bounds, space, step, prvs.valves)
        differentiate(circuit, space, prvs.valves, 0)
        read_outlets(circuit, bounds, space, step, prvs)
        for j, valve in enumerate(prvs.valves):
            passes = abs(space.flow[valve >> 1]) * bounds.flow_weight[valve >> 1] > 1e-3
            needs[place, j] = prvs.outlet[j] if passes else -np.inf


@helper
def _add_rows(space: Space, prvs: Regulators, rows: int, lp: LinearProgram, m: int) -> int:
    """Turn a step's rows in the losses into rows in the setpoints, and add the telling ones."""
    own, n, turned, room = space.lp, len(prvs.valves), space.lp.entering, space.row_scale
    for row in range(rows):
        size = 0.0
        for k in range(n):
            turned[k] = 0
            for j in range(n):
                turned[k] += own.rows[row, j] * prvs.system[j, k + 1]
            size += abs(turned[k])
        copy(turned[:n], own.rows[row])
        for j, valve in enumerate(prvs.valves):
            # A regulating valve shuts of itself, so its flow's sign is no limit.
            is_own = space.row_source[row] == len(space.head) + (valve >> 1)
            if is_own and prvs.state[j] != OPEN and room[row] * sign_of(valve) < 0:
                size = 0.0
        room[row] = own.slack[row] / size if size > 1e-9 else np.inf
    for pick in range(_TIGHTEST + 2 * n):
        least, chosen = np.inf, -1
        for row in range(rows):
            distance = room[row]
            if pick < 2 * n and distance < np.inf:
                slope = own.rows[row, pick // 2] * (1 - 2 * (pick % 2))
                distance = max(own.slack[row], 0.0) / slope if slope > 1e-9 else np.inf
            if distance < least:
                least, chosen = distance, row
        if chosen >= 0:
            copy(own.rows[chosen, :n], lp.rows[m])
            lp.slack[m], room[chosen] = own.slack[chosen], np.inf
            m += 1
    return m


@helper
def _evaluate(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    prvs: Regulators,
    steps: Ints,
    work: SharedWork,
    tolerance: float,
) -> int:
    """Fill `work.now` and the program at the current setpoints. Returns the number of rows."""
    lp, now, n, m = work.lp, work.now, len(prvs.valves), 0
    lp.cost[:] = 0
    work.highest[:] = -np.inf
    copy(prvs.setpoint, now.setpoint)
    for place, step in enumerate(steps):
        restart(bounds, space, step)
        copy(now.losses[place], space.loss)
        for j in range(n):
            prvs.state[j] = ACTIVE if now.states[place, j] == SHUT else now.states[place, j]
        settled = regulate(circuit, bounds, space, step, prvs, min(tolerance, FEASIBLE / 2))
        now.values[place], violation = measure(circuit, bounds, space, step, prvs.valves)
        now.violations[place] = (
            (violation if violation > FEASIBLE else 0.0) if settled else _UNSETTLED
        )
        for j in range(n):
            now.losses[place, j], now.states[place, j] = space.loss[j], prvs.state[j]
            if prvs.state[j] != SHUT:
                work.highest[j] = max(work.highest[j], prvs.outlet[j])
            space.reach[j] = 0
            for k in range(n):
                space.reach[j] += abs(prvs.system[j, k + 1]) * work.reach[k]
        if settled:
            rows = linearise(circuit, bounds, space, step, prvs.valves)
            for k in range(n):
                for j in range(n):
                    lp.cost[k] += space.lp.cost[j] * prvs.system[j, k + 1] / len(steps)
            m = _add_rows(space, prvs, rows, lp, m)
    return m


@helper
def _keep(now: StepStates, best: StepStates) -> None:
    copy(now.values, best.values)
    copy(now.violations, best.violations)
    copy(now.setpoint, best.setpoint)
    for place in range(len(now.values)):
        copy(now.losses[place], best.losses[place])


@kernel
def optimise_setpoints(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    prvs: Regulators,
    steps: Ints,
    work: SharedWork,
    tolerance: float,
) -> None:
    """From `prvs.setpoint`. The answer is `work.best`."""
    lp, now, n, record = work.lp, work.now, len(prvs.valves), np.inf
    work.reach[:] = bounds.most_loss / 4
    for iteration in range(_MAX_ITERATIONS):
        m = _evaluate(circuit, bounds, space, prvs, steps, work, tolerance)
        merit, violation = 0.0, 0.0
        for place in range(len(steps)):
            merit += now.values[place] + PENALTY * now.violations[place]
            violation = max(violation, now.violations[place])
        if merit < record or not iteration:
            record = merit
            _keep(now, work.best)
        for k in range(n):
            # A valve with no effect is not moved.
            reach = work.reach[k] if lp.cost[k] != 0 else 0.0
            lp.low[k], lp.high[k] = -reach, reach
        change = solve_program(lp, n, m)
        # A setpoint above all that its valve can reach has no slope, so it is brought down.
        idle = False
        for k in range(n):
            if iteration < 3 and -np.inf < work.highest[k] < prvs.setpoint[k] - 1e-3:
                prvs.setpoint[k], idle = work.highest[k] - 1e-3, True
        if violation == 0 and change > -tolerance and not idle:
            break
        stuck = violation > 0 and (lp.step[n] > 0.98 * violation or lp.step[n] == 0 == change)
        if stuck and (record > merit - 1e-9 or iteration == _MAX_ITERATIONS - 1) and not idle:
            break
        for k in range(n):
            move = lp.step[k]
            if stuck and not idle:
                # The last step went where no slope leads back from.
                move = (work.best.setpoint[k] - prvs.setpoint[k]) / 2
            if move * work.last_step[k] < 0 or iteration > 12:
                work.reach[k] = min(work.reach[k], max(abs(move), abs(work.last_step[k]))) / 2
            if lp.step[n] > 0 and not stuck:
                work.reach[k] = max(work.reach[k], 2 * abs(move))
            work.reach[k], work.last_step[k] = max(work.reach[k], 1e-6), move
            prvs.setpoint[k] += move
