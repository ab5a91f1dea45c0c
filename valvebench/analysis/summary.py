"""Score runs, and summarise them by solver."""

import numpy as np
import pandas as pd

from .best_known import best_known_by_key
from .statistics import TIME_SHIFT, shifted_geometric_mean, shifted_interval

INSTANCE = ["problem_key", "seed"]
"""What runs must share to be compared with each other."""


def scored(frame: pd.DataFrame) -> pd.DataFrame:
    """The runs that were not skipped, with `success`, `best`, `gap` and `charged` seconds."""
    runs = frame[frame.status != "skipped"].copy()
    if runs.empty:
        return runs
    runs["success"] = runs.status == "solved"
    known = runs.problem_key.map(best_known_by_key(set(runs.network))).astype(float)
    runs["best"] = np.fmin(known, runs.groupby("problem_key").azp.transform("min"))
    runs["gap"] = (runs.azp - runs.best).where(runs.success)
    # A quick failure must not look like a quick solve.
    runs["charged"] = runs.seconds_total.where(
        runs.success, np.fmax(runs.seconds_total, runs.time_limit)
    )
    return runs


def common_instances(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs whose problem and seed every solver ran."""
    return runs[runs.groupby(INSTANCE).solver.transform("size") == runs.solver.nunique()]


def common_problems(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs whose problem every solver ran, with whatever seeds."""
    return runs[runs.groupby("problem_key").solver.transform("nunique") == runs.solver.nunique()]


def paired(runs: pd.DataFrame, values: pd.Series, first: str, second: str) -> pd.Series:
    """The second solver's values less the first's, wherever both have one."""
    table = runs.assign(value=values).pivot(index=INSTANCE, columns="solver", values="value")
    table = table.reindex(columns=[first, second])
    return (table[second] - table[first]).dropna()


def by_solver(runs: pd.DataFrame) -> pd.DataFrame:
    """One row a solver, the most reliable first. `runs` come from `scored`."""
    rows = []
    for solver, own in runs.groupby("solver", sort=True):
        low, high = shifted_interval(own.charged, TIME_SHIFT, own.problem_key)
        rows.append(
            {
                "solver": solver,
                "runs": len(own),
                "solved": int(own.success.sum()),
                "rate": own.success.mean(),
                "false_claims": int((own.claimed & ~own.success).sum()),
                "mean_gap": own.gap.mean(),
                "worst_gap": own.gap.max(),
                "seconds": shifted_geometric_mean(own.charged, TIME_SHIFT),
                "low": low,
                "high": high,
                "iterations": own.iterations.median(),
                "cpu": own.cpu_seconds.median(),
                "memory": own.peak_memory_mb.max(),
                "added_memory": own.added_memory_mb.max(),
                "versions": ", ".join(sorted(set(own.solver_version) - {""})),
            }
        )
    table = pd.DataFrame(rows)
    # Gaps under a millimetre are the solvers' tolerances, not differences in quality.
    order = table.assign(gap=table.mean_gap.round(3))
    return table.loc[
        order.sort_values(["rate", "gap", "seconds"], ascending=[False, True, True]).index
    ]
