"""Write PRVs with timed settings into a model's text.

- A PRV goes at its pipe's downstream end. Where EPANET forbids that, as at a tank, it goes at the
  upstream end behind a very short pipe, and its setting includes the pipe's friction.
- Settings are controls by clock time, so the day repeats. A window longer than a day does not.
- Outside a shortened window, new valves are open, and a reset PRV has its old setting.
- Every other line stays as it was. A warning names each exception: `HYDRAULICS USE` is commented
  out, and a tighter `ACCURACY` or damping is added if EPANET needs it. UTF-16 becomes UTF-8.
- EPANET 2.2 reads settings differently under some pressure units and specific gravities. A warning
  then names the option.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from ...common.arrays import Floats, Ints, Mask
from ...epanet.inp_file import InpFile, quoted
from ...epanet.units import pressure_unit_in_2_2, pressure_units, specific_gravity
from ...networks.network import Kind, Network
from ...networks.position import Position, before_pipe
from .edits import DEFINING, Edits
from .schedule import OPEN, Schedule

_STUB_LENGTH = 0.01
"""Of the pipe between a node and a PRV that may not touch it: too short to lose any head."""
_ON_A_STEP = 1e-3
"""Metres. A setting this near to one of its steps is on it, whichever way it is to be rounded."""
_SAME_UNIT = 1e-3
"""The share by which EPANET's own psi, bar or kPa may differ from the true one."""


@dataclass(frozen=True, eq=False)
class Prv:
    """A valve of a design: its position, and its setting at each step."""

    link: int
    forward: bool
    head_at_end: Floats
    """The head to hold at each step, if the PRV is at the pipe's downstream end."""
    head_at_start: Floats
    shut: Mask
    """The steps at which it is idle: its outlet is above its setting, so it shuts by itself."""
    groups: Ints | None = None
    """The steps that share a setting, if this valve has a timer of its own."""

    @classmethod
    def holding(cls, position: Position, head: Floats) -> "Prv":
        """One that is never idle, and holds `head` at whichever end of its pipe it goes."""
        return cls(*position, head, head, np.zeros(len(head), bool))

    @property
    def position(self) -> Position:
        return Position(self.link, self.forward)


@dataclass(frozen=True, eq=False)
class WrittenPrv:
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
    stretch: float = 1.0
    """The metres of head that EPANET holds for each metre of setting."""

    @property
    def settings(self) -> Floats:
        """In metres, as they are to be dialled in."""
        return (self.head - self.elevation) / self.stretch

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


class Exporter:
    """Reads the text once, for any number of designs. It sets valves in steps of `round_to`."""

    def __init__(self, network: Network, round_to: float | None = None) -> None:
        self._stretch = _stretch(network, round_to) if round_to else 1.0
        self.step = (round_to or 0.0) * self._stretch
        """Metres of head between two settings, or 0 if they are not rounded."""
        self.network, self.schedule, inp = network, Schedule.of(network), network.inp
        self._edits = Edits(inp)
        self._pipes = {row[0]: (index, row) for index, row in inp.rows("PIPES")}
        self._by_id: dict[str, dict[str, list[tuple[int, list[str]]]]] = {}
        self._ranges = [(index, row) for index, row in inp.rows("STATUS") if len(row) > 2]
        self._saved = [
            index
            for index, row in inp.rows("OPTIONS")
            if " ".join(row).upper().startswith("HYDR") and "USE" in map(str.upper, row[1:2])
        ]
        for index in self._saved:
            self._edits.comment_out(index)
        rows = [row for name in (*DEFINING, "PUMPS") for _, row in inp.rows(name)]
        self._taken = {name.upper() for name in (*network.node_ids, *(row[0] for row in rows))}

    def warnings(self) -> Iterator[str]:
        """What someone who runs the exported file should know."""
        network = self.network
        for index in self._saved:
            yield (
                f"line {index + 1}, HYDRAULICS USE, is commented out in the export: "
                "those saved results are of the model without valves"
            )
        option, factor = pressure_unit_in_2_2(network.inp, network.units)
        if factor is None or abs(factor / network.pressure_unit - 1) > 1e-3:
            does = "does not know" if factor is None else "reads valve settings differently under"
            yield f"run the export in EPANET 2.3 or later: EPANET 2.2 {does} {option}"

    def written(self, valves: Sequence[Prv]) -> list[WrittenPrv]:
        network, written = self.network, []
        names = (
            f"PRV{n}"
            for n in count(1)
            if not {f"PRV{n}{end}" for end in ("", "_IN", "_OUT", "_STUB")} & self._taken
        )
        flags = before_pipe(network, [valve.position for valve in valves])
        for valve, at_start in zip(valves, flags, strict=True):
            existing = bool(network.kind[valve.link] == Kind.PRV)
            name = network.link_ids[valve.link] if existing else next(names)
            start, end = valve.position.ends(network)
            if at_end := not at_start:
                outlet, head = network.node_ids[end], valve.head_at_end
                elevation = network.elevation[end]
            else:
                outlet, head = f"{name}_OUT", valve.head_at_start
                elevation = min(network.elevation[start], network.elevation[end], head.min())
            head = self.rounded(np.maximum(head, elevation), elevation, down=valve.shut)
            place = valve.link, start, end, at_end, outlet, elevation
            written.append(WrittenPrv(name, *place, head, existing, self._stretch))
        return written

    def rounded(self, head: Floats, elevation: float, down: Mask | bool) -> Floats:
        """Round up to the next setting, to keep the pressure; but `down` to keep a valve idle."""
        if not self.step:
            return head
        steps, near = (head - elevation) / self.step, min(_ON_A_STEP / self.step, 0.1)
        return elevation + self.step * np.where(down, np.floor(steps + near), np.ceil(steps - near))

    def write(self, valves: Sequence[Prv], options: Sequence[str] = ()) -> InpFile:
        """`options` are lines to add to [OPTIONS]."""
        network, units, edits = self.network, self.network.units, self._edits.fork()
        edits.add("OPTIONS", *options)
        for valve, prv in zip(valves, self.written(valves), strict=True):
            settings = [f"{x:.6f}" for x in (prv.head - prv.elevation) * network.pressure_unit]
            if prv.existing:
                self._reset(prv.name, settings, edits)
                continue
            name, (index, row) = prv.name, self._pipes[network.link_ids[valve.link]]
            start_word, end_word = (1, 2) if valve.forward else (2, 1)
            if prv.at_end:
                edits.replace_word(index, end_word, f"{name}_IN")
            else:
                edits.replace_word(index, start_word, prv.outlet)
                stub = f"{quoted(row[start_word])} {name}_IN {_STUB_LENGTH} {' '.join(row[4:6])}"
                edits.add("PIPES", f"{name}_STUB {stub}")
            for node, (x, y) in zip(prv.new_nodes, self._places(valve, prv), strict=True):
                edits.add("JUNCTIONS", f"{node} {prv.elevation / units.length:.6f} 0")
                if np.isfinite(x + y):
                    edits.add("COORDINATES", f"{node} {x:.6f} {y:.6f}")

            first = self.schedule.at_start(settings)
            # A range of IDs in the model's own [STATUS] may take in the new links too.
            for link, status in zip(prv.new_links, (first, OPEN), strict=False):
                if self._statuses(link) or (link, status) == (name, OPEN):
                    edits.add("STATUS", f"{link} {status}")
            first = settings[0] if first == OPEN else first
            diameter = network.diameter[valve.link] / units.diameter
            entry = f"{name} {name}_IN {quoted(prv.outlet)} {diameter:g} PRV {first} 0"
            edits.add("VALVES", f"{entry} ; on pipe {row[0]}")
            for what, when in self.schedule.changes(settings):
                edits.add("CONTROLS", f"LINK {name} {what} AT {when}")
        return edits.result()

    def _reset(self, name: str, settings: list[str], edits: Edits) -> None:
        """Give an existing PRV new settings. Outside the window it keeps its old one."""
        index, row = self._rows("VALVES")[name][-1]
        word = 5
        for later, status in self._statuses(name):
            if later > index:
                index, row, word = later, status, len(status) - 1
        first = self.schedule.at_start(settings, row[word])
        if word in (1, 5):
            edits.replace_word(index, word, first)
        else:
            edits.add("STATUS", f"{quoted(name)} {first}")  # the range's other links keep theirs
        for what, when in self.schedule.changes(settings, row[word]):
            edits.add("CONTROLS", f"LINK {quoted(name)} {what} AT {when}")

    def _statuses(self, link: str) -> list[tuple[int, list[str]]]:
        """The lines of [STATUS] that name a link, or a range of IDs that it is in."""
        encoding = self.network.inp.encoding
        ranges = [
            (i, row) for i, row in self._ranges if _is_between(link, row[0], row[1], encoding)
        ]
        return sorted([*(x for x in self._rows("STATUS")[link] if len(x[1]) == 2), *ranges])

    def _rows(self, section: str) -> dict[str, list[tuple[int, list[str]]]]:
        if section not in self._by_id:
            self._by_id[section] = defaultdict(list)
            for index, row in self.network.inp.rows(section):
                self._by_id[section][row[0]].append((index, row))
        return self._by_id[section]

    def _places(self, valve: Prv, prv: WrittenPrv) -> list[Floats]:
        """Where the new nodes are drawn: on the pipe's last segment, or on its first."""
        network = self.network
        rows = self._rows("VERTICES")[network.link_ids[valve.link]]
        bends = [row[1:3] for _, row in rows][:: valve.position.sign]
        try:
            middle = [np.array([float(x), float(y)]) for x, y in bends]
        except ValueError:
            middle = []
        path = [network.coordinates[prv.start], *middle, network.coordinates[prv.end]]
        if prv.at_end:
            return [0.1 * path[-2] + 0.9 * path[-1]]
        return [(1 - share) * path[0] + share * path[1] for share in (0.1, 0.2)]


def _stretch(network: Network, step: float) -> float:
    """EPANET's psi is 0.05% over a true one. Steps of 5 psi must still be 5 in a file in psi."""
    for size in pressure_units(specific_gravity(network.inp)).values():
        in_file, amount = size * network.pressure_unit, step / size
        if abs(in_file - 1) < _SAME_UNIT and np.isclose(amount, float(f"{amount:.3g}"), 1e-9):
            return 1 / in_file
    return 1.0


def _is_between(link: str, first: str, last: str, encoding: str) -> bool:
    """As EPANET reads a range: by the numbers that the IDs start with, or else by their bytes."""
    low, number, high = (
        int(digits[0]) if (digits := re.match(r"[-+]?[0-9]+", name)) else 0
        for name in (first, link, last)
    )
    if low > 0 and high > 0:
        return low <= number <= high
    return first.encode(encoding) <= link.encode(encoding) <= last.encode(encoding)
