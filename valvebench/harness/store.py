"""The SQLite store of a study's runs. docs/studies.md describes the format."""

import io
import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError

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
_LABELS = ("key", "problem_key", "problem", "network", "solver")


def pack(**arrays: Any) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


class Store:
    """`runs` only ever grows. `plan` says which of its rows belong to the study as last run."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def finished(self) -> set[str]:
        return {key for (key,) in self._db.execute("SELECT key FROM runs")}

    def add(self, key: str, result: str, solution: bytes | None) -> None:
        with self._db:
            self._db.execute("INSERT OR IGNORE INTO runs VALUES (?, ?, ?)", (key, result, solution))

    def set_plan(
        self, rows: Sequence[tuple[str, str, str, str, str]], notes: dict[str, Any]
    ) -> None:
        with self._db:
            self._db.execute("DELETE FROM plan")
            self._db.executemany("INSERT INTO plan VALUES (NULL, ?, ?, ?, ?, ?)", rows)
            self.set_notes(notes)

    def set_notes(self, notes: dict[str, Any]) -> None:
        with self._db:
            encoded = [(name, json.dumps(value)) for name, value in notes.items()]
            self._db.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", encoded)

    def note(self, name: str) -> Any:
        row = self._db.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return json.loads(row[0]) if row else None

    def planned(self) -> int:
        return self._db.execute("SELECT count(*) FROM plan").fetchone()[0]

    def runs(self) -> Iterator[dict[str, Any]]:
        """The plan's finished runs: each `Result.to_dict()`, with its labels."""
        query = (
            f"SELECT result, {', '.join(_LABELS)} FROM plan JOIN runs USING (key) ORDER BY position"
        )
        for result, *labels in self._db.execute(query):
            yield json.loads(result) | dict(zip(_LABELS, labels, strict=True))

    def result(self, key: str) -> dict[str, Any] | None:
        row = self._db.execute("SELECT result FROM runs WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else None

    def solution(self, key: str) -> dict[str, Any] | None:
        """The arrays `head`, `flow` and `placement` of a verified run."""
        row = self._db.execute("SELECT solution FROM runs WHERE key = ?", (key,)).fetchone()
        return dict(np.load(io.BytesIO(row[0]))) if row and row[0] else None


@contextmanager
def open_store(folder: Path, create: bool = False) -> Iterator[Store]:
    path = folder / FILE
    if not create and not path.is_file():
        raise InputError(f"{folder} holds no {FILE}; give the folder that `valvebench run` wrote")
    try:
        with closing(sqlite3.connect(path, timeout=60)) as connection:
            (found,) = connection.execute("PRAGMA user_version").fetchone()
            empty = not connection.execute("SELECT 1 FROM sqlite_master").fetchone()
            if create and empty:
                connection.executescript(_SCHEMA)
            elif found > FORMAT:
                raise InputError(f"{path} has format {found}, from a newer valvebench; upgrade")
            elif found != FORMAT:
                raise InputError(f"{path} is not a valvebench store")
            yield Store(connection)
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}; the runs already stored are kept") from None


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep a second writer out of `folder`. The system frees the lock however this process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / ".lock", timeout=1)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot use {folder} for results: {error}") from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            busy = error.sqlite_errorname == "SQLITE_BUSY"
            reason = "another valvebench is writing to it" if busy else error
            raise InputError(f"cannot use {folder} for results: {reason}") from None
        yield
