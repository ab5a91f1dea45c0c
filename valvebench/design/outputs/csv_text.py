"""Write tables that a spreadsheet opens as they were meant."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...pages.display import Unit

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MANGLED = re.compile(
    rf"\s*[=+@-].*|0\d+|\d{{12,}}|[\d.]+e[-+]?\d+|\d*[-/:.,]\d.*|true|false"
    rf"|({_MONTHS})[a-z]*\W?\d+|\d+\W?({_MONTHS}).*",
    re.IGNORECASE,
)
"""What a spreadsheet may turn into a formula, another number or a date."""


def as_text(name: str) -> str:
    """Mark an ID as text, if a spreadsheet would take it for something else."""
    return f"'{name}" if _MANGLED.fullmatch(name) else name


def rounded(value: float | None, unit: Unit | None = None) -> float | None:
    """Give a value in that unit, to two decimals; or None, for an empty cell."""
    if value is None or not math.isfinite(value):
        return None
    return round(float(value) / (unit.size if unit else 1), 2) + 0.0


def to_csv(rows: Sequence[Mapping[str, Any]], headings: Sequence[str] = ()) -> str:
    """Write these rows as a CSV file's text. `headings` are for a table without rows."""
    table = csv.DictWriter(
        text := io.StringIO(), rows[0] if rows else headings, lineterminator="\n"
    )
    table.writeheader()
    table.writerows(rows)
    # Without that mark, Excel reads the file in the local code page.
    return f"\ufeff{text.getvalue()}"
