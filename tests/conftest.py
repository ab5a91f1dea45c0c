import os
from functools import partial
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import valvebench
from valvebench.cli.main import invoke
from valvebench.networks.library import find_network
from valvebench.pages.document import MARK

TESTS = Path(__file__).parent


@pytest.fixture(autouse=True)
def _private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that run a study and do not look at its figures, which take most of the time."""
    monkeypatch.setattr("valvebench.pages.document.Chart.render", lambda *_: MARK.encode())


@pytest.fixture(scope="session")
def undrawn_in():
    """The same for commands that run a study in a process with this folder on its PYTHONPATH."""
    script = """import sys
if {"run", "tune"} & set(sys.orig_argv):
    from valvebench.pages import document
    document.Chart.render = lambda *_: document.MARK.encode()
"""
    return lambda folder: (folder / "sitecustomize.py").write_text(script)


@pytest.fixture(scope="session")
def table1():
    """Valves added row by row to the paper's Table 1, as LINK:FROM, and the paper's AZPs."""
    return ["11:13", "1:23", "21:12", "8:25", "20:22"], [33.63, 32.67, 32.16, 31.75, 31.47]


@pytest.fixture(scope="session")
def net25_text():
    return find_network("net25")[0].text


@pytest.fixture(scope="session")
def devices_text():
    return (TESTS / "devices.inp").read_text()


@pytest.fixture
def model(tmp_path):
    """Write a model, with each (old, new) pair of edits applied, and return its path."""

    def write(text, *edits, name="model.inp"):
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def solve():
    """The benchmark problem, in this process."""
    return partial(valvebench.solve, isolate=False, frozen=True)


@pytest.fixture(scope="session")
def design():
    """A design that is checked in EPANET, in this process."""
    return partial(valvebench.solve, isolate=False)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command line in a scratch folder; returns its status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = invoke([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
