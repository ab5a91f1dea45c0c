"""Commit each finished run, or keep it elsewhere until the store has room again."""

import json
import sqlite3
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from ..common.arrays import digest
from ..common.errors import InputError
from ..common.files import user_cache, write_file
from ..methods.result import Result
from .plan import PlannedRun
from .store import Store, pack


class Recorder:
    """Stores each finished run, or keeps it elsewhere while the store cannot be written."""

    def __init__(self, store: Store, folder: Path) -> None:
        """Open the store for recording, and commit any run that an earlier failure left waiting."""
        self._store = store
        self._refuge = (user_cache() or folder) / "unsaved" / digest(str(folder.resolve()))[:16]
        for file in self._refuge.glob("*.run"):
            result, _, solution = file.read_bytes().partition(b"\n")
            store.add(file.stem, result.decode(), solution or None)
            file.unlink()

    def add(self, run: PlannedRun, result: Result, jobs: int) -> None:
        key, record = run.key, result.to_dict() | {"recipe": run.recipe}
        if run.build:
            record["settings"] = result.settings | {"program": run.build}
        elif program := result.settings.get("program"):
            record["settings"] = result.settings | {"program": Path(program).name}
        tested = {"label": run.subject.label, "build": run.build}
        record["provenance"] = {**result.provenance, "jobs": jobs}
        record["provenance"] |= {name: value for name, value in tested.items() if value}
        record["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
        text = json.dumps(record)
        found, solution = result.solution, None
        if found is not None:
            solution = pack(head=found.head, flow=found.flow, placement=found.placement)
        try:
            self._store.add(key, text, solution)
        except (sqlite3.Error, KeyboardInterrupt):
            with suppress(OSError, InputError):
                self._refuge.mkdir(parents=True, exist_ok=True)
                write_file(self._refuge / f"{key}.run", text.encode() + b"\n" + (solution or b""))
            raise
