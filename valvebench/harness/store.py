"""The SQLite store of a study's runs.

It is format 1 (`PRAGMA user_version`), and has three tables:

- `runs` has a `key`; the `result`, which is the JSON of `solve --json` with provenance; and the
  `solution`, a NumPy `.npz` of `head`, `flow` and `placement`. Rows are never removed: one that is
  replaced gets `~` and a number after its key. A damaged row is left out of reports, and run again.
- `plan` has the key and labels of each run in the study as last run. Reports show these alone.
- `notes` has JSON by `name`: the study, each problem's model and settings, its reference from
  `search`, controls, tuning trials, and the plan that was last run under each `--label`.
"""

import io
import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from ..common.errors import InputError
from ..methods.result import Seconds, Status

FORMAT = 1
FILE = "results.sqlite"

_SCHEMA = f"""
BEGIN;
CREATE TABLE runs (key TEXT PRIMARY KEY, result TEXT NOT NULL, solution BLOB);
CREATE TABLE plan (
    position INTEGER PRIMARY KEY, key TEXT NOT NULL, problem_key TEXT NOT NULL,
    problem TEXT NOT NULL, network TEXT NOT NULL, solver TEXT NOT NULL
);
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_START_AGAIN = "restore it from a copy, or move it away and run the study again"
_LABELS = ("key", "problem_key", "problem", "network", "solver")
_SUMMARY = ("status", "recipe", "settings", "seconds", "peak_memory_mb")
_Valve = TypedDict("_Valve", {"link": str, "from": str, "to": str})


class _Shape(TypedDict):
    """What every release's rows have, and reports need."""

    status: Status
    message: str
    verified: bool
    claimed: bool
    azp: float | None
    azp_without_valves: float | None
    iterations: int | None
    solver_version: str
    peak_memory_mb: float | None
    start_memory_mb: float | None
    seconds: Seconds
    settings: dict[str, Any]
    provenance: dict[str, Any]
    valves: list[_Valve]
    rounds: list[dict[str, Any]]
    warnings: list[str]


_SHAPE = TypeAdapter(_Shape)


def pack(**arrays: Any) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def _unpack(blob: bytes | None) -> dict[str, Any] | None:
    try:
        return dict(np.load(io.BytesIO(blob or b"")))
    except Exception:  # zip, zlib and NumPy each have errors of their own
        return None


def _result(text: bytes) -> dict[str, Any] | None:
    try:
        _SHAPE.validate_python(result := json.loads(text))
    except ValueError:
        return None
    return upgrade(result)


def upgrade(result: dict[str, Any]) -> dict[str, Any]:
    """Give a result from an earlier release the facts that it held only as words."""
    backflow = any("runs backwards" in warning for warning in result["warnings"])
    return {"backflow": backflow, "why_uncounted": "", **result}


class Store:
    """`runs` only ever grows. `plan` says which of its rows belong to the study as last run."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        self.damage: list[str] = []

    def add(self, key: str, result: str, solution: bytes | None) -> None:
        """Store a run. Any other row with this key stays, with `~` and a number after its key."""
        with self._db:
            aside = "UPDATE runs SET key = key || '~' || rowid WHERE key = ?"
            self._db.execute(
                f"{aside} AND (result IS NOT ? OR solution IS NOT ?)", (key, result, solution)
            )
            self._db.execute("INSERT OR IGNORE INTO runs VALUES (?, ?, ?)", (key, result, solution))

    def copy(self, key: str, new_key: str, settings: dict[str, Any]) -> None:
        """Store a run again, with some settings changed that made no difference to it."""
        query = "SELECT result, solution FROM runs WHERE key = ?"
        text, solution = self._db.execute(query, (key,)).fetchone()
        result = json.loads(text)
        result["settings"] |= settings
        self.add(new_key, json.dumps(result), solution)

    def summaries(self) -> Iterator[tuple[str, dict[str, Any] | None]]:
        """Yield each row's key and main fields, the oldest first. A damaged row has None."""
        query = "SELECT key, CAST(result AS BLOB), CAST(solution AS BLOB) FROM runs ORDER BY rowid"
        for key, text, solution in self._db.execute(query):
            result = _result(text)
            has_design = result and result["verified"] and not result.get("kkt")
            if result is None or (has_design and _unpack(solution) is None):
                yield key, None
            else:
                yield key, {name: result[name] for name in _SUMMARY if name in result}

    def set_plan(self, rows: Sequence[tuple[str, ...]], notes: dict[str, Any]) -> None:
        with self._db:
            self._db.execute("DELETE FROM plan")
            self._db.executemany("INSERT INTO plan VALUES (NULL, ?, ?, ?, ?, ?)", rows)
            self.set_notes(notes)

    def set_notes(self, notes: dict[str, Any]) -> None:
        with self._db:
            encoded = [(name, json.dumps(value)) for name, value in notes.items()]
            self._db.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", encoded)

    def note(self, name: str) -> Any:
        """Return the value of a note, or None if it is missing or damaged."""
        query = "SELECT CAST(value AS BLOB) FROM notes WHERE name = ?"
        row = self._db.execute(query, (name,)).fetchone()
        with suppress(ValueError):
            return json.loads(row[0]) if row else None
        return None

    def planned(self) -> int:
        return self._db.execute("SELECT count(*) FROM plan").fetchone()[0]

    def cells(self) -> list[tuple[str, str, str]]:
        """List each pair of a problem and a solver in the plan, with the problem's key first."""
        query = "SELECT DISTINCT problem_key, problem, solver FROM plan"
        return self._db.execute(query).fetchall()

    def runs_labelled(self, label: str) -> Iterator[dict[str, Any]]:
        """Do as `runs`, for the plan that was last run under `label`."""
        for row in self.note(f"plan:{label}") or []:
            if result := self.result(row[0]):
                yield result | dict(zip(_LABELS, row, strict=True))

    def runs(self) -> Iterator[dict[str, Any]]:
        """Yield the plan's finished runs, each as `FrozenResult.to_dict()` with its labels.

        Rows that cannot be read are described in `damage`.
        """
        columns = f"CAST(result AS BLOB), {', '.join(_LABELS)}"
        query = f"SELECT {columns} FROM plan JOIN runs USING (key) ORDER BY position"
        self.damage = []
        for text, *values in self._db.execute(query):
            labels = dict(zip(_LABELS, values, strict=True))
            if (result := _result(text)) is not None:
                yield result | labels
            else:
                self.damage.append(
                    f"the row {labels['key'][:12]} ({labels['problem']} | {labels['solver']}) is "
                    "damaged and left out; run the study again to replace it"
                )

    def result(self, key: str) -> dict[str, Any] | None:
        query = "SELECT CAST(result AS BLOB) FROM runs WHERE key = ?"
        row = self._db.execute(query, (key,)).fetchone()
        return _result(row[0]) if row else None

    def solution(self, key: str) -> dict[str, Any] | None:
        """Return the arrays `head`, `flow` and `placement` of a verified run."""
        query = "SELECT CAST(solution AS BLOB) FROM runs WHERE key = ?"
        row = self._db.execute(query, (key,)).fetchone()
        return _unpack(row[0]) if row else None


@contextmanager
def open_store(folder: Path, create: bool = False) -> Iterator[Store]:
    path = folder / FILE
    if not create and not path.is_file():
        raise InputError(f"{folder} holds no {FILE}; give the folder that `valvebench run` wrote")
    try:
        with closing(sqlite3.connect(path, timeout=60)) as connection:
            if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise InputError(f"{path} is damaged or cut short; {_START_AGAIN}")
            (found,) = connection.execute("PRAGMA user_version").fetchone()
            empty = not connection.execute("SELECT 1 FROM sqlite_master").fetchone()
            if create and empty:
                connection.executescript(_SCHEMA)
            else:
                _check_format(path, found, empty)
            yield Store(connection)
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            raise InputError(f"{path} is damaged or cut short ({error}); {_START_AGAIN}") from None
        raise InputError(f"{path}: {error}; the runs already stored are kept") from None


def _check_format(path: Path, found: int, empty: bool) -> None:
    if found > FORMAT:
        raise InputError(f"{path} has format {found}, from a newer valvebench; upgrade")
    if empty:
        raise InputError(f"{path} is empty; {_START_AGAIN}")
    if found != FORMAT:
        raise InputError(f"{path} is not a valvebench store; if it was one, {_START_AGAIN}")


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep a second writer out of `folder`. The system frees the lock however this process ends."""
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=1)
    except OSError as error:
        why = "another valvebench is writing to it" if isinstance(error, Timeout) else error
        raise InputError(f"cannot use {folder} for results: {why}") from None
    with lock:
        yield
