"""Follow each solver and problem over many labels, and find where its results changed."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...common.errors import InputError, StoreWarning
from ...common.registry import require
from ..comparability import name_of
from ..compare import Thresholds, paired_runs
from ..references import with_gaps
from ..results import to_frame
from ..statistics import TIME_SHIFT
from ..stored_runs import open_source, problem_names
from ..subproblem_runs import as_measured, is_subproblem, with_seeds_matched
from ..variability import worsenings
from .slowdown import MOST_DRIFT, is_slower

MEASURES = {
    "seconds": "Time (s)",
    "instructions": "Instructions",
    "iterations": "Iterations",
    "success": "Runs solved (%)",
    "gap": "Gap (m)",
}
_SCATTERED = {"seconds": "seconds_total", "iterations": "iterations", "gap": "gap"}
"""The column of each measure whose range over the seeds is kept."""
_SHIFTS = {"seconds": TIME_SHIFT, "iterations": 1}
TOGETHER = "all subproblems"
_LIMITS = Thresholds()


@dataclass(frozen=True)
class Shift:
    """A measure of one solver on one problem changed at `label`."""

    label: str
    solver: str
    problem: str
    measure: str
    before: float
    after: float

    @property
    def worse(self) -> bool:
        return (self.after > self.before) != (self.measure == "success")


@dataclass(frozen=True, eq=False)
class Timeline:
    """Results over many labels, the oldest first."""

    labels: tuple[str, ...]
    points: pd.DataFrame
    """A row for each `label`, `solver` and `problem` that ran, with a column for each measure."""
    shifts: tuple[Shift, ...]
    warnings: tuple[str, ...]

    def for_github(self) -> list[dict[str, Any]]:
        """The last label, as github-action-benchmark's `customSmallerIsBetter` tool reads it.

        That judges by ratios, so no value is 0: the gap and the share unsolved have 1 added.
        """
        last = self.points[self.points.label == self.labels[-1]]
        last = last.assign(unsolved=101 - last.success, gap=1 + last.gap.clip(lower=0).round(3))
        units = {"seconds": "s", "instructions": "instructions", "iterations": "iterations"}
        return [
            {
                "name": f"{row.solver} / {row.problem} / {measure}",
                "unit": unit,
                "value": float(value),
                "extra": row.label,
            }
            for row in last.itertuples()
            for measure, unit in (units | {"unsolved": "1 + %", "gap": "1 + m"}).items()
            if 0 < (value := getattr(row, measure)) < np.inf
        ]


def read_timeline(paths: Sequence[Path]) -> Timeline:
    require("history", ("asv",), "pip install 'valvebench[track]'")
    frames, by_search = dict[str, pd.DataFrame](), dict[str, float]()
    for path in paths:
        for frame in _studies(path, by_search):
            name = name_of(frame)
            frames[f"{name} ({path})" if name in frames else name] = frame
    runs = pd.concat([frame.assign(label=name) for name, frame in frames.items()])
    runs = as_measured(with_gaps(runs[runs.status != "skipped"].reset_index(drop=True), by_search))
    if runs.empty:
        raise InputError("every run was skipped, so there is no history")
    runs["problem"] = problem_names(runs, "last")
    series = [_series(own) for _, own in runs.groupby(["problem", "solver"], sort=False)]
    permuted, labels = runs[is_subproblem(runs)], list(frames)
    series = [*_together(permuted), *series]
    real, varying = set(_beyond_rounding(permuted)), {*permuted.problem, TOGETHER}
    shifts = [
        x
        for own in series
        for x in _shifts(own)
        if x.problem not in varying
        or x.measure == "seconds"
        or (x.label, x.solver, x.problem, x.measure) in real
    ]
    shifts.sort(key=lambda x: labels.index(x.label))
    return Timeline(tuple(labels), pd.concat(series), tuple(shifts), (*_doubts(series, labels),))


def _studies(path: Path, by_search: dict[str, float]) -> Iterator[pd.DataFrame]:
    """One for each label that has been run in a folder, and its last run if that had none."""
    with open_source(path) as source:
        by_search |= source.by_search
        frames = []
        if source.store is not None:
            labels = source.store.note("labels") or []
            frames = [to_frame(source.store.runs_labelled(label)) for label in labels]
        if not frames or (len(source.frame) and not source.frame.label.fillna("").any()):
            frames.append(source.frame)
        for damage in source.damage:
            warnings.warn(f"{path}: {damage}", StoreWarning, stacklevel=2)
    if all(frame.empty for frame in frames):
        raise InputError(f"{path} holds no finished run")
    yield from (frame for frame in frames if len(frame))


def _together(runs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Each solver on all its subproblems. Its means are of the runs that every label solved."""
    for _, own in runs.groupby("solver", sort=False):
        alike = own.assign(solved=own.status == "solved").groupby(["problem_key", "seed"]).solved
        labels = own.label.nunique()
        if (own := own[alike.transform("size") == labels]).problem_key.nunique() > 1:
            yield _series(own.assign(problem=TOGETHER), alike.transform("sum") == labels)


def _beyond_rounding(runs: pd.DataFrame) -> Iterator[tuple[str, str, str, str]]:
    """The label, solver, problem and measure of each change that permutations do not explain."""
    names = {"failures": "success", "objective": "gap"}
    for (_, base), (label, new) in pairwise(runs.groupby("label", sort=False)):
        for before, after in ((base, new), (new, base)):
            pairs = paired_runs(before, with_seeds_matched(before, after))
            for each in worsenings(pairs, _LIMITS.tolerated):
                measure = names.get(each.measure, each.measure)
                yield str(label), each.solver, each.problem or TOGETHER, measure


def _series(runs: pd.DataFrame, counted: pd.Series | None = None) -> pd.DataFrame:
    """One solver on one problem, by label. Where labels share seeds, only those count.

    The means are of the solved runs, or of those that are `counted`.
    """
    shared = runs.groupby("seed").label.transform("nunique") == runs.label.nunique()
    runs = runs[shared] if shared.any() else runs
    solved = runs.status == "solved"
    counted = solved if counted is None else counted[runs.index]

    def mean(values: pd.Series) -> pd.Series:
        values = values.astype(float).where(counted)
        complete = (values.notna() == counted).groupby(runs.label, sort=False).all()
        return values.groupby(runs.label, sort=False).mean().where(complete)

    def geometric(values: pd.Series, shift: float = 0) -> pd.Series:
        return np.exp(mean(np.log(values.astype(float) + shift))) - shift

    points = {
        "seconds": geometric(runs.seconds_total, TIME_SHIFT),
        "instructions": geometric(runs.instructions),
        "iterations": geometric(runs.iterations, 1),
        "success": 100 * solved.groupby(runs.label, sort=False).mean(),
        "gap": mean(runs.gap),
        "cpu_seconds": geometric(runs.cpu_seconds, TIME_SHIFT),
        "calibration": geometric(runs.calibration_seconds),
        "cpu": runs.cpu.fillna("").groupby(runs.label, sort=False).first(),
    }
    # The spread between seeds, which decides whether a change on a subproblem is marked.
    by_seed = [runs.label, runs.seed]
    for measure, column in _SCATTERED.items():
        values = runs[column].astype(float).where(counted)
        if measure == "gap":
            means = values.groupby(by_seed).mean()
        else:
            means = np.exp(np.log(values + _SHIFTS[measure]).groupby(by_seed).mean())
            means -= _SHIFTS[measure]
        points[f"{measure}_low"] = means.groupby("label").min().reindex(runs.label.unique())
        points[f"{measure}_high"] = means.groupby("label").max().reindex(runs.label.unique())
    first = runs.iloc[0]
    return pd.DataFrame(points).reset_index().assign(solver=first.solver, problem=first.problem)


def _differs(measure: str, first: float, second: float) -> bool:
    """By more than `compare` tolerates, either way."""
    low, high = sorted((first, second))
    return {
        "instructions": high > low * (1 + _LIMITS.max_instruction_increase / 100),
        "iterations": high + 1 > (low + 1) * (1 + _LIMITS.max_iteration_increase / 100),
        "success": high > low,
        "gap": high > low + _LIMITS.max_azp_increase,
    }[measure]


def _shifts(points: pd.DataFrame) -> Iterator[Shift]:
    names = points.solver.iloc[0], points.problem.iloc[0]
    for label, before, after in _time_steps(points.dropna(subset="seconds")):
        yield Shift(label, *names, "seconds", before, after)
    # The other measures have no noise, so each label is held against the one before it.
    for measure in list(MEASURES)[1:]:
        values = points.set_index("label")[measure].dropna()
        for (_, before), (label, after) in pairwise(values.items()):
            if _differs(measure, before, after):
                yield Shift(label, *names, measure, before, after)


def _time_steps(points: pd.DataFrame) -> Iterator[tuple[str, float, float]]:
    """ASV's steps in wall time, where CPU time moved too and the machine's speed is not why."""
    from asv.step_detect import detect_steps

    clocks = points[["seconds", "cpu_seconds"]] + TIME_SHIFT
    clocks["calibrated"] = clocks.cpu_seconds / points.calibration
    levels = [slice(*step[:2]) for step in detect_steps(clocks.seconds.tolist())]
    for old, new in pairwise(levels):
        logs = np.log(clocks.iloc[new].median() / clocks.iloc[old].median())
        wall, cpu, calibrated = logs * np.sign(logs.seconds)
        calibrated = cpu - np.log(MOST_DRIFT) if np.isnan(calibrated) else calibrated
        same_machine = points.cpu.iloc[new.start - 1] == points.cpu.iloc[new.start]
        if is_slower(wall, cpu, calibrated, _LIMITS.most_time) and same_machine:
            before, after = (points.seconds.iloc[each].median() for each in (old, new))
            yield points.label.iloc[new.start], before, after


def _doubts(series: list[pd.DataFrame], labels: list[str]) -> Iterator[str]:
    for points in series:
        if lacking := [label for label in labels if label not in set(points.label)]:
            first = points.iloc[0]
            yield f"{first.solver} has no run on {first.problem} at {', '.join(lacking)}"
    every = pd.concat(series)
    if every.cpu.nunique() > 1:
        yield "the labels ran on unlike machines, so no change in time is marked between those"
    if (every.calibration.isna() & every.seconds.notna()).any():
        least = MOST_DRIFT * np.exp(_LIMITS.most_time)
        yield f"some runs have no calibration, so their time must change {least:g}-fold for a mark"
