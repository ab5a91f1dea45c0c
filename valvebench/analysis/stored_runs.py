"""Runs from a results folder or from a `results.csv`, alone or side by side."""

import csv
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ..common.errors import InputError, StoreWarning, some, unknown
from ..common.reading import read_text
from ..harness.controls import NO_ITERATIONS, NO_PENALTY
from ..harness.store import FILE, Store, open_store
from ..harness.study import MARGIN
from ..methods.result import Status
from .references import SEARCH, searched, with_controls, with_gaps
from .results import PROVENANCE, choice_columns, to_frame
from .subproblem_runs import objective_of

_TEXT = ["network", "problem", "problem_key", "solver", "status", "message", "placement"]
_TEXT += ["solver_version", "finished", *PROVENANCE, "stopping_rule"]
_NUMBERS = ["valves", "seed", "seconds_total", "seconds_build", "seconds_solve"]
_NUMBERS += ["seconds_overhead", "n_rounds", "links"]
_MAY_BE_EMPTY = ["azp", "azp_without_valves", "time_limit", "cpu_seconds", "peak_memory_mb"]
_MAY_BE_EMPTY += ["added_memory_mb", "alpha", "beta", "factor", "iterations"]
_MEASURED = ["instructions", "calibration_seconds"]
"""Numbers that older files lack."""
_LATER = ["lower_bound", "azp_frozen", "reference", NO_PENALTY, NO_ITERATIONS]
_LATER += [f"kkt_{name}" for name in ("feasibility", "stationarity", "complementarity")]
_LATER += ["kkt_objective_per_step", "kkt_tolerance", "azp_with_backflow", "margin"]
_SWITCHES = ["verified", "claimed"]
_NEEDED = [*_TEXT[:8], *_NUMBERS, *_MAY_BE_EMPTY, *_SWITCHES, "method", "backend", "hessian"]
_LEADING_APOSTROPHE = r"^'(?=\s*[=+@-])"


@dataclass(frozen=True, eq=False)
class Source:
    """One study's runs. A CSV file has no store, and so no designs, rounds or traces."""

    path: Path
    frame: pd.DataFrame
    by_search: dict[str, float]
    """Each problem's AZP from `search` at raised effort."""
    store: Store | None = None
    study: dict[str, Any] = field(default_factory=dict)
    damage: Sequence[str] = ()
    missing: int = 0
    """Planned runs that are still to do."""

    @property
    def name(self) -> str:
        path = self.path.absolute()
        return self.study.get("name") or (path.parent if path.stem == "results" else path).stem


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    if path.suffix.lower() == ".csv" and not path.is_dir():
        frame, damage = _read_csv(path)
        named = frame.reindex(columns=["problem_key", "reference", "reference_source"])
        own = named[named.reference_source == SEARCH]
        by_search = dict(zip(own.problem_key, own.reference, strict=True))
        yield Source(path, frame, by_search, damage=damage)
        return
    with open_store(path) as store:
        frame = with_controls(to_frame(store.runs()), store)
        study = store.note("study") or {}
        frame = frame.copy().assign(
            margin=study.get("margin", MARGIN),
            is_baseline=frame.solver == store.note("baseline"),
            held_out=frame.problem_key.isin(store.note("held out") or []),
        )
        by_search = searched(store, set(frame.problem_key))
        missing = store.planned() - len(frame)
        yield Source(path, frame, by_search, store, study, store.damage, missing)


def load_results(folder: str | Path) -> pd.DataFrame:
    """Read the runs of the study that was last run in a folder.

    Args:
        folder: The results folder; or a `results.csv`, or a folder that has only that.

    Returns:
        A pandas DataFrame with a row for each finished run. Its columns are those of `results.csv`,
        and a few that hold lists, such as `rounds`. A CSV file leaves those empty.

    Raises:
        InputError: If the folder holds no results, or a store from a newer valvebench.

    Example:
        >>> _ = valvebench.run("mine.toml", "results")
        >>> valvebench.load_results("results").solver.tolist()
        ['search']
    """
    path = Path(folder)
    if not (path / FILE).exists() and (path / "results.csv").is_file():
        path /= "results.csv"
    with open_source(path) as source:
        for damage in source.damage:
            warnings.warn(damage, StoreWarning, stacklevel=2)
        return with_gaps(source.frame, source.by_search)


def _layout(path: Path, text: str, separator: str) -> tuple[str, list[str]]:
    """The decimal mark, and a warning if the file may be cut short. A short row is refused."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    if not rows or "seconds_total" not in (header := rows[0][1]):
        return ".", []
    for line, row in rows:
        if len(row) != len(header):
            cells = f"{len(row)} cells, but the heading has {len(header)}"
            raise InputError(f"{path}, line {line}: the row has {cells}; is the file cut short?")
    commas = any("," in row[header.index("seconds_total")] for _, row in rows)
    unended = f"{path}, line {rows[-1][0]}: the last row has no line end, so it may be cut short"
    return "," if commas else ".", [] if text.endswith("\n") else [unended]


def _read_csv(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """As we write it, or as a spreadsheet saves it again. Gives any warning too."""
    if not any(lines := read_text(path).text.split("\n")):
        raise InputError(f"{path}: the file is empty")
    above = next((k for k, line in enumerate(lines) if "seconds_total" in line.lower()), 0)
    heading = lines[above].lower().replace(" ", "")
    # A title becomes empty lines, so that each row keeps its line's number.
    text = "\n".join([*[""] * above, heading, *lines[above + 1 :]])
    separator = next((each for each in ";\t" if each in heading), ",")
    decimal, damage = _layout(path, text, separator)
    try:
        frame = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            decimal=decimal,
            dtype=dict.fromkeys([*_TEXT, "kkt_checksum"], str),
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
        ).dropna(how="all")
    except ValueError as error:
        raise InputError(f"{path} is not a table of runs: {error}") from None
    if lacking := [name for name in _NEEDED if name not in frame]:
        raise InputError(f"{path} is not a results.csv from valvebench: it lacks {some(lacking)}")
    if frame.empty:
        raise InputError(f"{path} holds no run")
    frame.index += above
    _check_cells(path, frame)
    later = [*_TEXT, "lower_bound", "azp_frozen", "formulation", "backflow", "margin"]
    later += _MEASURED
    frame = frame.reindex(columns=list(dict.fromkeys([*frame, *later]))).reset_index(drop=True)
    for name in _TEXT:
        frame[name] = (
            frame[name]
            .astype(object)
            .fillna("")
            .astype(str)
            .str.replace(_LEADING_APOSTROPHE, "", regex=True)
        )
    # The copy joins the columns. Without it, pandas warns of a wide table as fragmented.
    frame = frame.copy().assign(
        # An older file does not say. Only `split` allows it.
        backflow=frame.backflow.where(frame.backflow.notna(), frame.formulation == "split"),
        **{name: _is_true(frame, name) for name in ("is_baseline", "held_out")},
        margin=frame.margin.fillna(MARGIN),
        choices=_records(frame[choice_columns(frame)]),
        provenance=_records(frame[list(PROVENANCE)]),
        **{name: [()] * len(frame) for name in ("rounds", "warnings", "bound_history")},
    )
    return frame, damage


def _is_true(frame: pd.DataFrame, name: str) -> pd.Series:
    return frame.reindex(columns=[name])[name].astype(str).str.lower() == "true"


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table.to_dict("records")
    return [{key: x for key, x in row.items() if pd.notna(x) and x != ""} for row in rows]


def _check_cells(path: Path, frame: pd.DataFrame) -> None:
    def refuse(bad: pd.Series, column: str, why: str) -> None:
        if bad.any():
            value = frame[column].astype(object).fillna("")[bad.idxmax()]
            raise InputError(f"{path}, line {bad.idxmax() + 2}: {column} {str(value)!r} {why}")

    refuse(~frame.status.isin(get_args(Status)), "status", "is not a status")
    for name in (*_NUMBERS, *_MAY_BE_EMPTY, *frame.columns.intersection(_MEASURED + _LATER)):
        wrong = ~np.isfinite(pd.to_numeric(frame[name], errors="coerce"))
        refuse(wrong & (frame[name].notna() | (name in _NUMBERS)), name, "is not a number")
        frame[name] = pd.to_numeric(frame[name])
    for name in ("valves", "seed", "n_rounds", "links", "iterations"):
        refuse(frame[name] % 1 > 0, name, "is not a whole number")
        frame[name] = frame[name].astype(int if frame[name].notna().all() else float)
    for name in _SWITCHES:
        refuse(
            ~frame[name].astype(str).str.lower().isin(["true", "false"]),
            name,
            "is not true or false",
        )
        frame[name] = _is_true(frame, name)
    unvalued = (frame.status == "solved") & objective_of(frame).isna()
    refuse(unvalued, "azp", "is missing for a solved run")
    twice = frame.duplicated(["problem_key", "solver", "seed"])
    refuse(twice, "solver", "has this problem and seed on an earlier line too")


def side_by_side(sources: Sequence[Source], solvers: Sequence[str] = ()) -> pd.DataFrame:
    """All their runs with gaps, or those of `solvers`. A name that two share gets its source's."""
    frames = [source.frame for source in sources]
    names = pd.Series([name for frame in frames for name in frame.solver.unique()], dtype=str)
    for name in set(solvers) - set(names):
        raise unknown("solver", name, names.unique())
    shared, labels = set(names[names.duplicated()]), [source.name for source in sources]
    if len(set(labels)) < len(labels):
        labels = [f"{label} {place}" for place, label in enumerate(labels, 1)]
    renamed = [
        frame.assign(solver=frame.solver.replace({name: f"{name} ({label})" for name in shared}))
        for frame, label in zip(frames, labels, strict=True)
    ]
    by_search = {key: azp for source in sources for key, azp in source.by_search.items()}
    # The solvers that are left out still count for the reference.
    runs = with_gaps(pd.concat(renamed, ignore_index=True), by_search)
    if len(sources) > 1:
        runs["problem"] = problem_names(runs, "first")
    wanted = pd.concat([frame.solver for frame in frames], ignore_index=True).isin(solvers)
    return runs[wanted] if solvers else runs


def problem_names(runs: pd.DataFrame, which: Literal["first", "last"]) -> pd.Series:
    """One name for each problem, `which` of those it has had, and no name for two problems."""
    names = runs.groupby("problem_key").problem.transform(which)
    twins = runs.problem_key.groupby(names).transform("nunique") > 1
    return names.mask(twins, names + " #" + runs.problem_key.str[:6])


def unlike_machines(sources: Sequence[Source]) -> str:
    """Why their times cannot be compared with each other; empty if nothing says so."""
    if len(sources) < 2:
        return ""
    if unnamed := [
        str(x.path) for x in sources if not any(x.frame.get("cpu", pd.Series()).dropna())
    ]:
        return f"{some(unnamed)} does not say which machine it ran on"
    cpus = sorted({cpu for source in sources for cpu in source.frame.cpu.dropna() if cpu})
    return f"the runs are from unlike machines: {some(cpus)}" if len(cpus) > 1 else ""
