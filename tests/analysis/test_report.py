import csv
import re
import shutil
import sqlite3
from contextlib import closing
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

import valvebench
from valvebench.analysis.report import write_report
from valvebench.analysis.stored_runs import open_source, side_by_side

pytestmark = pytest.mark.xdist_group("report")  # one worker runs the shared study


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data if self.lasttag != "script" else ""


def edited(folder, copy, script):
    shutil.copytree(folder, copy)
    with closing(sqlite3.connect(copy / "results.sqlite")) as db:
        db.executescript(script)
    write_report(copy)
    return Page(copy).text


def test_the_page_opens_with_the_answer_and_is_self_contained(folder):
    page = Page(folder)
    parts = "leads on these problems", "runs failed", "alpha: ", "Solvers", "Details"
    assert sorted(parts, key=page.text.index) == list(parts)
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert "needs integer variables" in page.text and "fractional" in page.text


def test_every_chart_is_drawn(folder):
    charts = re.findall(r"\]\(figures/(.+)\.png\)", (folder / "report.md").read_text("utf-8"))
    assert (
        set(charts)
        == {path.stem for path in (folder / "figures").glob("*.png")}
        == {path.stem for path in (folder / "figures").glob("*.pdf")}
        == {"tradeoff", "profiles"}
    )
    assert Page(folder).tags.count("img") == len(charts)


def test_names_stay_text(folder, rude_name):
    page = Page(folder)
    assert rude_name in page.text and page.tags.count("script") == 2 and "b" not in page.tags
    markdown = (folder / "report.md").read_text("utf-8")
    assert "<script>" not in markdown and "[a](b)" not in markdown
    latex = (folder / "tables" / "solvers.tex").read_text("utf-8")
    assert r"\$x\textasciicircum \$" in latex and "<script>" not in latex
    rows = list(csv.DictReader((folder / "results.csv").read_text("utf-8").splitlines()))
    assert {row["network"] for row in rows} == {"'@town.inp"}
    assert f"'{rude_name}" in {row["solver"] for row in rows}
    assert not any(cell.startswith(("=", "@", "+")) for row in rows for cell in row.values())


@pytest.mark.end_to_end
def test_sections_without_data_are_left_out(folder, tmp_path):
    text = edited(folder, tmp_path / "out", "DELETE FROM plan WHERE solver NOT LIKE '=%'")
    assert "Missed gain" in text and not re.search("Settings|Failures|failed", text)
    assert not (tmp_path / "out" / "figures" / "profiles.png").exists()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("DELETE FROM runs", "This study is unfinished"),
        ("DELETE FROM runs WHERE rowid % 2", "This study is unfinished"),
        ("DELETE FROM runs WHERE result NOT LIKE '%fractional%'", "No run was solved"),
        ("DELETE FROM runs WHERE result NOT LIKE '%skipped%'", "needs integer variables"),
    ],
)
@pytest.mark.end_to_end
def test_a_partial_store_has_a_report(folder, tmp_path, undrawn, script, words):
    assert words in edited(folder, tmp_path / "out", script)


@pytest.mark.end_to_end
def test_the_reference_comes_from_outside_the_study(command, model, undrawn):
    text = "[[problems]]\nnetwork = 'net25'\nvalves = 4\nstep = [1, 6]\n"
    command(
        "run",
        model(f"{text}[[solvers]]\nrounding = true\nmax_rounds = 1", name="s.toml"),
        "--out",
        "out",
    )
    runs = valvebench.load_results("out")
    assert runs.reference_source.tolist() == ["the stored table", "search at raised effort"]
    assert runs.gap.tolist() == pytest.approx(runs.azp - runs.reference) and runs.gap.max() > 0.05
    assert runs.reference[0] == pytest.approx(31.755, abs=1e-3) and runs.commit.notna().all()
    with open("out/results.csv") as file:
        assert [float(row["gap"]) for row in csv.DictReader(file)] == runs.gap.tolist()


@pytest.mark.end_to_end
def test_a_reference_that_is_only_the_studys_best_is_called_that(folder, tmp_path, undrawn):
    text = edited(folder, tmp_path / "out", "DELETE FROM notes WHERE name LIKE 'reference%'")
    assert "a gap of zero does not mean that the design is good" in text


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
def test_a_table_with_many_columns_opens_without_a_warning(folder, tmp_path):
    runs = pd.read_csv(folder / "results.csv")
    more = pd.DataFrame({f"count{n}": n for n in range(120)}, index=runs.index)
    pd.concat([runs, more], axis=1).to_csv(tmp_path / "wide.csv", index=False)
    with open_source(tmp_path / "wide.csv") as source:
        assert side_by_side([source, source]).gap.count() == 2 * runs.gap.count()


@pytest.mark.end_to_end
def test_bounds_are_reported_and_a_run_under_one_fails_the_report(command, model, monkeypatch):
    text = "[[problems]]\nnetwork = 'net25'\nvalves = 1\nduration = 1\ncandidates = '1,11'\n"
    command(
        "run",
        model(f"{text}[[solvers]]\nmethod = ['prove', 'search']", name="s.toml"),
        "--out",
        "out",
    )
    with open("out/results.csv") as file:
        rows = {row["method"]: row for row in csv.DictReader(file)}
    bound = float(rows["prove"]["lower_bound"])
    assert float(rows["search"]["proven_gap"]) == pytest.approx(
        float(rows["search"]["azp"]) - bound
    )
    assert f"| {bound:.3f} |" in Path("out/report.md").read_text("utf-8")

    wrong = {rows["search"]["problem_key"]: bound + 0.1}
    monkeypatch.setattr("valvebench.analysis.references.bounds_by_key", lambda _: wrong)
    status, _, err = command("report", "out")
    assert status == 2 and "under the lower bound" in err
    assert "A lower bound is wrong" in Path("out/report.md").read_text("utf-8")


def test_the_baseline_is_the_first_solver_unless_another_is_named(command, folder, undrawn):
    runs = valvebench.load_results(folder)
    assert set(runs.solver[runs.is_baseline]) == {"penalty exact alpha=1 max_iter=100 signed"}
    flags = "--baseline", "cut-short", "--margin", 100
    status, out, _ = command("report", folder / "results.csv", "--out", "out", *flags)
    assert status == 0 and re.search(r"cut-short .* baseline", out) and "equivalent" in out
    assert "equivalent" in command("report", "out/results.csv", "--out", "again")[1]
    for wrong, words in ((("--baseline", "cut"), "did you mean"), (("--margin", -1), "margin")):
        status, _, err = command("report", folder / "results.csv", "--out", "other", *wrong)
        assert status == 2 and words in err
