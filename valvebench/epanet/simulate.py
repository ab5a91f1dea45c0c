"""The loop that runs EPANET. It hands over what it reads, a few instants at a time."""

import ctypes
from collections.abc import Iterator, Mapping, Sequence
from math import gcd
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.errors import InputError
from .toolkit import Count, LinkValue, NodeValue, Option, Project, Time
from .window import clock

_UNBALANCED, _ITERATIONS = 1, 0
"""EPANET's codes for that warning and that statistic."""
_BATCH_VALUES, _MOST_INSTANTS = 50_000, 96
"""A batch is large enough to spread NumPy's overhead, and small enough to stay in the cache."""


class Halted(InputError):
    """EPANET gave up before the end of a run."""

    def __init__(self, name: str, time: int, said: str) -> None:
        self.time, self.said = time, said
        super().__init__(
            f"{name}: EPANET cannot balance the network at {clock(time)} and stops there, "
            f'saying "{said}"; fix the model or shorten the window'
        )


class Batch(NamedTuple):
    """Consecutive instants of a run. Its arrays are overwritten by the next batch."""

    times: Ints
    ends: Ints
    """When each instant's state ends. The run's last instant lasts no time."""
    values: dict[str, Floats]
    """By the name of what was wanted: instants × nodes or links, in the file's units."""
    iterations: int
    unbalanced: list[int]
    """These two cover what was solved since the last batch, which includes the next one's first."""


def stop_at(project: Project, times: range) -> None:
    """Make EPANET solve at each of these times, as it does at every reporting time."""
    report_step = project.get("gettimeparam", Time.REPORT_STEP, kinds="l")
    project.set_time(Time.REPORT_STEP, gcd(report_step, times.start, times.step))


def steps(project: Project, end: int) -> Iterator[tuple[int, int]]:
    """Solve each step, and give its time and warning code. Raises `Halted` short of `end`."""
    now, advance = ctypes.c_long(), ctypes.c_long()
    solve = project.bind("runH", ctypes.byref(now))
    move_on = project.bind("nextH", ctypes.byref(advance))
    project.call("openH")
    project.call("initH", 0)
    while (code := solve()) <= 100:
        yield now.value, code
        if (failure := move_on()) > 100 or not advance.value:
            code = failure if failure > 100 else code
            break
    if code > 100 or now.value < end:
        raise Halted(project.inp.name, now.value, project.last_words(code))


def simulate(
    project: Project,
    end: int,
    wanted: Sequence[NodeValue | LinkValue],
    breaks: Sequence[int] = (),
    of_some: Mapping[LinkValue, Ints] | None = None,
) -> Iterator[Batch]:
    """Run the model. A batch ends before each of `breaks`, so that a caller may stop there.

    `of_some` has values to read of a few links alone, with their places.
    If EPANET gives up before `end`, this raises `Halted` after the last batch.
    """
    sizes = {"node": project.get("getcount", Count.NODES)}
    sizes["link"] = project.get("getcount", Count.LINKS)
    size = min(max(_BATCH_VALUES // sum(sizes.values()), 1), _MOST_INSTANTS)
    values, getters = dict[str, Floats](), []
    for value in wanted:
        kind = "link" if isinstance(value, LinkValue) else "node"
        values[value.name] = rows = np.zeros((size, sizes[kind]))
        getter = project.bind(f"get{kind}values", int(value))
        getters.append((getter, rows.ctypes.data, rows.strides[0]))
    for value, links in (of_some or {}).items():
        values[value.name] = rows = np.zeros((size, len(links)))
        for column, link in enumerate(links.tolist()):
            getter = project.bind("getlinkvalue", link + 1, int(value))
            getters.append((getter, rows[:, column:].ctypes.data, rows.strides[0]))
    taken = ctypes.c_double()
    count_iterations = project.bind("getstatistic", _ITERATIONS, ctypes.byref(taken))
    trials = project.get("getoption", Option.TRIALS, kinds="d")
    times, iterations, unbalanced = list[int](), 0, list[int]()

    def batch(until: int) -> Batch:
        read = {name: rows[: len(times)] for name, rows in values.items()}
        return Batch(np.array(times), np.array([*times[1:], until]), read, iterations, unbalanced)

    halted = None
    try:
        for now, code in steps(project, end):
            count_iterations()
            iterations += int(taken.value)
            # Past its trials EPANET holds the links' states still, which may be wrong.
            if code == _UNBALANCED or taken.value > trials:
                unbalanced.append(now)
            if len(times) == size or (times and any(times[-1] < t <= now for t in breaks)):
                yield batch(now)
                times, iterations, unbalanced = [], 0, []
            for getter, first, stride in getters:
                getter(ctypes.c_void_p(first + len(times) * stride))
            times.append(now)
    except Halted as error:
        halted = error
    if times:
        yield batch(times[-1])
    if halted:
        raise halted
