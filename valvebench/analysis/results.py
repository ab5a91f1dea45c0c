"""A store's runs as a table, which is also `results.csv`.

A row has the labels `problem`, `network`, `solver` and `seed`, each setting, and each plain field
of the result. Nested fields are flattened, as in `seconds_total` and `kkt_feasibility`. It adds:

- `missed_gain`, `gap`, `reference` and `reference_source`, from the best known design;
- `proven_bound` and `proven_gap`, from the best lower bound;
- `is_baseline`, `held_out` and `margin`, from the study;
- `azp_no_penalty` and `azp_no_iterations`, from any controls;
- `placement`, `n_rounds`, `added_memory_mb`, `commit`, `label` and `build`.

Text that a spreadsheet would run as a formula starts with an apostrophe.
"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..harness.controls import NO_ITERATIONS, NO_PENALTY
from ..methods.result import FrozenResult
from ..problem.options import ProblemOptions
from ..solving.task import RunOptions

_FIRST = [
    "network",
    "valves",
    "method",
    "backend",
    "seed",
    "status",
    "azp",
    "iterations",
    "seconds_total",
]
_SETTINGS = ["formulation", "hessian", "alpha", "beta", "factor", "start", "time_limit", "options"]
_SETTINGS += ["warm_start", "rounding", "max_rounds", "defaults", "effort", "restarts"]
_NUMBERS = ["azp", "azp_without_valves", "alpha", "beta", "factor", "cpu_seconds", "peak_memory_mb"]
_LATER_NUMBERS = [
    "azp_frozen",
    "azp_with_backflow",
    "lower_bound",
    "instructions",
    "calibration_seconds",
]
"""Those that the oldest stores lack."""
_OF_THE_CHECK = """tank_drop horizon leakage leak_exponent hydrants scenario demand_margin
    time_shift fire_flow fire_pressure fire_at weak_share valve_cost water_cost energy_cost
    payback_years round_to check replay"""
"""The design tool's columns."""
_GIVEN = {*ProblemOptions.model_fields, *RunOptions.model_fields, *_OF_THE_CHECK.split()}
"""The settings that are not a choice of solver."""
PROVENANCE = "commit", "code", "cpu", "system", "label", "build"
"""The parts of a run's provenance that are also columns."""
OF_THE_REFERENCE = [
    "missed_gain",
    "gap",
    "reference",
    "reference_source",
    "proven_bound",
    "proven_gap",
]
"""The columns that depend on a problem's best known design, or on its bound."""
_DERIVED = {"network", "problem", "problem_key", "solver", "key", "finished", "placement"}
_DERIVED |= {*PROVENANCE, "n_rounds", "added_memory_mb", NO_PENALTY, NO_ITERATIONS}
_DERIVED |= {*OF_THE_REFERENCE, "early_excess", "is_baseline", "held_out", "margin"}
_GROUPS = "seconds", "evaluations", "kkt", "mpcc"
"""The fields of a result that have a column for each of their own."""
NESTED = [
    "rounds",
    "design",
    "times",
    "provenance",
    "log",
    "warnings",
    "check",
    "choices",
    "recipe",
    "bound_history",
    "azp_history",
    "lists",
]
"""The columns that a CSV file leaves out."""


def _row(run: dict[str, Any]) -> dict[str, Any]:
    row = {**run, **run["settings"], "design": run["valves"]}
    row["placement"] = "; ".join(f"{v['link']} ({v['from']}>{v['to']})" for v in run["valves"])
    row["added_memory_mb"] = (run["peak_memory_mb"] or 0) - (run["start_memory_mb"] or 0)
    row["n_rounds"] = len(run["rounds"])
    if "gap" in row:
        row["gap_wanted"] = row.pop("gap")
    row |= {name: run["provenance"].get(name) for name in PROVENANCE}
    for group in _GROUPS:
        row |= {f"{group}_{name}": value for name, value in (row.pop(group, None) or {}).items()}
    row["choices"] = {key: value for key, value in row.pop("settings").items() if key not in _GIVEN}
    return row


def choice_columns(frame: pd.DataFrame) -> list[str]:
    """Those that are a solver's settings: all but the problem's and the result's."""
    others = {*_GIVEN, *FrozenResult.__dataclass_fields__, *_DERIVED}
    parts = tuple(f"{group}_" for group in _GROUPS)
    return [name for name in frame if name not in others and not name.startswith(parts)]


def _first_seen(labels: pd.Series) -> pd.Series:
    return pd.Series(pd.factorize(labels)[0])


def to_frame(runs: Iterable[dict[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame([_row(run) for run in runs])
    if not frame.empty:
        frame = frame.sort_values("problem", key=_first_seen, kind="stable", ignore_index=True)
    first = [*_FIRST, "problem", "solver", *_SETTINGS, *_NUMBERS, "problem_key"]
    columns = dict.fromkeys([*first, *frame.columns, *_LATER_NUMBERS, "message", "check", "replay"])
    frame = frame.reindex(columns=list(columns))
    uncounted = ["iterations"] if frame.iterations.isna().any() else []
    return frame.astype(dict.fromkeys(_NUMBERS + _LATER_NUMBERS + uncounted, float))


def to_csv(frame: pd.DataFrame) -> str:
    flat = frame.drop(columns=NESTED, errors="ignore").map(as_cell, na_action="ignore")
    return flat.astype({"iterations": "Int64"}).to_csv(index=False, lineterminator="\n")


def as_cell(value: Any) -> Any:
    """A value as a CSV file has it."""
    if isinstance(value, dict):
        value = " ".join(f"{key}={each}" for key, each in value.items())
    elif isinstance(value, list):
        value = ",".join(map(str, value))
    if not isinstance(value, str):
        return value
    # A spreadsheet would run these as formulas; the apostrophe makes them text.
    value = value.replace("\r", " ")
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
