"""Find an AMPL solver program, and learn what it is."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from valvebench.common.errors import InputError

BUNDLED = "bundled"
_VERSION = re.compile(r"([A-Za-z][\w/-]*)\W+(?:version |v)?(\d+(?:\.\d+)+)")


@dataclass(frozen=True)
class Program:
    """A solver's executable, with what identifies its build."""

    path: str
    """Or `bundled`."""
    family: str
    """`ipopt` or `bonmin`, whose options we know, or else its own name."""
    version: str = ""
    ipopt: tuple[int, ...] = ()
    """The version of its IPOPT, if it tells."""
    checksum: str = ""

    @property
    def command(self) -> list[str]:
        driver = [sys.executable, "-m", "valvebench.backends.ampl_driver", self.family]
        return driver if self.path == BUNDLED else [self.path]

    @property
    def route(self) -> str:
        if self.path == BUNDLED:
            return "bundled AMPL driver"
        return f"sha256 {self.checksum}, {Path(self.path).name} program"


def find_program(given: str | None, usual: str) -> Program:
    """Find a solver's program from a path, a name on the PATH, or the word `bundled`.

    If none is given, it is `usual` where that is on the PATH, and else the bundled driver.
    """
    found = None if given == BUNDLED else shutil.which(given or usual)
    if found is None and given not in (None, BUNDLED):
        state = "not an executable file" if os.path.exists(str(given)) else "not found"
        raise InputError(f"program {given} is {state}; give a path, a name on the PATH, or bundled")
    if found is None:
        return Program(BUNDLED, usual)
    stat = os.stat(found)
    return _examine(os.path.abspath(found), stat.st_mtime_ns, stat.st_size)


@cache
def _examine(path: str, *_changed: int) -> Program:
    try:
        with open(path, "rb") as file:
            checksum = hashlib.file_digest(file, "sha256").hexdigest()[:12]
        done = subprocess.run(
            [path, "-v"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=20,
        )
        said = done.stdout + done.stderr
    except subprocess.TimeoutExpired:
        said = ""
    except OSError as error:
        raise InputError(f"program {path} cannot be run: {error.strerror}") from None
    first = _VERSION.search(said)
    name = (first[1] if first else Path(path).stem).lower()
    family = next((each for each in ("ipopt", "bonmin") if name.startswith(each)), name)
    ipopt = re.search(r"ipopt (\d+)\.(\d+)", said, re.IGNORECASE)
    version = f"{first[1].upper()} {first[2]}" if first else ""
    return Program(
        path, family, version, tuple(map(int, ipopt.groups())) if ipopt else (), checksum
    )
