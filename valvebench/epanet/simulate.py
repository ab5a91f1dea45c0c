"""Step through an EPANET simulation."""

import ctypes
from collections.abc import Iterator, Sequence
from math import gcd

from ..common.errors import InputError
from .toolkit import Project, Time
from .window import clock

UNBALANCED = 1


class Halted(InputError):
    """EPANET gave up before the end of a run."""

    def __init__(self, name: str, time: int, said: str) -> None:
        self.time, self.said = time, said
        super().__init__(
            f"{name}: EPANET cannot balance the network at {clock(time)} and stops there, "
            f'saying "{said}"; fix the model or shorten the window'
        )


def steps(project: Project, end: int) -> Iterator[tuple[int, int]]:
    """Solve every moment; yield each time and its warning code. It must reach `end`."""
    project.call("openH")
    project.call("initH", 0)
    now, advance = ctypes.c_long(), ctypes.c_long()
    run, move = (
        project.bind("runH", ctypes.byref(now)),
        project.bind("nextH", ctypes.byref(advance)),
    )
    while (code := run()) <= 100:
        yield now.value, code
        if (failure := move()) > 100:
            code = failure
            break
        if advance.value == 0:
            if now.value >= end:
                return
            break
    raise Halted(project.source.name, now.value, project.last_words(code))


def moments(project: Project, times: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The steps up to the end of the window.

    EPANET stops at each reporting time, so the reporting step is refined to fall on a range of
    `times`. Any other sequence must hold times at which it stops anyway.
    """
    duration, end = project.get("gettimeparam", Time.DURATION, kinds="l"), times[-1] + 1
    if not isinstance(times, range):
        project.set_time(Time.DURATION, max(duration, times[-1]))
    elif duration:
        report_step = project.get("gettimeparam", Time.REPORT_STEP, kinds="l")
        project.set_time(Time.REPORT_STEP, gcd(report_step, times.start, times.step))
        end = times[-1] + times.step
    reached = -1
    try:
        for reached, code in steps(project, times[-1]):
            if reached >= end:
                return
            yield reached, code
    except Halted:
        if reached < times[-1]:
            raise
