"""Say how far the check in EPANET has come, and end it when its time is up."""

import math
import time
from collections.abc import Callable

from ..common.errors import count
from ..common.sentences import metres

_TELL_SECONDS = 0.2
"""Between two notes."""


class OutOfTime(Exception):
    """The time limit has come, in the middle of the check."""


class Progress:
    """Gives `tell` the `stage`, with the runs, the fires and the best AZP so far, now and then.

    From `reserve` seconds before the `deadline`, a `perf_counter` reading, it raises `OutOfTime`.
    """

    def __init__(
        self, tell: Callable[[str], None] | None, stage: str, deadline: float = math.inf
    ) -> None:
        self._tell, self.stage, self._fires, self._told = tell, stage, 0, 0.0
        self.deadline, self.reserve = deadline, 0.0
        self.best_azp, self._outer = math.inf, self

    def beside(self, stage: str, seconds: float = math.inf) -> "Progress":
        """Give the progress of other work. It is told in the same place, and ends no later."""
        other = Progress(self._tell, stage, min(self.deadline, time.perf_counter() + seconds))
        other._outer = self
        return other

    def burnt(self, fires: int) -> None:
        self._fires = fires

    def ran(self, runs: int) -> None:
        if (now := time.perf_counter()) > min(self.deadline, self._outer.deadline) - self.reserve:
            raise OutOfTime
        if self._tell and now > self._told + _TELL_SECONDS:
            self._told = now
            fires = f" and {count(self._fires, 'fire')}" if self._fires else ""
            words = f"{self.stage}, after {count(runs, 'EPANET run')}{fires}"
            if self.best_azp < math.inf:
                words += ": the best AZP that holds is " + metres(self.best_azp, 3)
            self._tell(words)
