"""Measure the project's speed targets: python -m benchmarks.targets --help

Run them on an idle machine. docs/performance.md has the targets and the latest figures.
"""

import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory

import typer

import valvebench

app = typer.Typer(add_completion=False)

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
    """One 24 h hydraulic run, without opening the file or reading the results."""
    from valvebench.networks.library import find_network
    from valvebench.networks.simulate import moments
    from valvebench.networks.toolkit import open_project

    with open_project(find_network(network)[0]) as project:

        def simulate() -> None:
            list(moments(project, range(0, 86400, 3600)))
            project.call("closeH")

        return _seconds(simulate, 5)


@app.command()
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


@app.command()
def networks(
    names: list[str], valves: int = 3, export: bool = True, time_limit: float = 3600
) -> None:
    """Time search on files or named networks, such as generated-1000, and replay the designs."""
    for name in names:
        with TemporaryDirectory() as folder:
            out = Path(folder, "out.inp") if export else None
            result = valvebench.solve(name, valves, export=out, time_limit=time_limit, frozen=True)
        total, epanet, replay = result.seconds.total, _epanet_seconds(name), result.replay
        print(
            f"{Path(name).name}: {result.links:,} links, {result.status}, "
            f"AZP {result.azp_without_valves:.3f} to {result.azp or float('nan'):.3f} m, "
            f"{total:.3f} s = {total / epanet:.0f} EPANET runs, {result.peak_memory_mb:.0f} MB, "
            f"warm-up {result.provenance['warm_up_seconds']} s"
            + (f", replay {'passes' if replay.passed else 'FAILS'}" if replay else ""),
            flush=True,
        )


@app.command()
def holds(paths: list[Path], valves: int = 3, time_limit: float = 600) -> None:
    """Place valves in .inp files, or folders of them, and judge each export in another EPANET."""
    from .holds import judge_files

    raise typer.Exit(not judge_files(paths, valves, time_limit))


@app.command()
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


@app.command()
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


if __name__ == "__main__":
    app()
