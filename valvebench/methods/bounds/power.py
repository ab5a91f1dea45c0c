"""The balance of power: what the links use up is what the sources give, less what users take.

Every real point meets it, so it changes no answer. SCIP's linear relaxation does not meet it:
there a pipe may lose far more head than its flow explains, as if it had a valve. The balance
makes such a loss cost power that the network does not have.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .step import Step

Law = Sequence[tuple[float, float]]
"""A pipe's friction, as the factor and the power of each term in its flow."""

_TOUCH = np.geomspace(0.04, 0.8, 4)
"""The shares of a pipe's largest flow at which its power is estimated exactly."""
_STEEPEST = 1e4
"""Steeper planes are left out, as they would strain SCIP's tolerances."""
_SLACK = 1e-4
"""The balance is an equality at real points, so without this, rounding could cut them off."""


def planes(law: Law, top: float) -> list[tuple[float, float]]:
    """Return pairs (a, b) for which q·f(q) ≥ a·f(q) − b·q at every flow q ≥ 0.

    With powers from 1 to 2, f is a convex function of s = f(q)/q, and so lies over its tangents.
    Multiplying a tangent by q gives the pair.
    """
    found = []
    for flow in (top * _TOUCH).tolist():
        friction = sum(factor * flow**power for factor, power in law)
        slope = sum(factor * power * flow**power for factor, power in law)
        if slope > friction:
            a = flow * slope / (slope - friction)
            b = friction * friction / (slope - friction)
            found += [(a, b)] if max(a, b) < _STEEPEST else []
    return found


class Balance:
    """Gathers what each link uses at least, in one of SCIP's models.

    `values` gains each new variable, with what it is at the model's known point.
    """

    def __init__(self, model: Any, step: Step, values: list[tuple[Any, float]]) -> None:
        self._model, self._step, self._values, self._used = model, step, values, list[Any]()

    def _power(self, link: int, known: float, signed: bool = False) -> Any:
        power = self._model.addVar(lb=None if signed else 0)
        self._values.append((power, float(known if signed else max(known, 0))))
        self._used.append(float(self._step.scale[link]) / self._step.unit * power)
        return power

    def add_friction(
        self, link: int, law: Law, top: float, flow: Any, friction: Any, known: tuple[float, float]
    ) -> None:
        """Count the power that a link loses to friction, at a `flow` of at most `top`.

        `friction` must be no more than the link's law gives for that flow.
        """
        pairs = planes(law, top)
        power = self._power(link, max((a * known[1] - b * known[0] for a, b in pairs), default=0))
        for a, b in pairs:
            self._model.addCons(power >= a * friction - b * flow)

    def add_product(
        self, link: int, flow: Any, loss: Any, known: float, signed: bool = False
    ) -> None:
        """Count the power of a flow times a head. Only a `signed` one may be negative."""
        self._model.addCons(self._power(link, known, signed) >= flow * loss)

    def close(self, head: Sequence[Any], into_sources: Sequence[Any]) -> None:
        from pyscipopt import quicksum

        taken = [*(self._step.demand / self._step.unit).tolist(), *into_sources]
        at_nodes = (flow * each for flow, each in zip(taken, head, strict=True))
        self._model.addCons(quicksum(self._used) + quicksum(at_nodes) <= _SLACK)
