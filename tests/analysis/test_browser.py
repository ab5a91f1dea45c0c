import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import valvebench
from valvebench.analysis.report import draw_report
from valvebench.analysis.results import to_csv

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
pytestmark = pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="needs Chromium")


@pytest.fixture
def page():
    """An offline page, on which no script may fail and nothing may be fetched."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        page = browser.new_page(offline=True, viewport={"width": 1280, "height": 800})
        faults, requests = [], []
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url.partition(":")[0]))
        yield page
        browser.close()
    assert not faults and set(requests) <= {"file", "data"}


def column(page, place):
    return page.locator(f"[data-view]:visible tr:visible td:nth-child({place})").all_inner_texts()


@pytest.mark.end_to_end
def test_the_first_screen_has_the_advice_the_failures_and_each_setting(page, tmp_path):
    published = Path(__file__).parents[2] / "reports/schedules/results.csv"
    draw_report([published], tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    for words in ("It solves", "runs failed", "alpha:", "beta:", "factor:", "restarts:"):
        box = page.locator("p.lead", has_text=words).first.bounding_box()
        assert box["y"] + box["height"] <= 800, words
    assert page.eval_on_selector("[data-view=all]", "box => box.scrollWidth <= box.clientWidth")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("figure img").first.bounding_box()["width"] >= 700


@pytest.mark.xdist_group("report")
@pytest.mark.end_to_end
def test_the_picker_and_the_sorting(page, folder, rude_name, tmp_path):
    page.goto((folder / "report.html").as_uri())
    assert "0/6" in column(page, 2) and not page.locator(".of-all:visible").count()
    page.click("[data-view=all] >> text=Seconds")
    assert column(page, 4) == sorted(column(page, 4), key=float)
    page.click("[data-view=all] >> text=Seconds")
    assert column(page, 4) == sorted(column(page, 4), key=float, reverse=True)

    problem = "@town.inp, 2 valves, min_pressure=30, duration=1:00:00"
    page.select_option("#problem", problem)
    assert set(column(page, 1)) == {problem} and "0/2" in column(page, 3)
    assert page.locator("figure .of-all:visible").count() == page.locator("figure").count() > 0

    (tmp_path / "away.html").write_text("<link rel=icon href=data:,>")
    page.goto((tmp_path / "away.html").as_uri())
    page.go_back()
    expect(page.locator("[data-view=one]")).to_be_visible()
    assert set(column(page, 1)) == {page.input_value("#problem")} == {problem}

    for close in (lambda: page.keyboard.press("Escape"), lambda: page.mouse.click(5, 400)):
        page.click("text=Solvers…")
        page.click("[data-check=none]")
        page.get_by_label(rude_name).check()
        close()
        assert page.locator("#solver-list").is_hidden() and column(page, 2) == [rude_name]


@pytest.mark.xdist_group("report")
@pytest.mark.end_to_end
def test_history_shows_one_problem_and_sorts_versions(page, folder, tmp_path):
    runs = valvebench.load_results(folder).query("method == 'search'")
    labels = ["3.14.1", "3.14.4", "3.14.12", "3.14.19"]
    for place, label in enumerate(labels):
        own = runs.assign(label=label, iterations=100 * 2**place)
        (tmp_path / f"{place}.csv").write_text(to_csv(own), "utf-8")
    valvebench.history(sorted(tmp_path.glob("*.csv")), tmp_path / "out")
    page.goto((tmp_path / "out/history.html").as_uri())
    for problem in runs.problem.unique():
        page.select_option("#problem", problem)
        assert page.locator("figure:visible").get_attribute("data-problem") == problem
    page.get_by_role("button", name="At", exact=True).click()
    assert [*dict.fromkeys(page.locator("td:first-child").all_inner_texts())] == labels[1:]


@pytest.mark.end_to_end
def test_a_designs_map_zooms_and_shows_each_junction(design, model, tmp_path):
    text = (Path(__file__).parents[1] / "cases/plain.inp").read_text().replace("C ", "<b>C&lt ")
    result = design(model(text), 1, fire_flow=5, report=tmp_path / "page.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        page, faults = browser.new_page(offline=True), []
        page.on("pageerror", faults.append)
        page.on("requestfailed", faults.append)
        page.goto((tmp_path / "page.html").as_uri())
        page.locator("#junction-map").scroll_into_view_if_needed()

        def widths():
            script = "map => ['xaxis', 'xaxis2'].map(axis => map._fullLayout[axis].range)"
            return [high - low for low, high in page.eval_on_selector("#junction-map", script)]

        dots = page.locator("#junction-map .subplot.x2y2 .trace").nth(1).locator(".point")
        dots.nth(2).hover(force=True)
        (tip := page.locator("#junction-map .hovertext")).wait_for()
        after = ", ".join(f"{x:.2f}" for x in result.check.by_junction.after[:, 2])
        for words in ("junction <b>C&lt", f"after: {after}", "limit: 15.00", "in a fire: holds"):
            assert words in tip.text_content()

        assert page.locator("#junction-map .textpoint").count() > len(result.valves) > 0
        assert page.eval_on_selector("#junction-map", "map => map.layout.coloraxis.cmin") <= 15

        before, scrolled = widths(), page.evaluate("scrollY")
        page.mouse.wheel(0, 40)
        page.wait_for_function("was => scrollY > was", arg=scrolled)
        assert widths() == before
        page.click("#junction-map [data-title='Zoom in']")
        page.wait_for_function(
            "was => { const [low, high] = document.getElementById('junction-map')"
            "._fullLayout.xaxis.range; return high - low < 0.95 * was }",
            arg=before[0],
        )
        left, right = widths()
        assert left == pytest.approx(right)
        browser.close()
    assert not faults
