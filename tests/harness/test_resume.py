import random
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import Future
from contextlib import closing

import pytest

import valvebench
from valvebench.common.executor import Executor
from valvebench.harness.store import Store, exclusive


def stored(folder):
    with closing(sqlite3.connect(folder / "results.sqlite")) as db:
        return dict(db.execute("SELECT key, result FROM runs"))


def azps(folder):
    return valvebench.load_results(folder).set_index(["problem", "solver", "seed"]).azp.to_dict()


@pytest.mark.end_to_end
def test_killed_again_and_again_each_run_is_stored_once(launcher, study, tmp_path):
    path, chance = study(("seeds = 2", "seeds = 8")), random.Random(0)
    calm, rough, before = tmp_path / "calm", tmp_path / "rough", {}
    for ending in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        process = launcher.start("run", path, "--out", rough)
        for _ in range(chance.randint(1, 4)):
            launcher.await_a_result(process)
        process.send_signal(ending)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == (130 if ending == signal.SIGINT else -9)
        assert before.items() < stored(rough).items()
        before = stored(rough)
    assert launcher.run("run", path, "--out", rough)[0] == 0
    assert launcher.run("run", path, "--out", calm, "--jobs", 2)[0] == 0
    assert len(stored(rough)) == 32 and before.items() < stored(rough).items()
    assert azps(rough) == azps(calm)
    assert not launcher.leftovers()


@pytest.mark.end_to_end
def test_an_edit_reruns_only_what_it_changes_and_loses_nothing(command, study, tmp_path):
    assert "8 to do" in command("run", study(), "--out", "out")[2]
    assert "4 to do" in command("run", study(("1e-7", "1e-6")), "--out", "out")[2]
    runs = valvebench.load_results(tmp_path / "out")
    assert len(runs) == 8 and {each["tol"] for each in runs.options.dropna()} == {1e-6}
    assert "0 to do" in command("run", study(), "--out", "out")[2]


def test_a_second_run_on_the_folder_is_refused(command, study, tmp_path):
    with exclusive(tmp_path / "out"):
        status, _, err = command("run", study(), "--out", "out")
    assert status == 2 and "another valvebench is writing" in err


@pytest.mark.end_to_end
def test_a_full_disk_loses_no_stored_run(command, study, tmp_path, monkeypatch):
    add = Store.add

    def add_until_full(store, *row):
        if len(list(store.summaries())) == 3:
            store._db.execute("PRAGMA max_page_count = 1")
        add(store, *row)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "add", add_until_full)
        status, _, err = command("run", study(), "--out", "out")
    assert status == 2 and "disk is full" in err
    committed = len(stored(tmp_path / "out"))
    status, _, err = command("run", study(), "--out", "out")
    assert status == 0 and committed >= 3 and f"{committed} stored" in err


@pytest.mark.parametrize(
    ("script", "message"),
    [("PRAGMA user_version = 99", "newer valvebench"), ("", "not a valvebench store")],
)
def test_a_foreign_database_is_left_alone(command, study, tmp_path, script, message):
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as db:
        db.executescript(f"CREATE TABLE mine (a); {script}")
    before = (tmp_path / "results.sqlite").read_bytes()
    for arguments in (["run", study(), "--out", tmp_path], ["report", tmp_path]):
        status, _, err = command(*arguments)
        assert status == 2 and message in err
    assert (tmp_path / "results.sqlite").read_bytes() == before


@pytest.mark.end_to_end
def test_a_store_that_is_cut_short_is_refused_and_left_alone(command, study, tmp_path):
    path = study(("seeds = 2", "seeds = 1"))
    command("run", path, "--out", "out")
    file = tmp_path / "out/results.sqlite"
    whole = file.read_bytes()
    for size in (len(whole) * 9 // 10, len(whole) // 5, 3000, 50):
        file.write_bytes(whole[:size])
        for arguments in (["report", "out"], ["run", path, "--out", "out"]):
            status, _, err = command(*arguments)
            assert status == 2 and "cut short" in err and "run the study again" in err
            assert file.read_bytes() == whole[:size]


def test_an_interrupt_waits_until_a_task_is_handed_over_and_a_result_kept():
    def submit(task):
        signal.raise_signal(signal.SIGINT) if task == "at submit" else None
        steps.append("submitted")
        (future := Future()).set_result(task)
        return future

    def keep(key, task):
        signal.raise_signal(signal.SIGINT)
        steps.append(f"kept {key}")

    for tasks, expected in [
        ({"a": "at submit"}, ["submitted"]),
        ({"a": "", "b": ""}, ["submitted", "submitted", "kept a", "kept b"]),
    ]:
        steps, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            Executor(submit, lambda: 2).run(iter(tasks.items()), keep)
        assert steps == expected
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.end_to_end
def test_an_interrupt_that_is_swallowed_still_ends_the_process():
    script = """
import signal, time
from valvebench.common.interrupts import exit_soon_after_interrupt
signal.signal(signal.SIGINT, signal.default_int_handler)
exit_soon_after_interrupt()
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    time.sleep(100)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 130
