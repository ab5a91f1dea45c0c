"""The round trip, with the bundled driver as the outside solver."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from valvebench.spec.sol_file import read_ampl

PROBLEM = "--valves", 1, "--duration", 2, "--candidates", "1,11,21"


@pytest.fixture
def answer(command):
    def make(*flags):
        assert command("write", "net25", "p.nl", *PROBLEM, *flags)[0] == 0
        driver = [sys.executable, "-m", "valvebench.backends.ampl_driver", "bonmin", "p", "-AMPL"]
        subprocess.run(driver, check=True, capture_output=True)
        names = Path("p.col").read_text().splitlines()
        return dict(zip(names, read_ampl(Path("p.sol").read_text()).x, strict=True))

    return make


@pytest.mark.parametrize("formulation", ["signed", "split"])
def test_an_answer_verifies_and_its_names_mean_what_they_say(command, answer, formulation):
    values = answer("--formulation", formulation)
    flags = *PROBLEM, "--formulation", formulation, "--json"
    status, out, _ = command("verify", "net25", "p.sol", *flags)
    (valve,) = json.loads(out)["valves"]
    assert (status, valve["link"], valve["to"]) == (0, "11", "12")
    assert values["valve[backward,11]"] == pytest.approx(1)
    assert values["pressure[1:00,12]"] == pytest.approx(valve["settings"][1])
    rows = Path("p.row").read_text().splitlines()
    assert len(rows) == int(Path("p.nl").read_text().splitlines()[1].split()[1]) + 1
    assert rows[-1] == "total_azp" and "mass[1:00,12]" in rows


def test_wrong_answers_and_wrong_files(command, answer):
    values = answer()

    def verify(text, *flags):
        Path("mine.sol").write_text(text)
        status, out, err = command("verify", "net25", "mine.sol", *PROBLEM, *flags)
        return status, out + err

    def listed(**changed):
        return "".join(f"{k} {v} (obj:0)\n" for k, v in {**values, **changed}.items() if v)

    ampl = Path("p.sol").read_text()
    for text, flags, status, words in (
        (f"objective value: 1\n{listed()}", (), 0, "verified"),
        (listed(**{"pressure[0:00,5]": 31}), (), 1, "energy balance"),
        (listed(**{"pressure[0:00,5]": "nan"}), (), 1, "rejected"),
        (listed(**{"valve[backward,11]": 0}), (), 1, "energy balance"),
        (ampl, ("--min-pressure", 31), 1, "minimum pressure"),
        (ampl, ("--step", "30min"), 2, "flags that `write` had"),
        (ampl[: len(ampl) // 2], (), 2, "cut short"),
        (listed(**{"pressure[9:00,5]": 31}), (), 2, "no variable pressure[9:00,5]"),
        ("hello", (), 2, "neither"),
    ):
        found = verify(text, *flags)
        assert found[0] == status and words in found[1], found
