import json
from pathlib import Path

import numpy as np
import pytest

import valvebench
from valvebench.analysis.results import to_csv

pytestmark = pytest.mark.xdist_group("report")


@pytest.fixture
def history(folder, tmp_path):
    """Write six labels of real runs with 8% noise, of which the last three are edited."""
    runs = valvebench.load_results(folder).query("method == 'search' and valves < 3")
    runs = runs.assign(instructions=1e9, calibration_seconds=0.01)

    def write(edit=lambda runs: runs):
        chance = np.random.default_rng(0)
        for k in range(6):
            seconds = chance.lognormal(0, 0.08, len(runs))
            own = runs.assign(label=f"<v{k}>", seconds_total=seconds, cpu_seconds=seconds)
            (tmp_path / f"{k}.csv").write_text(to_csv(edit(own) if k >= 3 else own), "utf-8")
        return sorted(tmp_path.glob("*.csv"))

    return write


def times(**factors):
    return lambda runs: runs.assign(**{name: runs[name] * x for name, x in factors.items()})


@pytest.mark.parametrize(
    ("edit", "marked"),
    [
        (times(), set()),
        (times(instructions=1.03), {"instructions"}),
        (times(iterations=2), {"iterations"}),
        (times(azp=1.01), {"gap"}),
        (lambda runs: runs.assign(status="crashed"), {"success"}),
        (times(seconds_total=2, cpu_seconds=2), {"seconds"}),
        (times(seconds_total=2), set()),
        (times(seconds_total=2, cpu_seconds=2, calibration_seconds=2), set()),
    ],
)
@pytest.mark.end_to_end
def test_a_change_is_marked_at_its_label_and_nothing_else_is(history, edit, marked):
    shifts = valvebench.history(history(edit)).shifts
    assert {(x.label, x.measure, x.worse) for x in shifts} == {("<v3>", x, True) for x in marked}
    assert len(shifts) == 2 * len(marked)


@pytest.mark.end_to_end
def test_the_page_and_the_file_for_github(command, history):
    sources = history(times(instructions=1.1))
    status, out, _ = command("history", *sources, "--out", "out")
    page = Path("out/history.html").read_text("utf-8")
    assert status == 0 and "+10.0%" in out and page.count("<img") == 2 and "`" not in page
    assert "<v3>" not in page and "<script>alert" not in page and "&lt;v3&gt;" in page
    assert "Against <v0>, overall: <v5> takes" in out and "(the calibration 1.00)" in out
    entries = json.loads(Path("out/benchmark.json").read_text("utf-8"))
    assert len({each["name"] for each in entries}) == 10
    assert [x["value"] for x in entries if x["unit"] == "instructions"] == pytest.approx(
        [1.1e9] * 2
    )
    Path("out/benchmark.json").write_text("mine")
    assert "is not from valvebench" in command("history", *sources, "--out", "out")[2]


def test_the_spread_between_seeds_is_kept(history):
    points = valvebench.history(history(lambda x: x.assign(iterations=100 + 50 * x.seed))).points
    last = points.iloc[-1]
    assert [last.iterations_low, last.iterations_high] == pytest.approx([100, 150])
