"""Measure the project's speed: python -m benchmarks.targets --help

Run them on an idle machine. docs/performance.md has the latest figures.
"""

import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import product
from math import inf
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory
from typing import Annotated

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
_EFFORT_CASES = [
    ("net25", {"headloss": "exact"}),
    ("rural", {"min_pressure": 15, "no_demand_pressure": 15}),
    *((name, {}) for name in ("net25", "nytun", "anytown", "fossolo", "balerma", "ky4")),
    *((f"generated-{pipes}-{seed}", {}) for pipes in (30, 60) for seed in range(4)),
    *((f"generated-100-{seed}", {}) for seed in range(2)),
]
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
    from tests.oracles.judge import epanet_seconds
    from valvebench.networks.library import find_network

    with TemporaryDirectory() as folder:
        (path := Path(folder, "model.inp")).write_bytes(find_network(network)[0].to_bytes())
        return epanet_seconds(path, 86400)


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


@app.command()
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


@app.command()
def effort(
    names: Annotated[list[str] | None, typer.Argument()] = None, valves: int = 8, times: float = 5
) -> None:
    """Compare search with itself at a higher effort. Exits with 1 if that is 1 cm better."""
    cases = [(name, {}) for name in names] if names else _EFFORT_CASES
    misses = 0
    for name, settings in cases:
        sweep = partial(valvebench.sweep, name, range(1, valves + 1), frozen=True, **settings)
        pairs = zip(sweep(), sweep(effort=times), strict=True)
        gaps = [(usual.azp or inf) - (wide.azp or usual.azp or 0) for usual, wide in pairs]
        misses += sum(gap > 0.01 for gap in gaps)
        print(f"{Path(name).name:16}", *(f"{gap:z6.3f}" for gap in gaps), flush=True)
    print(f"effort {times:g} is over 0.01 m better in {misses} of {valves * len(cases)} cases")
    raise typer.Exit(bool(misses))


@app.command()
def regret(
    folders: Annotated[list[Path] | None, typer.Argument(help="Besides epyt's networks")] = None,
    half: Annotated[str, typer.Option(help="tuning or held-out; both if not given")] = "",
    only: Annotated[list[str] | None, typer.Option(help="A network's name")] = None,
    effort: float = 1,
    find: Annotated[bool, typer.Option(help="Store what is better at this effort")] = False,
    method: Annotated[str, typer.Option(help="Another is tried with three valves")] = "search",
    time_limit: Annotated[float, typer.Option(help="For another method")] = 60,
) -> None:
    """Compare search with the best known designs. Exits with 1 if it misses its target."""
    from . import regret

    paths = [
        path
        for path in regret.networks(folders or ())
        if half in ("", regret.half_of(path.stem)) and (not only or path.stem in only)
    ]
    if not paths:
        raise typer.BadParameter("no network has that --half and --only")
    if find and method != "search":
        regret.find_with(paths, method, time_limit)
    elif find:
        regret.find(paths, effort)
    elif method != "search":
        regret.report_method(paths, method, time_limit)
    elif not regret.report(paths, effort):
        raise typer.Exit(1)


@app.command()
def library(
    choices: Annotated[list[str], typer.Argument(help="Instances, or sets such as v1/small")],
    method: str = "search",
    effort: float | None = None,
    gap: float | None = None,
    time_limit: int = 600,
) -> None:
    """Solve instances, and store any better design or bound in best_known.toml."""
    from valvebench.networks.instances import select

    from .library import improve

    settings = {"method": method, "effort": effort, "gap": gap, "time_limit": time_limit}
    chosen = (each for choice in choices for each in select(choice))
    improve(chosen, **{key: value for key, value in settings.items() if value is not None})


@app.command()
def unaided(
    choice: Annotated[str, typer.Argument(help="library, tuned, untuned, held-out, or names")],
    method: Annotated[list[str] | None, typer.Option(help="Default penalty and relaxation")] = None,
    folder: Annotated[list[Path] | None, typer.Option(help="More held-out networks")] = None,
    treatment: str | None = None,
    restarts: int | None = None,
    formulation: str = "paired",
    time_limit: float = 60,
) -> None:
    """Solve problems with the schedules alone, and print their gaps to the best known designs."""
    from .unaided import measure, problems_of

    problems = problems_of(choice, folder or [])
    given = {"treatment": treatment, "formulation": formulation, "time_limit": time_limit}
    for name in method or ["penalty", "relaxation"]:
        measure(problems, method=name, restarts=restarts, **given)


@app.command()
def holds(
    paths: list[Path],
    valves: int = 3,
    time_limit: float = 600,
    demand_margin: float = 0,
    time_shift: Annotated[float, typer.Option(help="Hours")] = 0,
    fire_flow: float = 0,
) -> None:
    """Place valves in .inp files, or folders of them, and judge each export in another EPANET."""
    from tests.oracles.holds import judge_files
    from tests.oracles.other_days import Margins

    margins = Margins(demand_margin, round(3600 * time_shift), fire_flow)
    raise typer.Exit(not judge_files(paths, valves, time_limit, margins))


@app.command()
def looser(paths: list[Path], valves: int = 3, time_limit: float = 600) -> None:
    """As `holds`, and again with a looser limit, a simpler control and one valve fewer."""
    from tests.oracles.holds import compare_freedoms

    raise typer.Exit(not compare_freedoms(paths, valves, time_limit))


@app.command()
def passes(towns: int = 1000, first: int = 0, jobs: int = 1) -> None:
    """Judge designs in random towns, with fires and scenarios. Exits with 1 on a false pass."""
    from tests.oracles.false_passes import campaign

    raise typer.Exit(not campaign(range(first, first + towns), jobs))


@app.command()
def unchanged(paths: list[Path], pipes: int = 3) -> None:
    """Check .inp files, or folders of them, against themselves with a valve that does nothing."""
    from tests.oracles.unchanged import check_unchanged

    raise typer.Exit(not check_unchanged(paths, pipes))


@app.command()
def proofs(networks: int = 2400, first: int = 0, jobs: int = 1) -> None:
    """Test bounds on random networks against designs from EPANET. Exits with 1 if one is false."""
    from tests.oracles.proofs import campaign

    raise typer.Exit(not campaign(range(first, first + networks), jobs))


@app.command()
def interrupts(times: int = 100, seed: int = 0) -> None:
    """Interrupt `run` at random moments. Exits with 1 if it hangs or loses a run."""
    from .interrupts import campaign

    raise typer.Exit(not campaign(times, seed))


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


@app.command()
def alarms(draws: int = 200) -> None:
    """Simulate `compare --study` with drift, spikes and noise, and count its alarms."""
    from .alarms import report

    report(draws)


@app.command()
def routes(
    program: str, choice: str = "v1/small", out: Path = Path("results/routes"), jobs: int = 1
) -> None:
    """Solve the subproblems with IPOPT through four backends and a real program."""
    from .subproblems import agreement

    agreement(choice, program, out, jobs)


@app.command()
def claims(choice: str = "v1/small") -> None:
    """Try false claims on every subproblem. Exits with 1 if the judge passes one."""
    from .subproblems import false_claims

    raise typer.Exit(not false_claims(choice))


@app.command()
def permutations(base: Path, new: Path, seeds: int = 5, trials: int = 100) -> None:
    """Count `compare`'s alarms between random sets of seeds of two stored subproblem studies."""
    from .subproblems import alarms

    alarms(base, new, seeds, trials)


@app.command()
def local_optima(folders: list[Path]) -> None:
    """Lower best_local.csv to the subproblems' objectives in these results folders."""
    from .subproblems import refresh

    refresh(folders)


@app.command()
def published() -> None:
    """Print the tables of reports/README.md, from the committed CSV files."""
    from .published import TABLES

    for name, table in TABLES.items():
        print(f"{name}\n\n{table()}\n")


if __name__ == "__main__":
    app()
