"""The schedule of `penalty` and `relaxation`, as a plug-in calls it."""

from ..spec.complementarity import Treatment
from .rounds import Rounds, treatment_of
from .run import Finish, Run
from .schedule import scaled_schedule

__all__ = ["tighten", "treatment_of"]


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
    return scaled_schedule(sequence, treatment, alpha, growth)
