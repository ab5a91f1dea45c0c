"""The tables at a report's end, which the page keeps folded."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...common.errors import some
from ...harness.controls import NO_ITERATIONS, NO_PENALTY
from ...pages.document import Block, Table, Text, number
from ..references import STUDY, missed_gain
from ..summary import mean_loss
from ..verdicts import TIE

_CONTROLS = {NO_PENALTY: "schedule", NO_ITERATIONS: "solver"}
"""The part that each control turns off."""


def skipped(frame: pd.DataFrame) -> Iterator[Block]:
    """On the first screen, as a reader may take a missing file or solver for one that ran."""
    own = frame[frame.status == "skipped"]
    # A file that cannot be used stands as a problem with no settings, under its own name.
    is_file = (own.problem == own.network) & (own.valves == 0)
    names = own.problem.where(is_file, own.solver)
    if len(own):
        reasons = (names + ": " + own.message).unique().tolist()
        yield Text(f"{some(reasons, 2)}.", "Skipped:")
        rows = ([*key, size] for key, size in own.groupby([names, own.message]).size().items())
        yield Table.of(["File or solver", "Reason", "Runs"], rows, title="Skipped")


def failures(runs: pd.DataFrame) -> Iterator[Block]:
    failed = runs[~runs.success].sort_values("claimed", ascending=False, kind="stable")
    cells = failed.groupby(["problem", "solver", "status", "claimed"], sort=False)
    rows = [
        [problem, solver, len(own), status, "yes" if claimed else "no", own.message.iloc[0]]
        for (problem, solver, status, claimed), own in cells
    ]
    if rows:
        header = ["Problem", "Solver", "Runs", "Status", "False claim", "Reason"]
        yield Table.of(header, rows, title="Failures")


def problems(runs: pd.DataFrame) -> Iterator[Block]:
    rows = []
    for problem, own in runs.groupby("problem", sort=False):
        values = own[["azp_without_valves", "reference", "proven_bound"]].max()
        rows.append([problem, *map(number, values), own.reference_source.fillna("none").iloc[0]])
    header = ["Problem", "No valves (m)", "Best known (m)", "Lower bound (m)", "Best known from"]
    yield Table.of(header, rows, "problems", "Problems")
    if unmatched := runs.problem[runs.reference_source == STUDY].unique().tolist():
        yield Text(
            f"For {some(unmatched, 3)}, the best known is this study's own best run, so a gap of "
            "zero does not mean that the design is good."
        )


def controls(runs: pd.DataFrame) -> Iterator[Block]:
    azps = runs.reindex(columns=list(_CONTROLS)).astype(float)
    own = runs[azps.notna().any(axis=1)]
    if own.empty:
        return
    table = mean_loss(own).to_frame()
    for column, part in _CONTROLS.items():
        loss = 100 * missed_gain(own.assign(azp=azps[column]), own.reference)
        table[part] = mean_loss(own.assign(loss=loss.where(azps[column].notna())))
        if idle := table.index[table[part] <= table.loss + TIE].tolist():
            yield Text(f"The {part} adds nothing to {some(idle)}.")
    rows = ([name, *(number(x, 1) for x in losses)] for name, *losses in table.itertuples())
    header = ["Solver", "Missed gain (%)", "With no penalty or bound", "With no iterations"]
    yield Table.of(header, rows, "controls", "Controls")


def stationarity(runs: pd.DataFrame) -> Iterator[Block]:
    """Of the solvers that took the complementarity constraints themselves."""
    if "mpcc_kind" in runs:
        rows = (
            [solver, len(kinds), sum(kinds == "strong"), sum(kinds == "weak")]
            for solver, kinds in runs.dropna(subset="mpcc_kind").groupby("solver").mpcc_kind
        )
        header = ["Solver", "Answers", "Strongly stationary", "Only weakly"]
        yield Table.of(header, rows, "mpcc", "MPCC solvers")


def provenance(runs: pd.DataFrame, study: dict[str, Any]) -> Iterator[Block]:
    # A run that ended early met only some of its rules, so the longest stands.
    words = runs.reindex(columns=["solver_version", "stopping_rule"]).fillna("").astype(str)
    longest = words.groupby(runs.solver).agg(lambda own: max(own, key=len))
    header = ["Solver", "Version", "Stops at"]
    yield Table.of(header, longest.itertuples(), title="Versions and stopping rules")
    facts: dict[str, set[str]] = {
        "time limit": {f"{limit:g} s" for limit in runs.time_limit.dropna()},
        "memory limit": {f"{study['memory_limit']:g} MB"} if study.get("memory_limit") else set(),
        "finished": {f"{runs.finished.min()} to {runs.finished.max()}"},
    }
    for about in runs.provenance:
        for name, value in {**about, **about.get("packages", {})}.items():
            if name not in ("packages", "warm_up_seconds") and value != "":
                facts.setdefault(name, set()).add(str(value))
    rows = ([name, "; ".join(sorted(values))] for name, values in facts.items() if values)
    yield Table.of(["What", "Value"], rows, title="Limits and provenance")
    if notes := {(run.network, each) for run in runs.itertuples() for each in run.warnings}:
        yield Table.of(["Network", "Warning"], sorted(notes), title="Warnings")
