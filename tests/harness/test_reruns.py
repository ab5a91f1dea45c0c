"""Only what can change is run again, and nothing is lost on the way."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

import valvebench
from valvebench.common.errors import StoreWarning
from valvebench.isolation.child import Child, Launch
from valvebench.isolation.provenance import code_hash

ROOT = Path(__file__).parents[2]
METHOD = """
from beside import WORDS
from dataclasses import replace
from valvebench.methods.method import METHODS
MINE = replace(METHODS["pen2"], description=WORDS)
"""


def sql(folder, script):
    with closing(sqlite3.connect(Path(folder, "results.sqlite"))) as db, db:
        return db.execute(script).fetchall()


@pytest.mark.end_to_end
def test_a_plug_in_reruns_only_its_own_runs(launcher, study):
    path, site = study(("seeds = 2", "seeds = 1"), ("[1, 2]", "1")), launcher.folder / "site"
    assert launcher.run("run", path, "--out", "out")[0] == 0
    (info := site / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[valvebench.methods]\nmine = mine:MINE\n")
    (site / "mine.py").write_text(METHOD)
    (site / "beside.py").write_text("WORDS = 'first'")
    path.write_text(f'{path.read_text()}[[solvers]]\nmethod = "mine"\n')
    said = launcher.run("run", path, "--out", "out")[2]
    assert "2 stored or skipped, 1 to do" in said
    assert said.index("[3/3]") < said.index("reference runs and controls")
    (site / "beside.py").write_text("WORDS = 'second'")
    out = launcher.run("run", path, "--out", "out", "--dry-run")[1]
    assert "2 stored, 1 to do" in out and "method mine changed" in out


@pytest.mark.end_to_end
def test_any_edit_of_our_own_code_reruns_everything(tmp_path):
    package = tmp_path / "valvebench"
    shutil.copytree(ROOT / "valvebench", package, ignore=shutil.ignore_patterns("__pycache__"))
    for part in ("formulations", "backends"):
        shutil.copytree(ROOT / part, package / part)
    script = "from valvebench.isolation.provenance import code_hash; print(code_hash())"
    hashes = []
    for file in ("", "problem/verify.py", "backends/scip_ipopt.opt", "formulations/paired.py"):
        if file:
            (package / file).write_text((package / file).read_text("utf-8") + "# more\n", "utf-8")
        hashes += subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path).split()
    assert len(set(hashes)) == 4 and hashes[0].decode() == code_hash()


@pytest.mark.end_to_end
def test_a_higher_limit_reruns_only_what_met_the_old_one(command, study):
    def run(*flags):
        return command("run", study(), "--out", "out", *flags)

    run("--time-limit", 60)
    sql(
        "out", "UPDATE runs SET result = json_set(result, '$.status', 'time_limit') WHERE rowid = 1"
    )
    sql("out", "UPDATE runs SET result = json_set(result, '$.seconds.total', 50) WHERE rowid = 2")
    out = run("--time-limit", 90, "--dry-run")[1]
    assert "7 stored, 1 to do" in out and "it met one" in out
    assert "6 stored, 2 to do" in run("--time-limit", 30, "--dry-run")[1]
    assert "0 stored, 8 to do" in run("--time-limit", 60, "--memory-limit", 101, "--dry-run")[1]
    assert "1 to do" in run("--time-limit", 90)[2]
    runs = valvebench.load_results("out")
    assert set(runs.time_limit) == {90} and list(runs.status) == ["solved"] * 8


@pytest.mark.end_to_end
def test_retry_does_failures_again_and_keeps_the_old_rows(command, study):
    command("run", study(), "--out", "out")
    for row, status in ((1, "crashed"), (2, "failed")):
        sql(
            "out",
            f"UPDATE runs SET result = json_set(result, '$.status', '{status}') WHERE oid = {row}",
        )
    assert "0 to do" in command("run", study(), "--out", "out")[2]
    assert "1 to do" in command("run", study(), "--out", "out", "--retry", "crashed,time_limit")[2]
    assert valvebench.load_results("out").status.value_counts().to_dict() == {
        "solved": 7,
        "failed": 1,
    }
    assert sql("out", "SELECT count(*) FROM runs") == [(9,)]
    assert "did you mean 'crashed'" in command("run", study(), "--retry", "crash")[2]


@pytest.mark.end_to_end
def test_damaged_rows_are_named_and_run_again(command, study):
    command("run", study(), "--out", "out")
    damage = ["result = substr(result, 1, 99)", "result = '[]'", "result = x'fffe00'"]
    damage += ["result = json_remove(result, '$.seconds')", "solution = substr(solution, 1, 99)"]
    for row, change in enumerate(damage, 1):
        sql("out", f"UPDATE runs SET {change} WHERE rowid = {row}")
    sql("out", "UPDATE notes SET value = '{' WHERE name = 'study' OR name LIKE 'problem%'")
    with pytest.warns(StoreWarning, match="net25, . valve.*damaged"):
        assert len(valvebench.load_results("out")) == 4
    status, _, err = command("report", "out")
    assert status == 0 and err.count("damaged") == 4
    assert "damaged" in command("compare", "out", "out")[1]
    assert "5 to do" in command("run", study(), "--out", "out")[2]
    assert valvebench.load_results("out").verified.sum() == 8


@pytest.mark.parametrize(
    "name", ["report.md", "results.csv", "report.html", "figures/tradeoff.png"]
)
@pytest.mark.end_to_end
def test_a_file_that_is_not_ours_is_never_overwritten(command, study, tmp_path, name):
    (mine := tmp_path / "out" / name).parent.mkdir(parents=True)
    mine.write_text("my own notes")
    status, _, err = command("run", study(("seeds = 2", "seeds = 1")), "--out", "out")
    assert (status, mine.read_text()) == (2, "my own notes") and name in err


def test_dasks_allocator_setting_does_not_reach_a_run(monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    with closing(Child(Launch())) as child:
        variables = psutil.Process(child.pid).environ()
        assert "MALLOC_TRIM_THRESHOLD_" not in variables and variables["OMP_NUM_THREADS"] == "1"
