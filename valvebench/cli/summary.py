"""A study's results in the terminal: one row for each solver, however many the problems."""

from pathlib import Path

import pandas as pd

from ..analysis.sections.stopping import unlike_rules
from ..analysis.sections.subproblems import ranked
from ..analysis.subproblem_runs import is_subproblem
from ..analysis.summary import by_solver, scored
from ..common.errors import count
from .output import figure, say, table


def _title(runs: pd.DataFrame, noun: str) -> None:
    problems = runs.problem.unique()
    say(f"\n{problems[0] if len(problems) == 1 else count(len(problems), noun)}")
    if len(problems) == 1 and runs.reference.notna().all():
        first = runs.iloc[0]
        say(f"Gaps are from {figure(first.reference)} m: {first.reference_source}")


def _designs(runs: pd.DataFrame) -> None:
    _title(runs, "problem")
    best, is_one = runs.groupby("solver").azp.min(), runs.problem.nunique() == 1
    rows = (
        [
            *(row.solver, f"{row.solved}/{row.runs}", *[figure(best[row.solver])] * is_one),
            *(figure(row.charged_gap), figure(row.mean_gap), figure(row.iterations, 0)),
            *(figure(row.seconds, 2), row.versions),
        ]
        for row in by_solver(runs).itertuples()
    )
    header = ["solver", "solved", *["best AZP"] * is_one, "charged gap", "gap of solved runs"]
    table([*header, "iterations", "seconds", "solver version"], rows)
    say("\nAZP and gap are in metres. An unsolved run is charged the time limit, and no valves.")


def _subproblems(runs: pd.DataFrame) -> None:
    _title(runs, "subproblem")
    rows = (
        [
            *(row.solver, f"{row.solved}/{row.runs}", row.false_claims, figure(row.seconds)),
            *(figure(row.shared), figure(row.steps, 0), figure(row.mean_gap), row.versions),
        ]
        for row in ranked(runs).itertuples()
    )
    header = ["solver", "solved", "false claims", "charged seconds", "seconds", "iterations"]
    table([*header, "gap of solved runs", "solver version"], rows)
    say("\nTimes are inside the solver. The first charges an unsolved run the time limit.")
    say("Seconds and iterations are of the runs that every solver solved. The gap is in metres.")


def print_summary(frame: pd.DataFrame, folder: Path) -> None:
    runs = scored(frame)
    for show, own in ((_designs, ~is_subproblem(runs)), (_subproblems, is_subproblem(runs))):
        if own.any():
            show(runs[own])
            if any(unlike_rules(runs[own])):
                say("The solvers' stopping rules differ; the report gives each one's.")
    for solver, message in frame[frame.status == "skipped"].groupby(["solver", "message"]).groups:
        say(f"skipped {solver}: {message}")
    say(f"Report: {folder / 'report.html'}")
