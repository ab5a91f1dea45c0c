"""A checksum of everything that a program loads, so that a rebuilt library is a new program."""

import hashlib
import os
import re
import shutil
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from .arrays import digest
from .loader import loader_paths

_LOADED = re.compile(r"(?:calling init|initialize program): (.+)")
_PATIENCE = 20
"""Seconds for a program to say its version."""


def is_script(program: str) -> bool:
    with suppress(OSError), open(program, "rb") as file:
        return file.read(2) == b"#!"
    return False


def file_checksum(file: str) -> str:
    return _checksum(file, _stamp(file))


def build_checksum(program: str) -> str:
    """Hash the contents of a program and of the libraries that it loads as it starts."""
    files = {program, *_loaded(program, _stamp(program), *loader_paths().items())}
    return digest(sorted(set(map(file_checksum, files))))[:12]


def _stamp(file: str) -> tuple[int, ...]:
    with suppress(OSError):
        stat = os.stat(file)
        return stat.st_ino, stat.st_ctime_ns, stat.st_size
    return ()


@cache
def _loaded(program: str, *_changed: object) -> set[str]:
    """As the GNU loader logs them, while the program says its version. Other systems log none."""
    with TemporaryDirectory(prefix="valvebench-") as folder:
        logged = {**os.environ, "LD_DEBUG": "libs", "LD_DEBUG_OUTPUT": f"{folder}/log"}
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(
                [program, "-v"], input=b"", capture_output=True, env=logged, timeout=_PATIENCE
            )
        text = "".join(log.read_text(errors="replace") for log in Path(folder).iterdir())
    return {os.path.abspath(shutil.which(name) or name) for name in _LOADED.findall(text)}


@cache
def _checksum(file: str, _changed: object) -> str:
    with suppress(OSError), open(file, "rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
    return ""
