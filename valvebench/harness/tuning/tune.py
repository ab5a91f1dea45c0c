"""Tuning from start to end: reference values, trials, and the winner's test on held-out runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..runner import Bench, Progress
from .plan import WINNER, TuningPlan
from .sampler import importance
from .trials import Trials, TuningTrial


@dataclass(frozen=True)
class Tuning:
    """A finished tuning, before it is reported."""

    plan: TuningPlan
    trials: list[TuningTrial]
    winner: dict[str, Any] | None
    """A solver table, unless no trial passed."""
    importance: dict[str, float]
    best: dict[str, float]
    """The AZP that quality is judged against, by problem key."""


def tune(
    plan: TuningPlan,
    bench: Bench,
    known: Mapping[str, float],
    on_trial: Callable[[TuningTrial], None] | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Search the settings, and run the winner and the baselines on the held-out runs.

    `known` holds best known AZPs by problem key. `search` may improve on them.
    """
    bench.find_references(plan.study, plan.problems.values(), plan.subject)
    best = dict(known)
    for key in plan.problems:
        if (azp := (bench.store.note(f"reference:{key}") or {}).get("azp")) is not None:
            best[key] = min(azp, best.get(key, azp))

    trials = Trials(plan, bench, best)
    trials.complete(on_trial or (lambda _: None))
    leader = trials.leader(first=1)
    winner = {"name": WINNER, **plan.space.table(leader.point)} if leader else None
    tables = [winner, *plan.baselines.values()] if winner else []
    runs = [
        plan.run(instance, tables[(index + turn) % len(tables)])
        for index, instance in enumerate(plan.holdout)
        for turn in range(len(tables))
    ]
    bench.publish(plan.study, runs)
    if runs:
        bench.complete(runs, progress)
    return Tuning(plan, trials.all, winner, importance(plan.space, trials.scored()), best)
