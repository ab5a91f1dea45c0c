"""The commands of `targets` that time valvebench. Run them on an idle machine."""

import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory

import valvebench

_RIVALS = """
seeds = {seeds}
time_limit = 30
[[problems]]
network = "net25"
valves = [1, 2, 3, 4, 5]
[[solvers]]
method = "search"
[[solvers]]
method = "pen2"
formulation = "split"
[[solvers]]
method = ["pen2", "rel"]
start = ["random", "hydraulic", "search"]
"""
_TINY = """
seeds = {seeds}
[[problems]]
network = "net25"
valves = [1, 2]
[[solvers]]
effort = [0.1, 0.2, 0.3, 0.4, 0.5]
"""
_COPY_RUNS = (
    """INSERT INTO runs SELECT key || :copy, json_set(result, '$.settings.seed',
    json_extract(result, '$.settings.seed') + :copy * :seeds), solution
    FROM runs WHERE rowid <= :runs""",
    """INSERT INTO plan SELECT NULL, key || :copy, problem_key, problem, network, solver
    FROM plan WHERE rowid <= :runs""",
)


def _seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return median(times)


def _epanet_seconds(network: str) -> float:
    """One 24 h hydraulic run in `owa-epanet`, the fastest build at hand."""
    from tests.oracles.simulation import epanet_seconds
    from valvebench.networks.library import find_network

    with TemporaryDirectory() as folder:
        (path := Path(folder, "model.inp")).write_bytes(find_network(network)[0].to_bytes())
        return epanet_seconds(path, 86400)


def speed(seeds: int = 2) -> None:
    """Time search against its quickest rivals on net25. Failures count at the time they took."""
    with TemporaryDirectory() as folder:
        (study := Path(folder, "speed.toml")).write_text(_RIVALS.format(seeds=seeds))
        runs = valvebench.run(study, folder)
    times = runs.groupby("solver").seconds_total.apply(geometric_mean).sort_values()
    solved = (runs.status == "solved").groupby(runs.solver).mean()
    for solver, seconds in times.items():
        ratio = seconds / times["search"]
        print(f"{solver:24} {seconds:7.3f} s {ratio:6.0f} x search, {solved[solver]:.0%} solved")


def wait(repeats: int = 9) -> None:
    """Time a small solve from the shell, in turn with importing the libraries that it needs."""
    commands = (
        [sys.executable, "-c", "import numba, scipy.sparse, pydantic, typer, rich.console"],
        [sys.executable, "-m", "valvebench", "solve", "net25", "--valves", "3"],
    )
    run = partial(subprocess.run, check=True, capture_output=True)
    times = [[_seconds(partial(run, each)) for each in commands] for _ in range(repeats + 1)]
    imports, solve = map(median, zip(*times[1:], strict=True))
    print(f"solve {solve:.2f} s, imports {imports:.2f} s: {solve / imports:.2f} times")


def networks(names: list[str], valves: int = 3, repeats: int = 1, time_limit: float = 3600) -> None:
    """Time search on one core and on two, on files or named networks such as generated-1000."""
    solve = partial(valvebench.solve, valves=valves, time_limit=time_limit, frozen=True)
    solve("generated-30")
    for name in names:
        runs = [(solve(name), solve(name, jobs=2), _epanet_seconds(name)) for _ in range(repeats)]
        one, two = (median(run[k].seconds.total for run in runs) for k in (0, 1))
        result, epanet = runs[0][0], median(run[2] for run in runs)
        if result.valves != runs[0][1].valves:
            raise RuntimeError(f"{name}: the answer depends on the number of cores")
        print(
            f"{Path(name).name}: {result.links:,} links, {result.status}, "
            f"AZP {result.azp_without_valves:.3f} to {result.azp or float('nan'):.3f} m, "
            f"{one:.3f} s = {one / epanet:.0f} EPANET runs, {result.peak_memory_mb:.0f} MB; "
            f"{one / two:.2f} times as fast on two cores",
            flush=True,
        )


def reading(names: list[str]) -> None:
    """Time reading a network and building its 24-step spec."""
    import resource

    from valvebench.networks.library import find_network

    def build(path: Path) -> None:
        valvebench.build_spec(valvebench.load_problem(path, 3))

    valvebench.load_problem("net25", 1)
    for name in names:
        with TemporaryDirectory() as folder:
            (path := Path(folder, "model.inp")).write_bytes(find_network(name)[0].to_bytes())
            seconds = _seconds(partial(build, path))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        runs = seconds / _epanet_seconds(name)
        print(f"{Path(name).name}: {seconds:.3f} s = {runs:.1f} EPANET runs, peak {peak:.0f} MB")


def harness(seeds: int = 20, rows: int = 10_000) -> None:
    """Time what the harness adds to a run, and a report of that many rows."""
    from valvebench.analysis.report import write_report

    ends: list[float] = []
    with TemporaryDirectory() as folder:
        (study := Path(folder, "tiny.toml")).write_text(_TINY.format(seeds=seeds))
        runs = valvebench.run(study, folder, progress=lambda *_: ends.append(time.perf_counter()))
        # The first run, which waits for the worker's warm-up, is left out.
        added = (ends[-1] - ends[1]) / (len(runs) - 1) - runs.seconds_total.mean()
        print(f"the harness adds {added:.4f} s to each of {len(runs)} runs")
        with closing(sqlite3.connect(Path(folder, "results.sqlite"))) as db, db:
            for copy, statement in product(range(1, rows // len(runs)), _COPY_RUNS):
                db.execute(statement, {"copy": copy, "seeds": seeds, "runs": len(runs)})
        seconds = _seconds(lambda: write_report(Path(folder)))
        print(f"a report of {len(valvebench.load_results(folder)):,} runs takes {seconds:.1f} s")
