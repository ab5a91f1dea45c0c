"""Ask SCIP whether one step has any point under a cutoff."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Floats, Mask
from ...spec.scip_checks import SAFE_SETTINGS, NearPoints, denial, version_of
from .model import StepModel
from .step import KnownPoint, Step

MARGIN = 1e-4
"""Metres taken off each bound, for SCIP's tolerance of 1e-6 on each constraint."""
_SETTINGS = {
    **SAFE_SETTINGS,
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
    """Has this step any point under `cutoff`, with valves from `allowed` and all of `fixed`?"""

    step: Step
    allowed: Mask
    fixed: Mask
    cutoff: float
    seconds: float
    balance: bool = False
    """Whether to add the balance of power, which makes for fewer nodes, but slower ones."""
    known: KnownPoint | None = None
    """The point that the model must accept before it is believed. By default, no valves."""


@dataclass(frozen=True, eq=False)
class Answer:
    """What SCIP showed about a `Question`: a bound, and perhaps a point under the cutoff."""

    bound: float
    """No point has a lower AZP. Infinite if there is no point at all."""
    nodes: int
    timed_out: bool
    solver: str
    azp: float = math.inf
    placement: Mask | None = None
    losses: Floats | None = None
    """Of a point under the cutoff, if one was found: 2 × links, as the placement is."""
    denial: str = ""
    """If the model failed its test on the known point: how. There is then no bound."""


def ask(question: Question) -> Answer:
    deadline = time.perf_counter() + question.seconds
    known = question.known or question.step.without_valves
    # The known point may lie outside this region of placements, or outside strict limits.
    test = replace(
        question,
        step=question.step.admitting(known),
        allowed=question.allowed | known.placement,
        fixed=question.fixed & known.placement,
    )
    model = _model(test, known, deadline)
    version = version_of(model.scip)
    try:
        if denied := denial(model.scip, model.laws, model.values):
            return Answer(-math.inf, 0, False, version, denial=denied)
        model = _model(question, known, deadline)
        if math.isfinite(question.cutoff):
            model.scip.setObjlimit(question.cutoff + MARGIN)
        near = NearPoints(model.scip, model.laws, stop=True)
        model.scip.optimizeNogil()
    except Exception:  # numerical trouble that SCIP cannot resolve proves nothing
        return Answer(-math.inf, 0, True, version)
    return _answer(question, model, near)


def _model(question: Question, known: KnownPoint, deadline: float) -> StepModel:
    from pyscipopt import SCIP_PARAMSETTING

    model = StepModel(question.step, question.allowed, question.fixed, question.balance, known)
    model.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.scip.setSeparating(SCIP_PARAMSETTING.FAST)
    left = min(max(deadline - time.perf_counter(), 0), 1e9)
    model.scip.setParams({**_SETTINGS, "limits/time": left})
    model.scip.setParams(_WITH_BALANCE if question.balance else {})
    return model


def _answer(question: Question, model: StepModel, near: NearPoints) -> Answer:
    scip = model.scip
    status, dual = scip.getStatus(), scip.getDualbound()
    if status == "infeasible":
        bound = question.cutoff
    else:
        bound = min(dual - MARGIN, question.cutoff) if abs(dual) < 1e15 else -math.inf
    azp, values = near.lowest, near.values
    if scip.getNSols() and scip.getSolObjVal(scip.getBestSol()) < azp:
        azp = scip.getSolObjVal(scip.getBestSol())
        values = {each.name: scip.getVal(each) for each in scip.getVars()}
    timed_out = not values and status not in ("infeasible", "optimal")
    answer = Answer(min(bound, azp - MARGIN), scip.getNTotalNodes(), timed_out, version_of(scip))
    if not values or azp > question.cutoff + MARGIN:
        return answer
    placement, losses = np.zeros(question.allowed.shape, bool), np.zeros(question.allowed.shape)
    for place, (z, loss) in model.valves.items():
        placement[place], losses[place] = values[z.name] > 0.5, values[loss.name]
    return replace(answer, azp=azp, placement=placement, losses=losses)
