"""Export a frozen design. EPANET replays the window's steps alone, which is not the check."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...common.arrays import Floats
from ...common.errors import InputError
from ...common.sentences import amount, metres
from ...epanet.inp_file import InpFile
from ...methods.result import new_and_adjusted
from ...networks.network import Network
from ...problem.problem import Problem, Solution, refreeze
from ...setpoints.best import best_settings
from ...solving.execute import Listener
from ...solving.task import Task
from ..check.overruns import PRESSURE_TOLERANCE, violations_at_steps
from ..model.edits import export_of
from ..model.export import Exporter, WrittenPrv
from ..model.replay import replay
from ..model.schedule import Schedule
from ..model.trace import Trace, Tracer
from ..repair.prvs import (
    AZP_TOLERANCE,
    as_exported,
    idle_warnings,
    options_note,
    outside_the_window,
    prvs_of,
    under_exact_law,
)
from ..repair.trials import CAREFUL_OPTIONS
from ..result import Result
from .findings import Replay
from .junctions import frozen_junctions, why_under

_PASSES = 12
"""Each pass removes most of the error that leaks cause. Tanks that need more do not settle."""
_SETTLED = PRESSURE_TOLERANCE / 4
"""Metres between EPANET's heads and ours, under which another pass could change no verdict."""
_TANK_FALL = 0.1
"""Metres by which a tank may end the window lower without a warning."""


def export_frozen(solution: Solution, task: Task, listener: Listener) -> Result:
    """Export a `solution` that has been found already."""
    listener.stage("exporting the design")
    return Result("solved", replay=export_design(task.build(), solution))


def export_design(problem: Problem, solution: Solution) -> Replay:
    """Re-optimise under the exact law, write the model and replay it.

    Valves change what was frozen: tank levels, pump switching, leaks. While they do, the settings
    are optimised again for what the replay showed. The best design of those passes is returned.
    """
    problem = under_exact_law(problem)
    placement, frozen = solution.placement > 0.5, problem
    designs = []
    for _ in range(_PASSES):
        solution = best_settings(frozen, placement, solution)
        design, model, head = _try_design(problem, frozen, solution)
        designs.append(design)
        if design.azp is None or np.abs(head - solution.head).max() < _SETTLED:
            break
        try:
            run = replay(problem.network, model)
        except InputError:
            break  # there is no frozen problem of that run
        if _same_conditions(frozen.network, run):
            break
        frozen = refreeze(problem, run)
    return min(reversed(designs), key=_badness)


def _badness(design: Replay) -> tuple[bool, int]:
    return design.azp is None, len(design.violations)


def _same_conditions(network: Network, run: Network) -> bool:
    return (
        np.array_equal(network.devices.mode, run.devices.mode)
        and np.allclose(network.source_head, run.source_head, rtol=0, atol=1e-3)
        and np.allclose(network.demand, run.demand, atol=1e-8)
    )


def _try_design(
    problem: Problem, frozen: Problem, solution: Solution
) -> tuple[Replay, InpFile, Floats]:
    """Replay with the model's own solver options, and if that fails with more careful ones."""
    network, limits, tries = problem.network, problem.limits, []
    prvs, exporter = list(prvs_of(frozen, solution)), Exporter(network)
    valves = as_exported(network, prvs, written := exporter.written(prvs))
    # The window of a file that is saved as a snapshot may lie past its duration.
    end = np.clip(network.duration, network.times[-1], network.times[-1] + network.step)
    wanted = frozen.azp(solution.head)
    for options in ((), *CAREFUL_OPTIONS):
        model = exporter.write(prvs, options)
        trace = Tracer(network, problem.weights).run(model, written, int(end), at_steps=True)
        head = trace.head[:, : network.n_junctions]
        found = violations_at_steps(network, trace, limits.required_head, limits.flow_scale)
        warnings, ran = [*exporter.warnings(), *idle_warnings(valves), *options_note(options)], {}
        if np.isfinite(azp := problem.azp(head)):
            lowest, where = trace.lowest_pressure(network, network.has_demand, at_steps=True)
            ran = dict[str, Any](azp=azp, lowest_pressure=lowest, lowest_at=where)
            junctions = frozen_junctions(problem, head)
            ran["lowest_reason"] = why_under(junctions, problem.options.min_pressure)
            warnings += _cautions(problem, trace, written)
        if abs(azp - wanted) > AZP_TOLERANCE:
            found["azp"] = "AZP is " + metres(azp - wanted, 2) + " from the optimised value"
        said: dict[str, Any] = {"violations": tuple(found.values()), "warnings": tuple(warnings)}
        fields = new_and_adjusted(problem, valves) | ran | said
        tries.append(
            (Replay(not found, wanted, model=export_of(model, not found), **fields), model, head)
        )
        if not found:
            break
    return min(tries, key=lambda each: _badness(each[0]))


def _cautions(problem: Problem, trace: Trace, written: list[WrittenPrv]) -> Iterator[str]:
    """What happens outside the steps that were optimised."""
    network, junctions = problem.network, problem.network.n_junctions
    floor = np.minimum(problem.limits.required_head.min(axis=0), network.epanet_lowest)
    lowest = trace.extremes.lowest[:-1, :junctions].min(axis=0)
    dip = np.minimum(floor, trace.head[:, :junctions].min(axis=0)) - lowest
    if dip.max() > PRESSURE_TOLERANCE:
        yield (
            f"between the steps, junction {network.node_ids[dip.argmax()]} falls "
            + metres(dip.max(), 2)
            + " under its limit; a shorter --step would follow the demands"
        )
    drop = network.source_head[-1] - trace.head[-1, junctions:]
    if drop.max() > _TANK_FALL:
        tank = network.node_ids[network.n_junctions + drop.argmax()]
        lower = amount("level", drop.max(), 2)
        yield f"tank {tank} ends the window " + lower + " lower than without valves"
    if network.times[0] or network.duration > network.times[-1] + network.step:
        gaps = Schedule.of(network).has_gaps(network.duration)
        after = outside_the_window(written) if gaps else "the schedule repeats daily"
        yield f"the model runs beyond the window, where {after} and nothing is checked"
