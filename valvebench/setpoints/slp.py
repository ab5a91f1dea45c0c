"""Successive linear programming on each time step.

The optimum is nearly always a vertex, where this converges like Newton's method. Elsewhere a
valve's steps change direction, and its reach shrinks until they settle.
"""

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.jit import helper, inner, kernel
from ..hydraulics.circuit import Circuit
from ..hydraulics.newton import solve_step
from ..hydraulics.sensitivity import respond
from .linearise import Bounds, Space, copy, credit_of, linearise, measure, sign_of
from .simplex import PENALTY, solve_program

FEASIBLE = 2e-5
"""The violation, in metres, that counts as none: well inside the verifier's tolerances."""
_MAX_ITERATIONS = 50


@inner
def restart(bounds: Bounds, space: Space, step: int) -> None:
    copy(bounds.base_head[step], space.head)
    copy(bounds.base_flow[step], space.flow)


@helper
def balance(circuit: Circuit, bounds: Bounds, space: Space, step: int, valves: Ints) -> bool:
    """Solve the hydraulics for `space.loss`, from the current point or else the no-valve one."""
    for j, valve in enumerate(valves):
        space.work.valve_loss[valve >> 1] = sign_of(valve) * space.loss[j]
    solved = solve_step(circuit, space.work, step, space.head, space.flow) >= 0
    if not solved:
        restart(bounds, space, step)
        solved = solve_step(circuit, space.work, step, space.head, space.flow) >= 0
    for valve in valves:
        space.work.valve_loss[valve >> 1] = 0
    return solved


@inner
def differentiate(circuit: Circuit, space: Space, valves: Ints, first: int) -> None:
    """The slopes of the valves from `first` on."""
    for j in range(first, len(valves)):
        link, sign = valves[j] >> 1, sign_of(valves[j])
        respond(circuit, space.work, link, sign, space.head_slope[j], space.flow_slope[j])


@helper
def _optimise(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    step: int,
    valves: Ints,
    tolerance: float,
    forecast: bool,
    best: Floats,
) -> tuple[float, float]:
    """From the current point. Returns the weighted head and the violation of the losses `best`.

    With `forecast`, those of the first linear program stand in.
    """
    lp, n = space.lp, len(valves)
    best_value, best_violation = 0.0, np.inf
    space.reach[:] = bounds.most_loss
    space.last_step[:] = 0
    for iteration in range(_MAX_ITERATIONS):
        if not balance(circuit, bounds, space, step, valves):
            break
        space.iterations[0] += 1
        value, violation = measure(circuit, bounds, space, step, valves)
        violation = violation if violation > FEASIBLE else 0.0
        if value + PENALTY * violation < best_value + PENALTY * best_violation:
            best_value, best_violation = value, violation
            copy(space.loss[:n], best)
        differentiate(circuit, space, valves, 0)
        change = solve_program(lp, n, linearise(circuit, bounds, space, step, valves))
        if forecast:
            for j in range(n):
                best[j] = space.loss[j] + lp.step[j]
            return value + change, lp.step[n] if lp.step[n] > FEASIBLE else 0.0
        if violation == 0 and change > -tolerance:
            break
        if lp.step[n] > max(0.98 * violation, FEASIBLE):
            break  # no step can mend it

        moved = False
        for j in range(n):
            move = lp.step[j]
            moved |= abs(move) > 1e-12
            # A Newton step that corrects an overshoot is far shorter, and needs no brake.
            if move * space.last_step[j] < 0 or iteration > 12:
                space.reach[j] = min(space.reach[j], max(abs(move), abs(space.last_step[j]))) / 2
            if lp.step[n] > 0 or (move * space.last_step[j] > 0 and iteration <= 12):
                space.reach[j] = max(space.reach[j], 2 * abs(move))
            space.reach[j] = max(space.reach[j], 1e-6)
            space.last_step[j] = move
            space.loss[j] += move
            for node in range(circuit.unknowns):
                space.head[node] += move * space.head_slope[j, node]
            for link in circuit.chain_start[:-1]:
                space.flow[link] += move * space.flow_slope[j, link]
        if not moved:
            break
    return best_value, best_violation


@kernel
def optimise_steps(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    placements: Ints,
    steps: Ints,
    tolerance: float,
    forecast: bool,
    give_up: bool,
    losses: Floats,
    values: Floats,
    violations: Floats,
) -> None:
    """Optimise each placement at each of `steps`. The last three are placements × steps.

    `losses` holds the starts, with NaN to go on from the step before, and receives the optima.
    With `give_up`, a placement's first infeasible step stands for its remaining ones.
    """
    n = placements.shape[1]
    for index in range(len(placements)):
        valves = placements[index]  # a row from `enumerate` is a type of its own, to compile again
        for place, step in enumerate(steps):
            best = losses[index, place]
            if give_up and place and violations[index, place - 1] > 0:
                values[index, place] = values[index, place - 1]
                violations[index, place] = violations[index, place - 1]
                copy(losses[index, place - 1], best)
                continue
            goes_on = n > 0 and np.isnan(best[0])
            if goes_on:
                earlier = steps[place - 1]
                for node in range(len(space.head)):
                    space.head[node] += (
                        bounds.base_head[step, node] - bounds.base_head[earlier, node]
                    )
                for link in range(len(space.flow)):
                    space.flow[link] += (
                        bounds.base_flow[step, link] - bounds.base_flow[earlier, link]
                    )
                copy(losses[index, place - 1], best)
            else:
                restart(bounds, space, step)
            warm = False
            for j in range(n):
                space.loss[j] = best[j] = max(best[j], -credit_of(bounds, step, valves[j]))
                warm |= best[j] != 0
            value, violation = _optimise(
                circuit, bounds, space, step, valves, tolerance, forecast, best
            )
            if violation > 0 and warm and not forecast:
                restart(bounds, space, step)
                space.loss[:] = 0
                value, violation = _optimise(
                    circuit, bounds, space, step, valves, tolerance, forecast, best
                )
            values[index, place], violations[index, place] = value, violation


@kernel
def balance_steps(
    circuit: Circuit,
    bounds: Bounds,
    space: Space,
    valves: Ints,
    first: int,
    losses: Floats,
    head: Floats,
    flow: Floats,
) -> None:
    """Replace the guesses `head` and `flow` with the states under `losses`, from step `first`."""
    for step in range(first, len(losses)):
        copy(head[step], space.head)
        copy(flow[step], space.flow)
        copy(losses[step], space.loss)
        balance(circuit, bounds, space, step, valves)
        copy(space.head, head[step])
        copy(space.flow, flow[step])
