"""Step through an EPANET simulation."""

import ctypes
from collections.abc import Iterator
from math import gcd

from ..common.errors import InputError
from .toolkit import Project, Time
from .window import clock

UNBALANCED = 1


def moments(project: Project, times: range) -> Iterator[tuple[int, int]]:
    """Solve every moment up to the end of the window; yield each time and its warning code.

    EPANET stops at each reporting time, so the reporting step is refined to fall on `times`.
    """
    duration = project.get("gettimeparam", Time.DURATION, kinds="l")
    if duration:
        report_step = project.get("gettimeparam", Time.REPORT_STEP, kinds="l")
        project.set_time(Time.REPORT_STEP, gcd(report_step, times.start, times.step))
    project.call("openH")
    project.call("initH", 0)
    now = ctypes.c_long()
    while True:
        code = project.call("runH", ctypes.byref(now))
        yield now.value, code
        advance = project.get("nextH", kinds="l")
        if advance == 0 and now.value < times[-1]:
            raise InputError(
                f"{project.source.name}: EPANET cannot balance the network at "
                f"{clock(now.value)} and stops there; fix the model or shorten the window"
            )
        if advance == 0 or now.value + advance >= times[-1] + times.step:
            return
