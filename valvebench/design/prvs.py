"""From a frozen solution to PRVs, and from PRVs to what a result says of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..methods.result import Valve
from ..networks.checks import cut_off
from ..networks.export import Prv, Site
from ..networks.network import Network
from ..problem.control import highest
from ..problem.problem import Problem, Solution, build_problem
from ..problem.verify import FLOW_TOLERANCE


def under_exact_law(problem: Problem) -> Problem:
    if problem.law.name == "exact":
        return problem
    return build_problem(
        problem.as_read or problem.network, problem.options.model_copy(update={"headloss": "exact"})
    )


def prvs_of(problem: Problem, solution: Solution) -> Iterator[Prv]:
    network = problem.network
    head, friction = network.with_sources(solution.head), problem.law.loss(solution.flow)
    # A PRV on the verge of closing makes EPANET cycle between states, so such a valve is closed
    # outright, unless it alone holds up the pressure behind it.
    shut = (np.abs(solution.flow) < FLOW_TOLERANCE) & (solution.placement > 0.5).any(axis=0)
    for step in np.flatnonzero(shut.any(axis=1)).tolist():
        dry = cut_off(network, step, shut[step])
        shut[step] &= ~(dry[network.tail] | dry[network.tip])
    for link, side in np.argwhere(solution.placement.T > 0.5).tolist():
        if setpoint := solution.setpoints.get(link):
            always = highest(~shut[:, link], setpoint.groups) == 0
            yield Prv(link, not side, setpoint.head, setpoint.head, always, setpoint.groups)
            continue
        end = head[:, (network.tail if side else network.tip)[link]]
        yield Prv(link, not side, end, end + (1 - 2 * side) * friction[:, link], shut[:, link])


def as_exported(
    network: Network, valves: Sequence[Prv], sites: Sequence[Site]
) -> tuple[Valve, ...]:
    """In the order of their links, with the file's settings in metres."""
    return tuple(
        Valve(
            network.link_ids[site.link],
            network.node_ids[site.start],
            network.node_ids[site.end],
            tuple((site.head - site.elevation).tolist()),
            tuple(valve.shut.tolist()),
        )
        for valve, site in sorted(zip(valves, sites, strict=True), key=lambda pair: pair[1].link)
    )
