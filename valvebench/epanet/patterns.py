"""A model's time patterns, and how long they take to repeat."""

from collections.abc import Iterator
from math import lcm

from .toolkit import Count, LinkValue, NodeValue, Option, Project, Time
from .window import DAY, YEAR

_PUMP = 2
"""EPANET's code for that kind of link."""


def patterns_of(project: Project) -> dict[str, tuple[float, ...]]:
    names = project.ids("pattern", project.get("getcount", Count.PATTERNS))
    return {
        name: tuple(
            project.get("getpatternvalue", index, period + 1, kinds="d")
            for period in range(project.get("getpatternlen", index))
        )
        for index, name in enumerate(names, 1)
    }


def cycle_of(project: Project) -> int:
    """The seconds after which demands, reservoirs, pumps and timers all repeat, up to a year.

    It is 0 if none of them changes with time.
    """
    patterns = [(), *patterns_of(project).values()]
    step = project.get("gettimeparam", Time.PATTERN_STEP, kinds="l")
    used = (patterns[index] for index in set(_patterns_in_use(project)))
    cycles = [step * _period(factors) for factors in used if len(set(factors)) > 1]
    controls = (row for name in ("CONTROLS", "RULES") for _, row in project.inp.rows(name))
    if any(word.upper() == "CLOCKTIME" for row in controls for word in row):
        cycles.append(DAY)
    return min(lcm(*cycles), YEAR) if cycles else 0


def _period(factors: tuple[float, ...]) -> int:
    """A day that is written out seven times repeats after one."""
    return next(n for n in range(1, len(factors) + 1) if factors[n:] + factors[:n] == factors)


def _patterns_in_use(project: Project) -> Iterator[int]:
    """Their indices, with 0 for none."""
    nodes, sources, links = (
        project.get("getcount", each) for each in (Count.NODES, Count.SOURCES, Count.LINKS)
    )
    usual = int(project.get("getoption", Option.DEMAND_PATTERN, kinds="d"))
    for node in range(1, nodes - sources + 1):
        for demand in range(1, project.get("getnumdemands", node) + 1):
            if project.get("getbasedemand", node, demand, kinds="d"):
                yield project.get("getdemandpattern", node, demand) or usual
    for node in range(nodes - sources + 1, nodes + 1):
        yield int(project.get("getnodevalue", node, NodeValue.PATTERN, kinds="d"))
    for link in range(1, links + 1):
        if project.get("getlinktype", link) == _PUMP:
            yield int(project.get("getlinkvalue", link, LinkValue.PATTERN, kinds="d"))
