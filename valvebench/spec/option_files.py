"""Solver options that name files."""

import os
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.overwriting import check_writable
from .backend import OptionValue

_OF_A_FILE = re.compile(r"file|path|dir|log|lib$", re.IGNORECASE)
_A_FILE = re.compile(r".*/.*|.+\.[A-Za-z]\w*")
_OF_AN_OUTPUT = re.compile(r"out|log", re.IGNORECASE)
_A_LOG = r"\s*(\Z|\*{9}|This is Ipopt|List of (user-set )?options|Number of |iter )"
"""How IPOPT's `output_file` begins."""
_EACH_ITERATION = 5


def with_file_read(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the options, with `option_file_name` replaced by the options in that file.

    As in IPOPT, the first of two lines for one option counts.
    """
    given = dict(options)
    if not (name := given.pop("option_file_name", "")):
        return dict(options)
    try:
        text = (path := folder / os.path.expanduser(str(name))).read_text("utf-8-sig")
        words = shlex.split(text.replace("\\", "\\\\"), comments=True)
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(f"option option_file_name: cannot read {name}: {why}") from None
    if len(words) % 2:
        raise InputError(f"{path}: each option needs one value, but {words[-1]!r} is left over")
    lines = list(zip(words[::2], words[1::2], strict=True))
    return dict(reversed(lines)) | given


def with_full_paths(options: Mapping[str, OptionValue], folder: Path) -> dict[str, OptionValue]:
    found = dict(options)
    for name, value in options.items():
        if not (value and isinstance(value, str)):
            continue
        path = Path(os.path.abspath(folder / os.path.expanduser(value)))
        # The system looks for a library's bare name along its own path.
        bare = name.endswith("lib") and "/" not in value and not path.is_file()
        if name == "output_file":
            check_writable(path)
            found.setdefault("file_print_level", _EACH_ITERATION)  # or it follows our quiet screen
            if not _is_a_log(path):
                raise InputError(
                    f"option output_file: {value} is not a solver's log; keep it apart"
                )
        if name == "output_file" or (
            _OF_A_FILE.search(name) and _A_FILE.fullmatch(value) and not bare
        ):
            found[name] = str(path)
    return found


def _is_a_log(path: Path) -> bool:
    """The solver writes this file itself, anew in each run, so it has no checksum to go by."""
    with suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
        return bool(re.match(_A_LOG, file.read(1000)))
    return True


def input_files(options: Mapping[str, OptionValue]) -> list[str]:
    """List the files that a solver will read, given options from `with_full_paths`."""
    paths = (str(value) for name, value in options.items() if not _OF_AN_OUTPUT.search(name))
    return sorted(path for path in paths if os.path.isabs(path) and os.path.isfile(path))
