"""The files that a user asks for beside the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...common.errors import InputError
from ...common.files import check_output, write_file
from ...epanet.inp_file import InpFile
from ...methods.result import Result
from ...pages.display import Display
from ...problem.problem import Problem
from .junctions import check_junctions, to_junctions
from .valve_schedule import check_schedule, schedule_warnings, to_schedule


@dataclass(frozen=True)
class OutputFiles:
    """Where each is to go, or None if it is not wanted; and the units to write them in."""

    display: Display
    export: str | Path | None = None
    report: str | Path | None = None
    schedule: str | Path | None = None
    junctions: str | Path | None = None

    def check(self, inputs: Sequence[Path], frozen: bool) -> None:
        """Refuse, before any work is done, a file that could not or must not be written."""
        kinds, taken = ("export", "report", "schedule", "junctions"), dict[Path, str]()
        paths = {kind: Path(name) for kind in kinds if (name := getattr(self, kind)) is not None}
        for kind, path in paths.items():
            if frozen and kind in ("schedule", "junctions"):
                what = "a schedule" if kind == "schedule" else "a table of junctions"
                raise InputError(f"{what} comes from the check in EPANET, so drop --frozen")
            if (first := taken.setdefault(path.resolve(), kind)) != kind:
                raise InputError(f"the {first} and the {kind} are both {path}; choose two names")
            check_output(path, *inputs)
        if "report" in paths:
            from .page import check_page  # slow to load, and most solves make no page

            check_page(paths["report"])
        for kind, check in (("schedule", check_schedule), ("junctions", check_junctions)):
            if kind in paths:
                check(paths[kind])

    def write(
        self, model: InpFile, problem: Problem | None, result: Result, curve: Sequence[Result] = ()
    ) -> Result:
        """Write each that there is something to write in. The result gains their warnings."""
        if self.export is not None and result.replay is not None:
            write_file(Path(self.export), result.replay.model)
        if self.schedule is not None:
            more = schedule_warnings(result, path := Path(self.schedule), model)
            if result.verified:
                write_file(path, to_schedule(result, path, self.display))
            result = replace(result, warnings=(*result.warnings, *more))
        if self.junctions is not None and result.check:
            write_file(Path(self.junctions), to_junctions(result, self.display))
        if self.report is not None:
            from .page import design_page

            page = design_page(problem, result, curve, model.name, self.display)
            write_file(Path(self.report), page)
        return result
