"""Show what a long solve is doing, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..solving.task import COMPILING
from .output import note, shown

_QUIET_SECONDS = 15


@contextmanager
def working() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal. Elsewhere a line now and then, and none for a quick solve."""
    if sys.stderr.isatty():
        from rich.console import Console

        status = Console(stderr=True).status("")

        def spin(stage: str) -> None:
            # Its thread starts only now, as a process with threads cannot fork its worker.
            status.update(shown(stage))
            status.start()

        try:
            yield spin
        finally:
            status.stop()
        return
    last, since = "", time.monotonic()

    def show(stage: str) -> None:
        nonlocal last, since
        due = stage == COMPILING or time.monotonic() > since + _QUIET_SECONDS
        if due and stage != last:
            note(stage)
            last, since = stage, time.monotonic()
        elif last == COMPILING != stage:
            last, since = "", time.monotonic()

    yield show
