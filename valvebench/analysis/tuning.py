"""Say what tuning found, and whether the held-out runs bear it out."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..common.errors import count
from ..common.overwriting import write_in_folder
from ..harness.tuning.plan import WINNER, TuneOptions
from ..pages.document import Block, Heading, Table, Text, number, to_markdown
from .outputs import TUNING
from .statistics import TIME_SHIFT, network_mean
from .subproblem_runs import is_subproblem
from .summary import INSTANCE, by_solver, scored
from .verdicts import TIE

if TYPE_CHECKING:
    from ..harness.tuning.tune import Tuning

SMALLEST_GAIN = 1.05
"""A measured speed-up under this is not worth a change of settings, whatever its interval."""

SMALLEST_GAP_GAIN = 0.005
"""Metres: the same for the gap."""
_LARGEST_RISE = 0.05
"""Metres: the most by which a quicker winner's mean gap may rise."""
FEWEST_NETWORKS = 3
"""Held-out networks for an interval. Two that happen to agree would give a very narrow one."""
_TRIALS_A_SETTING, _FEWEST_PASSED = 10, 5
"""With fewer trials than these, an importance is only a hint."""


@dataclass(frozen=True)
class Gain:
    """The winner against one of the study's solvers, on the held-out runs."""

    baseline: str
    speed_up: float
    low: float
    high: float
    keeps_quality: bool
    """Whether it has as many runs solved and within δ, and a gap that is no worse."""
    gap_fall: tuple[float, float, float] | None = None
    """Where the gap was minimised: the metres gained, and their interval."""

    @property
    def real(self) -> bool:
        if self.gap_fall is not None:
            fall, low, _ = self.gap_fall
            return self.keeps_quality and low > 0 and fall >= SMALLEST_GAP_GAIN
        return self.keeps_quality and self.low > 1 and self.speed_up >= SMALLEST_GAIN


@dataclass(frozen=True)
class Tuned:
    """What `tune` found: the best settings, their gains on unseen runs, and which ones matter."""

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
    runs["good"] = runs.gap <= options.delta
    # An unsolved run is charged the time limit, or the most iterations that any run took.
    iterations = runs.iterations.where(runs.success, runs.iterations.max())
    runs["cost"] = iterations if options.minimise == "iterations" else runs.charged
    return runs


def _paired(runs: pd.DataFrame, values: pd.Series, first: str, second: str) -> pd.Series:
    """The second solver's values less the first's, wherever both have one."""
    rows = ["network", *INSTANCE]
    table = runs.assign(value=values).pivot(index=rows, columns="solver", values="value")
    return (table[second] - table[first]).dropna()


def _over_networks(
    runs: pd.DataFrame, values: pd.Series, baseline: str
) -> tuple[float, float, float]:
    """Return the mean of the baseline's values less the winner's, and its 95% interval."""
    differences = _paired(runs, values, WINNER, baseline)
    return network_mean(differences, differences.index.get_level_values(0), FEWEST_NETWORKS)


def _gain(runs: pd.DataFrame, baseline: str, options: TuneOptions) -> Gain:
    shift = 1 if options.minimise == "iterations" else TIME_SHIFT
    ratio, low, high = np.exp(_over_networks(runs, np.log(runs.cost + shift), baseline)).tolist()
    speed_up = ratio, low, high
    winner, other = runs[runs.solver == WINNER], runs[runs.solver == baseline]
    keeps = bool(winner.success.sum() >= other.success.sum())
    if options.minimise == "gap":
        return Gain(baseline, *speed_up, keeps, _over_networks(runs, runs.gap, baseline))
    # Any local solution of a subproblem will do, as luck decides which one is found.
    if not is_subproblem(runs).all():
        beyond = _paired(runs, runs.gap.clip(lower=options.delta), baseline, WINNER).mean()
        keeps &= bool(winner.good.sum() >= other.good.sum() and not beyond > SMALLEST_GAP_GAIN)
        # δ is for the search. A gain must not be bought with designs that are worse within it.
        keeps &= not _paired(runs, runs.gap, baseline, WINNER).mean() > _LARGEST_RISE
        keeps &= not _over_networks(runs, -runs.loss, baseline)[0] > TIE
    if not winner.success.any():
        speed_up = speed_up[0], np.nan, np.nan  # failing sooner is no gain
    return Gain(baseline, *speed_up, keeps)


def _verdict(gain: Gain, unit: str) -> Text:
    value, low, high = gain.gap_fall or (gain.speed_up, gain.low, gain.high)
    digits = 3 if gain.gap_fall else 2
    spread = f"95% interval over networks, {number(low, digits)} to {number(high, digits)}"
    if np.isnan(low):
        spread = f"an interval needs {FEWEST_NETWORKS} held-out networks with solved runs"
    text = f"The winner's speed-up in {unit} is {value:.2f} ({spread})."
    if gain.gap_fall:
        text = f"Where both solve, the winner's gap is lower by {number(value)} m ({spread})."
    if not gain.keeps_quality:
        text += " It loses quality: it solves fewer runs, or ends further from the reference."
    if gain.keeps_quality and np.isnan(low):
        return Text(text, f"No gain over {gain.baseline} can be shown.")
    return Text(text, f"{'A real' if gain.real else 'No real'} gain over {gain.baseline}.")


def _holdout(tuning: "Tuning", runs: pd.DataFrame) -> Iterator[Block]:
    plan = tuning.plan
    held = f"The winner was measured on {count(plan.options.holdout_seeds, 'new seed')} for "
    if plan.holds_out_problems:
        yield Text(f"{held}problems that the search never saw: {'; '.join(runs.problem.unique())}.")
    else:
        yield Text(f"{held}the study's one problem. No problem was held out.")
    good = runs.groupby("solver").good.sum()
    measure = "Unsolved" if is_subproblem(runs).all() else "Missed gain"
    header = ["Solver", "Solved", f"{measure} (%)", f"Within {plan.options.delta:g} m"]
    rows = (
        [name, f"{solved}/{total}", number(loss, 1), good[name], number(time, 2), number(steps, 0)]
        for name, loss, solved, total, time, steps in by_solver(runs).itertuples()
    )
    yield Table.of([*header, "Time (s)", "Iterations"], rows)


def _search(tuning: "Tuning") -> Iterator[Block]:
    outcomes = pd.Series([trial.outcome for trial in tuning.trials[1:]]).value_counts()
    listed = "; ".join(f"{outcome}, {n}" for outcome, n in outcomes.items())
    runs = count(len(tuning.plan.training), "run")
    yield Heading("The search")
    yield Text(f"{count(outcomes.sum(), 'trial')} of up to {runs}: {listed}.")
    passed = sum(trial.passed for trial in tuning.trials[1:])
    wanted = _TRIALS_A_SETTING * len(tuning.plan.space.dimensions)
    if tuning.importance:
        few = int(outcomes.sum()) < wanted or passed < _FEWEST_PASSED
        yield Table.of(
            ["Setting", "Importance"],
            (
                [name, f"{share:.0%}{' (few trials)' * few}"]
                for name, share in tuning.importance.items()
            ),
        )
        if few:
            yield Text(
                f"These importances rest on few trials, {outcomes.sum()} of which {passed} passed. "
                f"Trust them from {wanted} trials, with at least {_FEWEST_PASSED} passed."
            )
    else:
        yield Text("There are too few trials to say which settings mattered.")
    yield _trials(tuning)


def _trials(tuning: "Tuning") -> Table:
    """Those that passed, the best first, and then the others."""
    names = list(tuning.plan.space.dimensions)
    unit, digits = {
        "time": ("Seconds", 2),
        "iterations": ("Iterations", 0),
        "gap": ("Gaps (m)", 3),
    }[tuning.plan.options.minimise]
    trials = sorted(tuning.trials, key=lambda t: (not t.passed, t.passed * sum(t.costs), t.number))
    return Table.of(
        ["Trial", "Outcome", f"{unit}, summed", *(name.removeprefix("options.") for name in names)],
        (
            [
                trial.number or "base",
                trial.outcome if trial.passed else f"{trial.outcome} in run {len(trial.costs) + 1}",
                number(sum(trial.costs) if trial.passed else None, digits),
                *(trial.point.get(name, "-") for name in names),
            ]
            for trial in trials
        ),
    )


def write_tuning(tuning: "Tuning", frame: pd.DataFrame, folder: Path, overwrite: bool) -> Tuned:
    """`frame` holds the held-out runs."""
    options, gains = tuning.plan.options, []
    blocks: list[Block] = []
    if tuning.winner:
        runs = _judged(tuning, frame)
        gains = [_gain(runs, baseline, options) for baseline in tuning.plan.baselines]
        blocks += [_verdict(gain, options.minimise) for gain in gains]
        blocks += _holdout(tuning, runs)
    else:
        within = "" if options.minimise == "gap" else f" to within {options.delta:g} m"
        reason = f"No trial kept pace with all runs solved{within}."
        blocks.append(Text(reason, "No real gain."))
    tuned = Tuned(
        tuning.winner,
        tuning.trials[0].passed,
        tuple(gains),
        tuning.importance,
        (*blocks, *_search(tuning)),
    )
    page = to_markdown(f"Tuning: {tuning.plan.study.name}", tuned.blocks)
    write_in_folder(folder, dict(zip(TUNING, (page, tuned.toml), strict=True)), overwrite)
    return tuned
