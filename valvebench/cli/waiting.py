"""Show what a long solve is doing, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..solving.execute import COMPILING
from .output import note, shown

_QUIET_SECONDS = 15


@contextmanager
def working() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal. Elsewhere a line now and then, and none for a quick solve."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("") as status:
            yield lambda stage: status.update(Text(shown(stage)))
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
