"""The files that a user asks for beside the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from pathlib import Path

from ...common.errors import InputError
from ...common.overwriting import check_replaceable, check_writable, may_replace, write_output
from ...epanet.inp_file import InpFile
from ...methods.result import Result
from ...pages.display import Display
from ...problem.problem import Problem
from .findings import Replay
from .junctions import to_junctions
from .valve_schedule import schedule_warnings, to_schedule

_TABLES = {
    "schedule": ("schedule", (".csv", ".geojson")),
    "junctions": ("table of junctions", (".csv",)),
}


@dataclass(frozen=True)
class OutputFiles:
    """Where each is to go, or None if it is not wanted; and the units to write them in."""

    display: Display
    export: str | Path | None = None
    report: str | Path | None = None
    schedule: str | Path | None = None
    junctions: str | Path | None = None
    overwrite: bool = False

    def check(self, inputs: Sequence[Path], frozen: bool) -> None:
        """Refuse, before any work is done, a file that could not or must not be written."""
        kinds, taken = ("export", "report", "schedule", "junctions"), dict[Path, str]()
        paths = {kind: Path(name) for kind in kinds if (name := getattr(self, kind)) is not None}
        for kind, path in paths.items():
            if kind in _TABLES:
                what, endings = _TABLES[kind]
                if frozen:
                    raise InputError(f"a {what} comes from the check in EPANET, so drop --frozen")
                if path.suffix.lower() not in endings:
                    raise InputError(f"the {what}, {path}, must end in {' or '.join(endings)}")
            if (first := taken.setdefault(path.resolve(), kind)) != kind:
                raise InputError(f"the {first} and the {kind} are both {path}; choose two names")
            check_writable(path, *inputs)
            check_replaceable(path, self.overwrite)

    def write(
        self, model: InpFile, problem: Problem | None, result: Result, curve: Sequence[Result] = ()
    ) -> Result:
        """Write each that there is something to write in. The result gains their warnings."""
        if self.export is not None and (replay := result.replay):
            result = replace(result, replay=self._exported(Path(self.export), replay))
        if self.schedule is not None:
            more = schedule_warnings(result, path := Path(self.schedule), model)
            if result.verified:
                write_output(path, to_schedule(result, path, self.display), self.overwrite)
            result = replace(result, warnings=(*result.warnings, *more))
        if self.junctions is not None and result.check:
            write_output(Path(self.junctions), to_junctions(result, self.display), self.overwrite)
        if self.report is not None:
            from .page import design_page  # slow to load, and most solves make no page

            page = design_page(problem, result, curve, model.name, self.display)
            write_output(Path(self.report), page, self.overwrite)
        return result

    def _exported(self, path: Path, replay: Replay) -> Replay:
        """A design that fails goes under a name that nobody chose, so it takes a free one."""
        if not replay.passed:
            marks = chain([".failed"], (f".failed-{number}" for number in count(2)))
            names = (path.with_name(f"{path.stem}{mark}{path.suffix}") for mark in marks)
            path = next(filter(may_replace, names))
        write_output(path, replay.model, self.overwrite)
        return replace(replay, path=str(path))
