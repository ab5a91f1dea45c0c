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
MANY_NETWORKS = 10
"""With fewer, one failure among the networks makes their mean too lopsided for an interval."""


def shifted_geometric_mean(values: ArrayLike, shift: float) -> float:
    return float(np.exp(np.mean(np.log(np.asarray(values, float) + shift))) - shift)


def mean_interval(
    values: ArrayLike,
    strata: ArrayLike | None = None,
    back: Callable[[Floats], Floats] = np.asarray,
    confidence: float = 0.95,
) -> tuple[float, float]:
    """Student's interval for the mean, mapped through `back`.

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
    low, high = back(sample.mean() + np.array([-half, half]))
    return float(low), float(high)


def seed_interval(values: ArrayLike, problems: ArrayLike, seeds: ArrayLike) -> tuple[float, float]:
    """A 95% interval for the mean of runs, over new seeds on the same problems.

    A seed's runs follow each other, and so share the machine's speed. Where every seed has every
    problem, each seed's mean therefore counts as one observation.
    """
    sample, seed = np.asarray(values, float), np.unique(seeds, return_inverse=True)[1]
    if not len(sample) or len(sample) != len(np.unique(problems)) * (seed.max() + 1):
        return mean_interval(sample, problems)
    return mean_interval(np.bincount(seed, sample) / np.bincount(seed))


def network_mean(
    values: ArrayLike, networks: ArrayLike, fewest: int = MANY_NETWORKS
) -> tuple[float, float, float]:
    """The mean of runs in which each network counts once, and its 95% interval for other networks.

    More seeds, or more problems on the same networks, do not narrow it. With under `fewest`
    networks there is no interval.
    """
    network = np.unique(networks, return_inverse=True)[1]
    means = np.bincount(network, np.asarray(values, float)) / np.bincount(network)
    if len(means) < fewest:
        return float(means.mean()) if len(means) else np.nan, np.nan, np.nan
    return float(means.mean()), *mean_interval(means)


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
    """The share of one solver's instances that it solves within each factor of the best."""
    return np.searchsorted(np.sort(ratios), factors, side="right") / len(ratios)


def reliability(gaps: Floats, deltas: ArrayLike) -> Floats:
    """The paper's P(δ), as a share: runs less than δ above the best. A failure's gap is NaN."""
    return np.searchsorted(np.sort(gaps), deltas, side="left") / len(gaps)
