"""Which moments of a simulation become time steps."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..common.errors import InputError

HOUR = 3600
DAY = 24 * HOUR
YEAR = 365 * DAY


@dataclass(frozen=True)
class Window:
    """In seconds. Without a duration: a day, or as much of one as the model simulates."""

    start: int = 0
    duration: int | None = None
    step: int = HOUR
    instants: tuple[int, ...] = ()
    """If given, just these moments of EPANET's own run, even beyond the model's duration."""
    reach: int = 0
    """A model that changes with time is run for this long, even if its duration is shorter."""

    def times(self, simulated: int) -> Sequence[int]:
        """The steps, for a model that simulates `simulated` seconds. The end is not a step."""
        if self.instants:
            return self.instants
        end = self.start + (self.duration or DAY)
        if self.duration is None:
            end = min(end, simulated + 1)
        times = range(self.start, end, self.step)
        if not times or times[-1] > simulated:
            raise InputError(
                f"the window reaches {clock(times[-1] if times else self.start)}, but the model's "
                f"[TIMES] DURATION is {clock(simulated)}"
            )
        return times


def clock(seconds: int) -> str:
    """Elapsed time as H:MM, or H:MM:SS where the seconds matter."""
    hours, rest = divmod(int(seconds), HOUR)
    return f"{hours}:{rest // 60:02d}" + (f":{rest % 60:02d}" if rest % 60 else "")


def moment(seconds: int, start_clock: int) -> str:
    """Elapsed time, with the time of day if the model does not start at midnight."""
    of_day = f" (clock {clock((seconds + start_clock) % DAY)})" if start_clock else ""
    return clock(seconds) + of_day
