"""Read a user's text file, however it was saved."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from .errors import InputError

MAX_BYTES = 500_000_000
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_WESTERN = ["cp1252", "latin_1"]
"""Five bytes are undefined in Windows-1252, and Latin-1 carries any byte through."""
_ANY_NOISE = 99
"""Tables of numbers and IDs look like noise to the library, so no reading is rejected for that."""
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\0\x1a"))
"""Byte-order marks, zero-width spaces, padding, and the end-of-file byte of DOS."""


class TextFile(NamedTuple):
    """A file's `text`, with `\\n` line ends; and its own line end and code page."""

    text: str
    newline: str
    code_page: str | None
    """None for Unicode."""


def read_text(path: Path, code_page: str | None = None, most_bytes: int = MAX_BYTES) -> TextFile:
    """A file that is not Unicode is read in `code_page`, or else as Windows-1252."""
    try:
        likely = [codecs.lookup(code_page).name] if code_page else _WESTERN
        with path.open("rb") as file:
            # A pipe or a device has no size to ask for.
            is_large = path.stat().st_size > most_bytes
            raw = b"" if is_large else file.read(most_bytes + 1)
    except LookupError:
        raise InputError(f"unknown encoding {code_page!r}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if is_large or len(raw) > most_bytes:
        raise InputError(f"{path}: the file is over the limit of {most_bytes // 10**6} MB")
    readings = from_bytes(
        raw, cp_isolation=[*_UNICODE, *likely], threshold=_ANY_NOISE, preemptive_behaviour=False
    )
    if (match := readings.best()) is None:
        raise InputError(f"{path}: not a text file in Unicode or {likely[0]}; save it as UTF-8")
    if match.encoding not in _UNICODE:
        # Bytes are hardly ever valid UTF-8 by chance, however much it looks like noise.
        match = next((each for each in readings if each.encoding == "utf_8"), match)
    text = str(match)
    return TextFile(
        text=re.sub(r"\r+\n|\r", "\n", text).translate(_INVISIBLE),
        newline="\r\n" if "\r" in text else "\n",
        code_page=None if match.encoding in _UNICODE else codecs.lookup(match.encoding).name,
    )
