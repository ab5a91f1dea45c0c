"""All that a study's report states, as data."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from .contrasts import Contrast, Contrasts
from .effects import Effect, effects, settings_of
from .subproblem_runs import is_subproblem
from .summary import by_solver, is_generated, mean_loss, scored
from .verdicts import TIE


@dataclass(frozen=True, eq=False)
class Findings:
    """Of a study's runs on whole problems, or of those on subproblems."""

    runs: pd.DataFrame
    counted: pd.DataFrame
    """The runs that the verdicts rest on: those on real networks, if there are any."""
    table: pd.DataFrame
    """`by_solver` of those."""
    settings: pd.DataFrame
    baseline: str
    margin: float
    against_baseline: dict[str, Contrast]
    effects: list[Effect]

    @property
    def on_subproblems(self) -> bool:
        return bool(is_subproblem(self.runs).all())

    @property
    def measure(self) -> str:
        """The name of the loss."""
        return "Unsolved" if self.on_subproblems else "Missed gain"

    @property
    def apart(self) -> dict[str, pd.Series]:
        """Each solver's loss on the held-out networks, and on any generated towns."""
        parts = {
            "Held-out": self.counted[self.counted.held_out],
            "Generated": self.runs.drop(self.counted.index),
        }
        return {name: mean_loss(own) for name, own in parts.items() if len(own)}

    @property
    def choice(self) -> str:
        """The quickest of the solvers that tie for the lowest loss, on the problems that all ran.

        If the baseline is one of them, so are the solvers that are equivalent to it.
        """
        ran = self.counted.groupby("problem_key").solver.transform("nunique")
        shared = self.counted[ran == len(self.table)]
        table = by_solver(shared) if len(shared) else self.table
        level = set(table.index[table.loss <= table.loss.min() + TIE])
        if self.baseline in level:
            level |= {solver for solver in table.index if self.verdict(solver) == "equivalent"}
        return table.seconds[table.index.isin(level)].idxmin()

    def verdict(self, solver: str) -> str:
        if solver in self.against_baseline:
            return self.against_baseline[solver].quality.word
        return "baseline" if solver == self.baseline else "not paired"


def findings_of(frame: pd.DataFrame) -> Iterator[Findings]:
    """Those on whole problems, and then those on subproblems."""
    every = scored(frame)
    for _, runs in every.groupby(is_subproblem(every)):
        real = runs[~is_generated(runs)]
        counted = real if len(real) else runs
        table = by_solver(counted)
        # A baseline that was chosen for its results would bias every verdict.
        baseline = next(iter(counted.solver[counted.is_baseline]), counted.solver.min())
        margin = runs.margin.iloc[0]
        contrasts = Contrasts(counted, margin)
        others = table.index.drop(baseline)
        found = {solver: contrasts.of([(solver, baseline)], len(others)) for solver in others}
        paired = {solver: each for solver, each in found.items() if each}
        settings = settings_of(counted)
        by_setting = list(effects(settings, contrasts, baseline))
        yield Findings(runs, counted, table, settings, baseline, margin, paired, by_setting)
