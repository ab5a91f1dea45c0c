"""The statistics behind reports and comparisons. docs/metrics.md defines each."""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..common.arrays import Floats

TIME_SHIFT = 0.01
"""Seconds: about the timing noise of one run, and well under the quickest runs."""
RESAMPLES = 2000


def shifted_geometric_mean(values: ArrayLike, shift: float) -> float:
    return float(np.exp(np.mean(np.log(np.asarray(values, float) + shift))) - shift)


def mean_interval(
    values: ArrayLike,
    strata: ArrayLike | None = None,
    back: Callable[[Floats], Floats] = np.asarray,
) -> tuple[float, float]:
    """A 95% percentile bootstrap interval for the mean, mapped through `back`.

    Values are resampled within their strata, which keeps the mix of problems as it is. The
    interval is NaN if no stratum has two values.
    """
    sample = np.asarray(values, float)
    labels = np.zeros(len(sample)) if strata is None else np.asarray(strata)
    groups = [sample[labels == label] for label in np.unique(labels)]
    if len(groups) == len(sample):
        return np.nan, np.nan
    generator = np.random.default_rng(0)
    sums = sum(generator.choice(group, (RESAMPLES, len(group))).sum(axis=1) for group in groups)
    low, high = back(np.quantile(sums / len(sample), [0.025, 0.975]))
    return float(low), float(high)


def shifted_interval(
    values: ArrayLike, shift: float, strata: ArrayLike | None = None
) -> tuple[float, float]:
    logs = np.log(np.asarray(values, float) + shift)
    return mean_interval(logs, strata, lambda means: np.exp(means) - shift)


def ratio_interval(logs: ArrayLike, confidence: float = 0.95) -> tuple[float, float, float]:
    """The geometric mean of ratios, given their logs, and Student's interval for it.

    Unlike a bootstrap, that interval is honestly wide for a handful of pairs.
    """
    sample = np.asarray(logs, float)
    mean = sample.mean() if len(sample) else np.nan
    half = np.nan
    if (size := len(sample)) > 1:
        half = stdtrit(size - 1, (1 + confidence) / 2) * sample.std(ddof=1) / np.sqrt(size)
    return float(np.exp(mean)), float(np.exp(mean - half)), float(np.exp(mean + half))


def sign_flip_p(differences: ArrayLike) -> float:
    """The chance of a mean this far from zero, if each pair's sign were a coin toss.

    It is exact up to 12 untied pairs and sampled beyond. Under six it cannot fall below 0.05.
    """
    sample = np.asarray(differences, float)
    sample = sample[sample != 0]
    if len(sample) <= 12:
        signs = np.array(list(product((1, -1), repeat=len(sample))))
    else:
        signs = np.random.default_rng(0).choice([1.0, -1.0], (RESAMPLES, len(sample)))
        signs[0] = 1
    return float(np.mean(np.abs(signs @ sample) >= abs(sample.sum()) * (1 - 1e-12)))


def performance_ratios(costs: Floats) -> Floats:
    """Dolan and Moré's ratios, for instances × solvers with an infinite cost for a failure."""
    best = costs.min(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(np.isfinite(costs), np.where(costs == best, 1.0, costs / best), np.inf)


def profile(ratios: Floats, factors: ArrayLike) -> Floats:
    """The share of one solver's instances that it solves within each factor of the best."""
    return np.searchsorted(np.sort(ratios), factors, side="right") / len(ratios)


def reliability(gaps: Floats, deltas: ArrayLike) -> Floats:
    """The paper's P(δ), as a share: runs less than δ above the best. A failure's gap is NaN."""
    return np.searchsorted(np.sort(gaps), deltas, side="left") / len(gaps)
