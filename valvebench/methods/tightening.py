"""The schedule for any treatment of any pairs: tighten its parameter until the pairs hold.

The first parameter is scaled to the problem. With n valves, a weight starts where a loss pays only
if it lowers the pressure in 1/(5n) of the network. A bound starts at a quarter of what n valves
would lose in all, if each took the network's mean spare pressure at every step.
"""

from ..problem.problem import Problem
from ..spec.complementarity import TREATMENTS, Treatment
from .result import Round
from .run import Finish, Run
from .sequence import Sequence

STALL_GROWTH = 1000
"""The schedule has stalled when ρ grows this many times over and the violation stays put."""
_FIRST_WEIGHT = 0.2
"""On the tuning networks, twice this left valves unused, and half let small zones take them."""
_FIRST_BOUND = 0.25
"""There, four times this found no better designs, and took more iterations."""
_LEAST_SPARE = 0.1
"""Metres: keeps the scale above zero in a network with nothing to spare."""
_TIGHTEST = 1e12
"""Times the first parameter, or a share of it, beyond which a round is lost in rounding."""


def treatment_of(run: Run, usual: str) -> Treatment:
    return TREATMENTS[getattr(run.options, "treatment", None) or usual]


def first_parameter(problem: Problem, treatment: Treatment, paired: bool, alpha: float) -> float:
    """A `paired` product is a loss at one step. Otherwise it is a part of a valve for all steps."""
    steps, above = problem.network.n_steps, problem.baseline.head - problem.limits.head_min
    spare = max(float(above.clip(min=0).mean(axis=0) @ problem.weights), _LEAST_SPARE)
    size, a_valve = (spare, steps) if paired else (1.0, 1)
    whole = size if treatment.each else size * a_valve * problem.valves
    if treatment.parameter == "weight":
        return alpha * _FIRST_WEIGHT * spare * steps / whole
    return _FIRST_BOUND * whole / alpha


def tighten(
    run: Run, sequence: Sequence, treatment: Treatment, alpha: float, growth: float
) -> Finish:
    """The first round is `alpha` times as tight as the scale, and each next `growth` times more."""
    first = first_parameter(run.problem, treatment, sequence.has_pairs, alpha)
    tightness, power = 1.0, {"weight": 1, "bound": -1, "unused": 0}[treatment.parameter]
    while tightness < _TIGHTEST:
        sequence.solve(first * tightness**power if power else 0.0)
        if not power or sequence.is_over() or (power > 0 and has_stalled(run.rounds)):
            break
        tightness *= growth
    return sequence.finish(neutral=first)


def has_stalled(rounds: list[Round]) -> bool:
    last = rounds[-1]
    earlier = [
        each for each in rounds if 0 < each.parameter * STALL_GROWTH <= last.parameter * 1.001
    ]
    return bool(earlier) and last.violation > 0.99 * earlier[-1].violation
