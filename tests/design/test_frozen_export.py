"""The exported file is judged by `epyt`'s own wrapper here, not by our reader."""

import difflib
import json

import numpy as np
import pytest
from epyt import epanet

from valvebench import load_problem
from valvebench.networks.generator import generate


def replayed_pressure(path, network):
    model = epanet(str(path), display_msg=False, display_warnings=False)
    try:
        run = model.getComputedHydraulicTimeSeries()
        names = model.getNodeNameID()
    finally:
        model.unload()
    junctions = network.n_junctions
    steps = [list(np.ravel(run.Time)).index(time) for time in network.times]
    head = np.array(run.Head)[steps][
        :, [names.index(name) for name in network.node_ids[:junctions]]
    ]
    return head * network.units.length - network.elevation[:junctions]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("valves", "azp"), list(enumerate([33.806, 32.829, 32.308, 31.762, 31.471], 1))
)
def test_net25_designs_hold_in_epanet(solve, table1, tmp_path, valves, azp):
    replay = solve("net25", valves, fix=table1[0][:valves], export="out.inp").replay
    problem = load_problem("net25", 0)
    pressure = replayed_pressure(tmp_path / "out.inp", problem.network)
    assert replay.passed
    assert replay.exact_azp == pytest.approx(azp, abs=1e-3)
    assert pressure.min() > 29.98
    assert (pressure @ problem.weights).mean() == pytest.approx(azp, abs=0.02)
    assert (pressure @ problem.weights).mean() == pytest.approx(replay.azp, abs=1e-4)


@pytest.mark.parametrize(
    "pressure_units", ["", "PRESSURE KPA", "PRESSURE FEET", "SPECIFIC GRAVITY 1.1"]
)
def test_us_units_and_pressure_units(solve, model, tmp_path, pressure_units):
    from valvebench.networks.library import find_network

    path = model(find_network("nytun")[0].text, ("[END]", f"[OPTIONS]\n{pressure_units}\n[END]"))
    result = solve(path, 1, fix="1", max_velocity=3, export="out.inp")
    pressure = replayed_pressure(tmp_path / "out.inp", load_problem(path, 0).network)
    assert result.replay.passed
    assert result.azp < result.azp_without_valves - 0.1
    assert pressure == pytest.approx(load_problem(path, 0).pressure(result.solution.head), abs=0.02)


def test_the_rest_of_the_model_is_kept(solve, devices_text, tmp_path):
    original = devices_text.replace("rising main", "conduite forcée").replace("\n", "\r\n")
    path = tmp_path / "in" / "modèle.inp"
    path.parent.mkdir()
    path.write_bytes(original.encode("cp1252"))
    replay = solve(path, 2, fix="fg,ij", export="out.inp").replay
    assert replay.passed
    exported = (tmp_path / "out.inp").read_bytes().decode("cp1252")
    changes = difflib.ndiff(original.split("\r\n"), exported.split("\r\n"))
    assert [line.split()[1] for line in changes if line.startswith("- ")] == ["fg", "ij"]
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == original.encode("cp1252")


def test_an_export_can_be_exported_again(solve):
    solve("net25", 1, fix="11", export="one.inp")
    second = solve("one.inp", 1, min_pressure=30, export="two.inp")
    assert second.replay.passed
    assert second.replay.azp < second.azp_without_valves - 0.1


def test_leaks_are_followed_until_the_replay_agrees(solve, model):
    emitters = "\n".join(f"J{node} 0.1" for node in range(1, 26))
    path = model(generate(30), ("[END]", f"[EMITTERS]\n{emitters}\n[END]"))
    result = solve(path, 1, fix="P24", export="out.inp")
    assert result.replay.passed
    assert result.replay.azp == pytest.approx(result.replay.exact_azp, abs=0.005)


def test_a_window_and_an_awkward_step(solve):
    replay = solve(
        "net25", 1, fix="11", window_start=6, duration=3, step="7min", export="o.inp"
    ).replay
    assert replay.passed
    assert any("the valves are open" in warning for warning in replay.warnings)


def test_dips_between_steps_are_reported(solve):
    replay = solve("net25", 1, fix="11", step="6h", export="out.inp").replay
    assert any("between the steps" in warning for warning in replay.warnings)


def test_a_failing_replay_is_reported(command, model, net25_text):
    # The user's own control shuts a main as soon as the valve lowers the pressure.
    controls = "".join(f"LINK {link} CLOSED IF NODE 12 BELOW 34\n" for link in (21, 24))
    path = model(
        net25_text,
        (
            "[END]",
            f"[CONTROLS]\n{controls}[END]",
        ),
    )
    arguments = (
        "solve",
        path,
        "--valves",
        1,
        "--fix",
        11,
        "--min-pressure",
        30,
        "--export",
        "o.inp",
        "--frozen",
    )
    status, out, _ = command(*arguments)
    assert status == 1
    assert "FAILS" in out
    assert "under the pressure limit" in out
    assert json.loads(command(*arguments, "--json")[1])["replay"]["passed"] is False


def test_the_input_is_never_overwritten(command, model, net25_text, tmp_path):
    path = model(net25_text)
    (tmp_path / "link.inp").symlink_to(path)
    for target in (path, "./model.inp", "link.inp"):
        status, _, err = command("solve", path, "--valves", 1, "--export", target)
        assert (status, "never overwritten" in err) == (2, True)
    assert path.read_text() == net25_text


def test_a_window_past_a_snapshots_duration_is_replayed(solve, tmp_path):
    result = solve("ky3_v2_t1_peak", export=tmp_path / "design.inp")
    assert result.times == (9 * 3600,) and result.replay.azp is not None
    assert result.replay.passed == (abs(result.replay.azp - result.replay.exact_azp) <= 0.05)
