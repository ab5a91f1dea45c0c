"""Print to the terminal. Names from users' files are never read as markup or control codes."""

import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from ..common.sentences import Sentence

if TYPE_CHECKING:
    from ..pages.display import Display
    from ..pages.document import Block

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_DISPLAY: ContextVar["Display"] = ContextVar("display")


@contextmanager
def in_units(display: "Display") -> Iterator[None]:
    """Write the amounts of every `Sentence` that is printed meanwhile in these units."""
    token = _DISPLAY.set(display)
    try:
        yield
    finally:
        _DISPLAY.reset(token)


def shown(text: str) -> str:
    display = _DISPLAY.get(None)
    return _CONTROL.sub("?", display.text(text) if display else text)


def say(*parts: object) -> None:
    print(shown(Sentence(*parts)))


def note(text: str) -> None:
    print(shown(text), file=sys.stderr)


def warn(text: str) -> None:
    note("warning: " + text)


def figure(value: float | None, digits: int = 3) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:z.{digits}f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns of numbers are aligned right. Nothing is cut to fit the terminal."""
    cells = [[str(cell) for cell in row] for row in rows]
    columns = list(zip(header, *cells, strict=True))
    widths = [max(map(len, column)) for column in columns]
    numeric = [
        all(re.fullmatch(r"(standby )?[-+\d.,/%e]*", cell) for cell in column[1:])
        for column in columns
    ]
    for row in (header, ["-" * width for width in widths], *cells):
        parts = zip(row, widths, numeric, strict=True)
        say("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in parts).rstrip())


def print_blocks(blocks: Iterable["Block"]) -> None:
    """A report's text and tables."""
    from ..pages.document import Heading, Table, Text

    for number, block in enumerate(blocks):
        if number:
            say()
        match block:
            case Heading(text):
                say(text)
            case Text(text, lead):
                say(f"{lead} {text}".strip())
            case Table(header, rows):
                table(header, rows)
