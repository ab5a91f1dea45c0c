"""Flags that more than one command takes. None leaves the choice to the network or the study."""

from collections.abc import Callable, Collection, Mapping
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

Command = TypeVar("Command", bound=Callable[..., Any])

Network = Annotated[
    str, Argument(help="An EPANET .inp file, or a name from `list networks` or `instances list`.")
]
GROUPS: dict[str, dict[str, tuple[Any, str]]] = {
    "Commonest": {
        "valves": (str, "How many to place, or a sweep such as 0..10."),
        "min_pressure": (str, "Metres, or with a unit, as 40psi or 2.5bar; 15 for a file."),
        "method": (str, "search (default); see `list methods`; or FILE.py:FUNCTION."),
        "export": (str, "Write the design to this .inp file."),
        "report": (str, "Write a page on the design to this .html file."),
        "time_limit": (float, "Seconds for a run, after which it is killed."),
        "json": (bool, "Print one JSON object."),
    },
    "Outputs": {
        "schedule": (str, "Write a row a valve to this .csv or .geojson file."),
        "junctions": (str, "Write a row a junction to this .csv file."),
        "units": (str, "si (default), or us to show psi, gpm and inches."),
        "overwrite": (bool, "Replace files that are not unchanged outputs of ours."),
    },
    "Problem": {
        "no_demand_pressure": (str, "The limit where there is never demand; default the same."),
        "min_pressure_at": (str, "A CSV file of junctions, each with its own limit in metres."),
        "max_velocity": (str, "Metres a second, or with a unit, as 5ft/s; 2 for a file."),
        "strict_limits": (bool, "Keep limits that the network breaks even without valves."),
        "window_start": (str, "Elapsed time of the first step, such as 6:00."),
        "duration": (str, "Length of the window; default up to 24h."),
        "step": (str, "Time between steps, such as 15min; default 1h."),
        "candidates": (list[str], "Only these links may take a valve: ID,ID or @FILE."),
        "exclude": (list[str], "These links may not: ID,ID or @FILE."),
        "fix": (list[str], "Valves that must be placed, out of --valves: LINK or LINK:FROM."),
        "headloss": (str, "exact (default for a file) or quadratic."),
        "encoding": (str, "The file's code page, such as cp1250."),
    },
    "Valves and costs": {
        "control": (str, "How valves are set: hourly (default), day-night or fixed."),
        "adjust": (list[str], "Existing PRVs to reset as well: ID,ID or @FILE, or all."),
        "round_to": (str, "Set valves in such steps: metres, psi with --units us, or as 0.1bar."),
        "leakage": (float, "Percent of the demand that leaks, to estimate the water saved."),
        "leak_exponent": (float, "Leakage goes as pressure to this power; default 1."),
        "valve_cost": (float, "What one new valve costs, for the payback."),
        "water_cost": (float, "What a cubic metre of water costs."),
        "energy_cost": (float, "What a kWh of pumping costs."),
        "payback_years": (float, "Recommend the count that gains most in this time; 10."),
    },
    "Check in EPANET": {
        "frozen": (bool, "Solve the benchmark problem alone, with no check."),
        "horizon": (str, "Check for this long; 0 for one instant. Default: a whole cycle."),
        "tank_drop": (float, "Percent of its range by which a tank may fall; default 10."),
        "demand_margin": (float, "Hold with this many percent more demand too."),
        "time_shift": (str, "Hold with demand up to this much earlier or later, such as 1h."),
        "scenario": (list[str], "Hold in this .inp file of the same pipes too; may be repeated."),
        "fire_flow": (str, "L/s, or as 500gpm: lose no hydrant that can give this now."),
        "fire_pressure": (str, "Metres to keep in a fire, or as 20psi; default 14."),
        "fire_at": (str, "Who keeps that: customers too (default), or the hydrant alone."),
        "weak_share": (float, "Percent of its flow that a weak hydrant keeps; default 90."),
        "hydrants": (
            list[str],
            "ID,ID:FLOW or @FILE; default the junctions on pipes of 100 mm or more.",
        ),
    },
    "Solver": {
        "effort": (float, "Search: go on this many times as long without a gain; or inf."),
        "seed": (int, "Default 0."),
        "jobs": (int, "Search and prove: how many cores to use."),
        "backend": (str, "casadi (default); see `list backends`."),
        "program": (str, "An AMPL solver executable, or bundled."),
        "formulation": (str, "paired (penalty's and relaxation's), signed, or split."),
        "hessian": (str, "exact or lbfgs."),
        "alpha": (float, "Penalty: scales the first penalty parameter ρ."),
        "beta": (float, "Penalty: ρ's growth each round."),
        "factor": (float, "Relaxation: t's factor c each round."),
        "start": (str, "random, hydraulic or search."),
        "warm_start": (str, "primal (default) or primal-dual."),
        "rounding": (bool, "Round and re-solve a stall."),
        "max_rounds": (int, "The most solves in a schedule."),
        "defaults": (str, "The solver's options: tuned (default) or stock."),
        "option": (list[str], "An option of the solver, KEY=VALUE."),
        "subproblem": (str, "Nlp: penalty, relaxation, late or settings."),
        "reduce": (bool, "Place the valves on a smaller, merged network."),
        "gap": (str, "Prove: stop within this many metres; 0.05."),
        "scheduler": (str, "A Dask scheduler's address, instead of --jobs."),
        "trace": (bool, "Keep every iteration of the solver, for --json."),
        "memory_limit": (str, "For a run, such as 4GB, or 500 for megabytes."),
        "set": (list[str], "A part's own setting, KEY=VALUE; see `list settings`."),
    },
}
"""The type and help of each flag of `solve`, by its group in the help."""
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace files that are not unchanged outputs of ours.")
]
TimeLimit = Annotated[float | None, Option(help="Seconds for a run, after which it is killed.")]
MemoryLimit = Annotated[str | None, Option(help="For a run, such as 4GB, or 500 for megabytes.")]

Study = Annotated[str, Argument(help="A name from `list studies`, or a study file.")]
Out = Annotated[str | None, Option(help="The results folder; default results/<study>.")]
Jobs = Annotated[
    int,
    Option(min=1, help="Local processes. More can slow each run, so compare times at one value."),
]
Seeds = Annotated[int | None, Option(help="How many seeds, instead of the study's.")]
Label = Annotated[str | None, Option(help="A name for what is tested, such as a commit.")]
Measure = Annotated[str | None, Option(help="time (default), or instructions under Valgrind.")]
Scheduler = Annotated[str | None, Option(help="A Dask scheduler's address, instead of --jobs.")]


def with_flags(
    names: Collection[str], groups: Mapping[str, Mapping[str, tuple[Any, str]]] = GROUPS
) -> Callable[[Command], Command]:
    """Give a command the flags, or whole groups, of these `names`. They go to its last argument."""

    def decorate(command: Command) -> Command:
        own = [x for x in signature(command).parameters.values() if x.kind != x.VAR_KEYWORD]
        for group, flags in groups.items():
            for name, (kind, text) in flags.items():
                if group in names or name in names:
                    option = Option(f"--{name.replace('_', '-')}", help=text, rich_help_panel=group)
                    hint: Any = Annotated[kind | None, option]
                    own.append(
                        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=hint)
                    )
        vars(command)["__signature__"] = Signature(own)
        return command

    return decorate
