"""The first ρ or t of a schedule, from the size of its problem."""

from ..common.arrays import Floats
from ..problem.problem import Problem
from ..spec.complementarity import Treatment
from .run import Run
from .safeguards.settings import safeguard

_FIRST_WEIGHT = 0.2
"""On the tuning networks, twice this left valves unused, and half let small zones take them."""
_FIRST_BOUND = 0.25
"""There, four times this found no better designs, and took more iterations."""
_LEAST_SPARE = 0.1
"""Metres: keeps the scale above zero in a network with nothing to spare."""
_LEAST_GAIN = 0.01
"""Metres of AZP: keeps a scaled ρ above zero where valves gain nothing."""


def first_parameter(problem: Problem, treatment: Treatment, paired: bool, alpha: float) -> float:
    """Return ρ₀ = 0.2·α·T·p̄ / S, or t₀ = S / 4α.

    T is the number of steps, p̄ the mean pressure above the minimum, and S the size of what the
    parameter weighs or bounds. If `paired`, one product has the size p̄, and their sum n·T·p̄ for n
    valves. On binaries those are 1 and n.
    """
    steps = problem.network.n_steps
    above = (problem.baseline.head - problem.limits.head_min).clip(min=0)
    spare = max(float(above.mean(axis=0) @ problem.weights), _LEAST_SPARE)
    size = spare if paired else 1.0
    if not treatment.each:
        size = size * (steps if paired else 1) * problem.valves
    if treatment.parameter == "weight":
        return alpha * _FIRST_WEIGHT * spare * steps / size
    return _FIRST_BOUND * size / alpha


def paper_rho(run: Run, head: Floats) -> float:
    """Return ρ₀ = α·f, where f is the objective at these heads.

    With the safeguard `scaled`, f is what those heads gain over no valves, for each valve.
    """
    problem = run.problem
    assert run.options.alpha is not None
    size = max(abs(problem.azp(head)), 1)
    if safeguard(run.options, "scaled"):
        gain = problem.azp(problem.baseline.head) - problem.azp(head)
        size = max(gain, _LEAST_GAIN) / problem.valves
    return run.options.alpha * size * problem.network.n_steps
