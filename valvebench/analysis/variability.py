"""Tell a real worsening on subproblems from the spread that permuting them gives.

Permuting a problem changes only how its sums are rounded, and yet it can change a solver's path.
If two sides differ by no more than that, their runs of one problem are exchangeable, which is what
a permutation test assumes. docs/tracking.md states the rules.

Every rule here is monotone: making a run of the new side worse never removes a finding. So no rule
measures a spread on the new side, no threshold depends on another test's result, and an unsolved
run counts as worse than any solved one in every measure.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd

from ..common.arrays import Floats

SIGNIFICANCE = 0.01
"""Of all the tests over a solver's problems together, after Bonferroni's correction."""
SEEDS_FOR_ONE_PROBLEM = 5
"""The fewest with which a permutation test can single out a problem."""
_ONE_PROBLEM_LEVEL = 1 / comb(2 * SEEDS_FOR_ONE_PROBLEM, SEEDS_FOR_ONE_PROBLEM)
_ONE_PROBLEM_MARGIN = 2.0
"""Standard deviations of the base's runs. That level cannot be corrected for the number of
problems, so the new runs must also clear this margin."""
_SAMPLES = 20_000
"""Of a null distribution that is too large to enumerate."""
_UNSOLVED = 1e4
"""The value of an unsolved run: more than any sum of solved runs' logarithms or metres."""
_COSTS = "iterations", "instructions", "time"
"""The measures that are compared as logarithms."""
_TIME_SHIFT = 0.002
"""Seconds. Solvers print their times to the millisecond."""


@dataclass(frozen=True)
class Worsening:
    """A real rise in one measure: a share of failures, a log ratio of costs, or metres."""

    solver: str
    problem: str | None
    """None for all of the solver's problems together."""
    measure: str
    size: float


def beyond_rounding(seeds: int) -> float:
    """Return a ratio of costs that rounding is never taken to explain, with this many seeds."""
    return 4.0 if seeds >= 3 else 8.0


def worsenings(pairs: pd.DataFrame, tolerated: Mapping[str, float]) -> Iterator[Worsening]:
    """Test each measure in `tolerated` for a rise beyond its value there.

    The new side's columns end in `_new`. To judge time, `machine` must hold the log of how much
    slower the machine was for each new run.
    """
    level = SIGNIFICANCE / max(pairs.solver.nunique() * len(tolerated), 1)
    for solver, own in pairs.groupby("solver", sort=False):
        problems = list(own.groupby("problem_key", sort=False).indices.values())
        failed = (own[["status", "status_new"]] != "solved").to_numpy()
        found = {}
        for measure, tolerance in tolerated.items():
            values = failed.astype(float) if measure == "failures" else _values(own, measure)
            for rows in _worse_rows(measure, values, problems, tolerance, level):
                named, size = _attributed(measure, values[rows], failed[rows], tolerance)
                is_overall = len(rows) == len(own) and len(problems) > 1
                found[None if is_overall else own.problem.iloc[rows[0]], named] = size
        for (problem, measure), size in found.items():
            yield Worsening(str(solver), problem, measure, size)


def _values(pairs: pd.DataFrame, measure: str) -> Floats:
    """Return a row for each pair, with the base's value and the new one. Higher is worse."""

    def both(column: str) -> Floats:
        return pairs[[column, f"{column}_new"]].to_numpy(float)

    if measure == "time":
        # Waiting for a busy machine adds wall time alone.
        values = np.log(np.fmin(both("seconds_total"), both("cpu_seconds")) + _TIME_SHIFT)
        values[:, 1] -= pairs.machine.to_numpy().clip(min=0)
    elif measure == "objective":
        values = both("azp")
    else:
        values = np.log(both(measure) + 1)
    return np.where(pairs[["status", "status_new"]] == "solved", values, _UNSOLVED)


def _worse_rows(
    measure: str, values: Floats, problems: Sequence[np.ndarray], tolerance: float, level: float
) -> Iterator[np.ndarray]:
    """Yield the rows of each problem that is worse, and then all rows if the whole is."""
    measured = [rows for rows in problems if not np.isnan(values[rows]).any()]
    samples = [values[rows] for rows in measured]
    if measure == "failures":
        rise = values[:, 1].mean() - values[:, 0].mean()
        is_worse = rise > tolerance and _failures_p(samples) <= level
    else:
        yield from (rows for rows in measured if _is_worse(measure, values[rows], tolerance))
        is_worse = _combined_p(samples, tolerance) <= level
    if is_worse:
        yield np.arange(len(values))


def _is_worse(measure: str, sample: Floats, tolerance: float) -> bool:
    """Judge one problem's runs."""
    base, new = sample.T
    solved = base[base < _UNSOLVED]
    spread = solved.std(ddof=1) if len(solved) > 1 else 0.0
    if _permutation_p(sample, tolerance + _ONE_PROBLEM_MARGIN * spread) <= _ONE_PROBLEM_LEVEL:
        return True
    # However few the seeds, a large rise counts, if every new run is worse than every base run.
    large = np.log(beyond_rounding(len(base))) if measure in _COSTS else _UNSOLVED / 2
    rise = np.quantile(new, 0.5, method="lower") - np.quantile(base, 0.5, method="higher")
    return bool(new.min() > base.max() and rise > max(large, tolerance))


def _permutation_p(sample: Floats, margin: float) -> float:
    """Return the one-sided p-value of the new runs' sum, against the base's raised by `margin`."""
    base, new = sample.T
    pooled = np.r_[new, np.where(base < _UNSOLVED, base + margin, base)]
    return float(np.mean(_splits(len(base)) @ pooled >= new.sum() - 1e-9))


@cache
def _splits(seeds: int) -> Floats:
    """Return ways to call half of the pooled runs new, one a row. The first is the true one."""
    runs = 2 * seeds
    if comb(runs, seeds) <= _SAMPLES:
        chosen = np.array(list(combinations(range(runs), seeds)))
    else:
        chosen = np.random.default_rng(0).random((_SAMPLES, runs)).argsort(axis=1)[:, :seeds]
        chosen[0] = np.arange(seeds)
    splits = np.zeros((len(chosen), runs))
    np.put_along_axis(splits, chosen, 1, axis=1)
    return splits


def _combined_p(samples: Sequence[Floats], tolerance: float) -> float:
    """Combine the problems' p-values by Fisher's method, with its exact, discrete distribution."""
    statistic = -sum(np.log(_permutation_p(sample, tolerance)) for sample in samples)
    null = _fishers_null(tuple(len(_splits(len(sample))) for sample in samples))
    return float(np.mean(null >= statistic - 1e-9))


@cache
def _fishers_null(sizes: tuple[int, ...]) -> Floats:
    """Sample −Σ log p, where each p is uniform on 1/size, 2/size, ..., 1."""
    chance = np.random.default_rng(0)
    logs = (np.log(chance.integers(1, size + 1, _SAMPLES) / size) for size in sizes)
    return -sum(logs, np.zeros(_SAMPLES))


def _failures_p(samples: Sequence[Floats]) -> float:
    """Return the exact p-value of the new side's number of failures, stratified by problem."""

    def hypergeometric(seeds: int, failures: int) -> list[float]:
        ways = [comb(seeds, k) * comb(seeds, failures - k) for k in range(failures + 1)]
        return [each / comb(2 * seeds, failures) for each in ways]

    chances = np.ones(1)
    for sample in samples:
        chances = np.convolve(chances, hypergeometric(len(sample), int(sample.sum())))
    return float(np.sum(chances[int(sum(sample[:, 1].sum() for sample in samples)) :]))


def _attributed(
    measure: str, values: Floats, failed: np.ndarray, tolerance: float
) -> tuple[str, float]:
    """Name the measure that a finding is due to, as failures raise them all, and give its size."""
    rises = np.diff(values[~failed.any(axis=1)]).ravel()
    rises = rises[~np.isnan(rises)]
    size = float(rises.mean()) if len(rises) else 0.0
    more_failures = float(failed[:, 1].mean() - failed[:, 0].mean())
    if measure == "failures" or (more_failures > 0 and size <= tolerance):
        return "failures", more_failures
    return measure, size
