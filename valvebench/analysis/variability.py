"""Tell a real change on subproblems from the spread that permuting them gives.

Permuting a problem changes only how its sums are rounded, and yet it can change a solver's path.
If two sides differ by no more than that, their runs of one problem could swap sides unnoticed. So
the runs are dealt out again at random, many times. A difference is real if hardly any such deal
shows as large a one anywhere: in any measure, for any solver, on any problem or overall.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.arrays import Floats, Mask
from .statistics import RESAMPLES

CHANCE = 0.01
"""The most chance that two equal sides are said to differ in anything."""
_LEAST_SPREAD = {"failures": 0.1, "iterations": 0.02, "instructions": 0.02, "objective": 0.005}
"""In shares, logs and metres. Runs that all agree are still taken to vary by this much."""
_LARGEST_SCORE = 10.0
"""One problem counts for at most this many standard errors, so that it cannot drown the rest."""


@dataclass(frozen=True)
class Difference:
    """How far the new side is above the base in one measure: a share, a log ratio or metres."""

    solver: str
    problem: str | None
    """None for all of the solver's problems together."""
    measure: str
    size: float
    is_real: bool


def _measures(pairs: pd.DataFrame) -> dict[str, Floats]:
    """For each measure, a row a pair: the base's value and the new one. Higher is worse."""

    def both(name: str) -> Floats:
        return pairs[[name, f"{name}_new"]].to_numpy(float)

    solved = (pairs[["status", "status_new"]] == "solved").to_numpy()
    of_solved = {
        "iterations": np.log(both("iterations") + 1),
        "instructions": np.log(both("instructions")),
        "objective": both("azp"),
    }
    return {"failures": 1.0 - solved} | {
        k: np.where(solved, x, np.nan) for k, x in of_solved.items()
    }


def _scores(values: Floats, is_new: Mask, least: float) -> tuple[Floats, float]:
    """The difference in standard errors for each deal, and its size as the runs really fell."""
    known = np.isfinite(values)
    values = np.where(known, values - np.median(values[known]), 0)
    sides = [(side & known).astype(float) for side in (~is_new, is_new)]
    counts = [side.sum(axis=1) for side in sides]
    with np.errstate(invalid="ignore", divide="ignore"):
        old, new = (side @ values / n for side, n in zip(sides, counts, strict=True))
        squares = (values @ values - counts[0] * old**2 - counts[1] * new**2).clip(min=0)
        variance = squares / max(known.sum() - 2, 1) + least**2
        scores = (new - old) / np.sqrt(variance * (1 / counts[0] + 1 / counts[1]))
    return np.nan_to_num(scores).clip(-_LARGEST_SCORE, _LARGEST_SCORE), float(new[0] - old[0])


def _tests(pairs: pd.DataFrame) -> Iterator[tuple[str, str | None, str, float, Floats]]:
    chance = np.random.default_rng(0)
    for solver, own in pairs.groupby("solver", sort=False):
        measures, found = _measures(own), {name: list[Floats]() for name in _LEAST_SPREAD}
        sizes = {name: list[float]() for name in _LEAST_SPREAD}
        for rows in own.groupby("problem_key", sort=False).indices.values():
            truth = np.tile([False, True], (RESAMPLES, len(rows)))
            is_new = np.r_[truth[:1], chance.permuted(truth[1:], axis=1)]
            for name, least in _LEAST_SPREAD.items():
                values = measures[name][rows]
                if np.isfinite(values).any(axis=0).all():
                    scores, size = _scores(values.ravel(), is_new, least)
                    sizes[name].append(size)
                    # A problem that no deal can move is no evidence either way.
                    found[name] += [scores] * bool(np.abs(scores).max() > 0.1)
                    yield str(solver), own.problem.iloc[rows[0]], name, size, scores
        for name, scores_of_each in found.items():
            if len(scores_of_each) > 1:
                together = np.sum(scores_of_each, axis=0) / np.sqrt(len(scores_of_each))
                yield str(solver), None, name, float(np.mean(sizes[name])), together


def differences(pairs: pd.DataFrame, either_way: bool = False) -> list[Difference]:
    """In `pairs`, the new side's columns end in `_new`. Only rises count, unless `either_way`."""
    tests = list(_tests(pairs))
    scores = np.array([each[-1] for each in tests]).reshape(-1, RESAMPLES)
    scores = np.abs(scores) if either_way else scores
    largest = scores.max(axis=0, initial=-np.inf)
    return [
        Difference(*each[:4], bool(np.mean(largest >= own[0] - 1e-9) <= CHANCE))
        for each, own in zip(tests, scores, strict=True)
    ]
