"""Split a file into rows and cells, however a spreadsheet saved it."""

import csv
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from ..common.errors import InputError, count
from ..epanet.inp_file import read_inp

_SEPARATORS = "\t;,| "
_CODE_PAGES = "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp932", "gbk"
"""Tried on a file that is not Unicode. The one that gives the model's IDs is the right one."""
_ROWS_AN_ID, _SPARE_ROWS = 10, 1000
"""A list may repeat itself, and have titles. One with more rows than these is another file."""


class Row(NamedTuple):
    """Without empty cells at its end. A `fault` says why the line cannot be split."""

    line: int
    cells: list[str]
    fault: str = ""


def as_id(cell: str, ids: Collection[str]) -> str | None:
    """A spreadsheet may put an apostrophe before an ID, or compose its accents another way."""
    forms = (normalize(form, cell.removeprefix("'")) for form in ("NFC", "NFD"))
    return cell if cell in ids else next((each for each in forms if each in ids), None)


def read_rows(path: Path, ids: Collection[str], encoding: str) -> tuple[str, list[Row]]:
    """The separator and the rows that are not empty, in the reading that finds most `ids`."""
    texts = [(read := read_inp(path)).text]
    if (rows := len(re.findall(r"\w.*", read.text))) > _ROWS_AN_ID * len(ids) + _SPARE_ROWS:
        raise InputError(
            f"{path} has {rows:,} rows, but the model only {count(len(ids), 'such ID')}"
        )
    if read.guessed:
        for other in (encoding, *_CODE_PAGES):
            with suppress(InputError):
                texts.append(read_inp(path, other).text)

    def has_id(cells: list[str]) -> bool:
        return any(as_id(cell, ids) for cell in cells)

    def merit(reading: tuple[str, list[Row]]) -> tuple[int, int]:
        filled = [list(filter(None, row.cells)) for row in reading[1]]
        return sum(map(has_id, filled)), sum(has_id(cells[:1]) for cells in filled)

    readings = ((x, list(_rows(text, x, has_id))) for text in texts for x in _SEPARATORS)
    separator, found = max(readings, key=merit)
    for row in (row for row in found if row.fault):
        raise InputError(f"{path}, line {row.line}: {row.fault}")
    return separator, found


def _cells(text: str, separator: str) -> list[str] | None:
    """None if a quote is still open at the end."""
    try:
        reader = csv.reader([text, "end"], delimiter=separator, skipinitialspace=True)
        cells = [cell.strip() for cell in next(reader)]
    except csv.Error:
        return None
    return cells if reader.line_num == 1 else None


def _rows(text: str, separator: str, has_id: Callable[[list[str]], bool]) -> Iterator[Row]:
    lines = enumerate(text.split("\n"), 1)
    for number, line in lines:
        if not line.strip(_SEPARATORS):
            continue
        plain, fault = [cell.strip() for cell in line.split(separator)], ""
        if '"' not in line or ('"' in plain and all(x == '"' or '"' not in x for x in plain)):
            cells = plain  # a quote alone is a ditto mark
        else:
            # A note may run over several lines, but none of those may look like a row.
            while (joined := _cells(line, separator)) is None:
                more = next(lines, (0, None))[1]
                if more is None or has_id(more.strip('"').split(separator)[: len(plain) - 1]):
                    fault = "a quote opens here, and does not close on this row"
                    break
                line += f" {more}"
            cells = joined or plain
        if separator == " ":
            cells = list(filter(None, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells, fault)
