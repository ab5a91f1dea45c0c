"""The smooth problems on which solvers are measured one solve at a time.

Each is fixed by the network and its settings alone. No solver has a part in making one, so every
solver gets the same problem and the same start.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Mask, digest
from ..common.settings import Setting
from ..hydraulics.circuit import lay_out
from ..hydraulics.simulate import simulate
from ..problem.placement import DIRECTION, choices
from ..problem.problem import Problem, Solution
from ..problem.stored_designs import FROM_A_DESIGN, stored_losses
from ..spec.complementarity import NONE, SUM_BOUND, SUM_PENALTY
from ..spec.formulation import FORMULATIONS
from ..spec.spec import ProblemSpec
from .scales import first_parameter

SUBPROBLEMS = {
    "penalty": "the first round of the penalty method",
    "relaxation": "the first round of the relaxation method",
    "late": "a last round of the relaxation method, which is nearly degenerate",
    "settings": "the best settings for a good placement, which is fixed",
}
SUBPROBLEM = Setting(str, choices=(*SUBPROBLEMS,))
LATE_BOUND = 0.01
"""The t of `late`. A schedule on pairs ends when no product is larger than about this."""
_LATE_SHARE = 0.9
"""`late` starts with this share of the design's losses, so that its start is no answer."""
_DECIMALS = 6
"""A start is rounded to these, which hides the last bits of the hydraulic solver."""


class PlacedLosses(NamedTuple):
    """A placement, and the head that it takes out at each step."""

    placement: Mask
    losses: Floats
    """Metres, as steps × links, along each link."""

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "PlacedLosses":
        placement = solution.placement > 0.5
        surplus = problem.network.drop(solution.head) - problem.law.loss(solution.flow)
        return cls(placement, surplus * placement.any(axis=0))

    def state(self, problem: Problem, share: float) -> Solution:
        """Compute the heads and flows when each valve loses `share` of its own loss."""
        law = replace(problem.law, offset=problem.law.offset + share * self.losses)
        state = simulate(problem.network, lay_out(problem.network, law), problem.baseline)
        return Solution(state.head, state.flow, self.placement.astype(float))


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A smooth problem, the value of its one parameter, and the point to start from."""

    spec: ProblemSpec
    parameter: float
    start: Floats

    @property
    def checksum(self) -> str:
        return digest(self.spec.content_hash, self.parameter, self.start)[:16]


def stored_design(problem: Problem) -> PlacedLosses | None:
    """Return the design that an instance's subproblems are made from; None for other problems."""
    network = problem.network
    if (stored := stored_losses(network.inp, problem.options)) is None:
        return None
    placement, losses = np.zeros_like(problem.allowed), np.zeros(problem.baseline.flow.shape)
    for valve, own in stored.items():
        options = problem.options.model_copy(update={"fix": (valve,)})
        (side,), (link,) = np.nonzero(choices(network, options, problem.baseline.flow)[1])
        placement[side, link], losses[:, link] = True, DIRECTION[side] * np.array(own)
    return PlacedLosses(placement, losses)


def build_subproblem(
    problem: Problem,
    name: str,
    design: PlacedLosses | None,
    settings: dict[str, object] | None = None,
) -> Subproblem:
    """Make one of `SUBPROBLEMS`. Those in `FROM_A_DESIGN` need a `design`.

    `settings` may name a formulation, and that formulation's own settings.
    """
    settings = settings or {}
    start, treatment = problem.without_valves(), SUM_PENALTY if name == "penalty" else SUM_BOUND
    if name in FROM_A_DESIGN:
        assert design is not None
        start = design.state(problem, _LATE_SHARE if name == "late" else 0)
        if name == "settings":
            treatment = NONE
            problem = replace(problem, allowed=design.placement, fixed=design.placement)
    formulation = FORMULATIONS[str(settings.get("formulation", "paired"))]
    model = formulation.model(problem, True, settings)
    spec = treatment.apply(model.spec)
    first = float(f"{first_parameter(problem, treatment, formulation.pairs, 1):.3g}")
    x = np.clip(model.encode(start).round(_DECIMALS) + 0.0, spec.lower, spec.upper)
    return Subproblem(spec, {"late": LATE_BOUND, "settings": 0.0}.get(name, first), x)
