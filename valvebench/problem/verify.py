"""Judge a solution from the network's data alone. No spec and no solver has a say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Floats
from ..epanet.window import DAY
from ..networks.network import Kind, Mode, Network
from ..networks.position import positions
from .placement import DIRECTION
from .problem import Problem, Solution

HEAD_TOLERANCE = 1e-3
"""m"""
FLOW_TOLERANCE = 1e-6
"""m³/s"""
BINARY_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Residual:
    """The worst residual of one kind of constraint, and where it is."""

    name: str
    residual: float
    tolerance: float
    where: str

    @property
    def passed(self) -> bool:
        return self.residual <= self.tolerance

    def __str__(self) -> str:
        return f"{self.name} is off by {self.residual:.3g} {self.where}".rstrip()


@dataclass(frozen=True)
class Verdict:
    """What the verifier found: the AZP, and how well each kind of constraint is met."""

    azp: float
    checks: tuple[Residual, ...]
    backwards: tuple[str, ...]
    """Links whose valve lets water run the wrong way. `split` allows it; a real PRV does not."""

    @property
    def failures(self) -> tuple[Residual, ...]:
        return tuple(check for check in self.checks if not check.passed)

    @property
    def verified(self) -> bool:
        return not self.failures


def verify(problem: Problem, solution: Solution) -> Verdict:
    """Check a solution of the frozen problem against the network's own data, and not a spec's.

    Args:
        problem: From `load_problem`.
        solution: Heads, flows and a placement, such as a `Result.solution`.

    Returns:
        A `Verdict`, which is `verified` or else has `failures`. A bad solution raises nothing.

    Example:
        >>> problem = valvebench.load_problem("nytun_v2_t1")
        >>> valvebench.verify(problem, problem.without_valves()).verified
        True
    """
    network, limits = problem.network, problem.limits
    head, flow, z = solution.head, solution.flow, solution.placement
    placed = z > 0.5
    direction = DIRECTION @ placed
    backwards = direction * flow < -FLOW_TOLERANCE

    # The head lost beyond a link's own law is zero, but for a valve that works with the flow.
    surplus = network.drop(head) - problem.law.loss(flow)
    energy = np.where((direction != 0) & ~backwards, -direction * surplus, np.abs(surplus))
    held = network.held
    beyond = _outside(surplus[:, held], limits.surplus_min, limits.surplus_max)
    energy[:, held] = np.where(limits.surplus_min == limits.surplus_max, energy[:, held], beyond)
    inflow = (network.incidence.T @ flow.T).T[:, : network.n_junctions]
    misplaced = (placed & ~problem.allowed) | (problem.fixed & ~placed)

    def worst(name: str, residual: Floats, tolerance: float, noun: str) -> Residual:
        ids = network.node_ids if noun == "junction" else network.link_ids
        return _worst(name, residual, tolerance, noun, ids, network)

    checks: tuple[Residual, ...] = (
        worst("mass balance", np.abs(inflow - network.demand), FLOW_TOLERANCE, "junction"),
        worst("energy balance", energy, HEAD_TOLERANCE, "link"),
        worst("minimum pressure", limits.head_min - head, HEAD_TOLERANCE, "junction"),
        worst("maximum pressure", head - _highest(problem, head), HEAD_TOLERANCE, "junction"),
        worst(
            "flow limit", _outside(flow, limits.flow_min, limits.flow_max), FLOW_TOLERANCE, "link"
        ),
        worst("integrality", np.abs(z - placed).max(axis=0), BINARY_TOLERANCE, "link"),
        worst("one valve a pipe", placed.sum(axis=0) - 1.0, 0, "link"),
        worst("candidates", misplaced.sum(axis=0) * 1.0, 0, "link"),
        Residual("valve count", float(max(placed.sum() - problem.valves, 0)), 0, ""),
    )
    if problem.options.control_kind.shares:
        checks += (worst("control", _off_setpoint(problem, solution), HEAD_TOLERANCE, "link"),)
    against = tuple(network.link_ids[link] for link in np.flatnonzero(backwards.any(axis=0)))
    return Verdict(problem.azp(head), checks, against)


def _highest(problem: Problem, head: Floats) -> Floats:
    """No junction stands above every place where water enters or is lifted, nor trips a device.

    Those places' heads are the solution's own. `Limits.head_max` is derived, and is not trusted.
    """
    network, devices = problem.network, problem.network.devices
    everywhere, kind = network.with_sources(head), network.kind[devices.links]
    running = devices.mode != Mode.CLOSED
    tail, tip = (everywhere[:, ends[devices.links]] for ends in (network.tail, network.tip))
    places = (
        network.source_head,
        problem.baseline.head,
        np.where(network.demand < 0, head, -np.inf),
        np.where(running & (kind == Kind.PUMP), tip, -np.inf),
        np.where(running & (kind == Kind.PBV), np.maximum(tail, tip), -np.inf),
    )
    return np.minimum(np.hstack(places).max(axis=1, keepdims=True), problem.limits.device_head_max)


def _off_setpoint(problem: Problem, solution: Solution) -> Floats:
    """Steps × links: how far each valve is from what a PRV with its kind of control would do."""
    network, off = problem.network, np.zeros(solution.flow.shape)
    head, friction = network.with_sources(solution.head), problem.law.loss(solution.flow)
    by_clock = np.argsort(network.times % DAY, kind="stable")
    for valve in positions(solution.placement):
        link, setpoint = valve.link, solution.setpoints.get(valve.link)
        wanted = setpoint.head if setpoint else np.full(network.n_steps, np.nan)
        switches = np.count_nonzero(wanted[by_clock] != np.roll(wanted[by_clock], 1))
        if not setpoint or switches > problem.options.control_kind.most_switches:
            off[:, link] = np.inf
            continue
        start, end = head[:, valve.ends(network)].T
        loss = start - end - valve.sign * friction[:, link]
        above = (start - loss if setpoint.at_start else end) - wanted
        passing = np.abs(solution.flow[:, link]) > FLOW_TOLERANCE
        off[:, link] = np.maximum(np.minimum(-above, loss), above * passing)
    return off


def _outside(values: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - values, values - upper)


def _worst(
    name: str, residual: Floats, tolerance: float, noun: str, ids: Sequence[str], network: Network
) -> Residual:
    # argmax finds a NaN first, and a NaN fails its check.
    place = np.unravel_index(np.argmax(residual), residual.shape)
    where = f"at {noun} {ids[int(place[-1])]}" + (
        f", {network.when(network.times[place[0]])}" if len(place) > 1 else ""
    )
    return Residual(name, float(np.maximum(residual[place], 0)), tolerance, where)
