"""Flags that more than one command takes. None leaves the choice to the network or the study."""

from typing import Annotated

from typer import Argument, Option

Network = Annotated[str, Argument(help="A name from `list networks`, or an EPANET .inp file.")]
Formulation = Annotated[str | None, Option(help="signed (default) or split, the paper's.")]
Headloss = Annotated[str | None, Option(help="exact (default for a file) or quadratic.")]
MinPressure = Annotated[float | None, Option(help="Metres; 15 for a file.")]
NoDemandPressure = Annotated[
    float | None,
    Option(help="Metres, at junctions that never have demand; default --min-pressure."),
]
MaxVelocity = Annotated[float | None, Option(help="Metres a second; 2 for a file.")]
StrictLimits = Annotated[
    bool | None,
    Option("--strict-limits", help="Keep limits that the network breaks even without valves."),
]
WindowStart = Annotated[str | None, Option(help="Elapsed time of the first step, such as 6:00.")]
Duration = Annotated[str | None, Option(help="Length of the window; default up to 24h.")]
Step = Annotated[str | None, Option(help="Time between steps, such as 15min; default 1h.")]
Candidates = Annotated[
    list[str] | None, Option(help="Only these links may take a valve: ID,ID or @FILE.")
]
Exclude = Annotated[list[str] | None, Option(help="These links may not: ID,ID or @FILE.")]
Fix = Annotated[
    list[str] | None, Option(help="Valves that must be placed, out of --valves: LINK or LINK:FROM.")
]
Encoding = Annotated[str | None, Option(help="The file's code page, such as cp1250.")]
Set = Annotated[
    list[str] | None, Option("--set", help="A part's own setting, KEY=VALUE; see `list settings`.")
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
Scheduler = Annotated[str | None, Option(help="A Dask scheduler's address, instead of --jobs.")]
