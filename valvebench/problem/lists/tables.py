"""Read a list of junctions, each perhaps with a number, or of links.

The file may have titles, empty rows, decimal commas and any usual separator. One that is not
Unicode is read as Windows-1252, or as `--encoding` says. The result says what was read.

- Headings such as `No,Junction,Min pressure (bar)` say which columns hold the IDs and the numbers.
  Without them, the ID comes first and the number next. A hydrant's number may be left out.
- A unit in a heading, a title or a cell is converted. With none, a number is in metres or L/s.
- In a list of links, every cell is an ID, unless a heading such as `Pipe` names their column.
- An unknown ID or unit, or a row that can be read in two ways, is refused with its line.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import dropwhile, groupby
from operator import not_
from pathlib import Path
from typing import NamedTuple

from ...common.errors import InputError, some, unknown
from .headings import ASKED, FLOW, LINKS, Quantity, amount_in, has, role_of, units_in, unknown_unit
from .spreadsheet import Row, as_id, read_sheet

_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?!\d)")


class Listed(NamedTuple):
    """A junction with any number in our own unit, and the place where it was given."""

    place: str
    junction: str
    value: float | None


class JunctionList:
    """One file's `entries`, and `notes` on how it was read."""

    def __init__(
        self, path: Path, junctions: Collection[str], encoding: str | None, quantity: Quantity
    ) -> None:
        self._junctions = junctions
        self._quantity = quantity
        self._role_of = partial(role_of, quantity=quantity)
        self._sheet = read_sheet(path, junctions, encoding, self._role_of)
        if not self._sheet.rows:
            raise InputError(f"{path}: no row starts with the ID of a junction")
        self.notes = self._sheet.notes
        self._names, self._title = self._headings()
        self.entries = list(self._entries())

    def _headings(self) -> tuple[Row, str]:
        """Return what stands above each column, and the text that stands above them all."""
        sheet = self._sheet
        names, title = Row(0, []), ""
        for row in sheet.headings:
            if sheet.separator == " " and len(row.cells) != sheet.width:
                row = row._replace(cells=self._by_role(row.cells))
            if len(row.cells) > 1 or (sheet.width == 1 and row.line == sheet.headings[-1].line):
                columns = range(max(len(names.cells), len(row.cells)))
                names = Row(row.line, [f"{names.at(k)} {row.at(k)}".strip() for k in columns])
            else:
                title += f" {row.cells[0]}"
        return names, title

    def _by_role(self, words: list[str]) -> list[str]:
        """Where spaces part the columns: words of one role are one heading. Else it is a title."""
        if not all(map(self._role_of, words)):
            return [" ".join(words)]
        groups = groupby(words, lambda word: self._role_of(word).replace("names", "ids"))
        return [" ".join(group) for _, group in groups]

    def _holds_ids(self, column: int) -> bool:
        return all(as_id(cell, self._junctions) for cell in self._sheet.column(column))

    def _holds_numbers(self, column: int) -> bool:
        return any(map(amount_in, self._sheet.column(column)))

    def _only(self, columns: list[int], what: str) -> int | None:
        if len(columns) > 1:
            names = " or ".join(repr(self._names.at(column)) for column in columns)
            raise self._sheet.refusal(self._names, f"the {what} may be under {names}; rename one")
        return columns[0] if columns else None

    def _named_columns(self) -> tuple[int, int | None]:
        """Return the columns of the IDs and of the numbers, by their headings and their cells."""
        sheet, names, noun = self._sheet, self._names, self._quantity.noun
        by_role: dict[str, list[int]] = {role: [] for role in ("ids", "names", "values", "")}
        for column in range(sheet.width):
            if any(sheet.column(column)):
                by_role.get(self._role_of(names.at(column)), []).append(column)
        unnamed = by_role[""]
        named = by_role["ids"] or [*filter(self._holds_ids, by_role["names"])]
        likely = [*by_role["names"], *filter(self._holds_ids, unnamed), *unnamed, 0]
        ids = self._only(named or likely[:1], "junctions") or 0

        values = [k for k in by_role["values"] if has(names.at(k), ASKED)] or by_role["values"]
        values = [*filter(self._holds_numbers, values)] or values
        if "values" not in map(self._role_of, names.cells):
            values = [k for k in unnamed if k != ids and self._holds_numbers(k)]
            values = values or [k for k in unnamed if k == ids + 1 and not names.at(k)]
        value = self._only(values, noun)
        if value is None:
            others = [name for column, name in enumerate(names.cells) if name and column != ids]
            for name in others:
                if has(name, self._quantity.words) and units_in(name) - {*self._quantity.units}:
                    raise sheet.refusal(names, f"{name!r} is in no unit of {noun}")
            if others:
                self.notes.append(f"no {noun} is read from {some([*map(repr, others)])}")
        elif names.at(value):
            self.notes.append(f"the {noun} is under {names.at(value)!r}")
        return ids, value

    def _bare_columns(self) -> tuple[int, int | None]:
        """Without headings, the ID comes first; or second, if only that reading works."""
        rows = [row._replace(cells=[*dropwhile(not_, row.cells)]) for row in self._sheet.rows]
        self._sheet = sheet = replace(self._sheet, rows=rows)
        if not self._holds_ids(1):
            return 0, 1
        if all(map(amount_in, sheet.column(2))):
            why = "the IDs may be in the first column or the second; add headings"
            raise sheet.refusal(rows[0], why)
        if all(map(amount_in, sheet.column(0))) and not self._holds_numbers(1):
            self.notes.append("the IDs are in the second column")
            return 1, 0
        return 0, 1

    def _entries(self) -> Iterator[Listed]:
        sheet = self._sheet
        cells = [(row, cell) for row in sheet.rows for cell in row.cells if cell]
        has_numbers = any(map(self._holds_numbers, range(1, sheet.width)))
        is_one_long_row = len(sheet.rows) == 1 and sheet.width > 2
        are_ids = len(self._names.cells) < 2 and all(as_id(x, self._junctions) for _, x in cells)
        if are_ids and (is_one_long_row or not has_numbers):
            if sheet.width > 1:
                self.notes.append("every cell is an ID")
            yield from (self._entry(row, cell) for row, cell in cells)
            return
        ids, column = self._named_columns() if self._names.cells else self._bare_columns()
        converted = set()
        for row in self._sheet.rows:
            entry = self._entry(row, row.at(ids))
            if column is not None and row.at(column):
                number, unit = self._number(row, entry.junction, column)
                entry = entry._replace(value=number * self._quantity.units[unit])
                converted |= {unit} - {self._quantity.unit}
            yield entry
        if converted:
            units = " and ".join(sorted(converted))
            self.notes.append(f"{units} is converted to {self._quantity.unit}")

    def _entry(self, row: Row, name: str) -> Listed:
        if (junction := as_id(name, self._junctions)) is None:
            why = unknown("junction", name, self._junctions) if name else "the row has no junction"
            raise self._sheet.refusal(row, why)
        return Listed(f"{self._sheet.path}, line {row.line}", junction, None)

    def _number(self, row: Row, junction: str, column: int) -> tuple[float, str]:
        """Return a cell's number, and its unit: from the cell, the next cell or the headings."""
        sheet, names = self._sheet, self._names
        noun, known = self._quantity.noun, self._quantity.units
        cell, after = row.at(column), row.at(column + 1)
        if (amount := amount_in(cell)) is None:
            raise sheet.refusal(row, f"{cell!r}, after junction {junction}, is not a number")
        is_wider = len(row.cells) > len(names.cells)
        if sheet.separator == "," and is_wider and re.match(r"-?\d+,\d", f"{cell},{after}"):
            why = f"{cell},{after} may be one number or two; write it with a point"
            raise sheet.refusal(row, why)
        if mark := _THOUSANDS.match(cell):
            others = "".join(each for each in sheet.column(column) if each != cell)
            has_decimal_commas = sheet.separator == ";" or "," in others
            if (mark[1] == ",") != has_decimal_commas:
                why = f"{cell} may have decimals or thousands; write it without a mark"
                raise sheet.refusal(row, why)
        if strange := unknown_unit(names.at(column)):
            raise sheet.refusal(names, f"{strange!r} is no unit of {noun}; use {', '.join(known)}")
        number, units = amount
        units |= units_in(names.at(column)) or units_in(self._title) & {*known}
        beside = amount_in(f"1 {after}")
        if has(names.at(column + 1), "units?") and after:
            units |= beside[1] if beside else {repr(after)}
        elif beside and not names.at(column + 1):
            units |= beside[1]
        if len(units) > 1:
            raise sheet.refusal(row, f"{cell} may be in {' or '.join(sorted(units))}")
        if (unit := min(units, default=self._quantity.unit)) not in known:
            raise sheet.refusal(row, f"{unit} is no unit of {noun}")
        return number, unit


def read_links(
    path: Path, links: Collection[str], encoding: str | None
) -> tuple[list[str], list[str]]:
    """Return the IDs, and notes. Every cell is an ID, unless a heading names their column."""
    role = partial(role_of, quantity=FLOW, ids=LINKS)
    sheet = read_sheet(path, {*links, "all"}, encoding, role)

    def words_in(*cells: str) -> Iterator[str]:
        for cell in cells:
            words = [cell] if as_id(cell, links) else re.split(r"[,;\s]+", cell, flags=re.ASCII)
            yield from (word.strip('"') for word in words if word)

    def is_link(word: str) -> bool:
        return bool(as_id(word, links)) or word == "all" or word.rpartition(":")[0] in links

    # A row such as `main:tower` has a link with its direction, and is no heading.
    headings = [row for row in sheet.headings if not all(map(is_link, words_in(*row.cells)))]
    rows = [row for row in (*sheet.headings, *sheet.rows) if row not in headings]
    sheet = replace(sheet, headings=headings, rows=rows)
    names, notes = headings[-1].cells if headings else [], sheet.notes
    if not rows and names:
        raise sheet.refusal(headings[-1], unknown("link", names[-1], links))
    if not rows:
        raise InputError(f"{path}: the file names no link")
    named = [k for kind in ("ids", "names") for k, name in enumerate(names) if role(name) == kind]
    # Above a list of nothing but links, words that do not fit its columns are a title.
    fits = len(names) == sheet.width and sheet.separator != " "
    only_links = all(is_link(word) for row in rows for word in words_in(*row.cells))
    if named and (fits or len(named) < len(names) == len(rows[0].cells) or not only_links):
        rows = [Row(row.line, [row.at(named[0])]) for row in rows]
        notes[0] += f", and the links are under {names[named[0]]!r}"
    found = []
    for row in rows:
        for word in [*words_in(*row.cells)] or [""]:
            if not is_link(word):
                raise sheet.refusal(row, unknown("link", word, links))
            found.append(as_id(word, links) or word)
    return found, notes
