"""No command replaces a file that is not an unchanged output of its own."""

import shutil
from pathlib import Path

import pytest

from valvebench.common.overwriting import RECORD

SOLVE = "solve", "nytun", "--valves", 1
STUDY = '[[problems]]\ninstances = "nytun_v2_t1"\n[[solvers]]\nmethod = "search"\n'
RUN = "run", "mine.toml", "--out", "out", "--seeds", 1
FAILING = "solve", "net3_v3_t24", "--effort", 0.01, "--export", "good.inp"


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((*SOLVE, "--export", "master.inp"), "master.inp"),
        ((*SOLVE, "--schedule", "valves.csv"), "valves.csv"),
        ((*SOLVE, "--junctions", "junctions.csv"), "junctions.csv"),
        (("write", "nytun_v2_t1", "p.nl"), "p.row"),
        (("instances", "export", "nytun_v2_t1", "."), "instances.csv"),
        (RUN, "out/results.csv"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_only_an_unchanged_output_is_replaced(command, undrawn, arguments, name):
    Path("mine.toml").write_text(STUDY)
    assert command(*arguments)[0] == 0
    (path := Path(name)).chmod(0o600)
    assert command(*arguments)[0] == 0

    path.write_bytes(edited := path.read_bytes() + b"; my note\n")
    status, _, said = command(*arguments)
    assert status == 2 and path.name in said and "--overwrite" in said
    assert path.read_bytes() == edited

    assert command(*arguments, "--overwrite")[0] == 0
    assert b"my note" not in path.read_bytes() and path.stat().st_mode & 0o777 == 0o600


def test_an_input_is_kept_even_with_overwrite(command, model, net25_text):
    path = model(net25_text)
    assert (
        "is the input" in command("solve", path, "--valves", 1, "--export", path, "--overwrite")[2]
    )


def test_a_design_that_fails_goes_under_another_name(command):
    Path("good.inp").write_text("a good design")
    Path("good.failed.inp").write_text("someone's notes")
    status, shown, _ = command(*FAILING, "--overwrite")
    assert status == 1 and "good.failed-2.inp" in shown
    assert Path("good.inp").read_text() == "a good design"
    assert Path("good.failed.inp").read_text() == "someone's notes"
    assert Path("good.failed-2.inp").read_text().startswith("[TITLE]\nThis design FAILS")


def test_a_results_folder_goes_to_another_machine(command, undrawn, monkeypatch, tmp_path):
    Path("mine.toml").write_text(STUDY)
    command(*RUN)
    shutil.copytree("out", "moved")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "elsewhere"))
    assert command("report", "moved")[0] == 0 and not Path("moved/earlier-report").exists()

    # Release 1.0.0 kept no list of its outputs.
    Path("out", RECORD).unlink()
    (report := Path("out/report.md")).write_text(edited := report.read_text() + "my note")
    assert command("report", "out")[0] == 0
    assert Path("out/earlier-report/report.md").read_text() == edited != report.read_text()
