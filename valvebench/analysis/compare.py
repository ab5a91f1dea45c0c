"""Pair the runs of two results folders, and judge what changed. docs/tracking.md has the rules."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field

from ..common.errors import InputError, count
from ..common.options import Options
from ..harness.store import open_store
from .results import to_frame
from .statistics import TIME_SHIFT, mean_interval, ratio_interval

_PAIR = ["problem_key", "solver", "seed"]
_NEAR_LIMIT = 0.5
"""A run that took this share of the other's time limit might have timed out by bad luck."""
_TIME_CONFIDENCE = 0.99

Estimate = tuple[float, float, float]
"""A value and its interval."""


class Thresholds(Options):
    """The worsening that is tolerated: metres for AZP, and percent for the rest."""

    max_success_drop: float = Field(default=0, ge=0)
    max_azp_increase: float = Field(default=0.005, ge=0)
    max_iteration_increase: float = Field(default=2, ge=0)
    max_time_increase: float = Field(default=25, ge=0)


@dataclass(frozen=True)
class Change:
    """One solver, from the base to the new. Iterations and time are ratios."""

    solver: str
    pairs: int
    solved: tuple[int, int]
    success: Estimate
    azp: Estimate
    iterations: Estimate
    time: Estimate
    regressions: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Comparison:
    changes: tuple[Change, ...]
    warnings: tuple[str, ...]
    unpaired: pd.DataFrame
    """`side`, `problem`, `solver` and `seed` of each run without a partner."""

    @property
    def regressed(self) -> bool:
        return any(change.regressions for change in self.changes)


def compare_folders(base: Path, new: Path, thresholds: Thresholds) -> Comparison:
    frames, warnings = [], []
    for folder in (base, new):
        with open_store(folder) as store:
            frames.append(frame := to_frame(store.runs()))
            if frame.empty:
                raise InputError(f"{folder} holds no finished run")
            if missing := store.planned() - len(frame):
                warnings.append(f"{folder} is unfinished, with {count(missing, 'run')} to do")
    found = compare_frames(frames[0], frames[1], thresholds)
    return Comparison(found.changes, (*warnings, *found.warnings), found.unpaired)


def compare_frames(base: pd.DataFrame, new: pd.DataFrame, thresholds: Thresholds) -> Comparison:
    pairs = base.merge(new, on=_PAIR, suffixes=("", "_new"))
    pairs = pairs[(pairs.status != "skipped") | (pairs.status_new != "skipped")]
    if pairs.empty:
        raise InputError(
            "no run of the two folders has the same problem, solver and seed; "
            "give solvers the same name to pair them across different settings"
        )
    both = pd.concat([base.assign(side="base"), new.assign(side="new")])
    unpaired = both.drop_duplicates(_PAIR, keep=False)[["side", "problem", "solver", "seed"]]
    differences = dict(_differences(pairs))
    timed = not differences.keys() & {"cpu", "system"}
    changes = (_change(str(name), own, thresholds, timed) for name, own in pairs.groupby("solver"))
    warnings = [*differences.values(), *([] if timed else ["time is not judged across machines"])]
    return Comparison(tuple(changes), tuple(warnings), unpaired)


def _differences(pairs: pd.DataFrame) -> Iterator[tuple[str, str]]:
    ran = pairs[(pairs.status != "skipped") & (pairs.status_new != "skipped")]
    sides = []
    for suffix in ("", "_new"):
        facts = pd.json_normalize(ran[f"provenance{suffix}"].tolist())
        facts["solver version"] = ran[f"solver_version{suffix}"].replace("", None).to_numpy()
        facts["time limit"] = ran[f"time_limit{suffix}"].to_numpy()
        sides.append(
            facts.drop(columns=["valvebench", "code", "commit", "warm_up_seconds"], errors="ignore")
        )
    for name in sides[0].columns.intersection(sides[1].columns):
        known = sides[0][name].notna() & sides[1][name].notna()
        old, now = (", ".join(sorted(set(map(str, side[name][known])))) for side in sides)
        if old != now:
            yield name, f"{name.removeprefix('packages.')} differs: {old} before, {now} now"


def _mean(values: pd.Series) -> Estimate:
    return float(values.mean()), *mean_interval(values)


def _ratio(pairs: pd.DataFrame, column: str, shift: float, confidence: float = 0.95) -> Estimate:
    logs = np.log((pairs[f"{column}_new"] + shift) / (pairs[column] + shift))
    return ratio_interval(logs, confidence)


def _change(solver: str, pairs: pd.DataFrame, limits: Thresholds, timed: bool) -> Change:
    was, now = pairs.status == "solved", pairs.status_new == "solved"
    gained, both = now.astype(int) - was.astype(int), pairs[was & now]
    regressions, warnings = [], []

    unlucky = (
        was
        & (pairs.status_new == "time_limit")
        & (pairs.seconds_total > _NEAR_LIMIT * pairs.time_limit_new)
    )
    if unlucky.any():
        warnings.append(
            f"not judged: {count(unlucky.sum(), 'new time-out')} already near the limit"
        )
    if -100 * gained[~unlucky].sum() / len(pairs) > limits.max_success_drop:
        statuses = ", ".join(sorted(set(pairs.status_new[gained < 0])))
        regressions.append(f"solves {now.sum()} runs, down from {was.sum()} ({statuses})")

    rise = both.azp_new - both.azp
    for problem, metres in rise.groupby(both.problem).mean().items():
        if metres > limits.max_azp_increase:
            regressions.append(f"AZP is {metres:.3f} m higher on {problem}")
    iterations = _ratio(both, "iterations", 1)
    if iterations[0] > 1 + limits.max_iteration_increase / 100:
        regressions.append(f"takes {iterations[0] - 1:.0%} more iterations")

    # Waiting for a busy machine adds wall time, but no CPU time.
    wall, cpu = (
        _ratio(both, name, TIME_SHIFT, _TIME_CONFIDENCE)
        for name in ("seconds_total", "cpu_seconds")
    )
    slower = [timed and each[1] > 1 + limits.max_time_increase / 100 for each in (wall, cpu)]
    if all(slower):
        regressions.append(f"takes {wall[0] - 1:.0%} more time")
    elif slower[0]:
        warnings.append(
            "wall time rose and CPU time did not: the machine was busy, or the code waits"
        )
    solved = int(was.sum()), int(now.sum())
    return Change(
        solver,
        len(pairs),
        solved,
        _mean(gained),
        _mean(rise),
        iterations,
        wall,
        tuple(regressions),
        tuple(warnings),
    )
