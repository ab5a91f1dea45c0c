"""Count a run's instructions under Valgrind, without start-up. docs/tracking.md says which."""

import re
import shlex
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from ...common.errors import InputError
from ...isolation.child import Launch
from ...isolation.pool import Pool
from ...isolation.serve import FEW_CANDIDATES, TINY_PROBLEM
from ...networks.library import find_network
from .public_call import SCRIPT, PublicCall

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


def count_instructions(
    call: PublicCall, pool: Pool, python: str | None = None
) -> tuple[int | None, str]:
    """Count the instructions of a call that is known to solve, or say why they cannot be.

    It runs under `python`, or else under ours.
    """
    launch = Launch(SCRIPT, python, variables=tuple(_REPEATABLE.items()))
    limit = _SLOWER * call.solver["time_limit"]
    slowed = {"time_limit": limit, "isolate": False}
    call = call._replace(solver=call.solver | slowed)
    try:
        count, status = (_of_program if call.program else _of_python)(call, pool, launch, 2 * limit)
        if status == "solved" and count > 0:
            return count, ""
        why = f"the run ended as {status}"
    except ChildProcessError as error:
        why = str(error)
    return None, f"no instructions were counted: under Valgrind, {why}"


def _of_program(call: PublicCall, pool: Pool, launch: Launch, timeout: float) -> tuple[int, str]:
    """Count a solver program alone, by putting a script that starts Valgrind in its place."""
    command = list(call.program)
    if command[0] == "-m":
        command.insert(0, launch.python or sys.executable)
    with pool.lend(launch) as child, TemporaryDirectory(dir=child.folder) as name:
        folder = Path(name)
        calls, script = folder / "calls", folder / Path(command[-1]).name
        out = f"--cachegrind-out-file={name.replace('%', '%%')}/out.%p"
        counted = [*_valgrind(), "--trace-children=yes", out, *command]
        script.write_text(
            f'#!/bin/sh\n[ "$1" = -v ] && exec {shlex.join(command)} -v\n'
            f'[ "$1" = start-up ] && set -- -v || echo >> {shlex.quote(str(calls))}\n'
            f'exec {shlex.join(counted)} "$@"\n'
        )
        script.chmod(0o700)
        calls.touch()
        child.ask("start_up", str(script), timeout=_START_UP)
        start_up = _total(folder.glob("out.*"))
        result = child.ask("solve", *call.arguments(program=str(script)), timeout=timeout)
        starts = 1 + calls.stat().st_size
        status = result if isinstance(result, str) else result["status"]
        return _total(folder.glob("out.*")) - starts * start_up, status


def _of_python(call: PublicCall, pool: Pool, launch: Launch, timeout: float) -> tuple[int, str]:
    """Count a whole solve, after the same solver has been warmed up on a tiny problem."""
    alike = {key: call.problem[key] for key in call.problem.keys() & {"frozen", "control"}}
    problem = TINY_PROBLEM | alike | {"candidates": FEW_CANDIDATES}
    tiny = call._replace(model=find_network("net25")[0].text, problem=problem)
    # Whatever has to be compiled is compiled at full speed first, and cached.
    with pool.lend(launch) as child:
        child.ask("solve", *tiny.arguments(), timeout=_START_UP)
    with pool.lend(launch._replace(under=tuple(_valgrind()))) as child:
        child.ask("solve", *tiny.arguments(), timeout=_START_UP)
        *marks, status = child.ask("solve_between_marks", *call.arguments(), timeout=timeout)
        files = [child.folder / f"cachegrind.out.{mark}" for mark in marks]
        before, after = (_total(filter(Path.exists, [file])) for file in files)
        for file in files:
            file.unlink(missing_ok=True)
    return after - before, status
