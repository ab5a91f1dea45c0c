"""Say how far the check in EPANET has come, and end it when its time is up."""

import math
import time
from collections.abc import Callable

from ..common.errors import count

_TELL_SECONDS = 0.2
"""Between two notes."""


class OutOfTime(Exception):
    """The time limit has come, in the middle of the check."""


class Progress:
    """Gives `tell` the `stage`, with the runs and the fires so far, every now and then.

    From `reserve` seconds before the `deadline`, a `perf_counter` reading, it raises `OutOfTime`.
    """

    def __init__(
        self, tell: Callable[[str], None] | None, stage: str, deadline: float = math.inf
    ) -> None:
        self._tell, self.stage, self._fires, self._told = tell, stage, 0, 0.0
        self.deadline, self.reserve = deadline, 0.0

    def burnt(self, fires: int) -> None:
        self._fires = fires

    def ran(self, runs: int) -> None:
        if (now := time.perf_counter()) > self.deadline - self.reserve:
            raise OutOfTime
        if self._tell and now > self._told + _TELL_SECONDS:
            self._told = now
            fires = f" and {count(self._fires, 'fire')}" if self._fires else ""
            self._tell(f"{self.stage}, after {count(runs, 'EPANET run')}{fires}")
