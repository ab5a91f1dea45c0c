"""Whether code became slower between two stored studies, or only the machine did.

The noise is measured on the calibration, and never on the new runs. So a run that gets slower
cannot widen a margin and hide another.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..statistics import TIME_SHIFT
from .sequential import FALSE_ALARMS

MOST_DRIFT = 2.0
"""Without calibration, a machine is taken to slow by no more than this factor."""
BEYOND_NOISE = 10
"""A rise in wall time of this many times the threshold is never put down to a busy machine."""
_LEAST_NOISE = 0.15
"""The standard deviation of a pair's log ratio is taken to be at least this."""
_FEWEST_PAIRS = 3
"""The median of fewer is at the mercy of one disturbed run."""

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


def machine_logs(pairs: pd.DataFrame) -> pd.Series:
    """Return the log of how much slower the machine was, or may have been, for each new run.

    A seed's runs follow each other, and so share the machine's speed.
    """
    if not is_calibrated(pairs):
        return pd.Series(np.log(MOST_DRIFT), pairs.index)
    return log_ratios(pairs, "calibration_seconds", 0).groupby(pairs.seed).transform("median")


def log_ratios(pairs: pd.DataFrame, column: str, shift: float) -> pd.Series:
    return np.log((pairs[f"{column}_new"] + shift) / (pairs[column] + shift))


def scopes(pairs: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each problem's pairs, and then all of them if that is more, with words for where."""
    for _, own in pairs.groupby("problem_key", sort=False):
        yield f"on {own.problem.iloc[0]}", own
    if pairs.problem_key.nunique() > 1:
        yield "overall", pairs


def slowdowns(pairs: pd.DataFrame, most: float, permuted: bool = False) -> Iterator[Finding]:
    """Judge the times of each solver's pairs. `most` is the log ratio that is tolerated.

    `permuted` pairs have tests of their own, so here only a rise beyond any noise fails them.
    """
    calibrated = is_calibrated(pairs)
    noise = _LEAST_NOISE
    if calibrated:
        noise = np.fmax(noise, log_ratios(pairs, "calibration_seconds", 0).std())
    logs = pairs[["solver", "problem_key", "problem"]].assign(
        wall=log_ratios(pairs, "seconds_total", TIME_SHIFT).fillna(0),
        cpu=log_ratios(pairs, "cpu_seconds", TIME_SHIFT).fillna(0),
        machine=machine_logs(pairs),
    )
    logs["code"] = logs.cpu - logs.machine
    # A new run that is unsolved counts as slower than any that is solved.
    logs.loc[pairs.status_new != "solved", ["wall", "cpu", "code"]] = np.inf
    logs = logs[pairs.status == "solved"]
    tests = [(str(name), *each) for name, own in logs.groupby("solver") for each in scopes(own)]
    for solver, where, own in tests:
        wall, cpu, code = np.quantile(own[["wall", "cpu", "code"]], 0.5, axis=0, method="lower")
        if np.isinf(wall):
            continue  # the failures are judged, and there is no time to speak of
        margin = ndtri(1 - FALSE_ALARMS / len(tests)) * noise / np.sqrt(len(own))
        is_testable = len(own) >= _FEWEST_PAIRS and not permuted
        words = f"takes {np.expm1(wall):,.0%} more time {where}"
        speed = np.expm1(own.machine.mean())
        if wall > most + np.log(BEYOND_NOISE) or (
            is_testable and is_slower(wall, cpu, code, most + margin)
        ):
            yield solver, True, words
        elif is_slower(wall, cpu, code, most):
            yield solver, False, f"{words}, which may be noise; compare --study can tell"
        elif min(wall, cpu) > most and calibrated:
            yield solver, False, f"{words}, but the machine was {speed:.0%} slower too"
        elif min(wall, cpu) > most:
            why = "without calibration, a slower machine cannot be told from slower code"
            yield solver, False, f"{words}; {why}, but compare --study can tell"
        elif wall > most:
            why = "the machine was busy, or the code waits"
            yield solver, False, f"wall time rose {where} and CPU time did not: {why}"
        elif code > most:
            why = f"a machine that took {-speed:.0%} less time"
            yield solver, False, f"{why} may hide a slowdown {where}"
        elif not is_testable and not permuted and where != "overall":
            unseen = f"no slowdown under {BEYOND_NOISE * np.exp(most):g} times {where}"
            yield solver, False, f"so few seeds show {unseen}"
