"""The files that a user asks for beside the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from pathlib import Path

from ...common.errors import InputError
from ...common.overwriting import check_replaceable, check_writable, may_replace, write_output
from ...pages.display import Display
from ...problem.problem import Problem
from ...solving.task import Task
from ..result import Result
from .findings import Replay
from .junctions import to_junctions
from .valve_schedule import schedule_warnings, to_schedule

_TABLES = {
    "schedule": ("schedule", (".csv", ".geojson")),
    "junctions": ("table of junctions", (".csv",)),
}


@dataclass
class OutputFiles:
    """The path of each that is wanted, by its kind; and the units to write them in."""

    paths: dict[str, Path]
    display: Display
    overwrite: bool
    problem: Problem | None = None
    """For the page's map. A run that was stopped while it read the network has none."""

    def keep(self, problem: Problem) -> None:
        self.problem = problem

    def check(self, task: Task) -> None:
        """Refuse, before any work is done, a file that could not or must not be written."""
        taken: dict[Path, str] = {}
        for kind, path in self.paths.items():
            if kind in _TABLES:
                what, endings = _TABLES[kind]
                if task.problem.frozen:
                    raise InputError(f"a {what} comes from the check in EPANET, so drop --frozen")
                if path.suffix.lower() not in endings:
                    raise InputError(f"the {what}, {path}, must end in {' or '.join(endings)}")
            if (first := taken.setdefault(path.resolve(), kind)) != kind:
                raise InputError(f"the {first} and the {kind} are both {path}; choose two names")
            check_writable(path, *task.inputs)
            check_replaceable(path, self.overwrite)

    def write(self, task: Task, result: Result, curve: Sequence[Result] = ()) -> Result:
        """Write each that there is something to write in. The result gains their warnings."""
        if (path := self.paths.get("export")) and result.replay:
            result = replace(result, replay=self._exported(path, result.replay))
        if path := self.paths.get("schedule"):
            more = schedule_warnings(result, path, task.inp)
            if result.verified:
                write_output(path, to_schedule(result, path, self.display), self.overwrite)
            result = replace(result, warnings=(*result.warnings, *more))
        if (path := self.paths.get("junctions")) and result.check:
            write_output(path, to_junctions(result, self.display), self.overwrite)
        if path := self.paths.get("report"):
            from .page import design_page  # slow to load, and most solves make no page

            page = design_page(self.problem, result, curve, task.inp.name, self.display)
            write_output(path, page, self.overwrite)
        return result

    def _exported(self, path: Path, replay: Replay) -> Replay:
        """A design that fails goes under a name that nobody chose, so it takes a free one."""
        if not replay.passed:
            marks = chain([".failed"], (f".failed-{number}" for number in count(2)))
            names = (path.with_name(f"{path.stem}{mark}{path.suffix}") for mark in marks)
            path = next(filter(may_replace, names))
        write_output(path, replay.model, self.overwrite)
        return replace(replay, path=str(path))
