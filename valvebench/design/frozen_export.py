"""Export a frozen design. EPANET replays the window's steps alone, which is not the check."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..check.rules import PRESSURE_TOLERANCE, VELOCITY_TOLERANCE
from ..common.errors import InputError, count
from ..methods.result import Replay, new_and_adjusted
from ..networks.export import Exporter, Site
from ..networks.network import Network
from ..networks.replay import replay
from ..networks.schedule import Schedule
from ..problem.problem import Problem, Solution, refreeze
from ..setpoints.optimiser import best_settings
from .choose import AZP_TOLERANCE
from .prvs import as_exported, idle_warnings, outside_the_window, prvs_of, under_exact_law
from .trials import CAREFUL_OPTIONS

_PASSES = 12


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
        design, run = _try_design(problem, frozen, solution)
        designs.append(design)
        if run is None or np.abs(run.epanet_head - solution.head).max() < PRESSURE_TOLERANCE / 4:
            break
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
) -> tuple[Replay, Network | None]:
    """Replay with the model's own solver options, and if that fails with more careful ones."""
    attempts: list[tuple[Replay, Network | None]] = []
    prvs, exporter = list(prvs_of(frozen, solution)), Exporter(problem.network)
    valves = as_exported(problem.network, prvs, sites := exporter.sites(prvs))
    for options in ((), *CAREFUL_OPTIONS):
        source = exporter.write(prvs, options)
        design = Replay(
            False,
            frozen.azp(solution.head),
            **new_and_adjusted(problem, valves),
            warnings=(*exporter.warnings(), *idle_warnings(valves)),
            model=source.to_bytes(),
        )
        if options:
            note = f"added to [OPTIONS], so that EPANET converges: {', '.join(options)}"
            design = replace(design, warnings=(*design.warnings, note))
        try:
            run = replay(problem.network, source)
        except InputError as error:
            reason = str(error).removeprefix(f"{source.name}: ")
            attempts.append((replace(design, violations=(f"the replay stops: {reason}",)), None))
            continue
        attempts.append((_judge(problem, design, run, sites), run))
        if attempts[-1][0].passed:
            break
    return min(attempts, key=lambda attempt: _badness(attempt[0]))


def _judge(problem: Problem, design: Replay, run: Network, sites: list[Site]) -> Replay:
    network, azp = problem.network, problem.azp(run.epanet_head)
    violations = list(run.warnings)

    def place(flat: np.intp, ids: tuple[str, ...], width: int) -> str:
        return f"{ids[flat % width]} at {network.when(network.times[flat // width])}"

    deficit = problem.limits.required_head - run.epanet_head
    if short := int((deficit.max(axis=0) > PRESSURE_TOLERANCE).sum()):
        violations.append(
            f"{count(short, 'junction')} under the pressure limit; the worst is "
            f"{place(deficit.argmax(), network.node_ids, network.n_junctions)}, "
            f"by {deficit.max():.2f} m"
        )
    excess = (np.abs(run.epanet_flow) - problem.limits.flow_scale) / np.where(
        network.is_pipe, network.area, np.inf
    )
    if fast := int((excess.max(axis=0) > VELOCITY_TOLERANCE).sum()):
        violations.append(
            f"{count(fast, 'pipe')} over the velocity limit; the worst is "
            f"{place(excess.argmax(), network.link_ids, network.n_links)}, "
            f"by {excess.max():.2f} m/s"
        )
    if abs(azp - design.exact_azp) > AZP_TOLERANCE:
        violations.append(f"AZP is {azp - design.exact_azp:+.2f} m from the optimised value")
    pressure = problem.pressure(run.epanet_head)
    if network.has_demand.any():
        pressure[:, ~network.has_demand] = np.inf
    return replace(
        design,
        passed=not violations,
        azp=azp,
        lowest_pressure=float(pressure.min()),
        lowest_at=f"junction {place(pressure.argmin(), network.node_ids, network.n_junctions)}",
        violations=tuple(violations),
        warnings=(*design.warnings, *_cautions(problem, run, sites)),
    )


def _cautions(problem: Problem, run: Network, sites: list[Site]) -> Iterator[str]:
    """What happens outside the steps that were optimised."""
    network = problem.network
    floor = np.minimum(problem.limits.required_head.min(axis=0), network.epanet_lowest)
    dip = np.minimum(floor, run.epanet_head.min(axis=0)) - run.epanet_lowest
    if dip.max() > PRESSURE_TOLERANCE:
        yield (
            f"between the steps, junction {network.node_ids[dip.argmax()]} falls "
            f"{dip.max():.2f} m under its limit; a shorter --step would follow the demands"
        )
    drop = network.source_head[-1] - run.source_head[-1]
    if drop.max() > 0.1:
        tank = network.node_ids[network.n_junctions + drop.argmax()]
        yield f"tank {tank} ends the window {drop.max():.2f} m lower than it does without valves"
    if network.times[0] or network.duration > network.times[-1] + network.step:
        gaps = Schedule.of(network).has_gaps(network.duration)
        after = outside_the_window(sites) if gaps else "the schedule repeats daily"
        yield f"the model runs beyond the window, where {after} and nothing is checked"
