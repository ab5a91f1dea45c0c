"""Read a list of junctions, each perhaps with a number, or of links. See docs/margins.md.

Headings are obeyed. What is skipped or converted is said, and what is unclear is refused.
"""

import re
from collections.abc import Callable, Collection, Iterator
from difflib import get_close_matches
from functools import partial
from itertools import groupby, takewhile
from pathlib import Path

from ..common.errors import InputError, some, unknown
from . import headings
from .headings import FLOW, PRESSURE, Quantity, has, role_of, units_in
from .spreadsheet import Row, as_id, read_rows

Entry = tuple[str, float | None]
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) *([^\d\s.,].*)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?!\d)")
_ALIKE = 0.75
"""How like an ID a first word must be, to be taken for a slip and not for a title."""


def _amount(cell: str) -> tuple[float, str | None] | None:
    """A number with a decimal point or comma, and its unit if it has one."""
    if not (match := _NUMBER.fullmatch(cell)):
        return None
    units = units_in(after := match[2] or "")
    if after and (len(units) != 1 or len(headings.words_of(after)) > 1):
        return None
    return float(match[1].replace(",", ".")), min(units, default=None)


def number_in(cell: str, quantity: Quantity = FLOW) -> float | None:
    """In our own unit."""
    number, unit = _amount(cell) or (None, None)
    size = quantity.units.get(unit or quantity.unit)
    return None if number is None or size is None else number * size


def _is_heading(row: Row, separator: str, ids: Collection[str], role: Callable[[str], str]) -> bool:
    """It has no ID and no number, and cannot be a slip for an ID."""
    cells = list(filter(None, row.cells))
    if separator == " " and len(cells) > 2 and not _amount(cells[-1]):
        cells = [" ".join(cells)] if not as_id(cells[0], ids) else cells
    if any(as_id(cell, ids) or _amount(cell) for cell in cells):
        return False
    if re.fullmatch(r"\S*\d\S*", first := cells[0]) and not units_in(first):
        return False
    if role(first) and not re.search(r"\d$", first):
        return True
    if get_close_matches(first.upper(), map(str.upper, ids), 1, _ALIKE):
        return False
    wordy = len(cells) > 1 or " " in first or first.startswith(("sep=", "#"))
    return wordy or all(re.search(r"\d", name) for name in ids)


class JunctionList:
    """One file's `entries`, each with its place; and `notes` on how it was read."""

    def __init__(
        self, path: Path, junctions: Collection[str], encoding: str, quantity: Quantity
    ) -> None:
        self._path, self._junctions, self._quantity = path, junctions, quantity
        self._separator, rows = read_rows(path, junctions, encoding)
        role = partial(role_of, quantity=quantity)
        self._above = list(
            takewhile(lambda x: _is_heading(x, self._separator, junctions, role), rows)
        )
        self._rows, self.notes = rows[len(self._above) :], list[str]()
        if not self._rows:
            raise InputError(f"{path}: no row starts with the ID of a junction")
        if self._above:
            self.notes.append(f"line {some([str(row.line) for row in self._above])} is a heading")
        self._names, self._titles = self._headings()
        self.entries = list(self._entries())

    def _refuse(self, row: Row, why: object) -> InputError:
        return InputError(f"{self._path}, line {row.line}: {why}")

    def _headings(self) -> tuple[list[str], str]:
        """What stands above each column, and the text that stands above them all."""
        width, names, titles = max(len(row.cells) for row in self._rows), dict[int, str](), ""
        for row in self._above:
            cells = row.cells
            if self._separator == " " and len(cells) != width:
                cells = self._by_role(cells)
            if len(cells) > 1 or (width == 1 and row is self._above[-1]):
                for column, cell in enumerate(cells):
                    names[column] = f"{names.get(column, '')} {cell}".strip()
            else:
                titles += f" {cells[0]}"
        return [names.get(column, "") for column in range(len(names))], titles

    def _by_role(self, words: list[str]) -> list[str]:
        """Where spaces part the columns: words of one role are one heading. Else it is a title."""
        roles = [role_of(word, self._quantity).replace("names", "ids") for word in words]
        if not all(roles):
            return [" ".join(words)]
        groups = groupby(zip(roles, words, strict=True), lambda each: each[0])
        return [" ".join(word for _, word in group) for _, group in groups]

    def _column(self, place: int) -> list[str]:
        return [row.cells[place] if place < len(row.cells) else "" for row in self._rows]

    def _holds_ids(self, place: int) -> bool:
        return all(as_id(cell, self._junctions) for cell in self._column(place))

    def _one_of(self, columns: list[int], what: str) -> int | None:
        if len(columns) > 1:
            names = " or ".join(repr(self._names[column]) for column in columns)
            raise self._refuse(self._above[-1], f"the {what} may be under {names}; rename one")
        return columns[0] if columns else None

    def _named_columns(self, roles: list[str]) -> tuple[int, int | None]:
        def having(*wanted: str) -> list[int]:
            return [k for k, role in enumerate(roles) if role in wanted and any(self._column(k))]

        named = having("ids") or [*filter(self._holds_ids, having("names"))] or having("names")[:1]
        ids = self._one_of(named or [*filter(self._holds_ids, having(""))][:1], "junctions")
        ids = next(iter(having("")), 0) if ids is None else ids
        values = having("values")
        values = [k for k in values if has(self._names[k], headings.ASKED)] or values
        values = [k for k in values if any(map(_amount, self._column(k)))] or values
        if not values and "values" not in roles:
            unnamed = [k for k in having("") if k != ids and any(map(_amount, self._column(k)))]
            values = unnamed or [k for k in having("") if k == ids + 1 and not self._names[k]]
        value = self._one_of(values, self._quantity.noun)
        for name in self._names:
            foreign = units_in(name) - {*self._quantity.units}
            if value is None and has(name, self._quantity.words) and foreign:
                raise self._refuse(
                    self._above[-1], f"{name!r} is in no unit of {self._quantity.noun}"
                )
        if value is not None and value < len(self._names) and self._names[value]:
            self.notes.append(f"the {self._quantity.noun} is under {self._names[value]!r}")
        elif value is None and (others := [x for k, x in enumerate(self._names) if x and k != ids]):
            self.notes.append(f"no {self._quantity.noun} is read from {some([*map(repr, others)])}")
        return ids, value

    def _bare_columns(self) -> tuple[int, int | None]:
        """Without headings, the ID comes first; or second, if only that reading works."""
        self._rows = rows = [
            row._replace(cells=row.cells[next(k for k, x in enumerate(row.cells) if x) :])
            for row in self._rows
        ]
        if self._holds_ids(1) and all(map(_amount, self._column(2))):
            raise self._refuse(
                rows[0], "the IDs may be in the first column or the second; add headings"
            )
        numbers = all(map(_amount, self._column(0))), any(map(_amount, self._column(1)))
        if self._holds_ids(1) and numbers == (True, False):
            self.notes.append("the IDs are in the second column")
            return 1, 0
        return 0, 1

    def _entries(self) -> Iterator[tuple[str, Entry]]:
        width, cells = max(len(row.cells) for row in self._rows), [x.cells for x in self._rows]
        roles = [role_of(x, self._quantity) for x in (*self._names, *[""] * width)][
            : max(width, len(self._names))
        ]
        every = [(row, cell) for row in self._rows for cell in row.cells if cell]
        if len(self._names) < 2 and all(as_id(cell, self._junctions) for _, cell in every):
            numbers = any(_amount(cell) for each in cells for cell in each[1:])
            if not numbers or (len(cells) == 1 and width > 2):
                self.notes += ["every cell is an ID"] * (width > 1)
                yield from (self._entry(row, cell, None) for row, cell in every)
                return
        ids, value = self._named_columns(roles) if self._names else self._bare_columns()
        unit = None if value is None else self._unit_above(value)
        used = set[str]()
        for row in self._rows:
            name, number = "".join(row.cells[ids : ids + 1]), None
            if as_id(name, self._junctions) and value is not None and any(row.cells[value:][:1]):
                number, own = self._number(row, name, value, unit)
                used.add(own)
            yield self._entry(row, name, number)
        if used := used - {self._quantity.unit}:
            self.notes.append(f"{' and '.join(sorted(used))} is converted to {self._quantity.unit}")

    def _entry(self, row: Row, name: str, number: float | None) -> tuple[str, Entry]:
        if (junction := as_id(name, self._junctions)) is None:
            why = unknown("junction", name, self._junctions) if name else "the row has no junction"
            raise self._refuse(row, why)
        return f"{self._path}, line {row.line}", (junction, number)

    def _unit_above(self, column: int) -> str | None:
        heading, noun = "".join(self._names[column : column + 1]), self._quantity.noun
        if strange := headings.unknown_unit(heading):
            known = ", ".join(self._quantity.units)
            raise self._refuse(self._above[-1], f"{strange!r} is no unit of {noun}; use {known}")
        units = units_in(heading) or units_in(self._titles) & {*self._quantity.units}
        if len(units) > 1:
            raise self._refuse(
                self._above[-1], f"the {noun} may be in {' or '.join(sorted(units))}"
            )
        return min(units, default=None)

    def _number(self, row: Row, name: str, column: int, above: str | None) -> tuple[float, str]:
        """In our own unit, with the unit that it had."""
        cell, after = row.cells[column], "".join(row.cells[column + 1 : column + 2])
        if (amount := _amount(cell)) is None:
            raise self._refuse(row, f"{cell!r}, after junction {name}, is not a number")
        wider = len(row.cells) > max(len(self._names), column + 1)
        if (
            self._separator == ","
            and wider
            and cell.lstrip("-").isdecimal()
            and after[:1].isdecimal()
        ):
            raise self._refuse(
                row, f"{cell},{after} may be one number or two; write it with a point"
            )
        if mark := _THOUSANDS.match(cell):
            commas = self._separator == ";" or any(
                "," in x for x in self._column(column) if x != cell
            )
            if (mark[1] == ",") != commas:
                raise self._refuse(
                    row, f"{cell} may have decimals or thousands; write it without a mark"
                )
        headed = self._names[column + 1 : column + 2]
        beside = _amount(f"1 {after}") if not any(headed) or has(headed[0], "units?") else None
        if beside is None and after and headed and has(headed[0], "units?"):
            raise self._refuse(row, f"{after!r} is no unit of {self._quantity.noun}")
        units = {above, amount[1], beside[1] if beside else None} - {None}
        if len(units) > 1:
            raise self._refuse(row, f"{cell} may be in {' or '.join(sorted(map(str, units)))}")
        if (unit := next(iter(units), None) or self._quantity.unit) not in self._quantity.units:
            raise self._refuse(row, f"{unit} is no unit of {self._quantity.noun}")
        return amount[0] * self._quantity.units[unit], unit


def read_entries(
    path: Path, junctions: Collection[str], encoding: str, quantity: Quantity = PRESSURE
) -> list[tuple[str, Entry]]:
    """Each row's place and entry."""
    return JunctionList(path, junctions, encoding, quantity).entries


def read_links(path: Path, links: Collection[str], encoding: str) -> tuple[list[str], list[str]]:
    """The IDs, and notes. Every cell is one, unless a heading names their column."""
    separator, rows = read_rows(path, links, encoding)
    role = partial(role_of, quantity=FLOW, ids=headings.LINKS)

    def words_in(cell: str) -> list[str]:
        words = [cell] if as_id(cell, links) else re.split(r"[,;\s]+", cell, flags=re.ASCII)
        return [word.strip('"') for word in words if word]

    def is_link(word: str) -> bool:
        return bool(as_id(word, links)) or word == "all" or word.rpartition(":")[0] in links

    def is_heading(row: Row) -> bool:
        first = words_in(next(filter(None, row.cells)))
        return not (first and all(map(is_link, first))) and _is_heading(row, separator, links, role)

    above = list(takewhile(is_heading, rows))
    if not (rows := rows[len(above) :]):
        said = (
            f", line {above[-1].line}: {unknown('link', above[-1].cells[-1], links)}"
            if above
            else ""
        )
        raise InputError(f"{path}{said or ': the file names no link'}")
    notes = [f"line {some([str(row.line) for row in above])} is a heading"] * bool(above)
    names = above[-1].cells if above else []
    named = [k for kind in ("ids", "names") for k, name in enumerate(names) if role(name) == kind]
    # Above a list of nothing but links, words that do not fit its columns are a title.
    fits = len(names) == max(len(row.cells) for row in rows) and separator != " "
    only_links = all(is_link(x) for row in rows for cell in row.cells for x in words_in(cell))
    if named and (fits or len(named) < len(names) == len(rows[0].cells) or not only_links):
        rows = [row._replace(cells=row.cells[named[0] :][:1]) for row in rows]
        notes[0] += f", and the links are under {names[named[0]]!r}"
    found = []
    for row in rows:
        for word in [word for cell in row.cells for word in words_in(cell)] or [""]:
            if not is_link(word):
                raise InputError(f"{path}, line {row.line}: {unknown('link', word, links)}")
            found.append(as_id(word, links) or word)
    return found, notes
