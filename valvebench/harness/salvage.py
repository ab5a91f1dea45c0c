"""Read what is left of a damaged SQLite file, as after a copy that was cut short."""

import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

_MOST_LOST = 20_000
"""Rows in a row that cannot be read, after which a table is taken to have ended."""


def is_damaged(connection: sqlite3.Connection) -> bool:
    try:
        return connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",)
    except sqlite3.DatabaseError as error:
        if not error.sqlite_errorname.startswith("SQLITE_CORRUPT"):
            raise
        return True


def readable_rows(connection: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """Read a table's rows one at a time, so that a lost page costs only its own rows."""
    # With this, SQLite reads a file that is shorter than its header says. It changes nothing.
    connection.execute("PRAGMA writable_schema = ON")
    connection.text_factory = lambda raw: raw.decode(errors="replace")
    place = lost = 0
    while lost < _MOST_LOST:
        place, lost = place + 1, lost + 1
        with suppress(sqlite3.DatabaseError):
            query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
            if (row := connection.execute(query, (place,)).fetchone()) is None:
                return
            place, lost = max(row[0], place), 0
            yield row[1:]
