import codecs
import os
import re

import numpy as np
import pytest

from valvebench import InputError, load_problem, verify
from valvebench.epanet import toolkit
from valvebench.epanet.inp_file import InpFile
from valvebench.epanet.toolkit import epyt_folder, open_project
from valvebench.networks.generator import generate
from valvebench.networks.library import CASES
from valvebench.networks.network import Mode

# The files that are refused or warned about, and the words that must say why.
EXPLAINED = {
    "Net1broken": "line 24: duplicate ID",
    "ky15": "cut junction J-465 off",
    "Richmond_standard": "cannot balance the network at 1:43",
    "anytown-exeter": "placeholder diameter",
    "gessler1985": "placeholder diameter",
    "hanoi-exeter": "placeholder diameter",
    "ky11": "closed links leak",
    "exnet-3": "smaller ACCURACY",
}


def head_error(problem):
    return np.abs(problem.baseline.head - problem.network.epanet_head).max()


def azp(network, **settings):
    problem = load_problem(network, 0, **settings)
    return problem.azp(problem.baseline.head)


def with_formula(text, formula):
    roughness = {"H-W": r"\2", "D-W": "0.26", "C-M": "0.011"}[formula]
    pipe = r"(?m)^(\w+ +\w+ +\w+ +\d+ +\d+) +(1[0-2]0)\b"
    return re.sub(pipe, rf"\1 {roughness}", text).replace("H-W", formula)


@pytest.mark.parametrize("name", CASES)
def test_named_cases_match_epanet_and_meet_their_limits(name):
    problem = load_problem(name, 0, headloss="exact")
    # EPANET lets closed links leak a little, which ky11's steep pumps magnify. It is warned of.
    assert head_error(problem) < (0.15 if name == "ky11" else 0.05)
    assert problem.network.is_pipe.sum() == CASES[name].pipes
    assert bool(problem.limits.violations) == (name in ("ky1", "ky11", "richmond"))
    assert verify(problem, problem.without_valves()).verified


@pytest.mark.parametrize("path", sorted(epyt_folder().rglob("*.inp")), ids=lambda path: path.stem)
def test_every_epyt_network_matches_or_says_why_not(path):
    try:
        problem = load_problem(path, 0)
        said = " ".join(problem.warnings)
    except InputError as error:
        said = str(error)
    if path.stem in EXPLAINED:
        assert EXPLAINED[path.stem] in said
    else:
        assert head_error(problem) < 0.05
        assert verify(problem, problem.without_valves()).verified


@pytest.mark.parametrize("formula", ["H-W", "D-W", "C-M"])
def test_every_device_matches_epanet(devices_text, model, formula):
    problem = load_problem(model(with_formula(devices_text, formula)), 0)
    assert head_error(problem) < 0.002
    assert formula != "H-W" or set(problem.network.devices.mode.ravel()) == set(Mode)


def test_demand_categories_pattern_start_and_multiplier(devices_text, model):
    network = load_problem(model(devices_text), 0).network
    expected = 1.1e-3 * (1.5 * np.array([0.7, 1.4, 1.2, 1.0]) + 0.5)
    assert network.demand[:, network.node_ids.index("H")] == pytest.approx(expected, rel=1e-4)
    assert network.source_head[:, 1] == pytest.approx(68 * np.array([1.01, 0.99, 1, 1.01]))


@pytest.mark.parametrize("formula", ["H-W", "D-W"])
@pytest.mark.parametrize("code", range(11))
def test_flow_units_do_not_matter(model, tmp_path, formula, code):
    text = generate(30).replace("H-W", formula)
    if formula == "D-W":
        text = re.sub(r"(?m)^(P\d+ .*) \d+$", r"\1 0.3048", text)
    with open_project(InpFile("", text)) as project:
        project.call("setflowunits", code)
        project.call("saveinpfile", os.fsencode(tmp_path / "converted.inp"))
    assert azp(tmp_path / "converted.inp") == pytest.approx(azp(model(text)), abs=1e-3)


@pytest.mark.parametrize(
    ("edit", "warning"),
    [
        ("[EMITTERS]\nC 0.1", r"1 emitter \(C\)"),
        ("[LEAKAGE]\nbc 2 0.01", r"1 leaking pipe \(bc\)"),
        ("[OPTIONS]\nDEMAND MODEL PDA\nREQUIRED PRESSURE 60", "pressure-driven demand"),
        ("[RULES]\nRULE 1\nIF SYSTEM TIME >= 3\nTHEN PIPE cd STATUS IS CLOSED", "1 rule"),
        ("", r"1 tank \(tower\).*1 pump \(lift\).*2 check valves.*3 control valves.*1 control:"),
    ],
)
def test_what_is_frozen_is_named(devices_text, model, edit, warning):
    problem = load_problem(model(devices_text, ("[END]", f"{edit}\n[END]")), 0)
    assert re.search(warning, " ".join(problem.warnings))
    assert head_error(problem) < 0.01


def test_no_units_means_gpm(net25_text, model):
    problem = load_problem(model(net25_text, ("UNITS LPS\n", "")), 0)
    assert problem.network.units.name == "GPM"
    assert "GPM is assumed" in problem.warnings[0]


SAVED = {
    "bom": lambda text: codecs.BOM_UTF8 + text[text.index("[JUNCTIONS]") :].encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.encode("cp1252"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "padded": lambda text: text.replace("[END]\n", "").encode() + b"\0" * 5000,
    "lower case": lambda text: text.lower().encode(),
    "no-break spaces": lambda text: text.replace("  ", "\u00a0 ").encode(),
    "time units": lambda text: (
        text.replace("N 24:00", "N 2 DAYS").replace("C TIMESTEP 1:00", "C TIMESTEP 15 MIN").encode()
    ),
    "saved hydraulics": lambda text: text.replace(
        "[OPTIONS]", "[OPTIONS]\nHYDRAULICS SAVE x.hyd"
    ).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(net25_text, tmp_path, form, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "réseau d'été.inp"
    path.write_bytes(SAVED[form](net25_text.replace("\n11   12  13", "\nchâteau 12  13")))
    problem = load_problem(path, 0)
    assert problem.azp(problem.baseline.head) == pytest.approx(38.755, abs=1e-3)
    assert problem.network.link_ids[10] == "château"
    assert list(tmp_path.iterdir()) == [path]


def test_another_code_page(net25_text, tmp_path):
    path = tmp_path / "model.inp"
    path.write_bytes(net25_text.replace("\n11   12  13", "\nłódź 12  13").encode("cp1250"))
    assert "--encoding" in load_problem(path, 0).warnings[0]
    assert load_problem(path, 0, encoding="cp1250").network.link_ids[10] == "łódź"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("14.5", "14,5", r"line 15: 14,5 in \[JUNCTIONS\] has a decimal comma"),
        ("0.61 0.61 0.41", "0,61 0.61 0.41", r"line \d+: 0,61 in \[PATTERNS\] has a decimal comma"),
        ("11   12  13", "11   12  99", "line 50: undefined node 99"),
        ("\n12   15  16", "\n11   15  16", "line 51: duplicate ID label 11"),
        ("[RESERVOIRS]", "lonely 5 1\n[RESERVOIRS]", "unconnected.* lonely"),
        (
            "[RESERVOIRS]",
            "a 5 1\nb 5 1\n[PIPES]\nab a b 1 100 100\n[RESERVOIRS]",
            "unconnected junction a, b",
        ),
        ("762  457", "762  0.0001", "placeholder diameter.* pipe 11"),
        ("762  457", "762  0", "line 50|pipe 11"),
        ("762  457", "762  nan", "line 50"),
        ("[PIPES]", "[PIPEZ]", "PIPEZ"),
        ("UNITS LPS", "UNITS LITRES", r"line \d+.*LITRES"),
        ("[JUNCTIONS]", "JUNCTIONS", r"no \[JUNCTIONS\]"),
    ],
)
def test_faults_are_named_with_their_place(net25_text, model, old, new, message):
    with pytest.raises(InputError, match=message) as error:
        load_problem(model(net25_text, (old, new)), 0)
    assert "rror 200" not in str(error.value)


def test_empty_file(model):
    with pytest.raises(InputError, match="empty"):
        load_problem(model(" \n"), 0)


def test_window(devices_text, model):
    whole = load_problem("net25", 0).network
    assert whole.times.tolist() == list(range(0, 86400, 3600))
    part = load_problem("net25", 0, window_start="6:30", duration=2, step="30 min").network
    assert part.times.tolist() == [23400, 25200, 27000, 28800]
    assert part.demand == pytest.approx(whole.demand[[6, 7, 7, 8]])
    assert load_problem(model(devices_text, ("N 3:00", "N 0")), 0).network.n_steps == 1
    with pytest.raises(InputError, match="DURATION is 24:00"):
        load_problem("net25", 0, duration="2days")


def test_size_limits(model):
    with pytest.raises(InputError, match="86,400 steps is over the limits"):
        load_problem("net25", 0, step="1s")
    with pytest.raises(InputError, match="1,000,001 links"):
        load_problem(model("[JUNCTIONS]\na 1\n[PIPES]\n" + "p\n" * 1_000_001), 0)


@pytest.mark.parametrize("pipes", [*range(10, 20), 101, 1500])
def test_generated_networks(pipes):
    problem = load_problem(f"generated-{pipes}-3", 0)
    assert problem.network.n_links == pipes > problem.network.n_junctions
    assert problem.limits.violations == ()
    assert head_error(problem) < 0.01
    assert generate(pipes, 3) == problem.network.inp.text != generate(pipes, 4)


def test_a_cpu_without_an_epanet_library(monkeypatch, tmp_path):
    (tmp_path / "libraries" / "glnx").mkdir(parents=True)
    (tmp_path / "libraries" / "glnx" / "libepanet2.so").write_bytes(b"for another CPU")
    monkeypatch.setattr(toolkit, "epyt_folder", lambda: tmp_path)
    with pytest.raises(InputError, match="no EPANET library that runs on this CPU"):
        toolkit._library.__wrapped__()


@pytest.mark.parametrize(
    ("before", "added", "words"),
    [
        ("[OPTIONS]", "[RULES]\nRULE 1\nIF SYSTEM TIME > 8\nTHEN LINK P44 STATUS IS OPEN", "P44"),
        ("[RESERVOIRS]", f"[JUNCTIONS]\nFar 1 1 ;{'meter-1234 ' * 100}", "1,109 bytes, over"),
    ],
    ids=["rule", "comment"],
)
def test_an_error_in_a_rule_or_a_long_comment_names_its_line(
    model, net25_text, before, added, words
):
    path = model(net25_text, (before, f"{added}\n{before}"))
    line = path.read_text().splitlines().index(before)
    with pytest.raises(InputError, match=f"line {line}: .*{words}"):
        load_problem(path, 1)
