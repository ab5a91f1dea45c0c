import os
import subprocess
import sys
import time

import psutil
import pytest

SAMPLE = """
seeds = 2
[[problems]]
network = "net25"
valves = [1, 2]
duration = 1
[[solvers]]
method = "pen2"
options = { tol = 1e-7, max_iter = 900 }
[[solvers]]
method = "search"
"""

# Backends that behave on the warm-up's small problem, and then go wrong.
FAULTS = """
import ctypes, os, subprocess, sys, time
from valvebench.spec.backend import BACKENDS, Backend

def faulty(fault):
    def compile(spec, exact):
        solver, calls = BACKENDS["casadi"].compile(spec, exact), []
        class Solver:
            def solve(self, request):
                calls.append(request)
                if len(calls) > 1:
                    print("about to go wrong")
                    fault()
                return solver.solve(request)
        return Solver()
    return Backend("faulty", compile)

def hang():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    if "HANGING" in os.environ:
        open(os.environ["HANGING"], "w").close()
    child.wait()

def hog():
    hoard = b"x" * 2**30
    time.sleep(600)

segfault = faulty(lambda: ctypes.string_at(0))
abort = faulty(os.abort)
hang = faulty(hang)
hog = faulty(hog)
throw = faulty(lambda: 1 / 0)
"""


@pytest.fixture(autouse=True)
def _undrawn(undrawn):
    pass


@pytest.fixture
def study(model):
    return lambda *edits: model(SAMPLE, *edits, name="study.toml")


class Launcher:
    """Starts the real command, with the faulty backends installed as plug-ins."""

    def __init__(self, folder):
        self.folder, self.scratch = folder, folder / "scratch"
        self.scratch.mkdir()
        info = folder / "site" / "faults-1.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text("Name: faults\nVersion: 1\n")
        names = ("segfault", "abort", "hang", "hog", "throw")
        points = "".join(f"{name} = faults:{name}\n" for name in names)
        (info / "entry_points.txt").write_text(f"[valvebench.backends]\n{points}")
        (info.parent / "faults.py").write_text(FAULTS)
        self.env = {**os.environ, "PYTHONPATH": str(info.parent), "TMPDIR": str(self.scratch)}

    def start(self, *arguments, module="valvebench", **options):
        return subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": self.folder, **options},
            text=True,
            env=self.env,
        )

    def run(self, *arguments, **options):
        process = self.start(*arguments, **options)
        out, err = process.communicate(timeout=300)
        return process.returncode, out, err

    def await_a_result(self, process):
        assert any(line.startswith("[") for line in process.stderr)

    def descendants(self):
        found = psutil.process_iter(["environ"])
        return [
            p for p in found if str(self.scratch) in (p.info["environ"] or {}).get("TMPDIR", "")
        ]

    def leftovers(self):
        """Processes and scratch files, after a moment for the watchdogs."""
        for _ in range(100):
            if not (found := [*self.descendants(), *self.scratch.iterdir()]):
                break
            time.sleep(0.1)
        return found


@pytest.fixture
def launcher(tmp_path, undrawn_in):
    launcher = Launcher(tmp_path)
    undrawn_in(tmp_path / "site")
    yield launcher
    for process in launcher.descendants():
        process.kill()
