"""The valve placement problem, before any choice of equations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Floats, Mask
from ..common.errors import InputError
from ..hydraulics.circuit import Layout, lay_out
from ..hydraulics.headloss import Law, exact_law, quadratic_law
from ..hydraulics.simulate import State, simulate
from ..networks.network import Network
from .limits import Limits, set_limits
from .options import ProblemOptions
from .placement import choices

MATCH = 0.05
"""Metres: how closely the exact law should reproduce EPANET."""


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
        frozen = self.network.frozen if self.options.frozen else ()
        return (*self.network.warnings, *frozen, *notes, *self._mismatch())

    def _mismatch(self) -> Iterator[str]:
        """Under the exact law our heads should be EPANET's. Say why, if they are not."""
        network = self.network
        error = np.abs(self.baseline.head - network.epanet_head).max(axis=0)
        if self.law.name == "exact" and error.max() > MATCH:
            residual = np.abs(
                network.drop(network.epanet_head) - self.law.loss(network.epanet_flow)
            )
            residual[:, network.devices.links] = 0
            cause = "EPANET lets closed links leak a little, which a steep pump or valve magnifies"
            if residual.max() > MATCH:
                cause = (
                    f"EPANET's own answer is {residual.max():.2f} m out of balance on link "
                    f"{network.link_ids[residual.max(axis=0).argmax()]}; "
                    "try a smaller ACCURACY and more TRIALS in [OPTIONS]"
                )
            yield (
                f"without valves our heads differ from EPANET's by up to {error.max():.2f} m, "
                f"at junction {network.node_ids[error.argmax()]}: {cause}"
            )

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
    weights[list(network.unsupplied)] = 0
    if not weights.any():
        raise InputError(f"{network.source.name}: no pipe reaches a junction, so AZP is undefined")
    limits = set_limits(network, options, law, baseline, baseline)
    allowed, fixed = choices(network, options, baseline.flow)
    return Problem(
        network, options, law, layout, baseline, limits, weights / weights.sum(), allowed, fixed
    )


def refreeze(problem: Problem, network: Network) -> Problem:
    """The exact-law `problem`, with tanks, demands and devices as another simulation ran them."""
    law, state = exact_law(network), State(network.epanet_head, network.epanet_flow)
    limits = set_limits(network, problem.options, law, problem.baseline, state)
    return replace(
        problem,
        network=network,
        law=law,
        layout=lay_out(network, law),
        baseline=state,
        limits=limits,
    )
