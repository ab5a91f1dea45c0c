"""Split a list into its headings and its rows, however a spreadsheet saved it."""

import csv
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from ...common.errors import InputError, count, some
from ...common.reading import read_text
from .headings import amount_in, units_in

_SEPARATORS = "\t;,| "
_ROWS_AN_ID = 10
_SPARE_ROWS = 1000
"""A list may repeat itself, and have titles. One with more rows than these is another file."""
_ALIKE = 0.75
"""How like an ID a first word must be, to be taken for a slip and not for a title."""


class Row(NamedTuple):
    """A row that is not empty, without the empty cells at its end."""

    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """A list's `rows`, and the titles and `headings` above them."""

    path: Path
    separator: str
    headings: list[Row]
    rows: list[Row]
    code_page: str | None

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    @property
    def notes(self) -> list[str]:
        lines = [str(row.line) for row in self.headings]
        return [f"line {some(lines)} is a heading"] if lines else []

    def column(self, index: int) -> list[str]:
        return [row.at(index) for row in self.rows]

    def refusal(self, row: Row, why: object) -> InputError:
        if self.code_page and not "".join(row.cells).isascii():
            why = f"{why}; the file is read as {self.code_page}, which --encoding can change"
        return InputError(f"{self.path}, line {row.line}: {why}")


def as_id(cell: str, ids: Collection[str]) -> str | None:
    """A spreadsheet may put an apostrophe before an ID, or compose its accents another way."""
    forms = [cell, *(normalize(form, cell.removeprefix("'")) for form in ("NFC", "NFD"))]
    return next((each for each in forms if each in ids), None)


def read_sheet(
    path: Path, ids: Collection[str], encoding: str | None, role_of: Callable[[str], str]
) -> Sheet:
    """The separator is the one that finds `ids` on most lines. `role_of` knows the headings."""
    text, _, code_page = read_text(path, encoding)
    if not (lines := re.findall(r".*\w.*", text)):
        raise InputError(f"{path}: the file is empty")
    if len(lines) > _ROWS_AN_ID * len(ids) + _SPARE_ROWS:
        model_has = count(len(ids), "such ID")
        raise InputError(f"{path} has {len(lines):,} rows, but the model only {model_has}")

    def lines_with_an_id(separator: str) -> int:
        cells = (line.split(separator) for line in lines)
        return sum(any(as_id(cell.strip(' "'), ids) for cell in row) for row in cells)

    def is_heading(row: Row) -> bool:
        """It has no ID and no number, and cannot be a slip for an ID."""
        first, *others = cells = list(filter(None, row.cells))
        if separator == " " and len(cells) > 2 and not (amount_in(cells[-1]) or as_id(first, ids)):
            first, others = " ".join(cells), []
        if any(as_id(cell, ids) or amount_in(cell) for cell in (first, *others)):
            return False
        if re.fullmatch(r"\S*\d\S*", first) and not units_in(first):
            return False
        if role_of(first) and not first[-1].isdigit():
            return True
        if get_close_matches(first.upper(), map(str.upper, ids), 1, _ALIKE):
            return False
        is_wordy = bool(others) or " " in first or first.startswith(("sep=", "#"))
        return is_wordy or all(re.search(r"\d", name) for name in ids)

    separator = max(_SEPARATORS, key=lines_with_an_id)
    rows = list(_rows(path, text, separator, ids))
    headings = list(takewhile(is_heading, rows))
    return Sheet(path, separator, headings, rows[len(headings) :], code_page)


def _rows(path: Path, text: str, separator: str, ids: Collection[str]) -> Iterator[Row]:
    # A quote alone in a cell is a ditto mark, and opens no quotation.
    text = re.sub(f'(?m)(?<=[{separator}]) *"(?= *([{separator}]|$))', '""""', text)
    reader = csv.reader(text.splitlines(True), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A note may run over several lines, but none of those may look like a row.
            for column, cell in enumerate(cells):
                starts = (more.split(separator)[:column] for more in cell.split("\n")[1:])
                if any(as_id(word, ids) for start in starts for word in start):
                    raise csv.Error("a quote opens here, and does not close on this row")
            cells = [cell.strip() for cell in cells if cell or separator != " "]
            while cells and not cells[-1].strip(_SEPARATORS):
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}") from None
