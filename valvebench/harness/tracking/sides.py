"""One side of a comparison that runs its own study: a solver program, or a Python environment."""

import os
import re
import shutil
from pathlib import Path
from typing import Any, Protocol

from ...common.errors import InputError
from ...isolation.child import Launch
from ...isolation.pool import Pool
from ...methods.result import FrozenResult
from ..plan import plan_study
from ..store import FILE, upgrade
from ..study import Study
from ..subject import Subject
from .instructions import count_instructions
from .public_call import SCRIPT

_PYTHONS = "bin/python", ".venv/bin/python"
"""Where a folder may keep its environment's Python."""


class Runner(Protocol):
    """Something that has planned a study, and can do any of its runs."""

    name: str
    plan: list[dict[str, Any]]
    """The `problem_key`, `problem`, `network`, `solver` and `seed` of each run."""

    def run(self, index: int, seed: int | None = None) -> dict[str, Any]:
        """Do the run at this place in the plan, with another `seed` if one is given.

        Return its labels with its `FrozenResult.to_dict()`.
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
    """Our planner expands the study. The side's own valvebench chooses the defaults, and solves."""

    def __init__(self, given: str, study: Study, path: Path, subject: Subject, pool: Pool) -> None:
        self.name = given
        self._python = _python_of(given)
        self._pool = pool
        if self._python:
            self._runs = plan_study(study, path, subject)
        else:
            runs = plan_study(study, path, Subject.parse(dict(subject) | {"program": given}))
            self._runs = [run for run in runs if run.task.solver.given().get("program")]
        self.plan = [run.labels | {"seed": run.task.run.seed} for run in self._runs]

    def run(self, index: int, seed: int | None = None) -> dict[str, Any]:
        planned = self._runs[index]
        labels = self.plan[index] | ({} if seed is None else {"seed": seed})
        call = planned.public_call
        call = call._replace(solver=call.solver | {"seed": labels["seed"]})
        try:
            with self._pool.lend(Launch(SCRIPT, self._python)) as child:
                result = child.ask("solve", *call.arguments())
        except ChildProcessError as error:
            raise InputError(f"{self.name}: {error}; it needs valvebench 0.2.0 or later") from None
        if isinstance(result, str):
            result = FrozenResult("skipped", result, settings=planned.task.settings).to_dict()
        if planned.subject.measure == "instructions" and result["status"] == "solved":
            count, why = count_instructions(call, self._pool, self._python)
            result |= {"instructions": count, "why_uncounted": why}
        return upgrade(result) | labels
