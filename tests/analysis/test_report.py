import csv
import re
import shutil
import sqlite3
from contextlib import closing
from html.parser import HTMLParser

import pytest

import valvebench
from valvebench.analysis.report import write_report
from valvebench.networks.library import find_network

NAME = "=1+1<script>alert(1)</script>|[a](b)$x^$"
STUDY = f"""
name = "<b>bold</b>"
seeds = 2
[[problems]]
network = "@town.inp"
valves = [1, 2, 3]
duration = 1
min_pressure = 30
[[solvers]]
alpha = [1, 10]
hessian = ["exact", "lbfgs"]
options = {{ max_iter = 100 }}
[[solvers]]
factor = [0.01, 0.0001]
[[solvers]]
name = "{NAME}"
method = "search"
[[solvers]]
name = "cut-short"
max_rounds = 1
[[solvers]]
method = "bonmin"
backend = "casadi"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "@town.inp").write_text(find_network("net25")[0].text, encoding="utf-8")
    (folder / "study.toml").write_text(STUDY)
    valvebench.run(folder / "study.toml", folder / "out")
    return folder / "out"


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def edited(folder, copy, script):
    shutil.copytree(folder, copy)
    with closing(sqlite3.connect(copy / "results.sqlite")) as db:
        db.executescript(script)
    write_report(copy)
    return Page(copy).text


def test_the_page_opens_with_the_answer_and_is_self_contained(folder):
    page = Page(folder)
    assert (
        page.text.index("Most reliable:") < page.text.index("Fastest:") < page.text.index("Solvers")
    )
    assert all(address.startswith("data:") for address in page.addresses)
    assert "needs integer variables" in page.text and "fractional" in page.text


def test_every_chart_is_drawn(folder):
    charts = re.findall(r"\]\(figures/(.+)\.png\)", (folder / "report.md").read_text("utf-8"))
    assert (
        set(charts)
        == {path.stem for path in (folder / "figures").iterdir()}
        == {
            *("growth", "profiles", "reliability", "time-split", "penalty", "relaxation"),
            *("hessians", "violations", "map-1", "schedules-1"),
        }
    )
    assert Page(folder).tags.count("img") == len(charts)


def test_names_stay_text(folder):
    page = Page(folder)
    assert NAME in page.text and page.tags.count("script") == 1 and "b" not in page.tags
    markdown = (folder / "report.md").read_text("utf-8")
    assert "<script>" not in markdown and "[a](b)" not in markdown
    rows = list(csv.DictReader((folder / "results.csv").read_text("utf-8").splitlines()))
    assert {row["network"] for row in rows} == {"'@town.inp"}
    assert f"'{NAME}" in {row["solver"] for row in rows}
    assert not any(cell.startswith(("=", "@", "+")) for row in rows for cell in row.values())


def test_sections_without_data_are_left_out(folder, tmp_path):
    text = edited(folder, tmp_path / "out", "DELETE FROM plan WHERE solver NOT LIKE '=%'")
    assert "Best design" in text
    assert not re.search("Schedules|L-BFGS|Violation by round|Failures|Performance profiles", text)
    assert not (tmp_path / "out" / "figures" / "hessians.png").exists()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("DELETE FROM runs", "This study is unfinished"),
        ("DELETE FROM runs WHERE rowid % 2", "This study is unfinished"),
        ("DELETE FROM runs WHERE result NOT LIKE '%fractional%'", "No run was solved"),
        ("DELETE FROM runs WHERE result NOT LIKE '%skipped%'", "needs integer variables"),
    ],
)
def test_a_partial_store_has_a_report(folder, tmp_path, script, words):
    assert words in edited(folder, tmp_path / "out", script)
