"""One side of a comparison that runs its own study: a solver program, or a Python environment."""

import os
import re
import shutil
from pathlib import Path
from typing import Any, Protocol

from ...common.errors import InputError
from ..store import FILE
from ..subject import Measure, Subject
from .guest import Guest, GuestError
from .instructions import InstructionCounter

_PYTHONS = "bin/python", ".venv/bin/python"
"""Where a folder may keep its environment's Python."""


class Runner(Protocol):
    """Something that has planned a study, and can do any of its runs."""

    name: str
    plan: list[dict[str, Any]]
    """The `problem_key`, `problem`, `network`, `solver` and `seed` of each run."""

    def run(self, index: int, seed: int | None = None) -> dict[str, Any]:
        """Do the run at this place in the plan, with another `seed` if one is given.

        Return its labels with its `Result.to_dict()`.
        """


def _python_of(given: str) -> str | None:
    """Find the Python that a side names, or return None if it names a solver program.

    Links are not followed, as an environment's Python is one.
    """
    path = Path(given).expanduser()
    if not path.is_dir():
        is_python = re.fullmatch(r"python[\d.]*", path.name) and shutil.which(path)
        return os.path.abspath(is_python) if is_python else None
    for place in (path / each for each in _PYTHONS):
        if place.is_file():
            return os.path.abspath(place)
    hint = "; to compare stored results, leave out --study" if (path / FILE).exists() else ""
    raise InputError(f"{given} is a folder with no {' or '.join(_PYTHONS)}{hint}")


class Side:
    """A side plans the study with its own valvebench, so it has its own defaults and plug-ins."""

    def __init__(self, given: str, study: Path, seeds: int | None, measure: Measure) -> None:
        python = _python_of(given)
        program = None if python else Subject.parse({"program": given}).program
        self.name, self._counted = given, measure == "instructions"
        self._guest, self._counter = Guest(python), InstructionCounter(python)
        try:
            self.plan = self._ask("plan", str(study.absolute()), seeds, program)
        except BaseException:
            self.close()
            raise

    def _ask(self, function: str, *arguments: Any) -> Any:
        try:
            return self._guest.ask(function, *arguments)
        except GuestError as error:
            hint = "; it needs valvebench 0.2.0 or later" * (error.kind == "ModuleNotFoundError")
            raise InputError(f"{self.name}: {error}{hint}") from None

    def run(self, index: int, seed: int | None = None) -> dict[str, Any]:
        labels = self.plan[index] | ({} if seed is None else {"seed": seed})
        task_file = self._guest.folder / "task.pickle"
        run = self._ask("run", index, labels["seed"], str(task_file)) | labels
        if self._counted and run["status"] == "solved":
            count, warning = self._counter.count(task_file, run["settings"]["time_limit"])
            run |= {"instructions": count, "warnings": [*run["warnings"], *filter(None, [warning])]}
        return run

    def close(self) -> None:
        self._counter.close()
        self._guest.close()
