"""Read the files that a problem's settings name, so that a task carries all that it needs."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...common.errors import InputError, unknown
from ...epanet.inp_file import InpFile
from ...epanet.quantities import InOurUnit
from ...epanet.units import pressure_units, specific_gravity
from .headings import PRESSURE, Quantity
from .tables import JunctionList, Listed, read_links


@dataclass(frozen=True)
class ListRead:
    """How many `entries` a setting's `file` gave, with `notes` on its headings and units."""

    setting: str
    file: str
    entries: int
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        number = f"{self.entries:,} {'entry' if self.entries == 1 else 'entries'}"
        notes = f" ({'; '.join(self.notes)})" if self.notes else ""
        return f"{number} for --{self.setting.replace('_', '-')} from {self.file}{notes}"


def is_file(value: Any) -> bool:
    """In a list of IDs, `@FILE` stands for those in that file."""
    return isinstance(value, Path) or (isinstance(value, str) and value.startswith("@"))


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


class SideFiles:
    """Reads the lists of one model, and keeps the `paths` that it read and what their `lists` gave.

    Paths start from `folder`.
    """

    def __init__(self, inp: InpFile, encoding: str | None, folder: Path) -> None:
        self.inp = inp
        self.encoding = encoding
        self._folder = folder
        self.pressure = replace(PRESSURE, units=pressure_units(specific_gravity(inp)))
        self.paths: list[Path] = []
        self.lists: list[ListRead] = []

    def path(self, given: object) -> Path:
        self.paths.append(self._folder / str(given).removeprefix("@"))
        return self.paths[-1]

    def ids(self, *sections: str) -> dict[str, None]:
        return dict.fromkeys(row[0] for name in sections for _, row in self.inp.rows(name))

    def in_metres(self, pressure: Any) -> Any:
        """Of the model's own fluid. What is no pressure is left for the settings to refuse."""
        with suppress(ValueError):
            return InOurUnit("pressure", self.pressure.units)(pressure)
        return pressure

    def links(self, key: str, given: Any) -> Iterator[Any]:
        links = self.ids("PIPES", "PUMPS", "VALVES")
        for each in as_list(given):
            if is_file(each) and each not in links:
                path = self.path(each)
                names, notes = read_links(path, links, self.encoding)
                self.lists.append(ListRead(key, path.name, len(set(names)), tuple(notes)))
                yield from names
            else:
                yield each

    def junctions(self, key: str, given: Any, quantity: Quantity) -> list[Listed]:
        """Read a mapping of IDs to numbers, or a file. No junction may have two numbers."""
        junctions = self.ids("JUNCTIONS")
        entries: list[Listed] = []
        for each in as_list(given):
            if isinstance(each, Mapping):
                entries += (Listed(key, str(name), value) for name, value in each.items())
            else:
                path = self.path(each)
                table = JunctionList(path, junctions, self.encoding, quantity)
                number = len({entry.junction for entry in table.entries})
                self.lists.append(ListRead(key, path.name, number, tuple(table.notes)))
                entries += table.entries
        found: dict[str, Listed] = {}
        for entry in entries:
            place, name, value = entry
            if name not in junctions:
                raise InputError(f"{place}: {unknown('junction', name, junctions)}")
            if found.setdefault(name, entry).value != value:
                raise InputError(f"{place}: junction {name} is given twice, with different values")
        if not found:
            raise InputError(f"{key} names no junction")
        return list(found.values())
