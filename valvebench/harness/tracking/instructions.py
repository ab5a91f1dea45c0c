"""Count a run's instructions under Valgrind, without start-up. docs/tracking.md says which."""

import re
import shlex
import shutil
from collections.abc import Iterable
from pathlib import Path

from ...common.errors import InputError, telling_line
from .guest import Guest, GuestError

_SLOWER = 60
"""A counted run gets this many times the time limit. Valgrind slows one by 10 to 30 times."""
_START_UP = 900
"""Seconds for Python to import the solvers under Valgrind, or to compile the hydraulic solver."""
_REPEATABLE = {"PYTHONHASHSEED": "0", "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
"""Valgrind hides some of the CPU's features, so the hydraulic solver is compiled to need none."""


def require_valgrind() -> str:
    if not (found := shutil.which("valgrind")):
        raise InputError(
            "counting instructions needs Valgrind, which is not on the PATH; install it with "
            "`apt-get install valgrind`, `dnf install valgrind` or `conda install valgrind`"
        )
    return found


def _valgrind() -> list[str]:
    return [require_valgrind(), "-q", "--tool=cachegrind", "--cache-sim=no"]


def _total(files: Iterable[Path]) -> int:
    found = (re.search(rb"^summary: (\d+)", file.read_bytes(), re.MULTILINE) for file in files)
    return sum(int(each[1]) for each in found if each)


class InstructionCounter:
    """Counts pickled tasks, under `python` or our own. It keeps its processes warm between them."""

    def __init__(self, python: str | None = None) -> None:
        self._python = python
        self._guests: dict[bool, Guest] = {}
        self._start_ups: dict[tuple[str, ...], int] = {}

    def count(self, task_file: Path, time_limit: float | None) -> tuple[int | None, str]:
        """Count the instructions of a task that is known to solve, or say why they cannot be."""
        limit = time_limit and time_limit * _SLOWER
        try:
            if command := self._guest(counted=False).ask("program_of", str(task_file)):
                count, status = self._of_program(str(task_file), command, limit)
            else:
                count, status = self._of_python(str(task_file), limit)
            why = "" if status == "solved" and count > 0 else f"the run ended as {status}"
        except GuestError as error:
            why = telling_line(str(error))
        return (
            (None, f"no instructions were counted: under Valgrind, {why}") if why else (count, "")
        )

    def _guest(self, counted: bool) -> Guest:
        if counted in self._guests and not self._guests[counted].alive:
            self._guests.pop(counted).close()
        if counted not in self._guests:
            under = _valgrind() if counted else ()
            self._guests[counted] = Guest(self._python, under, _REPEATABLE)
        return self._guests[counted]

    def _of_program(self, task: str, command: list[str], limit: float | None) -> tuple[int, str]:
        """Count a solver program alone, by putting a script that starts Valgrind in its place."""
        guest = self._guest(counted=False)
        shutil.rmtree(folder := guest.folder / "counts", ignore_errors=True)
        (folder / "bin").mkdir(parents=True)
        place = str(folder).replace("%", "%%")
        counted = [*_valgrind(), "--trace-children=yes", f"--cachegrind-out-file={place}/out.%p"]
        script = folder / "bin" / Path(command[-1]).name
        script.write_text(
            f'#!/bin/sh\n[ "$1" = -v ] && exec {shlex.join(command)} -v\n'
            f'[ "$1" = start-up ] && set -- -v || echo >> {shlex.quote(str(folder))}/calls\n'
            f'exec {shlex.join(counted + command)} "$@"\n'
        )
        script.chmod(0o700)
        (folder / "calls").touch()
        if tuple(command) not in self._start_ups:
            guest.ask("start_up", str(script), patience=_START_UP)
            self._start_ups[tuple(command)] = _total(files := list(folder.glob("out.*")))
            for file in files:
                file.unlink()
        status = guest.ask("solve_with", task, str(script), limit, patience=limit and 2 * limit)
        start_up = (folder / "calls").stat().st_size * self._start_ups[tuple(command)]
        return _total(folder.glob("out.*")) - start_up, status

    def _of_python(self, task: str, limit: float | None) -> tuple[int, str]:
        # Whatever has to be compiled is compiled at full speed first, and cached.
        for counted in (False, True):
            (guest := self._guest(counted)).ask("warm", task, patience=_START_UP)
        for file in guest.folder.glob("cachegrind.out.*"):
            file.unlink()
        *marks, status = guest.ask("solve_between_marks", task, limit, patience=limit and 2 * limit)
        before, after = (_total(guest.folder.glob(f"cachegrind.out.{mark}")) for mark in marks)
        return after - before, status

    def close(self) -> None:
        for guest in list(self._guests.values()):
            guest.close()
