"""A stored run is kept only while every file that it loads is unchanged."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from valvebench.harness.fingerprint import files_of
from valvebench.solving.task import make_task
from valvebench.spec.backend import BACKENDS

ROOT = Path(__file__).parents[2]
SPY = """
import atexit, os, sys

@atexit.register
def note():
    with open(os.environ["LOADED"], "a") as file:
        for module in list(sys.modules.values()):
            print(getattr(module, "__file__", None) or "", file=file)
"""
TINY = {"valves": 1, "duration": 1, "time_limit": 30}
CASES = {name: {"backend": name} for name in BACKENDS} | {
    "ampl": {"backend": "ampl", "program": "bundled", "method": "pen2"},
    "scip": {"backend": "scip", "candidates": "11"},
    "search": {},
    "safeguarded": {"method": "rel-plus", "reduce": True, "start": "search"},
    "checked": {"frozen": False, "fire_flow": 1},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.end_to_end
def test_every_source_file_that_a_run_loads_is_in_its_key(tmp_path, case):
    task = make_task("net25", TINY | CASES[case])
    (tmp_path / "sitecustomize.py").write_text(SPY)
    script = "import pickle, sys; assert pickle.load(sys.stdin.buffer).execute().verified"
    env = {**os.environ, "PYTHONPATH": str(tmp_path), "LOADED": str(tmp_path / "loaded")}
    subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(task), env=env, cwd=tmp_path, check=True
    )
    folders = [ROOT / name for name in ("valvebench", "formulations", "backends")]
    paths = map(Path, (tmp_path / "loaded").read_text().splitlines())
    loaded = {path for path in paths if any(map(path.is_relative_to, folders))}
    assert len(loaded) > 50 and loaded - files_of(task) == set()
    assert (ROOT / "backends/ampl_driver.py" in loaded) == (case in ("pyomo", "bonmin", "ampl"))


@pytest.mark.end_to_end
def test_an_edit_changes_only_the_keys_of_runs_that_use_it(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "valvebench", tmp_path / "valvebench", ignore=ignore)
    for part in ("formulations", "backends"):
        shutil.copytree(ROOT / part, tmp_path / "valvebench" / part, ignore=ignore)
    script = (
        "from valvebench.harness.fingerprint import fingerprint as f\n"
        "from valvebench.solving.task import make_task as t\n"
        "for b in (None, 'pyomo', 'casadi', 'scip'):\n"
        "    print(f(t('net25', {'valves': 1, 'backend': b})))"
    )

    def prints():
        command = [sys.executable, "-Bc", script]
        return subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()

    before = prints()
    for files, changed in (
        (["backends/ampl_driver.py", "networks/generator.py"], [False, True, False, False]),
        (["backends/nlpsol.py"], [False, True, True, False]),
        (["backends/ipopt_log.py", "backends/scip_ipopt.opt"], [False, True, False, True]),
    ):
        for file in files:
            with (tmp_path / "valvebench" / file).open("a") as text:
                text.write("UNUSED = 1\n")
        before, earlier = prints(), before
        assert [a != b for a, b in zip(before, earlier, strict=True)] == changed, files
