"""The variables and equations that the formulations share.

Flow variables are flows over `Limits.flow_scale`, so that they lie within ±1 on every pipe.
"""

from typing import Any

import numpy as np

from valvebench.common.arrays import Floats, Ints
from valvebench.epanet.window import clock
from valvebench.hydraulics.curves import SignedSquare
from valvebench.problem.problem import Problem, Solution
from valvebench.spec.spec import OBJECTIVE, Labels, SpecBuilder, StepLabels


class Equations(SpecBuilder):
    """Starts with the pressures (1g), the objective (1a), and mass balances (1b) with no flows."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem, self.network, self.scale = problem, problem.network, problem.limits.flow_scale
        lower, upper = map(problem.pressure, (problem.limits.head_min, problem.limits.head_max))
        self._steps = StepLabels(clock(time) for time in self.network.times)
        by_junction = self._steps, self.network.node_ids[: self.network.n_junctions]
        self.pressure = self.variables("pressure", lower, upper, labels=by_junction)
        self.add(OBJECTIVE, problem.weights, self.pressure)
        self._mass_unit = float(np.median(self.scale))
        demand = self.network.demand / self._mass_unit
        self._mass = self.constraints("mass", demand.shape, demand, demand, by_junction)

    def by_link(self, links: Ints) -> Labels:
        """Return the labels of a block that has a row for each step and a column for each link."""
        return self._steps, [self.network.link_ids[link] for link in links]

    def flows(self, name: str, links: Ints, lower: Any, upper: Any, direction: float = 1) -> Ints:
        """Add flow variables, between bounds in m³/s, and enter each in its ends' balances."""
        scale = self.scale[links]
        flow = self.variables(name, lower / scale, upper / scale, labels=self.by_link(links))
        for ends, sign in ((self.network.tip[links], 1), (self.network.tail[links], -1)):
            inside = ends < self.network.n_junctions
            coefficient = direction * sign * scale[inside] / self._mass_unit
            self.add(self._mass[:, ends[inside]], coefficient, flow[:, inside])
        return flow

    def add_drop(self, rows: Ints, links: Ints, direction: float, *factors: Ints) -> None:
        """Add the head drop along `direction`, times the variables in `factors`."""
        network = self.network
        known = network.with_sources(-self.problem.pressure(np.zeros(network.demand.shape)))
        tail, tip = network.tail[links], network.tip[links]
        self.add(rows, direction * (known[:, tail] - known[:, tip]), *factors)
        for ends, sign in ((tail, 1), (tip, -1)):
            inside = ends < network.n_junctions
            columns = (self.pressure[:, ends[inside]], *(each[:, inside] for each in factors))
            self.add(rows[:, inside], direction * sign, *columns)

    def signed_links(self, links: Ints) -> tuple[Ints, Ints]:
        """Add a flow of either sign for each link, and its row: drop − loss(flow) = 0."""
        law, limits, scale = self.problem.law, self.problem.limits, self.scale[links]
        flow = self.flows("flow", links, limits.flow_min[:, links], limits.flow_max[:, links])
        lower, upper = np.zeros((2, *flow.shape))
        held = np.searchsorted(links, self.network.held)
        lower[:, held], upper[:, held] = limits.surplus_min, limits.surplus_max
        rows = self.constraints("energy", flow.shape, lower, upper, self.by_link(links))
        self.add_drop(rows, links, 1)
        self.add(rows, -law.offset[:, links])
        self.add(rows, -law.linear[:, links] * scale, flow)
        self.add_curve(rows, -law.quadratic[:, links] * scale**2, flow, SignedSquare())
        if law.curve is not None:
            factor, shape = law.curve.rescaled(scale, [each[links] for each in law.shape])
            self.add_curve(rows, -law.resistance[links] * factor, flow, law.curve, shape)
        return flow, rows

    def binaries(self, links: Ints, at_most: bool) -> Ints:
        """Add a z for both directions of each link, with at most one a pipe and n in all.

        These are the paper's (1i), (1e) and (1f).
        """
        problem = self.problem
        fixed, allowed = problem.fixed[:, links], problem.allowed[:, links]
        _, ids = self.by_link(links)
        z = self.variables("valve", fixed, allowed, True, (("forward", "backward"), ids))
        self.add(self.constraints("one_per_pipe", links.shape, upper=1, labels=[ids]), 1, z)
        if (fixed != allowed).any():
            lower = -np.inf if at_most else problem.valves
            self.add(self.constraints("valve_count", (1,), lower, problem.valves), 1, z.ravel())
        return z

    def big_m(self, links: Ints) -> Floats:
        """Return the most that each valve can lose, as 2 directions × steps × links.

        A valve loses no more than the drop along its pipe, and both heads are within their bounds.
        """
        network, limits = self.network, self.problem.limits
        high, low = network.with_sources(limits.head_max), network.with_sources(limits.head_min)
        tail, tip = network.tail[links], network.tip[links]
        return np.maximum([high[:, tail] - low[:, tip], high[:, tip] - low[:, tail]], 0)

    def vector(self, solution: Solution, z: Ints, links: Ints) -> Floats:
        """Return the variables of a solution, with only its pressures and placement filled in."""
        x = np.zeros(self.spec.n_variables)
        x[self.pressure] = self.problem.pressure(solution.head)
        x[z] = solution.placement[:, links]
        return x

    def solution(self, x: Floats, scaled_flow: Floats, z: Ints, links: Ints) -> Solution:
        placement = np.zeros(self.problem.allowed.shape)
        placement[:, links] = x[z]
        head = x[self.pressure] + self.network.elevation[: self.network.n_junctions]
        return Solution(head, scaled_flow * self.scale, placement)
