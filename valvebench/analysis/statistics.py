"""The statistics behind reports and comparisons. docs/studies.md defines each."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..common.arrays import Floats

TIME_SHIFT = 0.01
"""Seconds: about the timing noise of one run, and well under the quickest runs."""
MANY_NETWORKS = 10
"""With fewer, one failure among the networks makes their mean too lopsided for an interval."""


def shifted_geometric_mean(values: ArrayLike, shift: float) -> float:
    return float(np.exp(np.mean(np.log(np.asarray(values, float) + shift))) - shift)


def mean_interval(
    values: ArrayLike,
    strata: ArrayLike | None = None,
    confidence: float = 0.95,
) -> tuple[float, float]:
    """Student's interval for the mean.

    Differences between strata are not noise. The degrees of freedom are those of the smallest
    stratum, which holds however unlike their spreads are. With a stratum of one there is none.
    """
    sample = np.asarray(values, float)
    labels = np.zeros(len(sample)) if strata is None else np.asarray(strata)
    groups = [sample[labels == label] for label in np.unique(labels)]
    if (freedom := min(map(len, groups), default=0) - 1) < 1:
        return np.nan, np.nan
    error = np.sqrt(sum(len(group) * group.var(ddof=1) for group in groups)) / len(sample)
    half = stdtrit(freedom, (1 + confidence) / 2) * error
    return float(sample.mean() - half), float(sample.mean() + half)


def seed_interval(
    values: ArrayLike, problems: ArrayLike, seeds: ArrayLike, confidence: float = 0.95
) -> tuple[float, float]:
    """An interval for the mean of runs, over new seeds on the same problems.

    A seed's runs follow each other, and so share the machine's speed. Where every seed has every
    problem, each seed's mean therefore counts as one observation.
    """
    sample, seed = np.asarray(values, float), np.unique(seeds, return_inverse=True)[1]
    if not len(sample) or len(sample) != len(np.unique(problems)) * (seed.max() + 1):
        return mean_interval(sample, problems, confidence)
    return mean_interval(np.bincount(seed, sample) / np.bincount(seed), None, confidence)


def network_mean(
    values: ArrayLike, networks: ArrayLike, fewest: int = MANY_NETWORKS, confidence: float = 0.95
) -> tuple[float, float, float]:
    """The mean of runs in which each network counts once, and its interval for other networks.

    More seeds, or more problems on the same networks, do not narrow it. With under `fewest`
    networks there is no interval.
    """
    network = np.unique(networks, return_inverse=True)[1]
    means = np.bincount(network, np.asarray(values, float)) / np.bincount(network)
    if len(means) < fewest:
        return float(means.mean()) if len(means) else np.nan, np.nan, np.nan
    return float(means.mean()), *mean_interval(means, None, confidence)


def performance_ratios(costs: Floats, least: float | None = None) -> Floats:
    """Dolan and Moré's ratios, for instances × solvers with an infinite cost for a failure.

    A cost of 0 counts as `least`, or else as half the smallest other cost.
    """
    positive = costs[np.isfinite(costs) & (costs > 0)]
    costs = np.where(costs > 0, costs, least or (positive.min() / 2 if len(positive) else 1))
    best = costs.min(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(np.isfinite(costs), np.where(costs == best, 1.0, costs / best), np.inf)


def profile(ratios: Floats, factors: ArrayLike) -> Floats:
    """The share of one solver's ratios that are at most each factor."""
    return np.searchsorted(np.sort(ratios), factors, side="right") / len(ratios)
