"""Score runs, and summarise them by solver."""

import numpy as np
import pandas as pd

from .references import with_gaps
from .statistics import (
    MANY_NETWORKS,
    TIME_SHIFT,
    network_mean,
    seed_interval,
    shifted_geometric_mean,
)
from .subproblem_runs import as_measured

INSTANCE = ["problem_key", "seed"]
"""What runs must share to be compared with each other."""
_SEEDS_WITH_FAILURES = 30


def scored(frame: pd.DataFrame) -> pd.DataFrame:
    """The runs that were not skipped, with `success`, `best` and `gap`.

    `charged` seconds and `charged_gap` count against an unsolved run. `reached` is the gap of a
    run's design, solved or not, or else that of no valves. `primal_integral` is the gap averaged
    over the time limit.
    """
    frame = frame if "gap" in frame else with_gaps(frame, {})
    runs = as_measured(frame[frame.status != "skipped"]).copy()
    if runs.empty:
        return runs
    runs["success"] = runs.status == "solved"
    runs["best"] = runs.reference
    # A quick failure must not look like a quick solve.
    runs["charged"] = runs.seconds_total.where(
        runs.success, np.fmax(runs.seconds_total, runs.time_limit)
    )
    problems = runs.reindex(columns=["azp_without_valves", "time_limit"]).groupby(runs.problem_key)
    idle, horizon = (
        problems[name].transform("max") for name in ("azp_without_valves", "time_limit")
    )
    # A failure leaves the network as it was, or is as bad as the worst design, if that is worse.
    worst = runs.gap.groupby(runs.problem_key).transform("max")
    runs["charged_gap"] = runs.gap.fillna(np.fmax(idle - runs.reference, worst)).fillna(0)
    last = runs.azp.fillna(idle)
    runs["reached"] = last - runs.reference
    # Without a history, a design counts from the end of its run.
    late = (idle - last).clip(lower=0) * np.fmin(runs.seconds_total, horizon)
    excess = runs.reindex(columns=["early_excess"]).early_excess.fillna(late)
    runs["primal_integral"] = runs.reached + excess / horizon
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


def networks_of(runs: pd.DataFrame, differences: pd.Series) -> pd.Index:
    """Name the network of each difference that `paired` gives."""
    networks = runs.groupby("problem_key").network.first()
    return differences.index.get_level_values("problem_key").map(networks)


def has_many_networks(runs: pd.DataFrame) -> bool:
    """With many, a report's intervals and tests are over networks. With few, over seeds."""
    return runs.network.nunique() >= MANY_NETWORKS


def cost_ratio(
    runs: pd.DataFrame, cost: pd.Series, shift: float, first: str, second: str
) -> tuple[float, float, float]:
    """How many times the first solver's cost the second has, run for run, and its interval."""
    logs = paired(runs, np.log(cost + shift), first, second)
    if has_many_networks(runs):
        ratio, low, high = np.exp(network_mean(logs, networks_of(runs, logs)))
        return float(ratio), float(low), float(high)
    two = common_instances(runs[runs.solver.isin([first, second])])
    # A few runs, some charged their time limit, are too lopsided for any interval to hold. A
    # solver that never finishes is charged one steady amount, which is not lopsided.
    is_steady = (two.groupby(["solver", "problem_key"]).success.nunique() == 1).all()
    low = high = np.nan
    if is_steady or two.seed.nunique() >= _SEEDS_WITH_FAILURES:
        problems, seeds = (logs.index.get_level_values(name) for name in INSTANCE)
        low, high = np.exp(seed_interval(logs, problems, seeds))
    return float(np.exp(logs.mean())), float(low), float(high)


def scope_of(runs: pd.DataFrame) -> str:
    """Say what the intervals of `cost_ratio` speak of."""
    return "over networks" if has_many_networks(runs) else "over seeds, for these problems alone"


def median_iterations(runs: pd.DataFrame) -> float:
    """Leaves out the runs that were stopped before they could give a count."""
    counts = runs.iterations[runs.success | (runs.iterations > 0)].dropna()
    return float(counts.median()) if len(counts) else np.nan


def by_solver(runs: pd.DataFrame) -> pd.DataFrame:
    """One row a solver, the most reliable first. `runs` come from `scored`."""
    rows = []
    for solver, own in runs.groupby("solver", sort=True):
        rows.append(
            {
                "solver": solver,
                "runs": len(own),
                "solved": int(own.success.sum()),
                "rate": own.success.mean(),
                "false_claims": int((own.claimed & ~own.success).sum()),
                "mean_gap": own.gap.mean(),
                "reached": own.reached.mean(),
                "charged_gap": own.charged_gap.mean(),
                "primal_integral": own.primal_integral.mean(),
                "seeds": own.seed.nunique(),
                "worst_gap": own.gap.max(),
                "proven_gap": own.proven_gap[own.success].mean(skipna=False),
                "seconds": shifted_geometric_mean(own.charged, TIME_SHIFT),
                "iterations": median_iterations(own),
                "cpu": own.cpu_seconds.median(),
                "memory": own.peak_memory_mb.max(),
                "added_memory": own.added_memory_mb.max(),
                "versions": ", ".join(sorted(set(own.solver_version) - {""})),
            }
        )
    table = pd.DataFrame(rows)
    # Gaps under a millimetre are the solvers' tolerances, not differences in quality.
    order = table.assign(gap=table.charged_gap.round(3))
    return table.loc[
        order.sort_values(["gap", "rate", "seconds"], ascending=[True, False, True]).index
    ]
