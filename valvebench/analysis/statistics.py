"""The statistics behind reports and comparisons. docs/metrics.md defines each."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..common.arrays import Floats

TIME_SHIFT = 0.01
"""Seconds: about the timing noise of one run, and well under the quickest runs."""
RESAMPLES = 2000
_BORROWED = 12
FEWEST_PROBLEMS = 10
"""With fewer, one failure among the problems makes their mean too lopsided for an interval."""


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

    A seed's runs follow each other, and so share the machine's mood. Where every seed has every
    problem, each seed's mean therefore counts as one observation. If the seeds are too few for
    an interval, it is that of `problem_interval`.
    """
    sample, seed = np.asarray(values, float), np.unique(seeds, return_inverse=True)[1]
    if not len(sample) or len(sample) != len(np.unique(problems)) * (seed.max() + 1):
        interval = mean_interval(sample, problems)
    else:
        interval = mean_interval(np.bincount(seed, sample) / np.bincount(seed))
    return problem_interval(sample, problems) if np.isnan(interval[0]) else interval


def problem_interval(values: ArrayLike, problems: ArrayLike) -> tuple[float, float]:
    """A 95% interval for the mean of runs, in which each problem is one piece of evidence.

    It counts real differences between problems as noise too, so it errs on the wide side.
    """
    sample, problem = np.asarray(values, float), np.unique(problems, return_inverse=True)[1]
    if (size := problem.max(initial=0) + 1) < FEWEST_PROBLEMS:
        return np.nan, np.nan
    totals = np.bincount(problem, sample - sample.mean())
    half = stdtrit(size - 1, 0.975) * np.sqrt(size / (size - 1) * totals @ totals) / len(sample)
    return float(sample.mean() - half), float(sample.mean() + half)


def shifted_interval(
    values: ArrayLike, shift: float, strata: ArrayLike | None = None
) -> tuple[float, float]:
    logs = np.log(np.asarray(values, float) + shift)
    return mean_interval(logs, strata, lambda means: np.maximum(np.exp(means) - shift, 0))


def ratio_interval(logs: ArrayLike, confidence: float = 0.95) -> tuple[float, float, float]:
    """The geometric mean of ratios, given their logs, and Student's interval for it."""
    sample = np.asarray(logs, float)
    mean = sample.mean() if len(sample) else np.nan
    return float(np.exp(mean)), *mean_interval(sample, None, np.exp, confidence)


def lower_bounds(groups: Sequence[Floats], alpha: float) -> Floats:
    """For each group's mean, a bound that is too high with a chance of about `alpha`.

    A few runs say little about their noise, so each group's variance is averaged with that of
    the others, and is never taken to be less than theirs. Theirs counts for at most `_BORROWED`
    degrees of freedom. The bound is NaN if there are none.
    """
    sizes = np.array([len(group) for group in groups])
    squares = np.array([group.var() * len(group) for group in groups])
    others = (sizes - 1).sum() - (sizes - 1)
    borrowed = np.minimum(others, _BORROWED)
    freedom = sizes - 1 + borrowed
    with np.errstate(invalid="ignore", divide="ignore"):
        theirs = (squares.sum() - squares) / np.maximum(others, 1)
        variance = np.maximum((squares + borrowed * theirs) / freedom, theirs)
        margin = stdtrit(freedom, 1 - alpha) * np.sqrt(np.maximum(variance, 0) / sizes)
    return np.array([group.mean() for group in groups]) - margin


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
