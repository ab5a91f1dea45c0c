"""Ask SCIP whether one step has any point under a cutoff.

The model holds every point of `signed` with at most n valves. Each pipe has a binary for its
direction and two flows that are not negative, which SCIP relaxes far better than q·|q|.
"""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.arrays import Floats, Mask
from .power import Balance
from .step import Step

MARGIN = 1e-4
"""Metres taken off each bound, for SCIP's tolerance of 1e-6 on each constraint."""
_SETTINGS = {
    # No NLP solver, which is also what makes it safe to run in threads.
    "nlp/disable": True,
    "propagating/obbt/freq": -1,
    "misc/usesymmetry": 0,
    "misc/catchctrlc": False,
    # Gomory's cuts are dense, and slow the linear programs more than they prune.
    "separating/gomory/freq": -1,
    "nodeselection/bfs/stdpriority": 1_000_000,  # the lowest bound first
    "limits/solutions": 1,
}
# With the balance of power, strong branching would otherwise take half of the time.
_WITH_BALANCE = {
    "branching/relpscost/maxreliable": 1,
    "branching/relpscost/sbiterquot": 0.05,
    "branching/relpscost/sbiterofs": 2000,
}


@dataclass(frozen=True, eq=False)
class Question:
    step: Step
    allowed: Mask
    fixed: Mask
    cutoff: float
    seconds: float
    balance: bool = False
    """Whether to add the balance of power, which makes for fewer nodes, but slower ones."""


@dataclass(frozen=True, eq=False)
class Answer:
    bound: float
    """No point has a lower AZP. Infinite if there is no point at all."""
    nodes: int
    timed_out: bool
    solver: str
    azp: float = math.inf
    placement: Mask | None = None
    losses: Floats | None = None
    """Of a point under the cutoff, if one was found: 2 × links, as the placement is."""


def ask(question: Question) -> Answer:
    import pyscipopt as scip

    began, model = time.perf_counter(), scip.Model()
    model.hideOutput()
    valves = _build(scip, model, question)
    model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
    model.setSeparating(scip.SCIP_PARAMSETTING.FAST)
    left = question.seconds - (time.perf_counter() - began)
    model.setParams({**_SETTINGS, "limits/time": min(max(left, 0), 1e9)})
    model.setParams(_WITH_BALANCE if question.balance else {})
    if math.isfinite(cutoff := question.cutoff + MARGIN):
        model.setObjlimit(cutoff)
    version = f"SCIP {model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"
    try:
        model.optimizeNogil()
    except Exception:  # numerical trouble that SCIP cannot resolve proves nothing
        return Answer(-math.inf, 0, True, version)
    status, dual = model.getStatus(), model.getDualbound()
    if status == "infeasible":
        bound = question.cutoff
    else:
        bound = min(dual - MARGIN, question.cutoff) if abs(dual) < 1e15 else -math.inf
    answer = (
        bound,
        model.getNTotalNodes(),
        status not in ("infeasible", "optimal", "sollimit"),
        version,
    )
    if not model.getNSols() or (azp := model.getSolObjVal(model.getBestSol())) > cutoff:
        return Answer(*answer)
    placement, losses = np.zeros(question.allowed.shape, bool), np.zeros(question.allowed.shape)
    for place, (z, loss) in valves.items():
        placement[place], losses[place] = model.getVal(z) > 0.5, model.getVal(loss)
    return Answer(*answer, azp, placement, losses)


def _build(scip: Any, model: Any, question: Question) -> dict[tuple[int, int], tuple[Any, Any]]:
    """Returns each allowed valve's binary and loss."""
    step, junctions = question.step, len(question.step.demand)
    head = [
        model.addVar(lb=low, ub=high) if node < junctions else low
        for node, (low, high) in enumerate(
            zip(step.head_min.tolist(), step.head_max.tolist(), strict=True)
        )
    ]
    inflows: list[list[Any]] = [[] for _ in head]
    feeds: list[list[Any]] = [[] for _ in head]
    valves: dict[tuple[int, int], tuple[Any, Any]] = {}
    balance = Balance(model, step) if question.balance else None
    unit = step.unit
    for link, (a, b) in enumerate(zip(step.tail.tolist(), step.tip.tolist(), strict=True)):
        if step.plain[link]:
            along = model.addVar(vtype="B")
            (ahead, lost), (back, regained) = (
                _one_way(model, question, link, side, used, valves, balance)
                for side, used in enumerate((along, 1 - along))
            )
            flow, loss, ways = ahead - back, lost - regained, (1 - along, along)
        else:
            (flow, loss), ways = _device(model, step, link), (1, 1)
            if balance:
                balance.add_product(link, flow, head[a] - head[b], signed=True)
        model.addCons(head[a] - head[b] - loss == 0)
        for node, sign, way in zip((a, b), (-1, 1), ways, strict=True):
            inflows[node].append(sign * float(step.scale[link]) / unit * flow)
            feeds[node].append(way)
    for node, demand in enumerate(step.demand.tolist()):
        model.addCons(scip.quicksum(inflows[node]) == demand / unit)
        if demand > 0:
            model.addCons(scip.quicksum(feeds[node]) >= 1)
    if balance:
        balance.close(head, [sum(each) for each in inflows[junctions:]])
    if valves:
        model.addCons(scip.quicksum(z for z, _ in valves.values()) <= step.valves)
    weighted = zip(step.weights.tolist(), head, strict=False)
    model.setObjective(scip.quicksum(weight * each for weight, each in weighted) - step.datum)
    return valves


def _one_way(
    model: Any,
    question: Question,
    link: int,
    side: int,
    used: Any,
    valves: dict[tuple[int, int], tuple[Any, Any]],
    balance: Balance | None,
) -> tuple[Any, Any]:
    """A pipe's flow and head loss in one direction, which are zero unless `used` is 1."""
    step = question.step
    start, end = (step.tail[link], step.tip[link])[:: 1 - 2 * side]
    drop = max(float(step.head_max[start] - step.head_min[end]), 0.0)
    least, most = (step.flow_min[link], step.flow_max[link])[:: 1 - 2 * side]
    least, most = max((1 - 2 * side) * float(least), 0.0), max((1 - 2 * side) * float(most), 0.0)
    parts = (
        (step.quadratic[link], 2),
        (step.linear[link], 1),
        (step.resistance[link], step.exponent),
    )
    terms = [(float(factor), power) for factor, power in parts if factor > 0]
    top = min([most, *((drop / factor) ** (1 / power) for factor, power in terms)])

    flow, friction = model.addVar(ub=top), model.addVar(ub=drop)
    model.addCons(flow <= top * used)
    model.addCons(flow >= least)
    # Smoothing adds between 0 and this much to the power law.
    smoothed = float(step.resistance[link] * step.smoothing[link] ** step.exponent)
    excess = friction - sum(factor * flow**power for factor, power in terms)
    model.addCons((excess <= smoothed) >= 0)
    if balance:
        balance.add_friction(link, terms, top, flow, friction - smoothed)
    loss = friction
    if question.allowed[side, link]:
        z, extra = (
            model.addVar(vtype="B", lb=int(question.fixed[side, link])),
            model.addVar(ub=drop),
        )
        model.addCons(z <= used)
        model.addCons(extra <= drop * z)
        valves[side, link], loss = (z, extra), friction + extra
        if balance:
            balance.add_product(link, flow, extra)
            # The balance is tight only once it is known where the valves are.
            model.chgVarBranchPriority(z, 1)
    model.addCons(loss <= drop * used)
    return flow, loss


def _device(model: Any, step: Step, link: int) -> tuple[Any, Any]:
    """A pump, a valve or a switched pipe: its law as it is, and the surplus that it may hold."""

    def between(low: float, high: float) -> Any:
        return model.addVar(
            lb=max(float(low), -model.infinity()), ub=min(float(high), model.infinity())
        )

    flow = between(step.flow_min[link], step.flow_max[link])
    loss = float(step.linear[link]) * flow + float(step.offset[link])
    loss += between(step.surplus_min[link], step.surplus_max[link])
    if step.quadratic[link]:
        loss = loss + float(step.quadratic[link]) * flow * abs(flow)
    if step.resistance[link]:
        square = flow * flow + float(step.smoothing[link]) ** 2
        loss = loss + float(step.resistance[link]) * flow * square ** ((step.exponent - 1) / 2)
    return flow, loss
