import csv
import re
import shutil
import sqlite3
from contextlib import closing
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import valvebench
from valvebench.analysis.report import write_report
from valvebench.analysis.sections.answer import answer
from valvebench.analysis.sections.pairs import other_choices
from valvebench.analysis.sections.profiles import growth
from valvebench.analysis.sections.settings import schedules, time_split
from valvebench.analysis.sections.tradeoff import pareto, tradeoff
from valvebench.analysis.stored_runs import open_source, side_by_side
from valvebench.analysis.summary import scored
from valvebench.pages.document import Chart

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
    advice = re.search("Use |will do: |No clear choice", page.text)[0]
    parts = advice, "Most reliable:", "Fastest", "Pareto", "Contents", "Backend against backend"
    assert sorted(parts, key=page.text.index) == list(parts)
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert "needs integer variables" in page.text and "fractional" in page.text


def test_every_chart_is_drawn(folder):
    charts = re.findall(r"\]\(figures/(.+)\.png\)", (folder / "report.md").read_text("utf-8"))
    assert (
        set(charts)
        == {path.stem for path in (folder / "figures").glob("*.png")}
        == {path.stem for path in (folder / "figures").glob("*.pdf")}
        == {
            *("growth", "profiles", "reliability", "time-split", "penalty", "relaxation"),
            *("hessians", "violations", "map-1", "schedules-1", "tradeoff", "profiles-iterations"),
            *("progress", "heat-time", "heat-gap"),
        }
    )
    assert Page(folder).tags.count("img") == len(charts)


@pytest.mark.parametrize("solvers", [35, 36])
@pytest.mark.parametrize("section", [tradeoff, time_split])
def test_a_figure_says_when_it_leaves_solvers_out(folder, section, solvers):
    runs = scored(valvebench.load_results(folder))
    one = runs[runs.success & runs.backend.notna()].head(1)
    order = [f"solver {k}" for k in range(solvers)]
    many = [one.assign(solver=name, charged=1.0 + k) for k, name in enumerate(order)]
    *_, chart = section(pd.concat(many, ignore_index=True), order)
    assert (f"Only the 35 most reliable of {solvers}" in chart.caption) == (solvers > 35)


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


def test_the_headline_agrees_with_its_interval(folder):
    runs = scored(valvebench.load_results(folder))
    runs = runs[
        runs.solver.isin(runs.solver[runs.groupby("solver").success.transform("all")].unique()[:2])
    ]
    slow, said = runs.solver == runs.solver.iloc[0], set()
    for spread in (0.01, 3):
        charged = np.where(slow, 12 * np.exp(spread * (runs.seed - 0.5)), 1)
        text = next(answer(runs.assign(charged=charged, gap=0.0, charged_gap=0.0))).text
        low = float(re.search(r"interval (\S+) to", text)[1])
        said.add((low > 1, "is more than noise" in text))
    assert said == {(True, True), (False, False)}


def test_a_schedule_map_needs_a_real_grid_and_pools_nothing(folder):
    runs = scored(valvebench.load_results(folder))
    runs = runs[runs.method == "penalty"]
    _, chart = schedules(runs)
    assert sorted("lbfgs" in row.get_suptitle() for row in chart.figure.subfigs) == [False, True]
    assert not list(schedules(runs.assign(beta=runs.alpha + 1)))


@pytest.mark.parametrize("setting", [{"treatment": "elastic"}, {"reduce": True}, {"restarts": 2}])
def test_runs_with_a_setting_are_not_pooled_with_those_without(folder, setting):
    plain = scored(valvebench.load_results(folder)).query("method == 'penalty'")
    other = plain.assign(choices=[each | setting for each in plain.choices])
    both = pd.concat([plain, other], ignore_index=True)
    for varied in (["hessian"], ["backend", "program"], ["method", "alpha", "beta"]):
        words = other_choices(both, *varied)
        assert not set(words[: len(plain)]) & set(words[len(plain) :])


def test_a_study_can_grow_in_links_and_in_valves(folder):
    one = scored(valvebench.load_results(folder)).query("valves == 1").assign(solver="one")
    towns = [one.assign(network=f"town{n}", problem_key=f"town{n}", links=n) for n in (9, 90, 900)]
    counts = [one.assign(problem_key=f"valves{n}", valves=n) for n in (1, 3, 10)]

    def charts(*parts):
        blocks = growth(pd.concat(parts, ignore_index=True), ["one"])
        axes = {each.name: each.figure.axes[0] for each in blocks if isinstance(each, Chart)}
        return {name: list(each.lines[0].get_xdata()) for name, each in axes.items()}

    assert charts(*towns, *counts) == {"growth": [9, 90, 900], "growth-valves": [1, 3, 10]}
    assert charts(*towns) == {"growth": [9, 90, 900]}
    assert charts(*counts) == {"growth": [1, 3, 10]}
    assert charts(*towns[:2], *counts[:2]) == {}


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
def test_a_table_with_many_columns_opens_without_a_warning(folder, tmp_path):
    runs = pd.read_csv(folder / "results.csv")
    more = pd.DataFrame({f"count{n}": n for n in range(120)}, index=runs.index)
    pd.concat([runs, more], axis=1).to_csv(tmp_path / "wide.csv", index=False)
    with open_source(tmp_path / "wide.csv") as source:
        assert side_by_side([source, source]).gap.count() == 2 * runs.gap.count()


def test_the_pareto_front():
    times, gaps = np.array([1, 2, 3, 4, 0.5]), np.array([0.5, 0.6, 0.1, 0.0999, 0.9])
    assert pareto(times, gaps).tolist() == [True, False, True, False, True]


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
    assert "figures/bounds.png" in Path("out/report.md").read_text("utf-8")

    wrong = {rows["search"]["problem_key"]: bound + 0.1}
    monkeypatch.setattr("valvebench.analysis.references.bounds_by_key", lambda _: wrong)
    status, _, err = command("report", "out")
    assert status == 2 and "under the lower bound" in err
    assert "A lower bound is wrong" in Path("out/report.md").read_text("utf-8")
