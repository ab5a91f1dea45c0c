"""Pair the runs of two results folders, and judge what changed. docs/tracking.md has the rules."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field

from ..common.errors import InputError, count, some
from ..common.options import Options
from ..harness.subject import Measure
from .comparability import commits, crashed, lacking, name_of, uncounted, unlike
from .statistics import TIME_SHIFT, seed_interval
from .stored_runs import open_source
from .subproblem_runs import as_measured, is_subproblem, with_seeds_matched
from .tracking.slowdown import Finding, log_ratios, machine_logs, scopes, slowdowns
from .variability import SEEDS_FOR_ONE_PROBLEM, beyond_rounding, worsenings

_PAIR = ["problem_key", "solver", "seed"]

Estimate = tuple[float, float, float]
"""A value and its 95% interval, which is NaN where none can be given."""


class Thresholds(Options):
    """The worsening that is tolerated: metres for AZP, and percent for the rest."""

    max_success_drop: float = Field(default=0, ge=0)
    max_azp_increase: float = Field(default=0.005, ge=0)
    max_iteration_increase: float = Field(default=2, ge=0)
    max_time_increase: float = Field(default=25, ge=0)
    max_instruction_increase: float = Field(default=2, ge=0)
    measure: Measure = "time"
    """With `instructions`, every run must have a count, and time is not judged."""

    @property
    def most_time(self) -> float:
        """As a log ratio."""
        return float(np.log1p(self.max_time_increase / 100))

    @property
    def tolerated(self) -> dict[str, float]:
        """The other limits by measure: a share of the runs, log ratios, and metres."""
        return {
            "failures": self.max_success_drop / 100,
            "iterations": float(np.log1p(self.max_iteration_increase / 100)),
            "instructions": float(np.log1p(self.max_instruction_increase / 100)),
            "objective": self.max_azp_increase,
        }


@dataclass(frozen=True)
class Change:
    """One solver, from the base to the new. Iterations, time and instructions are ratios."""

    solver: str
    pairs: int
    solved: tuple[int, int]
    success: Estimate
    azp: Estimate
    iterations: Estimate
    time: Estimate
    regressions: tuple[str, ...]
    warnings: tuple[str, ...]
    instructions: float = np.nan


@dataclass(frozen=True)
class Comparison:
    """What changed between two sets of results, and whether any of it is a regression."""

    changes: tuple[Change, ...]
    warnings: tuple[str, ...]
    unpaired: pd.DataFrame
    """`side`, `problem`, `solver` and `seed` of each run without a partner."""
    commits: tuple[str, str] = ("", "")
    """Of the base and of the new."""
    labels: tuple[str, str] = ("", "")
    """What was tested: each side's label, or else its program, or else its commit."""
    missing: tuple[str, ...] = ()
    """What could not be compared, as one side lacks it or both crash."""
    undecided: bool = False
    """Whether noise or the machine leaves the verdict on time open somewhere."""
    smallest_slowdown: float | None = None
    """If the sides ran interleaved: the share by which none slowed unseen; inf if any may have."""
    timed_pairs: int = 0
    on_subproblems: bool = False
    """Whether every pair is of a subproblem, so that `Change.azp` is of their objectives."""
    blind_spots: tuple[str, ...] = ()
    """What the runs of subproblems were too few to show, or to tell from rounding."""

    @property
    def regressed(self) -> bool:
        return any(change.regressions for change in self.changes)

    @property
    def empty(self) -> bool:
        """Whether neither side solved a run, so that nothing was compared."""
        return not any(any(change.solved) for change in self.changes)


def compare_folders(base: Path, new: Path, thresholds: Thresholds) -> Comparison:
    """Either may be a `results.csv` instead."""
    frames, warnings, planned = [], list[str](), list[tuple[str, str, str]]()
    for path in (base, new):
        with open_source(path) as source:
            frames.append(source.frame)
            if source.frame.empty:
                raise InputError(f"{path} holds no finished run")
            warnings += (f"{path}: {each}" for each in source.damage)
            planned += source.store.cells() if source.store else []
            if source.missing:
                warnings.append(f"{path} is unfinished, with {count(source.missing, 'run')} to do")
    found = compare_frames(frames[0], frames[1], thresholds)
    ran = {cell for frame in frames for cell in zip(frame.problem_key, frame.solver, strict=True)}
    lost = dict.fromkeys(
        f"neither side has a run of {solver} on {problem}"
        for key, problem, solver in planned
        if (key, solver) not in ran
    )
    return replace(found, warnings=(*warnings, *found.warnings), missing=(*found.missing, *lost))


def paired_runs(base: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """A row for each problem, solver and seed of both. The new side's columns end in `_new`."""
    later = "instructions", "calibration_seconds", "subproblem", "kkt_checksum", "why_uncounted"
    base, new = (
        as_measured(x).assign(**{name: np.nan for name in later if name not in x})
        for x in (base, new)
    )
    pairs = base.merge(new, on=_PAIR, suffixes=("", "_new"))
    return pairs[(pairs.status != "skipped") | (pairs.status_new != "skipped")]


def compare_frames(
    base: pd.DataFrame,
    new: pd.DataFrame,
    thresholds: Thresholds,
    on_time: Iterable[Finding] | None = None,
) -> Comparison:
    """`on_time` is given if time has been judged already."""
    new = with_seeds_matched(base, new)
    pairs = paired_runs(base, new)
    if pairs.empty:
        raise InputError(
            "no run of the two sides has the same problem, solver and seed; "
            "give solvers the same name to pair them across different settings"
        )
    both = pd.concat([base.assign(side="base"), new.assign(side="new")])
    unpaired = both.drop_duplicates(_PAIR, keep=False)[["side", "problem", "solver", "seed"]]
    unlike_in = dict(unlike(pairs))
    warnings, by_time = list(unlike_in.values()), thresholds.measure == "time"
    untimed = by_time and on_time is None and bool(unlike_in.keys() & {"cpu", "system"})
    if untimed:
        warnings.append("time is not judged across machines")
    # The calibration is Python and NumPy at work, so it compares only between like ones.
    if unlike_in.keys() & {"python", "packages.numpy"}:
        pairs = pairs.assign(calibration_seconds=np.nan)
    permuted = pairs[is_subproblem(pairs)]
    tolerated, findings = thresholds.tolerated, list(on_time or ())
    if by_time and on_time is None and not untimed:
        tolerated["time"] = thresholds.most_time
        findings += slowdowns(pairs[~is_subproblem(pairs)], thresholds.most_time)
        findings += slowdowns(permuted, thresholds.most_time, permuted=True)
    every = [*_new_faults(base, new), *_on_subproblems(permuted, tolerated), *findings]
    changes = (_change(str(name), own, thresholds, every) for name, own in pairs.groupby("solver"))
    return Comparison(
        tuple(changes),
        tuple(warnings),
        unpaired,
        (commits(base), commits(new)),
        (name_of(base), name_of(new)),
        (*lacking(both), *crashed(pairs), *(() if by_time else uncounted(pairs))),
        untimed or any(not grave for _, grave, _ in findings),
        on_subproblems=bool(is_subproblem(pairs).all()),
        blind_spots=tuple(_blind_spots(permuted, thresholds)),
    )


def _mean(pairs: pd.DataFrame, values: pd.Series) -> Estimate:
    return float(values.mean()), *seed_interval(values, pairs.problem_key, pairs.seed)


def _ratio(pairs: pd.DataFrame, column: str, shift: float) -> Estimate:
    value, low, high = np.exp(_mean(pairs, log_ratios(pairs, column, shift))).tolist()
    return value, low, high


def _faults(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs that crashed or claimed a false success, with words for that in `fault`."""
    fault = pd.Series(None, runs.index, object)
    fault[runs.claimed.astype(bool) & (runs.status != "solved")] = "falsely claims success"
    fault[runs.status == "crashed"] = "crashes"
    return runs[[*_PAIR, "problem"]].assign(fault=fault).dropna(subset="fault")


def _new_faults(base: pd.DataFrame, new: pd.DataFrame) -> Iterator[Finding]:
    """No threshold and no change in rounding excuses a crash or a false claim."""
    known = _faults(base).drop(columns="problem")
    faults = _faults(new).merge(known, how="left", indicator="side")
    for (solver, fault), own in faults[faults.side == "left_only"].groupby(["solver", "fault"]):
        where = some(own.problem.unique().tolist())
        yield solver, True, f"{fault} in {count(len(own), 'new run')}, on {where}"


def _losses(pairs: pd.DataFrame, limits: Thresholds) -> Iterator[str]:
    """A run that is newly solved makes up for none that is lost."""
    tolerated = limits.max_success_drop / 100 * len(pairs)
    for where, own in scopes(pairs):
        was, now = own.status == "solved", own.status_new == "solved"
        lost = was & ~now
        if lost.sum() > tolerated or (was.all() and not now.any()):
            statuses = ", ".join(sorted(set(own.status_new[lost])))
            yield f"no longer solves {lost.sum()} of {count(was.sum(), 'run')} ({statuses}) {where}"


def _on_subproblems(pairs: pd.DataFrame, tolerated: dict[str, float]) -> Iterator[Finding]:
    for each in worsenings(pairs.copy().assign(machine=machine_logs(pairs)), tolerated):
        if each.measure == "failures":
            words = f"solves {100 * each.size:.3g} percentage points fewer of its runs"
        elif each.measure == "objective":
            words = f"the objective is {each.size:.3f} m higher"
        else:
            words = f"takes {np.expm1(each.size):,.0%} more {each.measure}"
        yield (
            each.solver,
            True,
            f"{words} on {each.problem}" if each.problem else f"{words} overall",
        )


def _blind_spots(pairs: pd.DataFrame, limits: Thresholds) -> Iterator[str]:
    """Say what a comparison of subproblems that finds no regression still cannot rule out."""
    if pairs.empty:
        return
    if (seeds := pairs.groupby(["solver", "problem_key"]).size().min()) < SEEDS_FOR_ONE_PROBLEM:
        unseen = f"one problem that takes up to {beyond_rounding(seeds):g} times as long"
        yield f"{count(seeds, 'seed')} cannot show {unseen}"
    for solver, own in pairs.groupby("solver"):
        lost = (own.status == "solved").sum() - (own.status_new == "solved").sum()
        if lost > limits.max_success_drop / 100 * len(own):
            yield f"{solver} solves {count(lost, 'run')} fewer, which rounding may explain"


def _change(
    solver: str, pairs: pd.DataFrame, limits: Thresholds, findings: list[Finding]
) -> Change:
    was, now, whole = pairs.status == "solved", pairs.status_new == "solved", ~is_subproblem(pairs)
    both, regressions = pairs[was & now], list(_losses(pairs[whole], limits))
    for where, own in scopes(pairs[was & now & whole]):
        metres = (own.azp_new - own.azp).mean()
        if metres > limits.max_azp_increase and where != "overall":
            regressions.append(f"AZP is {metres:.3f} m higher {where}")
        if (
            more := np.expm1(log_ratios(own, "iterations", 1).mean())
        ) > limits.max_iteration_increase / 100:
            regressions.append(f"takes {more:,.0%} more iterations {where}")
        more = np.expm1(log_ratios(own, "instructions", 0).mean())
        if more > limits.max_instruction_increase / 100:
            regressions.append(f"takes {more:,.1%} more instructions {where}")
    regressions += (words for name, grave, words in findings if name == solver and grave)
    warnings = [words for name, grave, words in findings if name == solver and not grave]
    for where, own in scopes(pairs):
        if where != "overall" and not (own[["status", "status_new"]] == "solved").any(axis=None):
            warnings.append(f"neither side solves a run {where}")
    return Change(
        solver,
        len(pairs),
        (int(was.sum()), int(now.sum())),
        (float(now.mean() - was.mean()), np.nan, np.nan),
        (float((both.azp_new - both.azp).mean()), np.nan, np.nan),
        (_ratio(both, "iterations", 1)[0], np.nan, np.nan),
        _ratio(both, "seconds_total", TIME_SHIFT),
        tuple(regressions),
        tuple(warnings),
        float(np.exp(log_ratios(both, "instructions", 0).mean())),
    )
