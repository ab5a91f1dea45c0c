"""The page of published studies says only what each study's own report says."""

import re
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
REPORTS = ROOT / "reports"
PAGE = (REPORTS / "README.md").read_text("utf-8")
SECTIONS = {
    link[1]: section
    for section in PAGE.split("\n## ")[1:]
    if (link := re.search(r"\]\(([\w-]+/\w+\.(md|txt))\)", section))
}


def rows(text):
    """Each row of each table, as cells by their headings."""
    for table in re.findall(r"(?:^\|.*\n)+", text, re.M):
        header, _, *body = (line.strip("| ").split(" | ") for line in table.splitlines())
        yield from (dict(zip(header, cells, strict=False)) for cells in body)


def figures(text):
    return set(re.findall(r"\d+\.\d+", text))


def unsupported(section, report):
    """Its quotations, rows and figures that the report lacks.

    Italics mark another's figures, and a table with them is held to its figures alone.
    """
    quotations = [x for x in re.findall(r"^> (.+)", section, re.M) if x not in report]
    theirs = [row.items() for row in rows(report)]
    ours = [row for row in rows(section) if "*" not in "".join([*row, *row.values()])]
    altered = [row for row in ours if not any(row.items() <= each for each in theirs)]
    prose = re.sub(r"(?<!\*)\*[^*\n]+\*(?!\*)|`[^`\n]+`|```.*?```", "", section, flags=re.S)
    return [*quotations, *altered, *sorted(figures(prose) - figures(report))]


@pytest.mark.parametrize("report", SECTIONS)
def test_each_finding_is_in_its_studys_report(report):
    assert not unsupported(SECTIONS[report], (REPORTS / report).read_text("utf-8"))


@pytest.mark.parametrize(
    "section",
    [
        "> **Use slow.**\n",
        "| Solver | Seconds |\n| --- | --- |\n| fast | 2.5 |\n",
        "**It takes 1.6 s.**\n",
    ],
)
def test_a_finding_that_the_report_lacks_is_caught(section):
    report = (
        "**Use fast.**\n\n| Solver | Seconds |\n| --- | --- |\n| fast | 1.5 |\n| slow | 2.5 |\n"
    )
    assert unsupported(section, report)


def test_each_folder_has_a_section():
    folders = {each.name for each in REPORTS.iterdir() if each.is_dir()}
    assert folders == {Path(report).parent.name for report in SECTIONS}


def test_the_recommendations_repeat_published_figures():
    readme = (ROOT / "README.md").read_text("utf-8")
    (advice,) = (x for x in readme.split("\n## ") if x.startswith("Three recommendations"))
    assert figures(advice)
    assert figures(advice) <= figures(PAGE)


def test_every_run_is_from_the_commit_that_the_page_names():
    runs = pd.concat(pd.read_csv(x, usecols=["commit"], dtype=str) for x in REPORTS.glob("*/*.csv"))
    assert set(runs.commit) == set(re.findall(r"commit (\w{7})\b", PAGE))


def test_the_folder_is_small():
    assert sum(each.stat().st_size for each in REPORTS.rglob("*")) < 8e6
