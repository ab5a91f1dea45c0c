"""Optuna's part: propose points, and say which settings mattered."""

import warnings
from collections.abc import Sequence
from typing import Any

from ...common.errors import InputError
from .space import Choices, Range, TuningSpace

try:
    import optuna
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
except ImportError:
    raise InputError("tune needs Optuna: `pip install optuna`") from None

Scored = Sequence[tuple[Choices, float]]
_FEWEST_FOR_IMPORTANCE = 8


def _distribution(dimension: Range | list[Any]) -> Any:
    if isinstance(dimension, list):
        return CategoricalDistribution(dimension)
    if dimension.integer:
        return IntDistribution(int(dimension.low), int(dimension.high), log=dimension.log)
    return FloatDistribution(dimension.low, dimension.high, log=dimension.log)


def _study(
    space: TuningSpace, scored: Scored, seed: int = 0
) -> tuple[optuna.Study, dict[str, Any]]:
    """Build Optuna's study anew from the trials, so that our store is the only record."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    shapes = {name: _distribution(dimension) for name, dimension in space.dimensions.items()}
    for point, score in scored:
        study.add_trial(optuna.create_trial(params=point, distributions=shapes, value=score))
    return study, shapes


def propose(space: TuningSpace, scored: Scored, number: int) -> Choices:
    """Choose the next trial's settings.

    Numbers have three significant figures, so that the winner is written as it was run.
    """
    study, shapes = _study(space, scored, number)
    point = study.ask(shapes).params
    for name, span in space.dimensions.items():
        if isinstance(span, Range) and not span.integer:
            point[name] = min(max(float(f"{point[name]:.3g}"), span.low), span.high)
    return point


def importance(space: TuningSpace, scored: Scored) -> dict[str, float]:
    """Give each setting's share of the effect by PED-ANOVA, unless the trials are too few."""
    if len(scored) < _FEWEST_FOR_IMPORTANCE:
        return {}
    # Against the whole space: against the trials, a choice that the search settled early scores 0.
    with warnings.catch_warnings(action="ignore"):
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(
            target_quantile=0.25, evaluate_on_local=False
        )
        return optuna.importance.get_param_importances(
            _study(space, scored)[0], evaluator=evaluator
        )
