"""The valve placement problem, before any choice of equations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import starmap

import numpy as np

from ..common.arrays import Floats, Ints, Mask
from ..common.errors import InputError, count
from ..common.sentences import metres
from ..hydraulics.circuit import Layout, anchors, lay_out
from ..hydraulics.headloss import Law, exact_law, quadratic_law
from ..hydraulics.simulate import State, simulate
from ..networks.network import Mode, Network
from .adjust import adjustable, released
from .ceiling import why_no_ceiling
from .control.kind import Setpoint
from .limits import Limits, set_limits
from .options import ProblemOptions
from .placement import choices
from .requirements import Requirements

MATCH = 0.05
"""Metres: how closely the exact law should reproduce EPANET."""
_ROUNDING = 1e-6
"""m³/s: the most by which EPANET's flows may fail to add up."""


@dataclass(frozen=True, eq=False)
class Solution(State):
    """Heads and flows at every step, with the valves that give them."""

    placement: Floats
    """The paper's z, as 2 × links. Fractional until a method has finished."""
    setpoints: Mapping[int, Setpoint] = field(default_factory=dict)
    """By link, unless control is hourly."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Place up to `valves` valves, and set each at every step, so that AZP is least.

    At every step the heads and flows must balance under `law` and stay within `limits`. A valve
    may only lose head, in its own direction. This is the frozen problem of docs/problem.md.
    """

    network: Network
    options: ProblemOptions
    """As the user gave them."""
    law: Law
    """How much head each link loses at a given flow."""
    layout: Layout
    """The network as the hydraulic solver numbers it."""
    baseline: State
    """The network without valves, under `law`."""
    limits: Limits
    weights: Floats
    """The paper's w/W: each junction's share of the pipe length."""
    allowed: Mask
    """Where a valve may go, as 2 × links: row 0 points along a link, and row 1 against it."""
    fixed: Mask
    """Where a valve must go, in the same form. These count towards `valves`."""
    adjusted: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The existing PRVs to reset. They are among `fixed`, and `network` has them wide open."""
    as_read: Network | None = None
    """If there are any: the network with them as they are."""

    def __repr__(self) -> str:
        network = self.network
        sizes = (self.valves, "valve"), (network.n_links, "link"), (network.n_steps, "step")
        return f"<Problem on {network.inp.name}: {', '.join(starmap(count, sizes))}>"

    @property
    def valves(self) -> int:
        """With the adjusted ones."""
        return self.options.valves + len(self.adjusted)

    def new_among(self, valves: int) -> int:
        """How many of a design's valves must be bought: all but the adjusted ones."""
        return int(valves) - len(self.adjusted)

    @cached_property
    def usual_groups(self) -> Ints:
        """The steps that share a setting, for a valve that has no timer of its own."""
        return self.options.control_kind.usual_groups(self.network)

    @property
    def warnings(self) -> tuple[str, ...]:
        frozen = self.network.frozen if self.options.frozen else ()
        notes = self.limit_warnings(self.limits.violations)
        return (*self.network.warnings, *frozen, *notes, *self._mismatch())

    def limit_warnings(self, broken: tuple[str, ...]) -> list[str]:
        action = "strict limits are kept" if self.options.strict_limits else "limit eased there"
        return ["without valves, " + each + f": {action}" for each in broken]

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
                    "EPANET's own answer is "
                    + metres(residual.max(), 2)
                    + " out of balance on link "
                    f"{network.link_ids[residual.max(axis=0).argmax()]}; "
                    "try a smaller ACCURACY and more TRIALS in [OPTIONS]"
                )
            yield (
                "without valves our heads differ from EPANET's by up to "
                + metres(error.max(), 2)
                + f", at junction {network.node_ids[error.argmax()]}: "
                + cause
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
        fit_to = Requirements(network, options).flow_at_top_speed
        if not options.strict_limits:
            fit_to = np.maximum(fit_to, np.abs(network.epanet_flow).max(axis=0))
        law = quadratic_law(network, fit_to)
    layout = lay_out(network, law)
    baseline = simulate(network, layout)
    network = _balanced(network, baseline)
    weights = (abs(network.incidence).T @ network.length)[: network.n_junctions]
    weights[list(network.unsupplied)] = 0
    if not weights.any():
        raise InputError(f"{network.inp.name}: no pipe reaches a junction, so AZP is undefined")
    allowed, fixed = choices(network, options, baseline.flow)
    adjusted, as_read = adjustable(network, options.adjust), None
    if len(adjusted):
        as_read, network, allowed = network, released(network, adjusted), allowed.copy()
        allowed[0, adjusted] = fixed[0, adjusted] = True
        layout = lay_out(network, law)
    limits, weights = set_limits(network, options, law, baseline, baseline), weights / weights.sum()
    return Problem(
        network, options, law, layout, baseline, limits, weights, allowed, fixed, adjusted, as_read
    )


def _balanced(network: Network, baseline: State) -> Network:
    """A zone that only a flow control valve feeds must use just that flow, or no point is feasible.

    EPANET's demands there are off by its rounding, which one junction of the zone takes up.
    """
    if not (anchored := anchors(network)).any():
        return network
    inflow = (network.incidence.T @ baseline.flow.T).T[:, : network.n_junctions]
    rounding = anchored & (np.abs(inflow - network.demand) < _ROUNDING) & (np.abs(inflow) > 1e-12)
    return replace(network, demand=np.where(rounding, inflow, network.demand))


def refreeze(problem: Problem, network: Network) -> Problem:
    """The exact-law `problem`, with tanks, demands and devices as another simulation ran them."""
    network = released(network, problem.adjusted)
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


def why_no_bound(problem: Problem) -> str:
    """Why a lower bound on this problem would not hold for the network; empty if it would."""
    network, devices = problem.network, problem.network.devices
    active = devices.links[np.isin(devices.mode, (Mode.HOLDS_FLOW, Mode.HOLDS_INLET)).any(axis=0)]
    if anchors(network).sum() > anchors(released(network, active)).sum():
        return "a zone is fed only through an active FCV or PSV, so nothing determines its heads"
    return why_no_ceiling(problem.law)
