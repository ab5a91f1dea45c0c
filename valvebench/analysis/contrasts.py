"""Set solvers against each other, run for run, in quality and in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .statistics import MANY_NETWORKS, TIME_SHIFT, network_mean, seed_interval
from .summary import INSTANCE
from .verdicts import ERROR_RATE, QualityVerdict, judge

_SEEDS_WITH_FAILURES = 30
"""Fewer runs, some charged their time limit, are too lopsided for an interval over seeds."""

Pair = tuple[str, str]
"""A solver, and the one that it is judged against."""


@dataclass(frozen=True)
class Contrast:
    """How some solvers differ from their partners."""

    quality: QualityVerdict
    time: tuple[float, float, float]
    """The ratio of their times, and its interval, which is NaN where none can be given."""

    @property
    def is_quicker(self) -> bool:
        return self.time[2] < 1


class Contrasts:
    """The runs of a study, paired by problem and seed. `runs` come from `scored`."""

    def __init__(self, runs: pd.DataFrame, margin: float) -> None:
        self._margin = margin
        measures = ["loss", "log_time", "success"]
        runs = runs.assign(
            network=runs.groupby("problem_key").network.transform("first"),
            log_time=np.log(runs.charged + TIME_SHIFT),
        )
        wide = runs.pivot(index=["network", *INSTANCE], columns="solver", values=measures)
        self._loss, self._log_time, self._success = (wide[x].astype(float) for x in measures)

    def of(self, pairs: Sequence[Pair], comparisons: int = 1) -> Contrast | None:
        """Pool these pairs, as one of several `comparisons`. None if they share no run."""
        losses = _differences(self._loss, pairs)
        if losses.empty:
            return None
        by_network = losses.groupby("network").mean().to_numpy()
        time = self._time(pairs, 1 - ERROR_RATE / comparisons)
        return Contrast(judge(by_network, self._margin, comparisons), time)

    def _time(self, pairs: Sequence[Pair], confidence: float) -> tuple[float, float, float]:
        """With many networks the interval is over those. With few it is over seeds."""
        logs = _differences(self._log_time, pairs)
        networks, problems, seeds = map(logs.index.get_level_values, ("network", *INSTANCE))
        mean, low, high = network_mean(logs, networks, confidence=confidence)
        if networks.nunique() < MANY_NETWORKS:
            mean = logs.mean()
            solved = self._success.loc[logs.index, np.unique(pairs)]
            # A solver that never finishes is charged one steady amount, which is not lopsided.
            is_steady = (solved.groupby("problem_key").nunique() <= 1).all(axis=None)
            if is_steady or seeds.nunique() >= _SEEDS_WITH_FAILURES:
                low, high = seed_interval(logs, problems, seeds, confidence)
        return float(np.exp(mean)), float(np.exp(low)), float(np.exp(high))


def _differences(values: pd.DataFrame, pairs: Sequence[Pair]) -> pd.Series:
    each = [values[solver] - values[partner] for solver, partner in pairs]
    return pd.concat(each, axis=1).mean(axis=1).dropna()
