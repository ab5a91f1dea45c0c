"""Insert PRVs with timed settings into a model's text.

The text is edited in place. EPANET's own writer would drop the comments and round every number.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ..common.arrays import Floats, Ints, Mask
from ..epanet.inp_file import Source, replace_word
from ..epanet.units import pressure_unit_in_2_2
from .network import Kind, Network
from .schedule import OPEN, Schedule

_STUB_LENGTH = 0.01
_DEFINING = ("JUNCTIONS", "PIPES", "VALVES")


@dataclass(frozen=True, eq=False)
class Prv:
    link: int
    forward: bool
    head_at_end: Floats
    """The head to hold at each step, if the PRV is at the pipe's downstream end."""
    head_at_start: Floats
    shut: Mask
    """The steps at which it is idle: its outlet is above its setting, so it shuts by itself."""
    groups: Ints | None = None
    """The steps that share a setting, if this valve has a timer of its own."""


@dataclass(frozen=True, eq=False)
class Site:
    """A PRV as the file has it."""

    name: str
    link: int
    start: int
    end: int
    """The nodes between which water runs through its pipe."""
    at_end: bool
    outlet: str
    elevation: float
    head: Floats
    existing: bool = False

    @property
    def new_nodes(self) -> tuple[str, ...]:
        if self.existing:
            return ()
        return (f"{self.name}_IN",) if self.at_end else (f"{self.name}_IN", self.outlet)

    @property
    def new_links(self) -> tuple[str, ...]:
        if self.existing:
            return ()
        return (self.name,) if self.at_end else (self.name, f"{self.name}_STUB")


def before_pipe(network: Network, valves: Iterable[tuple[int, bool]]) -> Iterator[bool]:
    """For each link and whether its valve points along it: must the PRV go at its start?

    EPANET lets a PRV touch neither a source nor a node that another valve regulates.
    """
    links = network.devices.links
    links = links[np.isin(network.kind[links], (Kind.PRV, Kind.PSV, Kind.FCV))]
    regulated = {*network.tail[links].tolist(), *network.tip[links].tolist()}
    for link, forward in valves:
        end = int((network.tip if forward else network.tail)[link])
        yield network.kind[link] != Kind.PRV and (end >= network.n_junctions or end in regulated)
        regulated.add(end)


class Exporter:
    """Reads the text once, for any number of designs."""

    def __init__(self, network: Network) -> None:
        self.network, self.schedule, source = network, Schedule.of(network), network.source
        self._lines = source.text.split("\n")
        self._pipes = {row[0]: (index, row) for index, row in source.rows("PIPES")}
        self._by_id: dict[str, dict[str, list[tuple[int, list[str]]]]] = {}
        self._spans = [
            (name, header, header + max((k for k, x in enumerate(body, 1) if x.strip()), default=0))
            for name, header, body in source.sections()
        ]
        self._ranges = [(index, row) for index, row in source.rows("STATUS") if len(row) > 2]
        self._saved = [
            index
            for index, row in source.rows("OPTIONS")
            if " ".join(row).upper().startswith("HYDR") and "USE" in map(str.upper, row[1:2])
        ]
        for index in self._saved:
            self._lines[index] = f";{self._lines[index]}"
        rows = [row for name in (*_DEFINING, "PUMPS") for _, row in source.rows(name)]
        self._taken = {name.upper() for name in (*network.node_ids, *(row[0] for row in rows))}

    def warnings(self) -> Iterator[str]:
        """What someone who runs the exported file should know."""
        network = self.network
        for index in self._saved:
            yield (
                f"line {index + 1}, HYDRAULICS USE, is commented out in the export: "
                "those saved results are of the model without valves"
            )
        option, factor = pressure_unit_in_2_2(network.source, network.units)
        if factor is None or abs(factor / network.pressure_unit - 1) > 1e-3:
            does = "does not know" if factor is None else "reads valve settings differently under"
            yield f"run the export in EPANET 2.3 or later: EPANET 2.2 {does} {option}"

    def sites(self, valves: Sequence[Prv]) -> list[Site]:
        network, sites = self.network, []
        names = (
            f"PRV{n}"
            for n in count(1)
            if not {f"PRV{n}{end}" for end in ("", "_IN", "_OUT", "_STUB")} & self._taken
        )
        flags = before_pipe(network, [(valve.link, valve.forward) for valve in valves])
        for valve, at_start in zip(valves, flags, strict=True):
            existing = bool(network.kind[valve.link] == Kind.PRV)
            name = network.link_ids[valve.link] if existing else next(names)
            ends = [int(network.tail[valve.link]), int(network.tip[valve.link])]
            start, end = ends if valve.forward else ends[::-1]
            if at_end := not at_start:
                outlet, head = network.node_ids[end], valve.head_at_end
                elevation = network.elevation[end]
            else:
                outlet, head = f"{name}_OUT", valve.head_at_start
                elevation = min(network.elevation[start], network.elevation[end], head.min())
            head = np.maximum(head, elevation)
            sites.append(
                Site(name, valve.link, start, end, at_end, outlet, elevation, head, existing)
            )
        return sites

    def write(self, valves: Sequence[Prv], options: Sequence[str] = ()) -> Source:
        """`options` are lines to add to [OPTIONS]."""
        network, units, lines = self.network, self.network.units, self._lines.copy()
        new: dict[str, list[str]] = defaultdict(list, OPTIONS=list(options))
        first_edit = len(lines)
        for valve, site in zip(valves, self.sites(valves), strict=True):
            settings = [f"{x:.6f}" for x in (site.head - site.elevation) * network.pressure_unit]
            if site.existing:
                self._reset(site.name, settings, lines, new)
                continue
            name, (index, row) = site.name, self._pipes[network.link_ids[valve.link]]
            first_edit = min(first_edit, index)
            start_word, end_word = (1, 2) if valve.forward else (2, 1)
            if site.at_end:
                lines[index] = replace_word(lines[index], end_word, f"{name}_IN")
            else:
                lines[index] = replace_word(lines[index], start_word, site.outlet)
                stub = f"{_quoted(row[start_word])} {name}_IN {_STUB_LENGTH} {' '.join(row[4:6])}"
                new["PIPES"].append(f"{name}_STUB {stub}")
            for node, (x, y) in zip(site.new_nodes, self._places(valve, site), strict=True):
                new["JUNCTIONS"].append(f"{node} {site.elevation / units.length:.6f} 0")
                if np.isfinite(x + y):
                    new["COORDINATES"].append(f"{node} {x:.6f} {y:.6f}")

            first = self.schedule.at_start(settings)
            # A range of IDs in the model's own [STATUS] may take in the new links too.
            for link, status in zip(site.new_links, (first, OPEN), strict=False):
                if self._statuses(link) or (link, status) == (name, OPEN):
                    new["STATUS"].append(f"{link} {status}")
            first = settings[0] if first == OPEN else first
            diameter = network.diameter[valve.link] / units.diameter
            entry = f"{name} {name}_IN {_quoted(site.outlet)} {diameter:g} PRV {first} 0"
            new["VALVES"].append(f"{entry} ; on pipe {row[0]}")
            new["CONTROLS"] += (
                f"LINK {name} {what} AT {when}" for what, when in self.schedule.changes(settings)
            )
        return replace(network.source, text=self._add_lines(lines, new, first_edit))

    def _reset(
        self, name: str, settings: list[str], lines: list[str], new: dict[str, list[str]]
    ) -> None:
        """Give an existing PRV new settings. Outside the window it keeps its old one."""
        index, row = self._rows("VALVES")[name][-1]
        word = 5
        for later, status in self._statuses(name):
            if later > index:
                index, row, word = later, status, len(status) - 1
        first = self.schedule.at_start(settings, row[word])
        if word in (1, 5):
            lines[index] = replace_word(lines[index], word, first)
        else:
            new["STATUS"].append(f"{_quoted(name)} {first}")  # the range's other links keep theirs
        changes = self.schedule.changes(settings, row[word])
        new["CONTROLS"] += (f"LINK {_quoted(name)} {what} AT {when}" for what, when in changes)

    def _statuses(self, link: str) -> list[tuple[int, list[str]]]:
        """The lines of [STATUS] that name a link, or a range of IDs that it is in."""
        encoding = self.network.source.encoding
        ranges = [
            (i, row) for i, row in self._ranges if _is_between(link, row[0], row[1], encoding)
        ]
        return sorted([*(x for x in self._rows("STATUS")[link] if len(x[1]) == 2), *ranges])

    def _rows(self, section: str) -> dict[str, list[tuple[int, list[str]]]]:
        if section not in self._by_id:
            self._by_id[section] = defaultdict(list)
            for index, row in self.network.source.rows(section):
                self._by_id[section][row[0]].append((index, row))
        return self._by_id[section]

    def _places(self, valve: Prv, site: Site) -> list[Floats]:
        """Where the new nodes are drawn: on the pipe's last segment, or on its first."""
        network = self.network
        rows = self._rows("VERTICES")[network.link_ids[valve.link]]
        bends = [row[1:3] for _, row in rows][:: 1 if valve.forward else -1]
        try:
            middle = [np.array([float(x), float(y)]) for x, y in bends]
        except ValueError:
            middle = []
        path = [network.coordinates[site.start], *middle, network.coordinates[site.end]]
        if site.at_end:
            return [0.1 * path[-2] + 0.9 * path[-1]]
        return [(1 - share) * path[0] + share * path[1] for share in (0.1, 0.2)]

    def _add_lines(self, lines: list[str], new: dict[str, list[str]], first_edit: int) -> str:
        """Append to each section where the file has it in a usable place, or else start one.

        EPANET needs an ID defined above any line that uses it.
        """
        above = [span for span in self._spans if span[1] < first_edit]
        ends = {name: end for name, _, end in self._spans if name != "JUNCTIONS"}
        ends |= {name: end for name, _, end in above if name == "JUNCTIONS"}
        last = self._spans[-1][2]
        insertions: dict[int, list[str]] = defaultdict(list)
        defined = 0
        for name in (*_DEFINING, "STATUS", "CONTROLS", "OPTIONS", "COORDINATES"):
            exists = ends.get(name, -1) >= defined
            elsewhere = {"JUNCTIONS": above[-1][1] - 1, "VALVES": defined}.get(name, last)
            place = ends[name] if exists else elsewhere
            if new[name]:
                opened = exists and not insertions[place]
                insertions[place] += [
                    *([] if opened else ["", f"[{name}]"]),
                    "; Added by valvebench",
                    *new[name],
                ]
            if name in _DEFINING:
                defined = place
        for place in sorted(insertions, reverse=True):
            lines[place + 1 : place + 1] = insertions[place]
        return "\n".join(lines)


def insert_valves(network: Network, valves: Sequence[Prv], options: Sequence[str] = ()) -> Source:
    return Exporter(network).write(valves, options)


def repeats_daily(network: Network) -> bool:
    return Schedule.of(network).daily


def _is_between(link: str, first: str, last: str, encoding: str) -> bool:
    """As EPANET reads a range: by the numbers that the IDs start with, or else by their bytes."""
    low, number, high = (
        int(digits[0]) if (digits := re.match(r"[-+]?[0-9]+", name)) else 0
        for name in (first, link, last)
    )
    if low > 0 and high > 0:
        return low <= number <= high
    return first.encode(encoding) <= link.encode(encoding) <= last.encode(encoding)


def _quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name
