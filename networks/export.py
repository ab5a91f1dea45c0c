"""Insert PRVs with timed settings into a model's text.

The text is edited in place. EPANET's own writer would drop the comments and round every number.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ..common.arrays import Floats, Mask
from .network import Kind, Network
from .source import Source, replace_word
from .window import DAY, HOUR, clock

_STUB_LENGTH = 0.01


@dataclass(frozen=True, eq=False)
class Prv:
    link: int
    forward: bool
    head_at_end: Floats
    """The head to hold at each step, if the PRV is at the pipe's downstream end."""
    head_at_start: Floats
    shut: Mask
    """The steps at which it is simply closed."""


def insert_valves(network: Network, valves: Sequence[Prv], options: Sequence[str] = ()) -> Source:
    """`options` are lines to add to [OPTIONS]."""
    source, units = network.source, network.units
    lines = source.text.split("\n")
    pipe_lines = {row[0]: (index, row) for index, row in source.rows("PIPES")}
    taken = {name.upper() for name in (*network.node_ids, *network.link_ids)}
    regulators = np.isin(network.kind, (Kind.PRV, Kind.PSV, Kind.FCV))
    regulated = {*network.tail[regulators].tolist(), *network.tip[regulators].tolist()}
    new: dict[str, list[str]] = defaultdict(list, OPTIONS=list(options))

    for valve in valves:
        name = next(
            f"PRV{n}"
            for n in count(1)
            if not {f"PRV{n}{end}" for end in ("", "_IN", "_OUT", "_STUB")} & taken
        )
        taken.add(name)
        ends = [int(network.tail[valve.link]), int(network.tip[valve.link])]
        start, end = ends if valve.forward else ends[::-1]
        index, row = pipe_lines[network.link_ids[valve.link]]
        start_word, end_word = (1, 2) if valve.forward else (2, 1)
        # EPANET lets a PRV touch neither a source nor a node that another valve regulates.
        if end < network.n_junctions and end not in regulated:
            regulated.add(end)
            head, elevation = valve.head_at_end, network.elevation[end]
            outlet, places = _quoted(row[end_word]), {f"{name}_IN": 0.9}
            lines[index] = replace_word(lines[index], end_word, f"{name}_IN")
        else:
            head = valve.head_at_start
            elevation = min(network.elevation[start], network.elevation[end], head.min())
            outlet, places = f"{name}_OUT", {f"{name}_IN": 0.1, f"{name}_OUT": 0.2}
            lines[index] = replace_word(lines[index], start_word, outlet)
            stub = f"{_quoted(row[start_word])} {name}_IN {_STUB_LENGTH} {' '.join(row[4:6])}"
            new["PIPES"].append(f"{name}_STUB {stub}")
        for node, share in places.items():
            new["JUNCTIONS"].append(f"{node} {elevation / units.length:.6f} 0")
            x, y = (1 - share) * network.coordinates[start] + share * network.coordinates[end]
            if np.isfinite(x + y):
                new["COORDINATES"].append(f"{node} {x:.6f} {y:.6f}")
        settings = [f"{max(value, 0):.6f}" for value in (head - elevation) * network.pressure_unit]
        diameter = network.diameter[valve.link] / units.diameter
        entry = f"{name} {name}_IN {outlet} {diameter:g} PRV {settings[0]} 0"
        new["VALVES"].append(f"{entry} ; on pipe {row[0]}")
        settings = np.where(valve.shut, "CLOSED", settings).tolist()
        new["CONTROLS"] += (
            f"LINK {name} {what} AT TIME {_time(when)}"
            for when, what in _schedule(network, settings)
        )
    return replace(source, text=_add_lines(source, lines, new))


def repeats_daily(network: Network) -> bool:
    return network.n_steps * network.step == DAY


def _schedule(network: Network, settings: list[str]) -> Iterator[tuple[int, str]]:
    """A day's schedule repeats to the end of the run. Outside any other the valve is open."""
    first = int(network.times[0])
    if first:
        yield 0, "OPEN"
    for number, when in enumerate(range(first, network.duration + 1, network.step)):
        if number == len(settings) and not repeats_daily(network):
            yield when, "OPEN"
            return
        yield when, settings[number % len(settings)]


def _time(seconds: int) -> str:
    # EPANET turns a time into hours and then rounds down, which can lose a second.
    return clock(seconds) if seconds % 900 == 0 else f"{(seconds + 0.25) / HOUR:.6f}"


def _quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


def _add_lines(source: Source, lines: list[str], new: dict[str, list[str]]) -> str:
    """Append to each section where the file has it in a usable place, or else start one."""
    ends = {}
    for name, header, body in source.sections():
        ends[name] = header + max((k for k, line in enumerate(body, 1) if line.strip()), default=0)
    insertions: dict[int, list[str]] = defaultdict(list)
    defined = 0  # EPANET needs an ID defined above any line that uses it
    for name in ("JUNCTIONS", "PIPES", "VALVES", "CONTROLS", "OPTIONS", "COORDINATES"):
        exists = ends.get(name, -1) >= defined
        place = ends[name] if exists else defined if name == "VALVES" else max(ends.values())
        if new[name]:
            opened = exists and not insertions[place]
            insertions[place] += [
                *([] if opened else ["", f"[{name}]"]),
                "; Added by valvebench",
                *new[name],
            ]
        if name in ("JUNCTIONS", "PIPES", "VALVES"):
            defined = place
    for place in sorted(insertions, reverse=True):
        lines[place + 1 : place + 1] = insertions[place]
    return "\n".join(lines)
