"""What a child does in another Python environment, or under Valgrind.

That environment's valvebench may be any release from 0.2.0 on, so only its public names are used.
"""

import contextlib
import gc
import json
import os
import subprocess
import traceback
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def solve(_: object, model: str, folder: str, settings: dict[str, Any]) -> dict[str, Any] | str:
    """Return the result as plain data, or the reason why the settings are refused.

    `model` is the text of an `.inp` file. The paths in `settings` start from `folder`.
    """
    valvebench = import_module("valvebench")  # that environment's own, and not this file's package

    path = Path("model.inp").absolute()
    path.write_text(model, "utf-8")
    try:
        with contextlib.chdir(folder if os.path.isdir(folder) else "."):
            # By way of JSON, so that no class of that release is sent.
            return json.loads(json.dumps(valvebench.solve(path, **settings).to_dict()))
    except valvebench.InputError as error:
        return str(error)


def start_up(_: object, script: str) -> None:
    subprocess.run([script, "start-up"], stdin=subprocess.DEVNULL)


def _in_a_copy(work: Callable[[], object]) -> int:
    """Do `work` in a forked process, and return its ID.

    The copy starts with this process's count of instructions, and Valgrind writes its total down as
    it ends.
    """
    if not (child := os.fork()):
        try:
            work()
        except BaseException:
            traceback.print_exc()
        os._exit(0)
    os.waitpid(child, 0)
    return child


def solve_between_marks(*arguments: Any) -> tuple[int, int, str]:
    """Return the IDs of two processes whose counts differ by one `solve`, and its status."""
    status = Path("status")
    status.write_text("crashed")

    def work() -> None:
        result = solve(*arguments)
        status.write_text(result if isinstance(result, str) else result["status"])

    gc.collect()
    gc.freeze()
    return _in_a_copy(tuple), _in_a_copy(work), status.read_text()
