"""From a frozen solution to PRVs, and from PRVs to what a result says of them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...common.arrays import Mask
from ...common.errors import named, some
from ...methods.result import Valve
from ...networks.checks import cut_off
from ...networks.network import Network
from ...networks.position import positions
from ...problem.control.kind import highest
from ...problem.problem import Problem, Solution, build_problem
from ...problem.verify import FLOW_TOLERANCE
from ..model.export import Prv, WrittenPrv

AZP_TOLERANCE = 0.05
"""Metres: how closely EPANET must confirm a frozen optimum's AZP, as our heads match its own."""
STANDBY = 0.1
"""Metres under its outlet's pressure at which an idle valve is set. It shuts by itself there, and
opens when it is needed. Much nearer, EPANET would cycle between its states."""


def under_exact_law(problem: Problem) -> Problem:
    if problem.law.name == "exact":
        return problem
    return build_problem(
        problem.as_read or problem.network, problem.options.model_copy(update={"headloss": "exact"})
    )


def prvs_of(problem: Problem, solution: Solution) -> Iterator[Prv]:
    network = problem.network
    head, friction = network.with_sources(solution.head), problem.law.loss(solution.flow)
    # A valve that passes nothing is idle, unless it alone holds up the pressure behind it.
    shut = (np.abs(solution.flow) < FLOW_TOLERANCE) & (solution.placement > 0.5).any(axis=0)
    for step in np.flatnonzero(shut.any(axis=1)).tolist():
        dry = cut_off(network, step, shut[step])
        shut[step] &= ~(dry[network.tail] | dry[network.tip])
    for valve in sorted(positions(solution.placement)):
        link, end = valve.link, head[:, valve.ends(network)[1]]
        if setpoint := solution.setpoints.get(link):
            idle = highest(~shut[:, link], setpoint.groups) == 0
            setting = np.where(idle, -highest(-end, setpoint.groups) - STANDBY, setpoint.head)
            yield Prv(*valve, setting, setting, idle, setpoint.groups)
        else:
            end = end - STANDBY * shut[:, link]
            yield Prv(*valve, end, end + valve.sign * friction[:, link], shut[:, link])


def as_exported(
    network: Network, valves: Sequence[Prv], written: Sequence[WrittenPrv], idle: Mask | None = None
) -> tuple[Valve, ...]:
    """In the order of their links, with the file's settings in metres.

    `idle` is valves × steps, as EPANET ran them. Without it, the valves' own word is taken.
    """
    rows = [valve.shut for valve in valves] if idle is None else list(idle)
    return tuple(
        Valve(
            network.link_ids[prv.link],
            network.node_ids[prv.start],
            network.node_ids[prv.end],
            tuple(prv.settings.tolist()),
            tuple(row.tolist()),
        )
        for row, prv in sorted(zip(rows, written, strict=True), key=lambda pair: pair[1].link)
    )


def idle_warnings(valves: Iterable[Valve]) -> Iterator[str]:
    for valve in valves:
        if all(valve.closed):
            yield (
                f"the valve on {named('link', valve.link)} is idle all day, so a shut boundary "
                "valve there may be all that is needed; unlike a PRV on standby, that would not "
                "open in a fire"
            )


def outside_the_window(written: Sequence[WrittenPrv]) -> str:
    """What the valves do when no step's setting applies."""
    existing = [prv.name for prv in written if prv.existing]
    if not existing:
        return "the valves are open"
    kept = f"PRV {some(existing)} keeps its old setting"
    return kept if len(existing) == len(written) else f"the new valves are open and {kept}"


def options_note(options: Sequence[str]) -> list[str]:
    note = f"added to [OPTIONS], so that EPANET converges: {', '.join(options)}"
    return [note] if options else []
