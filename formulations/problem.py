"""The valve placement problem, before any choice of equations."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Floats, Mask
from ..common.errors import InputError
from ..networks.network import Network
from .headloss import Law, exact_law, quadratic_law
from .hydraulics.circuit import Layout, lay_out
from .hydraulics.simulate import State, simulate
from .limits import Limits, set_limits
from .options import ProblemOptions
from .placement import choices


@dataclass(frozen=True, eq=False)
class Solution(State):
    placement: Floats
    """The paper's z, as 2 × links. Fractional until a method has finished."""


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    options: ProblemOptions
    law: Law
    layout: Layout
    baseline: State
    """The network without valves, under `law`."""
    limits: Limits
    weights: Floats
    """The paper's w/W: each junction's share of the pipe length."""
    allowed: Mask
    fixed: Mask

    @property
    def valves(self) -> int:
        return self.options.valves

    @property
    def warnings(self) -> tuple[str, ...]:
        action = "strict limits are kept" if self.options.strict_limits else "limit eased there"
        notes = (f"without valves, {breach}: {action}" for breach in self.limits.breaches)
        return (*self.network.warnings, *notes)

    def pressure(self, head: Floats) -> Floats:
        return head - self.network.elevation[: self.network.n_junctions]

    def azp(self, head: Floats) -> float:
        """Average zone pressure: (1a), divided by the number of steps."""
        return float((self.pressure(head) @ self.weights).mean())

    def without_valves(self) -> Solution:
        return Solution(self.baseline.head, self.baseline.flow, np.zeros(self.allowed.shape))


def build_problem(network: Network, options: ProblemOptions) -> Problem:
    if options.headloss == "exact":
        law = exact_law(network)
    else:
        fit_to = network.area * options.max_velocity
        if not options.strict_limits:
            fit_to = np.maximum(fit_to, np.abs(network.epanet_flow).max(axis=0))
        law = quadratic_law(network, fit_to)
    layout = lay_out(network, law)
    baseline = simulate(network, layout)
    weights = (abs(network.incidence).T @ network.length)[: network.n_junctions]
    if not weights.any():
        raise InputError(f"{network.source.name}: no pipe reaches a junction, so AZP is undefined")
    limits = set_limits(network, options, law, baseline)
    allowed, fixed = choices(network, options, baseline.flow)
    return Problem(
        network, options, law, layout, baseline, limits, weights / weights.sum(), allowed, fixed
    )
