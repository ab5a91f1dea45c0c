"""Whether code became slower between two stored studies, or only the machine did."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...common.arrays import Floats
from ..statistics import FEWEST_PROBLEMS, TIME_SHIFT, lower_bounds
from ..subproblem_runs import is_subproblem
from .sequential import FALSE_ALARMS

MOST_DRIFT = 2.0
"""Without calibration, a machine is taken to slow by no more than this factor."""
_BEYOND_NOISE = 10
"""A slowdown this many times the threshold needs no interval, and no busy machine excuses it."""

Finding = tuple[str, bool, str]
"""A solver, whether it is a regression or only undecided, and the words."""


def is_slower(wall: float, cpu: float, code: float, most: float) -> bool:
    """Wall time, CPU time and the code's share of that must all rise by over `most`, in logs.

    Waiting for a busy machine adds wall time alone. A slower machine adds both, but not the third.
    """
    return bool(wall > most and cpu > most and code > most)


def is_calibrated(pairs: pd.DataFrame) -> bool:
    times = pairs.reindex(columns=["calibration_seconds", "calibration_seconds_new"])
    return bool((times > 0).all(axis=None))


def machine_logs(pairs: pd.DataFrame, logs: pd.Series) -> pd.Series:
    """For each pair of runs, the log of how much slower the machine was for the new one.

    A seed's runs follow each other, and so share the machine's mood. Without calibration, whatever
    slowed that seed's other solvers and problems too is put down to the machine.
    """
    if is_calibrated(pairs):
        ratios = np.log(pairs.calibration_seconds_new / pairs.calibration_seconds)
        return ratios.groupby(pairs.seed).transform("median")

    def of_the_others(own: pd.Series) -> list[float]:
        values = own.to_numpy()
        if len(values) == 1:
            return [np.inf]
        return [float(np.median(np.delete(values, place))) for place in range(len(values))]

    return logs.groupby(pairs.seed).transform(of_the_others).clip(0, np.log(MOST_DRIFT))


def log_ratios(pairs: pd.DataFrame, column: str, shift: float) -> pd.Series:
    return np.log((pairs[f"{column}_new"] + shift) / (pairs[column] + shift))


def scopes(pairs: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each problem's pairs, and then all of them if that is more, with words for where."""
    for _, own in pairs.groupby("problem_key", sort=False):
        yield f"on {own.problem.iloc[0]}", own
    if pairs.problem_key.nunique() > 1:
        yield "overall", pairs


def slowdowns(pairs: pd.DataFrame, most: float) -> Iterator[Finding]:
    both = pairs[(pairs.status == "solved") & (pairs.status_new == "solved")]
    wall, cpu = (
        log_ratios(both, name, TIME_SHIFT).fillna(0) for name in ("seconds_total", "cpu_seconds")
    )
    machine = machine_logs(both, cpu)
    if (permuted := is_subproblem(both)).any():
        # Their iterations have a test of their own, which knows how rounding moves them.
        longer = log_ratios(both, "iterations", 1).clip(lower=0).where(permuted).fillna(0)
        wall, cpu = wall - longer, cpu - longer
    both = both.copy().assign(wall=wall, cpu=cpu, machine=machine, code=cpu - machine)
    tests = [(str(name), *each) for name, own in both.groupby("solver") for each in scopes(own)]
    bounds = np.full((3, len(tests)), np.nan)
    for row, column in enumerate(("wall", "cpu", "code")):
        for overall in (False, True):
            places = [k for k, test in enumerate(tests) if (test[1] == "overall") == overall]
            groups = [_by_seed(tests[place][2], column) for place in places]
            if groups:
                bounds[row, places] = lower_bounds(groups, FALSE_ALARMS / len(tests))
    for (solver, where, own), (wall, cpu, code) in zip(tests, bounds.T, strict=True):
        mean, speed = own.wall.mean(), np.expm1(own.machine.mean())
        words = f"takes {np.expm1(mean):,.0%} more time {where}"
        # The raw times show that it is no noise, so the code's share needs no test of its own.
        if is_slower(wall, cpu, own.code.mean(), most) or mean > most + np.log(_BEYOND_NOISE):
            yield solver, True, words
        elif min(wall, cpu) > most and is_calibrated(both):
            yield solver, False, f"{words}, but the machine was {speed:.0%} slower too"
        elif min(wall, cpu) > most:
            why = "without calibration, a slower machine cannot be told from slower code"
            yield solver, False, f"{words}; {why}, but compare --study can tell"
        elif wall > most:
            why = "the machine was busy, or the code waits"
            yield solver, False, f"wall time rose {where} and CPU time did not: {why}"
        elif code > most:
            yield (
                solver,
                False,
                f"a machine that took {-speed:.0%} less time may hide a slowdown {where}",
            )
        elif np.isnan(wall) and where != "overall":
            yield solver, False, f"one seed shows no slowdown under {_BEYOND_NOISE} times {where}"
        elif mean > most:
            yield solver, False, f"{words}, which may be noise; more seeds would tell"


def _by_seed(pairs: pd.DataFrame, column: str) -> Floats:
    """The log ratios of each seed, with the differences between problems taken out.

    With one seed of many problems, each problem is a piece of evidence instead.
    """
    logs = pairs[column].to_numpy()
    if pairs.seed.nunique() == 1 and len(logs) >= FEWEST_PROBLEMS:
        return logs
    problem, seed = (pd.factorize(pairs[name].to_numpy())[0] for name in ("problem_key", "seed"))
    level = (np.bincount(problem, logs) / np.bincount(problem))[problem]
    return np.bincount(seed, logs - level + logs.mean()) / np.bincount(seed)
