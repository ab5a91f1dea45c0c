import json
import os
import signal
import sys
import time

import pytest

import valvebench


@pytest.mark.end_to_end
def test_every_fault_becomes_a_row_and_the_study_goes_on(launcher, study):
    backends = '["segfault", "abort", "hog", "throw", "casadi"]'
    hung = '[[solvers]]\nmethod = "pen2"\nbackend = "hang"\nmax_seconds = 4'
    path = study(
        ("seeds = 2", "memory_limit = 900"),
        ("[1, 2]", "2"),
        ('"pen2"', f'"pen2"\nbackend = {backends}\n{hung}'),
        ('"search"', '"bonmin"\nbackend = "cyipopt"'),
    )
    status, _, err = launcher.run("run", path, "--out", "out", "--jobs", 2)
    assert status == 0 and "Traceback" not in err
    runs = valvebench.load_results(launcher.folder / "out").set_index("backend")
    assert runs.status.to_dict() == {
        "segfault": "crashed",
        "abort": "crashed",
        "hang": "time_limit",
        "hog": "memory_limit",
        "throw": "failed",
        "casadi": "solved",
        "cyipopt": "skipped",
    }
    faulty = runs.drop(["casadi", "cyipopt"])
    assert (faulty.n_rounds == 1).all()
    assert faulty.log.str.contains("about to go wrong").all()
    assert "Segmentation" in runs.message["segfault"]
    assert runs.cpu_seconds["casadi"] > 0 and runs.peak_memory_mb["casadi"] > 50
    assert runs.provenance["casadi"]["jobs"] == 2
    assert not launcher.leftovers()


@pytest.mark.end_to_end
def test_bonmin_is_stopped_at_its_time_limit(launcher):
    arguments = "solve net25 --valves 5 --method bonmin --formulation split --time-limit 3 --json"
    _, out, _ = launcher.run(*arguments.split())
    assert json.loads(out)["status"] == "time_limit"
    assert not launcher.leftovers()


@pytest.mark.parametrize("ending", ["kill", "terminate"])
@pytest.mark.end_to_end
def test_a_hung_solver_does_not_outlive_the_command(launcher, ending):
    os.mkfifo(hanging := launcher.folder / "hanging")
    launcher.env["HANGING"] = str(hanging)
    process = launcher.start(
        *["solve", "net25", "--valves", 2, "--duration", 1, "--backend", "hang"]
    )
    hanging.read_text()  # until the solver has started to hang
    getattr(process, ending)()
    assert "Traceback" not in process.communicate()[1]
    assert not launcher.leftovers()


def slow_ipopt(folder, before):
    driver = f'exec {sys.executable} -m valvebench.backends.ampl_driver ipopt "$@"'
    version = '[ "$1" = -v ] && echo Ipopt 3.14.19 && exit'
    (path := folder / "ipopt").write_text(f"#!/bin/sh\n{version}\n{before}\n{driver}\n")
    path.chmod(0o755)
    return path


@pytest.mark.end_to_end
def test_a_programs_children_neither_hold_up_a_run_nor_outlive_the_command(launcher):
    program = slow_ipopt(launcher.folder, "sleep 600 & setsid sleep 600 &")
    flags = "--subproblem", "settings", "--time-limit", 60, "--program", program
    assert launcher.run("solve", "nytun_v2_t1", *flags)[0] == 0
    assert not launcher.leftovers()


@pytest.mark.end_to_end
def test_a_study_that_is_suspended_past_its_limit_still_solves(launcher, model):
    began = launcher.folder / "began"
    slow_ipopt(launcher.folder, f"touch {began}; sleep 1")
    problem = "[[problems]]\ninstances = 'nytun_v2_t1'\nsubproblem = 'settings'"
    path = model(f"time_limit = 8\n{problem}\n[[solvers]]\nprogram = './ipopt'", name="s.toml")
    process = launcher.start("run", path, "--out", "out")
    while not began.exists() and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGSTOP)
    time.sleep(9)
    process.send_signal(signal.SIGCONT)
    process.communicate()
    assert valvebench.load_results(launcher.folder / "out").status.tolist() == ["solved"]
