"""One step's problem as a model of SCIP's.

It holds every point of `signed` with at most n valves. Each pipe has a binary for its direction
and two flows that are not negative, which SCIP relaxes far better than q·|q|.
"""

from typing import Any

from ...common.arrays import Mask
from ...spec.scip_checks import Row
from .power import Balance
from .step import KnownPoint, Step

# Exact equalities pin the flows and heads of a branch to single values, and SCIP's rounding errors
# then cut them off. With a little play in each, a true point lies well inside the model.
HEAD_PLAY = 1e-5
"""Metres, in each link's head loss."""
FLOW_PLAY = 1e-6
"""Of a typical pipe's flow limit, in each junction's balance."""


class StepModel:
    """`scip` is the model. `values` has what each of its variables is at a known point."""

    def __init__(
        self, step: Step, allowed: Mask, fixed: Mask, balance: bool, known: KnownPoint
    ) -> None:
        from pyscipopt import Model

        self._step, self._allowed, self._fixed, self._known = step, allowed, fixed, known
        self.scip = Model()
        self.scip.hideOutput()
        self.values: list[tuple[Any, float]] = []
        self.valves: dict[tuple[int, int], tuple[Any, Any]] = {}
        """Each allowed valve's binary and loss."""
        self.laws: list[Row] = []
        """The head losses. A point that meets these and the linear constraints is a real one."""
        self._balance = Balance(self.scip, step, self.values) if balance else None
        self._drop = known.head[step.tail] - known.head[step.tip]
        self._build()

    def _variable(self, value: float, low: float = 0, high: float = 1, kind: str = "C") -> Any:
        largest = self.scip.infinity()
        bounds = {"lb": max(float(low), -largest), "ub": min(float(high), largest)}
        self.values.append((variable := self.scip.addVar(vtype=kind, **bounds), float(value)))
        return variable

    def _require(self, expression: Any, low: float, high: float) -> None:
        from pyscipopt import ExprCons

        self.scip.addCons(ExprCons(expression, low, high))
        self.laws.append((expression, low, high))

    def _build(self) -> None:
        from pyscipopt import ExprCons, quicksum

        model, step, known, junctions = self.scip, self._step, self._known, len(self._step.demand)
        # From the pressure limits up to the ceiling, which problem/ceiling.py derives.
        head = [
            self._variable(value, low, high) if node < junctions else float(low)
            for node, (value, low, high) in enumerate(
                zip(known.head, step.head_min, step.head_max, strict=True)
            )
        ]
        inflows: list[list[Any]] = [[] for _ in head]
        feeds: list[list[Any]] = [[] for _ in head]
        for link, (a, b) in enumerate(zip(step.tail.tolist(), step.tip.tolist(), strict=True)):
            if step.plain[link]:
                flow, loss, ways = self._pipe(link)
            else:
                (flow, loss), ways = self._device(link), (1, 1)
                if self._balance:
                    power = known.flow[link] * self._drop[link]
                    self._balance.add_product(link, flow, head[a] - head[b], power, signed=True)
            self._require(head[a] - head[b] - loss, -HEAD_PLAY, HEAD_PLAY)
            for node, sign, way in zip((a, b), (-1, 1), ways, strict=True):
                inflows[node].append(sign * float(step.scale[link]) / step.unit * flow)
                feeds[node].append(way)
        for node, demand in enumerate(step.demand.tolist()):
            surplus = quicksum(inflows[node]) - demand / step.unit
            model.addCons(ExprCons(surplus, -FLOW_PLAY, FLOW_PLAY))
            if demand > 0:
                model.addCons(quicksum(feeds[node]) >= 1)
        if self._balance:
            self._balance.close(head, [sum(each) for each in inflows[junctions:]])
        if self.valves:
            model.addCons(quicksum(z for z, _ in self.valves.values()) <= step.valves)
        weighted = zip(step.weights.tolist(), head, strict=False)
        model.setObjective(quicksum(weight * each for weight, each in weighted) - step.datum)

    def _pipe(self, link: int) -> tuple[Any, Any, tuple[Any, Any]]:
        """Add a pipe. Return its flow, its head loss, and whether it runs in each direction."""
        forward, backward = self._known.placement[:, link]
        runs_along = bool(forward or (self._known.flow[link] > 0 and not backward))
        along = self._variable(runs_along, kind="B")
        ahead, lost = self._one_way(link, 0, along, runs_along)
        back, regained = self._one_way(link, 1, 1 - along, not runs_along)
        return ahead - back, lost - regained, (1 - along, along)

    def _one_way(self, link: int, side: int, used: Any, is_used: bool) -> tuple[Any, Any]:
        """Add a pipe's flow and head loss in one direction, which are zero unless `used` is 1."""
        model, step, sign = self.scip, self._step, 1 - 2 * side
        start, end = (step.tail[link], step.tip[link])[::sign]
        # The big-M: friction and the valve together lose no more than the heads can differ.
        drop = max(float(step.head_max[start] - step.head_min[end]), 0.0)
        least, most = (step.flow_min[link], step.flow_max[link])[::sign]
        least, most = max(sign * float(least), 0.0), max(sign * float(most), 0.0)
        parts = (
            (step.quadratic[link], 2),
            (step.linear[link], 1),
            (step.resistance[link], step.exponent),
        )
        terms = [(float(factor), power) for factor, power in parts if factor > 0]
        # The velocity limit; and no term of the friction can exceed that drop.
        top = min([most, *((drop / factor) ** (1 / power) for factor, power in terms)])

        known_flow = max(sign * self._known.flow[link], 0.0) * is_used
        known_friction = step.friction(link, known_flow)
        flow, friction = self._variable(known_flow, 0, top), self._variable(known_friction, 0, drop)
        model.addCons(flow <= top * used)
        model.addCons(flow >= least)
        # Smoothing adds between 0 and this much to the power law.
        smoothed = float(step.resistance[link] * step.smoothing[link] ** step.exponent)
        excess = friction - sum(factor * flow**power for factor, power in terms)
        self._require(excess, 0, smoothed)
        if self._balance:
            known_power = known_flow, known_friction - smoothed
            self._balance.add_friction(link, terms, top, flow, friction - smoothed, known_power)
        loss = friction
        if self._allowed[side, link]:
            placed = self._known.placement[side, link]
            known_extra = (sign * self._drop[link] - known_friction) * placed
            z = self._variable(placed, self._fixed[side, link], kind="B")
            extra = self._variable(known_extra, 0, drop)
            model.addCons(z <= used)
            model.addCons(extra <= drop * z)
            self.valves[side, link], loss = (z, extra), friction + extra
            if self._balance:
                self._balance.add_product(link, flow, extra, known_flow * known_extra)
                # The balance is tight only once it is known where the valves are.
                model.chgVarBranchPriority(z, 1)
        model.addCons(loss <= drop * used)
        return flow, loss

    def _device(self, link: int) -> tuple[Any, Any]:
        """Add a pump, a valve or a switched pipe, with its own law and any head that it holds."""
        step, known = self._step, self._known
        flow = self._variable(known.flow[link], step.flow_min[link], step.flow_max[link])
        loss = float(step.linear[link]) * flow + float(step.offset[link])
        loss += self._variable(
            step.surplus(known, link), step.surplus_min[link], step.surplus_max[link]
        )
        if step.quadratic[link]:
            loss = loss + float(step.quadratic[link]) * flow * abs(flow)
        if step.resistance[link]:
            square = flow * flow + float(step.smoothing[link]) ** 2
            loss = loss + float(step.resistance[link]) * flow * square ** ((step.exponent - 1) / 2)
        return flow, loss
