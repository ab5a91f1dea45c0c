"""`released/` is the example plug-in of the first release. Never edit it."""

import os
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

from valvebench.aliases import ALIASES

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize("old", ALIASES)
def test_an_old_path_is_the_same_module(old):
    module = import_module(f"valvebench.{old}")
    assert module is import_module(f"valvebench.{ALIASES[old]}")
    assert module.__name__ == module.__spec__.name == f"valvebench.{ALIASES[old]}"


@pytest.mark.parametrize(
    "path",
    [
        "methods.method.Method",
        "methods.conformance.MethodConformance",
        "methods.sequence.Sequence",
        "backends.backend.Backend",
        "backends.conformance.BackendConformance",
        "formulations.formulation.Formulation",
        "formulations.equations.Equations",
    ],
)
def test_the_first_releases_docs_still_import(path):
    module, _, name = path.rpartition(".")
    assert getattr(import_module(f"valvebench.{module}"), name).__name__ == name


def test_the_first_releases_plug_in_runs_unchanged(tmp_path):
    groups = tomllib.loads((RELEASED / "pyproject.toml").read_text())["project"]["entry-points"]
    (info := tmp_path / "example-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: example\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "".join(f"[{g}]\n{k} = {v}\n" for g, points in groups.items() for k, v in points.items())
    )
    env = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), str(RELEASED)])}
    solve = "solve net25 --valves 1 --duration 1 --method round-once --backend second-try"
    tests = "pytest", "-q", "-p", "no:cacheprovider", str(RELEASED / "test_example.py")
    for arguments, words in ((["valvebench", *solve.split()], "solved"), (tests, "12 passed")):
        command = [sys.executable, "-m", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0 and words in done.stdout, done.stdout + done.stderr
