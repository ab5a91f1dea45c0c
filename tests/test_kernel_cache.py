"""A small package of kernels, run in processes of its own with the cache in a scratch folder."""

import os
import subprocess
import sys

import pytest

FILES = {
    "constants.py": "SCALE = 2.0\nSHIFT = 1.0\n",
    "callee.py": """
from typing import NamedTuple
import constants
from constants import SCALE
from valvebench.common.jit import kernel

class Pair(NamedTuple):
    a: float
    b: float

@kernel
def scaled(x):
    return SCALE * x + constants.SHIFT
""",
    "caller.py": """
import sys
from pathlib import Path
from callee import Pair, scaled
from valvebench.common import kernel_cache
from valvebench.common.jit import kernel, on_compiling

kernel_cache.__file__ = str(Path(sys.argv[1], "kernel_cache.py"))

@kernel
def total(pair):
    return scaled(pair.a) - pair.b

compiled = []
with on_compiling(lambda: compiled.append(1)):
    print(total(Pair(a=10.0, b=3.0)), "compiled" if compiled else "cached")
""",
}


@pytest.fixture
def run(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    # Not even root can make a folder inside a file.
    (tmp_path / "locked").write_text("")

    def run(install="install", home="home"):
        env = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / home), "NUMBA_CACHE_DIR": ""}
        command = [sys.executable, "-B", "caller.py", install]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert not done.stderr
        return done.stdout.strip()

    return run


def test_with_nowhere_to_write_it_compiles(run):
    assert run("locked", "locked") == "18.0 compiled"


def test_a_damaged_file_is_replaced(run, tmp_path):
    assert run() == "18.0 compiled"
    callee, caller = sorted((tmp_path / "install").rglob("*-*"))
    caller.write_bytes(caller.read_bytes()[:-100])
    callee.write_bytes(callee.read_bytes()[:2000] + b"x" * 100 + callee.read_bytes()[2100:])
    assert (run(), run()) == ("18.0 compiled", "18.0 cached")


@pytest.mark.end_to_end
def test_a_read_only_install_is_never_stale(run, tmp_path):
    assert (run("locked"), run("locked")) == ("18.0 compiled", "18.0 cached")
    for name, old, new, expected in [
        ("callee.py", "SCALE * x", "SCALE * x * x", 198),
        ("constants.py", "SCALE = 2", "SCALE = 3", 298),
        ("constants.py", "SHIFT = 1", "SHIFT = 2", 299),
        ("callee.py", "a: float\n    b: float", "b: float\n    a: float", 299),
    ]:
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        assert run("locked") == f"{expected}.0 compiled"
