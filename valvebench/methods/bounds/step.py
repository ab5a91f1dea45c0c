"""One time step's problem, as plain arrays that can travel to another machine."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from ...common.arrays import Floats, Ints, Mask, digest
from ...common.errors import Unsupported
from ...hydraulics.curves import SignedPower
from ...problem.placement import open_pipes
from ...problem.problem import Problem, Solution, why_no_bound

_ROUNDING = 1e-4
"""Metres by which the hydraulic solver's points may stand over a highest head."""


@dataclass(frozen=True, eq=False)
class KnownPoint:
    """A state of one step that meets its equations, in the step's own units."""

    head: Floats
    flow: Floats
    placement: Mask

    @classmethod
    def of(cls, problem: Problem, solution: Solution, index: int) -> "KnownPoint":
        head = np.r_[solution.head[index], problem.network.source_head[index]]
        return cls(head, solution.flow[index] / problem.limits.flow_scale, solution.placement > 0.5)


@dataclass(frozen=True, eq=False)
class Step:
    """Flows are shares of `scale`. A link loses (quadratic·|q| + linear)·q + offset, and also
    resistance·q·(q² + smoothing²)^((exponent − 1)/2)."""

    tail: Ints
    tip: Ints
    plain: Mask
    """The pipes that are always open, which alone can take a valve."""
    scale: Floats
    flow_min: Floats
    flow_max: Floats
    quadratic: Floats
    linear: Floats
    offset: Floats
    resistance: Floats
    smoothing: Floats
    exponent: float
    surplus_min: Floats
    surplus_max: Floats
    head_min: Floats
    head_max: Floats
    """Of all the nodes."""
    demand: Floats
    weights: Floats
    datum: float
    """The weighted head less this is the AZP."""
    valves: int
    base_head: Floats
    base_flow: Floats
    """Without valves."""

    @property
    def without_valves(self) -> KnownPoint:
        return KnownPoint(self.base_head, self.base_flow, np.zeros((2, len(self.tail)), bool))

    @cached_property
    def unit(self) -> float:
        """Return the flow that counts as 1 where the flows of different links are added up."""
        return float(np.median(self.scale))

    def azp(self, head: Floats) -> float:
        return float(self.weights @ head[: len(self.weights)] - self.datum)

    def friction(self, link: int, flow: float) -> float:
        """Return the head that a link loses at this flow, without its offset."""
        curve = (flow**2 + self.smoothing[link] ** 2) ** ((self.exponent - 1) / 2)
        slope = self.quadratic[link] * abs(flow) + self.linear[link] + self.resistance[link] * curve
        return float(slope * flow)

    def surplus(self, point: KnownPoint, link: int) -> float:
        drop = point.head[self.tail[link]] - point.head[self.tip[link]]
        return float(drop - self.friction(link, point.flow[link]) - self.offset[link])

    def admitting(self, point: KnownPoint) -> "Step":
        """Return this step with the user's limits eased so that a known point meets them.

        The ceiling on heads is ours and not the user's, so it stays, to be tested by that point.
        """
        surplus = np.array([self.surplus(point, link) for link in range(len(self.tail))])
        held = self.surplus_min < self.surplus_max
        return replace(
            self,
            head_min=np.minimum(self.head_min, point.head),
            head_max=np.clip(point.head, self.head_max, self.head_max + _ROUNDING),
            flow_min=np.minimum(self.flow_min, point.flow),
            flow_max=np.maximum(self.flow_max, point.flow),
            surplus_min=np.where(held, np.minimum(self.surplus_min, surplus), self.surplus_min),
            surplus_max=np.where(held, np.maximum(self.surplus_max, surplus), self.surplus_max),
        )


def check_covered(problem: Problem) -> None:
    if problem.law.curve is not None and not isinstance(problem.law.curve, SignedPower):
        raise Unsupported(
            f"{problem.network.inp.name}: prove has no relaxation of the exact Darcy-Weisbach "
            "law, whose friction factor is not convex; use --headloss quadratic"
        )
    if why := why_no_bound(problem):
        raise Unsupported(f"{problem.network.inp.name}: prove has no valid model: {why}")


def distinct_steps(problem: Problem) -> tuple[list[Step], Ints, Floats]:
    """Group equal steps. Return one of each, its first index, and its share of all the steps."""
    found: dict[str, tuple[Step, list[int]]] = {}
    for index in range(problem.network.n_steps):
        step = _step(problem, index)
        # The state without valves follows from the rest, but for its last digits.
        found.setdefault(digest(*astuple(step)[:-2]), (step, []))[1].append(index)
    steps, indices = zip(*found.values(), strict=True)
    shares = np.array([len(each) for each in indices]) / problem.network.n_steps
    return list(steps), np.array([each[0] for each in indices]), shares


def _step(problem: Problem, index: int) -> Step:
    network, limits, law, scale = (
        problem.network,
        problem.limits,
        problem.law,
        problem.limits.flow_scale,
    )
    exponent = law.curve.exponent if isinstance(law.curve, SignedPower) else 2.0
    base = KnownPoint.of(problem, problem.without_valves(), index)
    surplus = np.zeros((2, network.n_links))
    surplus[:, network.held] = limits.surplus_min[index], limits.surplus_max[index]
    return Step(
        tail=network.tail,
        tip=network.tip,
        plain=open_pipes(network),
        scale=scale,
        flow_min=limits.flow_min[index] / scale,
        flow_max=limits.flow_max[index] / scale,
        quadratic=law.quadratic[index] * scale**2,
        linear=law.linear[index] * scale,
        offset=law.offset[index],
        resistance=law.resistance * scale**exponent,
        smoothing=law.shape[0] / scale if law.shape else np.zeros(network.n_links),
        exponent=exponent,
        surplus_min=surplus[0],
        surplus_max=surplus[1],
        head_min=np.r_[limits.head_min[index], network.source_head[index]],
        head_max=np.r_[limits.head_max[index], network.source_head[index]],
        demand=network.demand[index],
        weights=problem.weights,
        datum=float(problem.weights @ network.elevation[: network.n_junctions]),
        valves=problem.valves,
        base_head=base.head,
        base_flow=base.flow,
    )
