"""Step 5, last: the chosen design must keep its tanks for the whole year."""

from collections.abc import Iterable

from ..check.judge import Judge
from ..check.trial import Trial
from .polish import on_standby
from .raising import Repair


def lasting(judge: Judge, failed: Trial, others: Iterable[Trial]) -> Trial | None:
    """The best that lasts: `failed` with higher settings, or one of the `others` that held."""
    judge = judge.for_the_whole_year()
    repair = Repair.adding(judge, judge.without_valves, failed.valves)
    repair.options = failed.options
    best = repair.finish()
    for other in sorted(others, key=lambda trial: trial.azp):
        if best and best.azp <= other.azp:
            break
        if not (other := judge.followed(other)).violations:
            best = other
    return best and on_standby(judge, best)
