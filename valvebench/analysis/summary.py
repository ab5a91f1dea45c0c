"""Score runs, and summarise them by solver."""

import numpy as np
import pandas as pd

from .references import with_gaps
from .statistics import TIME_SHIFT, shifted_geometric_mean
from .subproblem_runs import as_measured, is_subproblem

INSTANCE = ["problem_key", "seed"]
"""What runs must share to be compared with each other."""


def scored(frame: pd.DataFrame) -> pd.DataFrame:
    """The runs that were not skipped, with `success`, `charged` seconds, and a `loss`.

    The loss is in percentage points: the missed gain, or for a subproblem 100 if it is unsolved.
    """
    frame = frame if "missed_gain" in frame else with_gaps(frame, {})
    runs = as_measured(frame[frame.status != "skipped"]).copy()
    runs["success"] = runs.status == "solved"
    # A quick failure must not look like a quick solve.
    at_the_limit = np.fmax(runs.seconds_total, runs.time_limit)
    runs["charged"] = runs.seconds_total.where(runs.success, at_the_limit)
    runs["loss"] = 100 * runs.missed_gain.mask(is_subproblem(runs), 1.0 - runs.success)
    return runs


def is_generated(runs: pd.DataFrame) -> pd.Series:
    return runs.network.str.fullmatch(r"generated-[\d-]+")


def common_instances(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs whose problem and seed every solver ran."""
    return runs[runs.groupby(INSTANCE).solver.transform("size") == runs.solver.nunique()]


def mean_loss(runs: pd.DataFrame) -> pd.Series:
    """By solver. Each network counts once."""
    return runs.groupby(["solver", "network"]).loss.mean().groupby("solver").mean()


def by_solver(runs: pd.DataFrame) -> pd.DataFrame:
    """One row a solver, from the lowest loss. `runs` come from `scored`."""
    solvers = runs.groupby("solver")
    # A run that was stopped before it could give a count is not one of no iterations.
    counted = runs.iterations.where(runs.success | (runs.iterations > 0))
    table = pd.DataFrame(
        {
            "loss": mean_loss(runs),
            "solved": solvers.success.sum(),
            "runs": solvers.size(),
            "seconds": solvers.charged.apply(shifted_geometric_mean, TIME_SHIFT),
            "iterations": counted.groupby(runs.solver).median(),
        }
    )
    # A smaller difference in loss is the solvers' tolerances.
    return table.loc[table.round({"loss": 1}).sort_values(["loss", "seconds"]).index]
