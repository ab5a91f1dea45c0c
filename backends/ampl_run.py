"""Run a solver's program on a `.nl` file, with its options in the place where it reads them."""

import os
import re
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from valvebench.common.arrays import Floats
from valvebench.common.errors import telling_line
from valvebench.common.loader import loader_paths
from valvebench.spec.backend import OptionValue
from valvebench.spec.sol_file import Sol, read_ampl

from .programs import BUNDLED, Program

_OPTION_FILES = {"ipopt": "ipopt.opt", "bonmin": "bonmin.opt", "scip": "scip.set"}
"""As arguments, IPOPT and BONMIN take only some of their options, and SCIP takes none."""
_INVALID_OPTION = re.compile(r'Read Option: "(\S+)"\. It is not a valid option')
_IGNORED_BY_SCIP = re.compile(r".*(unknown parameter <|(invalid|error).* parameter ).*", re.I)
_LOOK_EVERY = 0.5
"""Seconds between looks at the points that a tree search has found so far."""
_lacking: dict[Program, set[str]] = defaultdict(set)
"""The options that each program has refused so far."""


def run_program(
    program: Program,
    options: Mapping[str, OptionValue],
    optional: Collection[str],
    folder: Path,
    found: Callable[[Floats], None] | None,
) -> tuple[Sol, str, float]:
    """Solve `problem.nl` in `folder`. Return the answer, the log and the program's seconds.

    An `optional` option is left out if the program lacks it. `found` is given each point that the
    program hands over before it ends. A program that gives no answer raises `ChildProcessError`.
    """
    left_out = _lacking[program] & {*optional}
    given = {name: value for name, value in options.items() if name not in left_out}
    status, log, elapsed = _run(program, given, folder, found)
    invalid = _INVALID_OPTION.search(log)
    if invalid and invalid[1] in given and invalid[1] in optional:
        _lacking[program].add(invalid[1])
        return run_program(program, options, optional, folder, found)
    name = program.route if program.path == BUNDLED else Path(program.path).name
    if program.family == "scip" and (ignored := _IGNORED_BY_SCIP.search(log)):
        raise ChildProcessError(f"{name} ignores an option: {ignored[0]}")
    try:
        return read_ampl((folder / "problem.sol").read_text(errors="replace")), log, elapsed
    except OSError:
        why = telling_line(log) or "it said nothing"
    except ValueError as error:
        why = f"its .sol file is bad: {error}"
    print(log)
    how = f"signal {-status}" if status < 0 else f"status {status}"
    raise ChildProcessError(f"{name} ended with {how} and no answer: {why}")


def _run(
    program: Program,
    options: Mapping[str, OptionValue],
    folder: Path,
    found: Callable[[Floats], None] | None,
) -> tuple[int, str, float]:
    """Run the program once, and return its exit status, its log and its seconds."""
    command = [*program.command, "problem.nl", "-AMPL"]
    if program.family in _OPTION_FILES:
        separator = " = " if program.family == "scip" else " "
        lines = (f"{name}{separator}{_quoted(value)}\n" for name, value in options.items())
        (folder / _OPTION_FILES[program.family]).write_text("".join(lines), encoding="utf-8")
    else:
        numeric = {name: int(x) if isinstance(x, bool) else x for name, x in options.items()}
        command += (f"{name}={_quoted(value)}" for name, value in numeric.items())
    # By AMPL's convention, NAME_options holds options. No result would record those.
    env = {name: value for name, value in os.environ.items() if not name.endswith("_options")}
    # The log is a file, as a pipe stays open for as long as any child of the program lives.
    log = folder / "problem.log"
    began = time.perf_counter()
    with (
        log.open("wb") as output,
        (folder / "problem.found").open("a+b") as points,
        subprocess.Popen(
            command,
            cwd=folder,
            env=env | loader_paths(),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        ) as process,
    ):
        try:
            unread = b""
            while found and process.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_LOOK_EVERY)
                *lines_read, unread = (unread + points.read()).split(b"\n")
                for line in lines_read:
                    found(np.array(line.split(), float))
            process.wait()
        finally:
            process.kill()
    elapsed = time.perf_counter() - began
    return process.returncode, log.read_text(errors="replace"), elapsed


def _quoted(value: OptionValue) -> str:
    text = " ".join(str(value).replace('"', "").split())
    return f'"{text}"' if " " in text or not text else text
