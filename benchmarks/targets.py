"""The commands that measure the project against its targets: python -m benchmarks.targets --help

Run them on an idle machine.
"""

from functools import partial
from math import inf
from pathlib import Path
from typing import Annotated

import typer

import valvebench

from . import stepwise, timings

app = typer.Typer(add_completion=False)
for command in (timings.speed, timings.wait, timings.networks, timings.reading, timings.harness):
    app.command()(command)
app.command("stepwise-speed")(stepwise.speed)
app.command("stepwise-growth")(stepwise.growth)

_EFFORT_CASES = [
    ("net25", {"headloss": "exact"}),
    ("rural", {"min_pressure": 15, "no_demand_pressure": 15}),
    *((name, {}) for name in ("net25", "nytun", "anytown", "fossolo", "balerma", "ky4")),
    *((f"generated-{pipes}-{seed}", {}) for pipes in (30, 60) for seed in range(4)),
    *((f"generated-100-{seed}", {}) for seed in range(2)),
]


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
def lasts(towns: int = 300, first: int = 0, jobs: int = 1) -> None:
    """Run designs in random towns with tanks for a year. Exits with 1 on a false pass."""
    from tests.oracles.lasting import campaign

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
def slowdowns(runs: Path, factor: float = 10, draws: int = 200) -> None:
    """Make copies of stored subproblem runs worse. Exits with 1 if `compare` passes one."""
    from .subproblems import slowdowns

    raise typer.Exit(not slowdowns(runs, factor, draws))


@app.command()
def local_optima(folders: list[Path]) -> None:
    """Lower best_local.csv to the subproblems' objectives in these results folders."""
    from .subproblems import refresh

    refresh(folders)


if __name__ == "__main__":
    app()
