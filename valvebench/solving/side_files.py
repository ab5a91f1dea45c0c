"""Read the files that a problem's settings name, so that a task carries all that it needs."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..common.errors import InputError, unknown
from ..epanet.inp_file import InpFile, read_inp
from ..epanet.legacy import modernise
from ..epanet.quantities import InOurUnit
from ..epanet.units import pressure_units, specific_gravity
from ..methods.result import ListRead
from .headings import FLOW, PRESSURE
from .tables import Entry, JunctionList, number_in, read_links

SIDE_FILES = "scenario", "hydrants", "min_pressure_at"
LINK_LISTS = "candidates", "exclude", "fix", "adjust"
"""In these, `@FILE` stands for the links in that file."""
_PRESSURES = "min_pressure", "no_demand_pressure", "fire_pressure", "round_to"
_MOST_SCENARIOS = 100
"""Each is one more run of every design that is tried."""


def with_files_read(
    settings: Mapping[str, Any],
    inp: InpFile,
    encoding: str | None = None,
    folder: Path = Path(),
    lists: list[ListRead] | None = None,
) -> dict[str, Any]:
    """`settings` as `ProblemOptions` takes them. Paths start from `folder`.

    Each list that is read from a file is added to `lists`.
    """
    read, files = dict(settings), _Lists(inp, folder, [] if lists is None else lists)
    read |= {key: files.in_metres(read[key]) for key in _PRESSURES if key in read}
    if read.get("water_cost") and not read.get("leakage") and not _has_leaks(inp):
        raise InputError(f"{inp.name} has no leaks or emitters, so water_cost needs --leakage")
    if "scenario" in read:
        if len(paths := dict.fromkeys(map(str, _listed(read["scenario"])))) > _MOST_SCENARIOS:
            raise InputError(f"{len(paths):,} scenarios are over the limit of {_MOST_SCENARIOS}")
        models = (modernise(read_inp(folder / path, encoding)) for path in paths)
        read["scenario"] = [(Path(each.name).name, each.text, each.encoding) for each in models]
    for key in (key for key in ("hydrants", "min_pressure_at") if key in read):
        read[key] = files.junctions(key, read[key])
    for name in LINK_LISTS:
        if any(map(_is_file, _listed(read.get(name)))):
            read[name] = list(files.links(name, read[name]))
    return read


def files_named(settings: Mapping[str, Any]) -> list[Path]:
    """Those that no output may replace."""
    given = [x for key in SIDE_FILES for x in _listed(settings.get(key) or ())]
    given += [x for key in LINK_LISTS for x in _listed(settings.get(key)) if _is_file(x)]
    options = settings.get("options")
    given += [options.get("option_file_name")] if isinstance(options, Mapping) else []
    names = (str(each) for each in given if isinstance(each, str | Path))
    return [Path(each) for name in names for each in {name, name.removeprefix("@")}]


def _is_file(value: Any) -> bool:
    return isinstance(value, Path) or (isinstance(value, str) and value.startswith("@"))


def _has_leaks(inp: InpFile) -> bool:
    return any(any(inp.rows(section)) for section in ("EMITTERS", "LEAKAGE"))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


class _Lists:
    """Reads the lists of one model, and says in `said` what each file gave."""

    def __init__(self, inp: InpFile, folder: Path, said: list[ListRead]) -> None:
        self._inp, self._folder, self._said = inp, folder, said
        self._pressure = replace(PRESSURE, units=pressure_units(specific_gravity(inp)))

    def in_metres(self, pressure: Any) -> Any:
        """Of the model's own fluid. What is no pressure is left for the settings to refuse."""
        with suppress(ValueError):
            return InOurUnit("pressure", self._pressure.units)(pressure)
        return pressure

    def _ids(self, *sections: str) -> dict[str, None]:
        return dict.fromkeys(row[0] for name in sections for _, row in self._inp.rows(name))

    def links(self, key: str, given: Any) -> Iterator[Any]:
        links = self._ids("PIPES", "PUMPS", "VALVES")
        for each in _listed(given):
            if not _is_file(each) or each in links:
                yield each
                continue
            path = self._folder / str(each).removeprefix("@")
            names, notes = read_links(path, links, self._inp.encoding)
            self._said.append(ListRead(key, path.name, len(set(names)), tuple(notes)))
            yield from names

    def junctions(self, key: str, given: Any) -> list[Entry]:
        junctions = self._ids("JUNCTIONS")
        return _checked(key, list(self._entries(key, given, junctions)), junctions)

    def _entries(
        self, key: str, given: Any, junctions: Collection[str]
    ) -> Iterator[tuple[str, Entry]]:
        """From a mapping of IDs to numbers, a file, or for hydrants `ID` and `ID:FLOW`."""
        for each in _listed(given):
            if isinstance(each, Mapping):
                yield from (
                    (key, (str(name), x if key == "hydrants" else self.in_metres(x)))
                    for name, x in each.items()
                )
            elif key != "hydrants" or _is_file(each):
                path = self._folder / str(each).removeprefix("@")
                quantity = FLOW if key == "hydrants" else self._pressure
                table = JunctionList(path, junctions, self._inp.encoding, quantity)
                number = len({name for _, (name, _) in table.entries})
                self._said.append(ListRead(key, path.name, number, tuple(table.notes)))
                yield from table.entries
            else:
                for word in filter(None, map(str.strip, str(each).split(","))):
                    name, _, flow = word.rpartition(":")
                    has_flow = word not in junctions and name and number_in(flow) is not None
                    if not has_flow and word not in junctions and name in junctions:
                        raise InputError(f"hydrants: {flow!r}, after junction {name}, is no flow")
                    yield key, (name, number_in(flow)) if has_flow else (word, None)


def _checked(
    key: str, entries: Iterable[tuple[str, Entry]], junctions: Collection[str]
) -> list[Entry]:
    found: dict[str, float | None] = {}
    for place, (name, value) in entries:
        if name not in junctions:
            raise InputError(f"{place}: {unknown('junction', name, junctions)}")
        if value is None and key == "min_pressure_at":
            raise InputError(f"{place}: junction {name} has no pressure")
        if key == "hydrants" and isinstance(value, int | float) and value <= 0:
            raise InputError(f"{place}: the flow at junction {name} must be above 0")
        if found.setdefault(name, value) != value:
            raise InputError(f"{place}: junction {name} is given twice, with different values")
    if not found:
        raise InputError(f"{key} names no junction")
    return list(found.items())
