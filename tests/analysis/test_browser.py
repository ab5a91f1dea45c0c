import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
pytestmark = pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="needs Chromium")


@pytest.mark.xdist_group("report")
@pytest.mark.end_to_end
def test_the_controls_work_offline(folder, rude_name):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        page, faults, requests = browser.new_page(offline=True), [], []
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url.partition(":")[0]))
        page.goto((folder / "report.html").as_uri())

        def rows():
            return page.locator("#runs + .scroll tbody tr:visible").count()

        all_rows = rows()
        page.select_option("#problem", "@town.inp, 2 valves, min_pressure=30, duration=1:00:00")
        assert rows() == all_rows / 3

        page.click("#solvers summary")
        page.click("[data-check=none]")
        page.get_by_label(rude_name).check()
        assert rows() == 2
        page.click("#solvers summary")

        page.click("nav a[href='#runs']")
        assert page.url.endswith("#runs")
        page.click("#runs + .scroll >> text=Seed")
        page.click("#runs + .scroll >> text=Seed")
        assert page.locator("#runs + .scroll tr:visible td:nth-child(3)").all_inner_texts() == [
            "1",
            "0",
        ]
        browser.close()
    assert not faults and set(requests) <= {"file", "data"}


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
