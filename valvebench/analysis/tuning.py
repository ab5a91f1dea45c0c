"""Say what tuning found, and whether the held-out runs bear it out."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..common.errors import count
from ..common.files import write_file
from ..harness.tuning.plan import WINNER
from .document import Block, Heading, Table, Text, number, to_markdown
from .statistics import TIME_SHIFT, ratio_interval, shifted_geometric_mean
from .summary import paired, scored

if TYPE_CHECKING:
    from ..harness.tuning.tune import Tuning

SMALLEST_GAIN = 1.05
"""A measured speed-up under this is not worth a change of settings, whatever its interval."""


@dataclass(frozen=True)
class Gain:
    """The winner against one of the study's solvers, on the held-out runs."""

    baseline: str
    speed_up: float
    low: float
    high: float
    keeps_quality: bool
    """Whether it has at least as many runs solved and within δ."""

    @property
    def real(self) -> bool:
        return self.keeps_quality and self.low > 1 and self.speed_up >= SMALLEST_GAIN


@dataclass(frozen=True)
class Tuned:
    winner: dict[str, Any] | None
    """The best trial's solver table. None if no trial met the quality bound."""
    base_passed: bool
    """Whether the first solver table met it."""
    gains: tuple[Gain, ...]
    importance: dict[str, float]
    blocks: tuple[Block, ...]

    @property
    def toml(self) -> str:
        return _to_toml(self.winner) if self.winner else ""


def _to_toml(table: Mapping[str, Any]) -> str:
    def lines(values: Mapping[str, Any]) -> str:
        pairs = (
            (k if k.isidentifier() else json.dumps(k), v)
            for k, v in values.items()
            if k != "options"
        )
        return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in pairs)

    options = f"\n[solvers.options]\n{lines(table['options'])}" if "options" in table else ""
    return f"[[solvers]]\n{lines(table)}{options}"


def _judged(tuning: "Tuning", frame: pd.DataFrame) -> pd.DataFrame:
    runs, options = scored(frame), tuning.plan.options
    runs["gap"] = (
        runs.azp - np.fmin(runs.best, runs.problem_key.map(tuning.best).astype(float))
    ).where(runs.success)
    runs["good"] = runs.gap <= options.delta
    # An unsolved run is charged the time limit, or the most iterations that any run took.
    iterations = runs.iterations.where(runs.success, runs.iterations.max())
    runs["cost"] = runs.charged if options.minimise == "time" else iterations
    return runs


def _gain(runs: pd.DataFrame, baseline: str, shift: float) -> Gain:
    logs = paired(runs, np.log(runs.cost + shift), WINNER, baseline)
    good = runs.groupby("solver").good.sum()
    return Gain(baseline, *ratio_interval(logs), bool(0 < good.get(WINNER, 0) >= good[baseline]))


def _verdict(gain: Gain, unit: str) -> Text:
    spread = (
        "one run gives no interval"
        if np.isnan(gain.low)
        else f"95% interval {gain.low:.2f} to {gain.high:.2f}"
    )
    text = f"The winner's speed-up in {unit} is {gain.speed_up:.2f} ({spread})."
    if not gain.keeps_quality:
        text += " It loses quality: too few of its runs are solved and within δ."
    return Text(text, f"{'A real' if gain.real else 'No real'} gain over {gain.baseline}.")


def _holdout(tuning: "Tuning", runs: pd.DataFrame) -> Iterator[Block]:
    plan = tuning.plan
    held = f"The winner was measured on {count(plan.options.holdout_seeds, 'new seed')} for "
    if plan.holds_out_problems:
        yield Text(f"{held}problems that the search never saw: {'; '.join(runs.problem.unique())}.")
    else:
        yield Text(f"{held}the study's one problem. No problem was held out.")
    yield Table.of(
        [
            "Solver",
            "Solved",
            f"Within {plan.options.delta:g} m",
            "Mean gap (m)",
            "Time (s)",
            "Iterations",
        ],
        (
            [
                solver,
                f"{own.success.sum()}/{len(own)}",
                own.good.sum(),
                number(own.gap.mean()),
                number(shifted_geometric_mean(own.charged, TIME_SHIFT), 2),
                number(own.iterations.median(), 0),
            ]
            for solver, own in runs.groupby("solver")
        ),
    )


def _search(tuning: "Tuning") -> Iterator[Block]:
    outcomes = pd.Series([trial.outcome for trial in tuning.trials[1:]]).value_counts()
    listed = "; ".join(f"{outcome}, {n}" for outcome, n in outcomes.items())
    runs = count(len(tuning.plan.training), "run")
    yield Heading("The search")
    yield Text(f"{count(outcomes.sum(), 'trial')} of up to {runs}: {listed}.")
    if tuning.importance:
        yield Table.of(
            ["Setting", "Importance"],
            ([name, f"{share:.0%}"] for name, share in tuning.importance.items()),
        )
    else:
        yield Text("There are too few trials to say which settings mattered.")


def write_tuning(tuning: "Tuning", frame: pd.DataFrame, folder: Path) -> Tuned:
    """`frame` holds the held-out runs."""
    options, gains = tuning.plan.options, []
    blocks: list[Block] = []
    if tuning.winner:
        runs, shift = _judged(tuning, frame), TIME_SHIFT if options.minimise == "time" else 1
        gains = [_gain(runs, baseline, shift) for baseline in tuning.plan.baselines]
        blocks += [_verdict(gain, options.minimise) for gain in gains]
        blocks += _holdout(tuning, runs)
    else:
        reason = f"No trial kept pace with all runs solved to within {options.delta:g} m."
        blocks.append(Text(reason, "No real gain."))
    tuned = Tuned(
        tuning.winner,
        tuning.trials[0].passed,
        tuple(gains),
        tuning.importance,
        (*blocks, *_search(tuning)),
    )
    write_file(folder / "tuning.md", to_markdown(f"Tuning: {tuning.plan.study.name}", tuned.blocks))
    write_file(folder / "tuned.toml", tuned.toml)
    return tuned
