"""Runs in the GAMS trace format, which the benchmarking tool PAVER reads.

A run's seed stands as its option file, so give PAVER `--optfileisrunname`. The objective is AZP.
For an instance it is summed over the steps, as in its `.solu` file.
"""

import re

import pandas as pd

from ..networks.instances import find_instance
from .subproblem_runs import as_measured, is_subproblem

_HEADER = """* Trace Record Definition
* InputFileName,SolverName,OptionFile,Direction,ModelStatus,SolverStatus
* ObjectiveValue,ObjectiveValueEstimate,SolverTime,NumberOfIterations
*
"""
# GAMS's codes: for the point, and for how the solver ended.
_LOCAL_OPTIMUM, _INTEGER_SOLUTION, _NO_SOLUTION = 2, 8, 14
_ENDINGS = {"solved": 1, "iteration_limit": 2, "time_limit": 3, "skipped": 6, "crashed": 13}
_ENDED_BY_SOLVER = 4


def _plain(labels: pd.Series) -> pd.Series:
    """A field cannot be quoted, so only plain characters are kept. Names stay distinct."""
    names: dict[str, str] = {}
    for label in labels.unique():
        name = re.sub(r"[^\w.=]+", "_", label, flags=re.ASCII).strip("=") or "_"
        names[label] = name if name not in names.values() else f"{name}_{len(names)}"
    return labels.map(names)


def to_paver(frame: pd.DataFrame) -> str:
    """A record a run. The seed is its option file, and the objective is AZP in metres.

    For an instance of the library it is the sum over the steps, as in its `.nl` and `.solu` files.
    """
    steps = frame.problem.map(lambda name: getattr(find_instance(name), "steps", 1))
    own, objective = is_subproblem(frame), frame.reindex(columns=["kkt_objective"]).kkt_objective
    value = (frame.azp * steps).fillna(objective.where(frame.status == "solved"))
    kinds = own.map({True: _LOCAL_OPTIMUM, False: _INTEGER_SOLUTION})
    table = pd.DataFrame(
        {
            "instance": _plain(frame.problem),
            "solver": _plain(frame.solver),
            "seed": frame.seed,
            "minimises": 0,
            "point": kinds.where(value.notna(), _NO_SOLUTION),
            "ending": frame.status.map(_ENDINGS).fillna(_ENDED_BY_SOLVER).astype(int),
            "objective": value,
            "bound": frame.lower_bound * steps,
            "seconds": as_measured(frame).seconds_total,
            "iterations": frame.iterations.astype("Int64"),
        }
    )
    return _HEADER + table.to_csv(header=False, index=False, na_rep="NA", lineterminator="\n")
