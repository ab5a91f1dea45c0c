"""Judge a solution from the network's data alone. No spec and no solver has a say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Floats
from ..networks.network import Network
from .placement import DIRECTION
from .problem import Problem, Solution

HEAD_TOLERANCE = 1e-3
"""m"""
FLOW_TOLERANCE = 1e-6
"""m³/s"""
BINARY_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Check:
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
    azp: float
    checks: tuple[Check, ...]
    backwards: tuple[str, ...]
    """Links whose valve lets water run the wrong way. `split` allows it; a real PRV does not."""

    @property
    def failures(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if not check.passed)

    @property
    def verified(self) -> bool:
        return not self.failures


def verify(problem: Problem, solution: Solution) -> Verdict:
    network, limits = problem.network, problem.limits
    head, flow, z = solution.head, solution.flow, solution.placement
    placed = z > 0.5
    direction = DIRECTION @ placed
    backwards = direction * flow < -FLOW_TOLERANCE

    # The head lost beyond a link's own law is zero, but for a valve that works with the flow.
    surplus = network.drop(head) - problem.law.loss(flow)
    energy = np.where((direction != 0) & ~backwards, -direction * surplus, np.abs(surplus))
    held = network.held
    energy[:, held] = _outside(surplus[:, held], limits.surplus_min, limits.surplus_max)
    inflow = (network.incidence.T @ flow.T).T[:, : network.n_junctions]
    misplaced = (placed & ~problem.allowed) | (problem.fixed & ~placed)

    def worst(name: str, residual: Floats, tolerance: float, noun: str) -> Check:
        ids = network.node_ids if noun == "junction" else network.link_ids
        return _worst(name, residual, tolerance, noun, ids, network)

    checks = (
        worst("mass balance", np.abs(inflow - network.demand), FLOW_TOLERANCE, "junction"),
        worst("energy balance", energy, HEAD_TOLERANCE, "link"),
        worst("minimum pressure", limits.head_min - head, HEAD_TOLERANCE, "junction"),
        worst("maximum pressure", head - limits.head_max, HEAD_TOLERANCE, "junction"),
        worst(
            "flow limit", _outside(flow, limits.flow_min, limits.flow_max), FLOW_TOLERANCE, "link"
        ),
        worst("integrality", np.abs(z - placed).max(axis=0), BINARY_TOLERANCE, "link"),
        worst("one valve a pipe", placed.sum(axis=0) - 1.0, 0, "link"),
        worst("candidates", misplaced.sum(axis=0) * 1.0, 0, "link"),
        Check("valve count", float(max(placed.sum() - problem.valves, 0)), 0, ""),
    )
    against = tuple(network.link_ids[link] for link in np.flatnonzero(backwards.any(axis=0)))
    return Verdict(problem.azp(head), checks, against)


def _outside(values: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - values, values - upper)


def _worst(
    name: str, residual: Floats, tolerance: float, noun: str, ids: Sequence[str], network: Network
) -> Check:
    # argmax finds a NaN first, and a NaN fails its check.
    place = np.unravel_index(np.argmax(residual), residual.shape)
    where = f"at {noun} {ids[int(place[-1])]}" + (
        f", {network.when(network.times[place[0]])}" if len(place) > 1 else ""
    )
    return Check(name, float(np.maximum(residual[place], 0)), tolerance, where)
