"""Start `guest_script.py` under a given Python, and call its functions."""

import json
import os
import select
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...common.errors import telling_line
from ...common.loader import loader_paths
from ..launch import ONE_THREAD, spawn
from ..supervised import Supervised

_SCRIPT = Path(__file__).with_name("guest_script.py")


class GuestError(Exception):
    """The guest raised an error of the `kind` named, or died, or took too long."""

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


class Guest(Supervised):
    """One Python process with a scratch folder. With no `python`, it has our own packages."""

    def __init__(
        self, python: str | None, under: Sequence[str] = (), variables: Mapping[str, str] = {}
    ) -> None:
        environment = {**os.environ, **ONE_THREAD, **loader_paths(), **variables}
        if python is None:
            environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        else:
            # Our own valvebench must not stand in for that environment's.
            environment.pop("PYTHONPATH", None)
            environment["PATH"] = os.pathsep.join([os.path.dirname(python), *os.get_exec_path()])
        command = [*under, python or sys.executable, "-P", str(_SCRIPT)]
        super().__init__(partial(spawn, command, environment))

    def ask(self, function: str, *arguments: Any, patience: float | None = None) -> Any:
        """Call a function of the script. After `patience` seconds without an answer, kill it."""
        answers = self._child.stdout
        assert answers is not None
        try:
            self._send(json.dumps([function, *arguments]).encode() + b"\n")
            if not select.select([answers], [], [], patience)[0]:
                self.close()
                raise GuestError(f"it took over {patience:g} s")
            if not (line := answers.readline()):
                said = telling_line(self._tail())
                self.close()
                raise GuestError(f"it ended early: {said or 'it said nothing'}")
        except (OSError, ValueError):
            raise GuestError("it was stopped") from None
        answer = json.loads(line)
        if "error" in answer:
            raise GuestError(answer["error"], answer["kind"])
        return answer["value"]
