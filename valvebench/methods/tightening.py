"""The schedule for any treatment of any pairs: tighten its parameter until the pairs hold.

The first parameter is scaled to the problem. With n valves, a weight starts where a loss pays only
if it lowers the pressure in 1/(5n) of the network. A bound starts at a quarter of what n valves
would lose in all, if each took the network's mean spare pressure at every step.
"""

from ..problem.problem import Problem
from ..spec.complementarity import TREATMENTS, Treatment
from .result import Round
from .rounds import MOST_ROUNDS, Rounds
from .run import Finish, Run
from .safeguards.settings import RESTARTS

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
_GENTLER, _PAYS = 0.3, 1e-3
"""A restart begins this many times as tight as the first round, and must gain these metres."""


def treatment_of(run: Run, usual: str) -> Treatment:
    """Look up the treatment of pairs that a run's settings name.

    Args:
        run: The run that your method was given.
        usual: The name of the treatment to use if they name none.

    Returns:
        The `Treatment`.

    Raises:
        InputError: If no treatment has that name.

    Example:
        >>> treatment_of(run, "scholtes").parameter
        'bound'
    """
    return TREATMENTS[getattr(run.options, "treatment", None) or usual]


def first_parameter(problem: Problem, treatment: Treatment, paired: bool, alpha: float) -> float:
    """Return the first round's ρ or t, scaled to the problem.

    If `paired`, a product is a loss at one step. Otherwise it is a part of a valve, for all steps.
    """
    steps, above = problem.network.n_steps, problem.baseline.head - problem.limits.head_min
    spare = max(float(above.clip(min=0).mean(axis=0) @ problem.weights), _LEAST_SPARE)
    size, a_valve = (spare, steps) if paired else (1.0, 1)
    whole = size if treatment.each else size * a_valve * problem.valves
    if treatment.parameter == "weight":
        return alpha * _FIRST_WEIGHT * spare * steps / whole
    return _FIRST_BOUND * whole / alpha


def tighten(
    run: Run, sequence: Rounds, treatment: Treatment, alpha: float, growth: float
) -> Finish:
    """Solve ever tighter rounds until the pairs hold, and then finish the design.

    On a formulation with pairs, it then restarts as often as the run's `restarts` says.

    Args:
        run: The run that your method was given.
        sequence: Its `Rounds`, compiled with the treatment's `apply`.
        treatment: Says whether its parameter is to grow or to shrink.
        alpha: How many times as tight as the problem's own scale the first round is.
        growth: How many times tighter each next round is.

    Returns:
        How the schedule ended.

    Example:
        >>> treatment = treatment_of(run, "sum-penalty")
        >>> tighten(run, Rounds(run, treatment.apply), treatment, 1, 3).status
        'solved'
    """
    first = first_parameter(run.problem, treatment, sequence.has_pairs, alpha)
    power = {"weight": 1, "bound": -1, "unused": 0}[treatment.parameter]

    def follow(tightness: float) -> Finish:
        begun = len(run.rounds)
        while tightness < _TIGHTEST:
            sequence.solve(first * tightness**power if power else 0.0)
            if not power or sequence.is_over() or (power > 0 and has_stalled(run.rounds[begun:])):
                break
            tightness *= growth
        return sequence.finish(neutral=first)

    finish = follow(1)
    restarts = getattr(run.options, "restarts", RESTARTS.default)
    for _ in range(restarts if power and sequence.has_pairs else 0):
        if finish.status != "solved" or len(run.rounds) >= (run.options.max_rounds or MOST_ROUNDS):
            break
        best, again = run.best_azp, follow(_GENTLER)
        if again.status == "time_limit":
            return again
        if not run.best_azp < best - _PAYS:
            break
        finish = Finish("solved", run.best_solution, again.message)
    return finish


def has_stalled(rounds: list[Round]) -> bool:
    last = rounds[-1]
    earlier = [
        each for each in rounds if 0 < each.parameter * STALL_GROWTH <= last.parameter * 1.001
    ]
    return bool(earlier) and last.violation > 0.99 * earlier[-1].violation
