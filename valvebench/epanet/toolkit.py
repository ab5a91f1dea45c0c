"""A thin binding to the EPANET 2.3 library that `epyt` ships.

The library is loaded straight from `epyt`'s folder: importing the package takes about a second
and fetches results one element at a time.
"""

import ctypes
import os
import platform
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.errors import InputError
from .diagnose import explain
from .inp_file import InpFile

_SAVED_HYDRAULICS = re.compile(r"HYDR\w*[ \t]+(USE|SAVE)")
_PARSING = Lock()
"""EPANET reads clock times with C's `strtok`, which two threads cannot use at once."""


class Count(IntEnum):
    """EPANET's codes for what it can count."""

    NODES = 0
    SOURCES = 1
    LINKS = 2
    PATTERNS = 3
    CURVES = 4
    CONTROLS = 5
    RULES = 6


class NodeValue(IntEnum):
    """EPANET's codes for what it can tell of a node."""

    ELEVATION = 0
    PATTERN = 2
    EMITTER = 3
    LEVEL = 8
    DEMAND = 9
    HEAD = 10
    PRESSURE = 11
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    EMITTED = 29
    LEAKED = 30
    DELIVERED = 31
    FULL_DEMAND = 32


class LinkValue(IntEnum):
    """EPANET's codes for what it can tell of a link."""

    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    FIRST_STATUS = 4
    FIRST_SETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    ENERGY = 13
    PATTERN = 15
    STATE = 16
    LEAK_AREA = 26
    LEAK_EXPANSION = 27


class Time(IntEnum):
    """EPANET's codes for a model's times."""

    DURATION = 0
    PATTERN_STEP = 3
    REPORT_STEP = 5
    START_CLOCK = 10


class Option(IntEnum):
    """EPANET's codes for a model's options."""

    TRIALS = 0
    ACCURACY = 1
    DEMAND_MULTIPLIER = 4
    FLOW_CHANGE = 6
    HEADLOSS_FORMULA = 7
    VISCOSITY = 13
    EXTRA_TRIALS = 14
    DEMAND_PATTERN = 23
    EMITTER_BACKFLOW = 24
    PRESSURE_UNITS = 25


def epyt_folder() -> Path:
    spec = find_spec("epyt")
    if spec is None or spec.origin is None:
        raise InputError("EPANET is missing: install it with `pip install epyt`")
    return Path(spec.origin).parent


@cache
def _library() -> ctypes.CDLL:
    files = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}
    file = files.get(sys.platform, "glnx/libepanet2.so")
    try:
        return ctypes.CDLL(str(epyt_folder() / "libraries" / file))
    except OSError as error:
        raise InputError(
            f"epyt has no EPANET library that runs on this CPU and system ({platform.machine()} "
            f"{platform.system()}); on Linux it has one for x86_64 alone. The loader says: {error}"
        ) from None


def _message(code: int) -> str:
    message = ctypes.create_string_buffer(256)
    _library().EN_geterror(code, message, 255)
    return message.value.decode()


class Project:
    """An open EPANET project. Indices are EPANET's, from 1, and values are in the file's units."""

    def __init__(self, inp: InpFile, folder: Path) -> None:
        self.inp = inp
        self._report = folder / "report.txt"
        self._handle = ctypes.c_void_p()
        _library().EN_createproject(ctypes.byref(self._handle))

    def try_call(self, name: str, *arguments: Any) -> int:
        return getattr(_library(), f"EN_{name}")(self._handle, *arguments)

    def bind(self, name: str, *arguments: Any) -> Callable[..., int]:
        """`try_call` with its first arguments given, for inner loops."""
        return partial(getattr(_library(), f"EN_{name}"), self._handle, *arguments)

    def call(self, name: str, *arguments: Any) -> int:
        """Call `EN_<name>`. Returns its warning code, and raises on an error."""
        code = self.try_call(name, *arguments)
        if code > 100:
            raise InputError(explain(self.inp, self._final_report(), _message(code)))
        return code

    def _final_report(self) -> str:
        self.close()  # flushes the report, where EPANET puts the details
        report = self._report.read_bytes() if self._report.exists() else b""
        return report.decode(self.inp.encoding, "replace")

    def last_words(self, code: int) -> str:
        """What EPANET said as it gave up a run with this code."""
        self.call("copyreport", os.fsencode(copy := self._report.with_name("so-far.txt")))
        report = copy.read_text(self.inp.encoding, "replace")
        reasons = re.findall(r"System (?:unbalanced|ill-cond|disconn).*", report)
        said = [_message(code)] if code > 100 or not reasons else []
        return "; ".join(" ".join(each.split()).rstrip(".") for each in (*said, *reasons[-2:]))

    def index(self, kind: str, name: str) -> int:
        """A node's or link's place, from 0."""
        return self.get(f"get{kind}index", name.encode(self.inp.encoding)) - 1

    def get(self, name: str, *arguments: int | bytes, kinds: str = "i") -> Any:
        """Call a getter whose outputs are int, long or double: one letter of `kinds` each."""
        types: dict[str, Any] = {"i": ctypes.c_int, "l": ctypes.c_long, "d": ctypes.c_double}
        outputs = [types[kind]() for kind in kinds]
        self.call(name, *arguments, *map(ctypes.byref, outputs))
        return outputs[0].value if len(kinds) == 1 else [output.value for output in outputs]

    def id(self, kind: str, index: int) -> str:
        self.call(f"get{kind}id", index, buffer := ctypes.create_string_buffer(64))
        return buffer.value.decode(self.inp.encoding, "replace")

    def ids(self, kind: str, number: int) -> tuple[str, ...]:
        return tuple(self.id(kind, index) for index in range(1, number + 1))

    def nodes(self, value: NodeValue) -> Floats:
        return self._values("getnodevalues", value, Count.NODES)

    def links(self, value: LinkValue) -> Floats:
        return self._values("getlinkvalues", value, Count.LINKS)

    def _values(self, name: str, value: int, count: Count) -> Floats:
        values = np.empty(self.get("getcount", count))
        self.call(name, value, ctypes.c_void_p(values.ctypes.data))
        return values

    def coordinates(self, number: int) -> Floats:
        """Each node's x and y, or NaN where the file gives none."""
        found = np.full((number, 2), np.nan)
        x, y = ctypes.c_double(), ctypes.c_double()
        for node in range(number):
            if self.try_call("getcoord", node + 1, ctypes.byref(x), ctypes.byref(y)) == 0:
                found[node] = x.value, y.value
        return found

    def set_time(self, parameter: Time, seconds: int) -> None:
        self.call("settimeparam", parameter, ctypes.c_long(seconds))

    def close(self) -> None:
        if self._handle:
            self.try_call("closeH")
            self.try_call("close")
            self.try_call("deleteproject")
            self._handle = ctypes.c_void_p()


@contextmanager
def open_project(inp: InpFile) -> Iterator[Project]:
    """Open a private copy of the model, so that nothing is ever written beside the original."""
    text = inp.text
    if _SAVED_HYDRAULICS.search(text.upper()):
        lines = text.split("\n")
        for index, words in inp.rows("OPTIONS"):
            if words[0].upper().startswith("HYDR"):  # HYDRAULICS USE or SAVE names another file
                lines[index] = ""
        text = "\n".join(lines)
    with TemporaryDirectory(prefix="valvebench-") as folder:
        model = Path(folder, "model.inp")
        model.write_bytes(f"{text}\n".encode(inp.encoding))
        project = Project(inp, Path(folder))
        try:
            with _PARSING:
                project.call("open", os.fsencode(model), os.fsencode(project._report), b"")
            project.call("setstatusreport", 0)
            yield project
        finally:
            project.close()
