import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import valvebench

pytestmark = [pytest.mark.xdist_group("report"), pytest.mark.usefixtures("undrawn")]
PUBLISHED = Path(__file__).parents[1] / "released" / "0d6a8f6"


def section(folder, title):
    text = Path(folder, "report.md").read_text("utf-8")
    return re.search(rf"^#+ {title}\n(.*?)^#", text, re.M | re.S)[1]


def test_a_csv_gives_the_same_tables_as_its_store(command, folder, rude_name):
    assert command("report", folder / "results.csv", "--out", "again")[0] == 0
    for title in ("Solvers", "Settings", "Problems", "Each problem", "Failures"):
        assert section("again", title) == section(folder, title)
    assert f"'{rude_name}" in set(pd.read_csv("again/results.csv").solver)


def test_published_runs_are_cut_and_set_beside_our_own(command, folder):
    theirs = pd.read_csv(PUBLISHED / "results.csv").solver[0]
    arguments = "--solver", theirs, "--solver", "cut-short", "--paver", "runs.trc"
    status, _, err = command(
        "report", PUBLISHED / "results.csv", folder, "--out", "both", *arguments
    )
    assert status == 0 and "times from different sources cannot be compared" in err
    runs = pd.read_csv("both/results.csv")
    assert set(runs.solver) == {theirs, "cut-short"}
    records = pd.read_csv("runs.trc", comment="*", header=None)
    assert records.shape == (len(runs), 10) and not records.duplicated([0, 1, 2]).any()
    assert records[6].tolist() == pytest.approx(runs.azp.tolist(), nan_ok=True)
    assert set(records[4][runs.azp.isna()]) == {14}


def test_a_name_that_two_sources_share_stays_apart(command, folder):
    runs = pd.read_csv(folder / "results.csv").query("solver == 'cut-short'")
    runs.to_csv("mine.csv", index=False)
    runs.assign(cpu="Other").to_csv(
        "yours.csv", index=False, sep=";", decimal=",", encoding="utf-8-sig"
    )
    status, _, err = command("report", "mine.csv", "yours.csv", "--out", "both")
    assert status == 0 and "unlike machines" in err
    assert set(pd.read_csv("both/results.csv").solver) == {"cut-short (mine)", "cut-short (yours)"}


def test_compare_takes_a_csv(folder, tmp_path):
    assert not valvebench.compare(folder / "results.csv", folder).regressed
    runs = pd.read_csv(folder / "results.csv")
    runs.assign(azp=runs.azp + 1).to_csv(worse := tmp_path / "worse.csv", index=False)
    assert valvebench.compare(folder, worse).regressed
    old = valvebench.compare(*[PUBLISHED / "results.csv"] * 2)
    assert "time is not judged across machines" in old.warnings


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("seconds_total", "soon", "line 3: seconds_total 'soon' is not a number"),
        ("status", "fine", "line 3: status 'fine'"),
        ("verified", "", "line 3: verified"),
        ("solver", None, "lacks solver"),
    ],
)
def test_a_bad_cell_is_named_with_its_line(command, column, value, words):
    runs = pd.read_csv(PUBLISHED / "results.csv", dtype=str)
    runs.loc[1, column] = value
    runs.drop(columns=[] if value is not None else column).to_csv("bad.csv", index=False)
    status, _, err = command("report", "bad.csv", "--out", "out")
    assert status == 2 and words in err and not Path("out").exists()


def test_a_report_never_replaces_what_it_is_drawn_from(command, folder):
    shutil.copy(PUBLISHED / "results.csv", "results.csv")
    for arguments in (
        ("results.csv",),
        ("results.csv", "--out", "."),
        (folder, "--out", folder, "--solver", "cut-short"),
        ("results.csv", "--out", "new", "--paver", "results.csv"),
        ("results.csv", "--out", "new", "--solver", "nobody"),
    ):
        assert command("report", *arguments)[0] == 2
    assert Path("results.csv").read_bytes() == (PUBLISHED / "results.csv").read_bytes()


def test_load_results_reads_a_published_file_or_its_folder():
    rows = len(pd.read_csv(PUBLISHED / "results.csv"))
    assert len(valvebench.load_results(PUBLISHED / "results.csv")) == rows
    assert len(valvebench.load_results(PUBLISHED)) == rows


def test_another_studys_results_without_a_store_are_never_replaced(command, folder, undrawn):
    Path("out").mkdir()
    theirs = (PUBLISHED / "results.csv").read_bytes()
    Path("out/results.csv").write_bytes(theirs)
    for arguments in (["run", folder.parent / "study.toml"], ["report", folder]):
        status, _, err = command(*arguments, "--out", "out")
        assert status == 2 and "would be lost" in err
    assert Path("out/results.csv").read_bytes() == theirs
    assert command("report", PUBLISHED / "results.csv", "--out", "out", "--overwrite")[0] == 0


def test_a_title_and_a_retyped_heading_change_nothing(tmp_path):
    heading, rows = (PUBLISHED / "results.csv").read_text("utf-8").split("\n", 1)
    path = tmp_path / "results.csv"
    path.write_text(f"Our runs\n\n{heading.upper().replace(',', ' , ')}\n{rows}", "utf-8")
    assert valvebench.load_results(path).equals(valvebench.load_results(PUBLISHED))
    path.write_text(f"Our runs\n\n{heading}\n{rows.replace(',solved,', ',done,')}", "utf-8")
    line = 4 + next(k for k, row in enumerate(rows.splitlines()) if ",solved," in row)
    with pytest.raises(valvebench.InputError, match=f"line {line}: status 'done'"):
        valvebench.load_results(path)
    path.write_text("\n")
    with pytest.raises(valvebench.InputError, match="the file is empty"):
        valvebench.load_results(path)
