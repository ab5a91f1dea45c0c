"""Flags that more than one command takes. None leaves the choice to the network or the study."""

from collections.abc import Callable, Mapping
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

Command = TypeVar("Command", bound=Callable[..., Any])

Network = Annotated[
    str, Argument(help="An EPANET .inp file, or a name from `list networks` or `instances list`.")
]
_Ids = list[str] | None
PROBLEM: dict[str, tuple[Any, str]] = {
    "formulation": (str | None, "paired (penalty's and relaxation's), signed, or split."),
    "headloss": (str | None, "exact (default for a file) or quadratic."),
    "min_pressure": (str | None, "Metres, or with a unit, as 40psi or 2.5bar; 15 for a file."),
    "no_demand_pressure": (str | None, "The limit where there is never demand; default the same."),
    "min_pressure_at": (str | None, "A CSV file of junctions, each with its own limit in metres."),
    "max_velocity": (str | None, "Metres a second, or with a unit, as 5ft/s; 2 for a file."),
    "strict_limits": (bool | None, "Keep limits that the network breaks even without valves."),
    "window_start": (str | None, "Elapsed time of the first step, such as 6:00."),
    "duration": (str | None, "Length of the window; default up to 24h."),
    "step": (str | None, "Time between steps, such as 15min; default 1h."),
    "candidates": (_Ids, "Only these links may take a valve: ID,ID or @FILE."),
    "exclude": (_Ids, "These links may not: ID,ID or @FILE."),
    "fix": (_Ids, "Valves that must be placed, out of --valves: LINK or LINK:FROM."),
    "encoding": (str | None, "The file's code page, such as cp1250."),
    "set": (_Ids, "A part's own setting, KEY=VALUE; see `list settings`."),
}
"""The type and help of each flag that says which problem is meant."""
CHECK: dict[str, tuple[Any, str]] = {
    "tank_drop": (float | None, "Percent of its range by which a tank may fall; default 10."),
    "horizon": (str | None, "Check for this long; 0 for one instant. Default: a whole cycle."),
    "demand_margin": (float | None, "Hold with this many percent more demand too."),
    "time_shift": (str | None, "Hold with demand up to this much earlier or later, such as 1h."),
    "scenario": (_Ids, "Hold in this .inp file of the same pipes too; may be repeated."),
    "fire_flow": (str | None, "L/s, or as 500gpm: lose no hydrant that can give this now."),
    "fire_pressure": (str | None, "Metres to keep in a fire, or as 20psi; default 14."),
    "fire_at": (str | None, "Who keeps that: customers too (default), or the hydrant alone."),
    "weak_share": (float | None, "Percent of its flow that a weak hydrant keeps; default 90."),
    "hydrants": (_Ids, "ID,ID:FLOW or @FILE; default the junctions on pipes of 100 mm or more."),
    "leakage": (float | None, "Percent of the demand that leaks, to estimate the water saved."),
    "leak_exponent": (float | None, "Leakage goes as pressure to this power; default 1."),
    "valve_cost": (float | None, "What one new valve costs, for the payback."),
    "water_cost": (float | None, "What a cubic metre of water costs."),
    "energy_cost": (float | None, "What a kWh of pumping costs."),
}
"""Those of the check in EPANET."""
Report = Annotated[str | None, Option(help="Write a page on the design to this .html file.")]
Schedule = Annotated[str | None, Option(help="Write a row a valve to this .csv or .geojson file.")]
Junctions = Annotated[str | None, Option(help="Write a row a junction to this .csv file.")]
Units = Annotated[str | None, Option(help="si (default), or us to show psi, gpm and inches.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace files that are not unchanged outputs of ours.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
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


def with_flags(*tables: Mapping[str, tuple[Any, str]]) -> Callable[[Command], Command]:
    """Give a command these flags. It receives them in its `**settings`."""

    def decorate(command: Command) -> Command:
        own = list(signature(command).parameters.values())[:-1]
        for name, (kind, text) in (entry for table in tables for entry in table.items()):
            hint = Annotated[kind, Option(f"--{name.replace('_', '-')}", help=text)]  # type: ignore[valid-type]
            own.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=hint))
        vars(command)["__signature__"] = Signature(own)
        return command

    return decorate
