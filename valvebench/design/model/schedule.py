"""When each step's setting applies, as the export writes it and as the check reads it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Ints
from ...epanet.window import DAY, HOUR
from ...networks.network import Network

OPEN, CLOSED = "OPEN", "CLOSED"


@dataclass(frozen=True, eq=False)
class Schedule:
    """A period is the time for which one step's setting applies. Times are elapsed seconds."""

    starts: Ints
    end: int
    """Of the last period. From then until the first one, the valves are open."""
    start_clock: int

    @classmethod
    def of(cls, network: Network) -> "Schedule":
        first, last = int(network.times[0]), int(network.times[-1])
        end = last + network.step
        if last < first + DAY:
            # A model shorter than a day has no later hours to leave open.
            whole = first == 0 and end > network.duration
            end = first + DAY if whole else min(end, first + DAY)
        return cls(network.times, end, network.start_clock)

    @property
    def daily(self) -> bool:
        return self.end <= self.starts[0] + DAY

    def has_gaps(self, horizon: int) -> bool:
        """Whether a run of that length meets a time outside every period."""
        if self.daily and self.end == self.starts[0] + DAY:
            return False
        return bool(self.starts[0] > 0 or self.end < horizon)

    def periods(self, times: Ints) -> Ints:
        """Each time's period, or the number of periods where the valves are open."""
        first = self.starts[0]
        times = first + (times - first) % DAY if self.daily else times
        inside = (first <= times) & (times < self.end)
        return np.where(inside, np.searchsorted(self.starts, times, "right") - 1, len(self.starts))

    def at_start(self, settings: Sequence[str], idle: str = OPEN) -> str:
        return [*settings, idle][self.periods(np.zeros(1, np.int64))[0]]

    def changes(self, settings: Sequence[str], idle: str = OPEN) -> Iterator[tuple[str, str]]:
        """Each new setting, and its time in a control's words. `idle` is for outside the window."""
        events = list(zip(self.starts.tolist(), settings, strict=True))
        if self.end != self.starts[0] + DAY:
            events.append((self.end, idle))
        before = events[-1][1] if self.daily else self.at_start(settings, idle)
        for when, what in events:
            if what != before and self.daily:
                yield what, f"CLOCKTIME {_time((when + self.start_clock) % DAY)}"
            elif what != before:
                yield what, f"TIME {_time(when)}"
            before = what


def _time(seconds: int) -> str:
    """A time that EPANET reads to the second, in whole numbers, as other programs need."""
    # EPANET turns a time into hours and then rounds down, which can lose a second. Another way to
    # write the same time, such as 4:04:60 for 4:05, then rounds the right way.
    for hours in range(seconds // HOUR, -1, -1):
        for minutes in range((seconds - hours * HOUR) // 60, -1, -1):
            rest = seconds - hours * HOUR - minutes * 60
            if int(HOUR * (hours + minutes / 60 + rest / HOUR)) == seconds:
                return f"{hours}:{minutes:02d}" + (f":{rest:02d}" if rest else "")
    # Twelve odd seconds, all before 0:17, have no such form.
    return f"{(seconds + 0.25) / HOUR:.6f}"
