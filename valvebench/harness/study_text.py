"""Read a study's TOML however it was saved, and say what is wrong with one that is not TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ..common.errors import InputError, place
from ..common.reading import read_text

MAX_BYTES = 20_000_000
_DEEPEST = 20
"""Levels of tables and lists. A study needs six."""
_TOO_DEEP = f"its tables or lists are nested over {_DEEPEST} deep"
_MOST_BITS = 64
"""TOML's own limit on an integer, which `tomllib` does not enforce."""
_BACKSLASH = (
    "in double quotes a backslash starts an escape; write a Windows path in single quotes, "
    "or with / between folders"
)
_STRING = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_HINTS = (
    (r"[“”‘’„]", "typographic quotes; use plain ones, \" or '"),
    (r'"[^"]*\\', _BACKSLASH),
    (r"=\s*[-+]?\d+,\d+\s*(#.*)?$", "a decimal comma or thousands separator; write 1234.5"),
    (r"[−–—]", "a typographic dash; use a plain -"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "true and false are written in lower case"),
    (r"=\s*\d+:\d\d|=\s*[\d.]+\s*[A-Za-z]+|=\s*(?!true|false)[A-Za-z]", "put text in quotes"),
    (r"=\s*[-+]?(\.\d|0\d|\d+\.(\s|$))", "write numbers as 0.5, 5 or 5.0"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"^\s*\w+\s*:", "a key and its value are joined by ="),
    (r"^[^=\[#]+$", "this is neither KEY = VALUE nor a [table]; a comment starts with #"),
)


def read_toml(path: Path) -> dict[str, Any]:
    text, _, code_page = read_text(path, most_bytes=MAX_BYTES)
    with place(str(path)):
        return _parsed(text.replace("\f", ""), is_unicode=code_page is None)


def _parsed(text: str, is_unicode: bool) -> dict[str, Any]:
    # Outside strings and comments, a no-break space can only be meant as a space.
    text = re.sub(f"({_STRING}|#.*)|[\u00a0\u202f]", lambda found: found[1] or " ", text)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        code = re.sub(f"({_STRING})|#.*", r"\1", line)
        if not is_unicode and not code.isascii():
            raise InputError(f"line {number} is not UTF-8, which TOML requires; save it as that")
        if re.match(r'\s*(network|program)\s*=.*"[^"]*(?<!\\)\\[btnfr]', code):
            raise InputError(f"line {number}: {_BACKSLASH}")
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = lines[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"{error}: {line.strip()[:80]!r}" + (hint and f": {hint}")) from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:
        number = max(range(len(lines)), key=lambda index: len(lines[index])) + 1
        raise InputError(f"line {number} has a number with too many digits") from None
    _check_sizes(values)
    return values


def _check_sizes(value: Any, key: str = "", depth: int = 0) -> None:
    """Refuse what TOML allows, but Python can neither print nor walk."""
    if depth > _DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(value, int) and value.bit_length() > _MOST_BITS:
        raise InputError(f"{key} has a number with too many digits")
    if isinstance(value, dict | list):
        entries = value.items() if isinstance(value, dict) else ((key, each) for each in value)
        for name, each in entries:
            _check_sizes(each, name, depth + 1)
