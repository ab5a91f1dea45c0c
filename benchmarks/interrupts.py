"""Send Ctrl-C to `valvebench run` at random moments, and see that it stops and loses nothing."""

import random
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

_STUDY = """
seeds = {seeds}
[[problems]]
network = "net25"
valves = [1, 2]
duration = 1
[[solvers]]
method = "search"
"""
_MOST_SECONDS = 5
_MOMENTS = ("while starting", "just after a line", "between lines", "while reporting")


def _stored(folder: Path) -> set[tuple[str, str]]:
    if not (path := folder / "results.sqlite").exists():
        return set()
    with closing(sqlite3.connect(path)) as db:
        tables = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone()
        return set(db.execute("SELECT key, result FROM runs")) if tables else set()


def _interrupt(folder: Path, moment: str, chance: random.Random) -> tuple[float, str]:
    """The seconds that the command took to stop, and what went wrong."""
    before = _stored(folder)
    seeds = len(before) // 2 + (2 if moment == "while reporting" else 100)
    (folder / "study.toml").write_text(_STUDY.format(seeds=seeds))
    command = [sys.executable, "-m", "valvebench", "run", "study.toml", "--out", "."]
    process = subprocess.Popen(
        [*command, "--jobs", str(chance.randint(1, 2))],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        bufsize=0,
    )
    assert process.stderr is not None
    said, lines = b"", chance.randint(1, 4)
    while moment != "while starting" and (line := process.stderr.readline()):
        said += line
        last = line.startswith(b"[%d/" % (2 * seeds))
        if last or (moment != "while reporting" and said.count(b"\n[") >= lines):
            break
    time.sleep(chance.uniform(0, {"just after a line": 0.001, "between lines": 0.1}.get(moment, 2)))
    began = time.perf_counter()
    process.send_signal(signal.SIGINT)
    try:
        said += process.communicate(timeout=_MOST_SECONDS)[1]
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        return _MOST_SECONDS, "it hung"
    seconds, after = time.perf_counter() - began, _stored(folder)
    if not before <= after or len(after) - len(before) < said.count(b"\n["):
        return seconds, "a run was lost"
    return seconds, "a traceback" * (b"Traceback" in said)


def campaign(times: int, seed: int) -> bool:
    """Print each fault and a summary, and return whether none hung or lost a run."""
    chance, seconds, faults = random.Random(seed), [], []
    with TemporaryDirectory() as scratch:
        for number in range(times):
            # A fresh store now and then keeps the study short.
            (folder := Path(scratch, str(number // 10))).mkdir(exist_ok=True)
            taken, fault = _interrupt(folder, moment := chance.choice(_MOMENTS), chance)
            seconds.append(taken)
            if fault:
                faults.append(fault)
                print(f"interrupt {number}, {moment}: {fault}", flush=True)
    print(f"{times} interrupts, {len(faults)} faults; the slowest stop took {max(seconds):.2f} s")
    return set(faults) <= {"a traceback"}
