"""How runs on subproblems take part in statistics that were made for designs."""

import pandas as pd

_CELL = ["problem_key", "solver"]


def is_subproblem(runs: pd.DataFrame) -> pd.Series:
    return runs.reindex(columns=["subproblem"]).subproblem.notna()


def objective_of(runs: pd.DataFrame) -> pd.Series:
    """In metres: a design's AZP, or a solved subproblem's objective at one step."""
    own = runs.reindex(columns=["kkt_objective_per_step"]).kkt_objective_per_step.astype(float)
    return runs.azp.fillna(own.where(runs.status == "solved"))


def as_measured(runs: pd.DataFrame) -> pd.DataFrame:
    """A copy in which `azp` and the times of a subproblem's run are those that it is judged by.

    Its time is that inside the solver, since building the problem often takes longer, and is no
    work of the solver's. Its CPU time shrinks in proportion.
    """
    if not (own := is_subproblem(runs)).any():
        return runs
    share = (runs.seconds_solve / runs.seconds_total).where(own, 1).fillna(1)
    times = {name: runs[name] * share for name in ("seconds_total", "cpu_seconds")}
    return runs.assign(azp=objective_of(runs), **times)


def with_seeds_matched(base: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """`new`, with each seed that `base` lacks on a subproblem renamed to one that only `base` has.

    Such a seed only permutes the problem, so any two of them make a fair pair.
    """
    if not (own := is_subproblem(new)).any():
        return new
    new, theirs = new.copy(), base.groupby(_CELL).seed.agg(set).to_dict()
    for cell, runs in new[own].groupby(_CELL):
        spare = sorted(theirs.get(cell, set()) - set(runs.seed))
        lone = runs.index[~runs.seed.isin(theirs.get(cell, ()))][: len(spare)]
        new.loc[lone, "seed"] = spare[: len(lone)]
    return new
