"""What each setting does, from the solvers of a study that differ in it alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .contrasts import Contrast, Contrasts, Pair
from .results import as_cell

UNSET = "default"
_ASKED_ABOUT = ("alpha", "beta", "factor", "hessian", "formulation", "restarts", "backend")
"""Readers look for a verdict on these, so a report says why one has none."""


@dataclass(frozen=True)
class Effect:
    """One setting's other values, each against its `reference`."""

    setting: str
    reference: str
    values: dict[str, Contrast]

    @property
    def advice(self) -> str | None:
        """The value to use: the best that is better, or else the quickest that is equivalent.

        None if every verdict is undecided.
        """
        words = {value: each.quality.word for value, each in self.values.items()}
        if better := [value for value in words if words[value] == "better"]:
            return min(better, key=lambda value: self.values[value].quality.mean)
        level = [x for x in words if words[x] == "equivalent" and self.values[x].is_quicker]
        if level:
            return min(level, key=lambda value: self.values[value].time[0])
        return None if set(words.values()) == {"undecided"} else self.reference


def settings_of(runs: pd.DataFrame) -> pd.DataFrame:
    """A row of words for each solver, with a column for each setting that any has."""
    rows = {}
    for solver, own in runs.groupby("solver"):
        choices = {**own.choices.iloc[0], "time_limit": own.time_limit.max()}
        row = rows[solver] = {key: _word(value) for key, value in choices.items()}
        if (program := row.pop("program", UNSET)) not in (UNSET, "bundled"):
            row["backend"] += f" {program}"
    table = pd.DataFrame.from_dict(rows, orient="index").fillna(UNSET)
    return table.drop(columns=["trace", "subproblem"], errors="ignore")


def _word(value: Any) -> str:
    """The same for a value from a store and from a CSV file."""
    if value is None:
        return UNSET
    return f"{value:g}" if isinstance(value, float) else str(as_cell(value)) or UNSET


def alike_but_for(settings: pd.DataFrame, *varied: str) -> list[pd.DataFrame]:
    """Group the solvers that differ in these settings alone. A solver on its own is left out."""
    others = settings.columns.difference(varied).tolist()
    return [own for _, own in settings.groupby(others) if len(own.drop_duplicates()) > 1]


def effects(settings: pd.DataFrame, contrasts: Contrasts, baseline: str) -> Iterator[Effect]:
    """The reference is the baseline's value, or if that has no partner, the most common one."""
    for name in settings.columns.difference(["method"]):
        groups = [own[name] for own in alike_but_for(settings, name)]
        if not groups:
            continue
        varied = settings[name][settings[name].isin(pd.concat(groups))]
        reference = varied.get(baseline, varied.mode()[0])
        pairs: dict[str, list[Pair]] = {}
        for own in groups:
            for partner in own.index[own == reference][:1]:
                for solver, value in own[own != reference].items():
                    pairs.setdefault(value, []).append((solver, partner))
        found = {value: contrasts.of(each, len(pairs)) for value, each in sorted(pairs.items())}
        if values := {value: each for value, each in found.items() if each}:
            yield Effect(name, reference, values)


def confounded(settings: pd.DataFrame) -> Iterator[tuple[str, list[str]]]:
    """Name each setting that never changes alone, with the fewest others that change with it."""
    for name in settings.columns.intersection(_ASKED_ABOUT):
        own = settings[settings[name] != UNSET]
        if own[name].nunique() < 2 or alike_but_for(own, name):
            continue
        unlike = pd.concat(
            own[own[name] != row[name]].ne(row) for _, row in own.drop_duplicates().iterrows()
        )
        nearest = unlike.iloc[unlike.sum(axis=1).argmin()]
        yield name, sorted(nearest.index[nearest].drop(name))
