"""`valvebench solve`, `write` and `verify`."""

import re
from json import dumps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from . import flags
from .output import note, say


def solve(
    network: flags.Network,
    valves: Annotated[str, Option(help="How many valves to place, or a sweep such as 0..10.")],
    method: Annotated[str | None, Option(help="search (default); see `list methods`.")] = None,
    effort: Annotated[float | None, Option(help="Search: widen it this many times.")] = None,
    reduce: Annotated[
        bool | None, Option("--reduce", help="Place the valves on a smaller, merged network.")
    ] = None,
    gap: Annotated[float | None, Option(help="Prove: stop within this many metres; 0.05.")] = None,
    jobs: Annotated[int | None, Option(help="Search and prove: how many cores to use.")] = None,
    scheduler: flags.Scheduler = None,
    alpha: Annotated[float | None, Option(help="Penalty: the first ρ over the objective.")] = None,
    beta: Annotated[float | None, Option(help="Penalty: ρ's growth each round.")] = None,
    factor: Annotated[float | None, Option(help="Relaxation: t's factor c each round.")] = None,
    backend: Annotated[str | None, Option(help="casadi (default); see `list backends`.")] = None,
    program: Annotated[str | None, Option(help="An AMPL solver executable, or bundled.")] = None,
    formulation: flags.Formulation = None,
    hessian: Annotated[str | None, Option(help="exact or lbfgs.")] = None,
    headloss: flags.Headloss = None,
    start: Annotated[str | None, Option(help="random (default), hydraulic or search.")] = None,
    seed: Annotated[int | None, Option(help="Default 0.")] = None,
    warm_start: Annotated[str | None, Option(help="primal (default) or primal-dual.")] = None,
    rounding: Annotated[
        bool | None, Option("--rounding", help="Round and re-solve a stall.")
    ] = None,
    max_rounds: Annotated[int | None, Option(help="Default 100.")] = None,
    defaults: Annotated[
        str | None, Option(help="The solver's options: tuned (default) or stock.")
    ] = None,
    option: Annotated[list[str] | None, Option(help="An option of the solver, KEY=VALUE.")] = None,
    min_pressure: flags.MinPressure = None,
    no_demand_pressure: flags.NoDemandPressure = None,
    max_velocity: flags.MaxVelocity = None,
    strict_limits: flags.StrictLimits = None,
    window_start: flags.WindowStart = None,
    duration: flags.Duration = None,
    step: flags.Step = None,
    candidates: flags.Candidates = None,
    exclude: flags.Exclude = None,
    fix: flags.Fix = None,
    encoding: flags.Encoding = None,
    control: Annotated[
        str | None, Option(help="How valves are set: hourly (default), day-night or fixed.")
    ] = None,
    adjust: Annotated[
        list[str] | None, Option(help="Existing PRVs to reset as well: ID,ID or @FILE, or all.")
    ] = None,
    leakage: Annotated[
        float | None, Option(help="Percent of the demand that leaks, to estimate the water saved.")
    ] = None,
    leak_exponent: Annotated[
        float | None, Option(help="Leakage goes as pressure to this power; default 1.")
    ] = None,
    frozen: Annotated[
        bool | None, Option("--frozen", help="Solve the benchmark problem alone, with no check.")
    ] = None,
    tank_drop: Annotated[
        float | None, Option(help="Percent of its range by which a tank may fall; default 10.")
    ] = None,
    horizon: Annotated[
        str | None, Option(help="Check for at least this long; default 7days with tanks.")
    ] = None,
    time_limit: flags.TimeLimit = None,
    memory_limit: flags.MemoryLimit = None,
    export: Annotated[str | None, Option(help="Write the design to this .inp file.")] = None,
    report: Annotated[str | None, Option(help="Write a page on it to this .html file.")] = None,
    own: flags.Set = None,
    json: flags.Json = False,
) -> int:
    """Place valves in a network, and find their settings."""
    settings = _settings(locals(), "json", "option")
    settings["options"] = _pairs("--option", option or [])
    settings["valves"] = _counts(valves)
    if isinstance(settings["valves"], range):
        return _sweep(settings, json)
    from .. import functions
    from .design import print_result
    from .waiting import working

    with working() as progress:
        result = functions.solve(**settings, progress=progress)
    replay = result.replay
    for warning in (*result.warnings, *(replay.warnings if replay else ())):
        note(f"warning: {warning}")
    if result.log and (
        result.status in ("crashed", "failed") or "print_level" in settings["options"]
    ):
        note(result.log)
    if json:
        say(dumps(result.to_dict()))
    else:
        print_result(result, export)
        _say_where(report)
    return 0 if result.verified and (export is None or (replay and replay.passed)) else 1


def _say_where(report: str | None) -> None:
    if report is not None:
        say(f"Report   {report}")


def _counts(text: str) -> int | range:
    match = re.fullmatch(r"(\d{1,18})(?:\.\.(\d{1,18}))?", text.strip())
    if not match or int(match[2] or match[1]) < int(match[1]):
        raise InputError(f"--valves takes a count, or a rising range such as 0..10, not {text!r}")
    return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])


def _sweep(settings: dict[str, Any], json: bool) -> int:
    if "export" in settings:
        raise InputError("--export takes one design: give --valves one count")
    from .. import functions
    from .design import print_sweep
    from .waiting import working

    with working() as progress:
        results = functions.sweep(**settings, progress=progress)
    for warning in dict.fromkeys(each for result in results for each in result.warnings):
        note(f"warning: {warning}")
    if json:
        say(dumps({"sweep": [result.to_dict() for result in results]}))
    else:
        print_sweep(results)
        _say_where(settings.get("report"))
    return 0 if any(result.verified for result in results) else 1


def write(
    network: flags.Network,
    out: Annotated[str, Argument(help="The .nl file to write.")],
    valves: Annotated[int, Option(help="How many valves to place.")],
    formulation: flags.Formulation = None,
    headloss: flags.Headloss = None,
    min_pressure: flags.MinPressure = None,
    no_demand_pressure: flags.NoDemandPressure = None,
    max_velocity: flags.MaxVelocity = None,
    strict_limits: flags.StrictLimits = None,
    window_start: flags.WindowStart = None,
    duration: flags.Duration = None,
    step: flags.Step = None,
    candidates: flags.Candidates = None,
    exclude: flags.Exclude = None,
    fix: flags.Fix = None,
    encoding: flags.Encoding = None,
    own: flags.Set = None,
) -> None:
    """Write the mixed-integer problem as an AMPL .nl file, with .col and .row names."""
    settings = _settings(locals())
    from .. import functions

    spec = functions.write(**settings, warn=lambda warning: note(f"warning: {warning}"))
    say(f"{out}: " + ", ".join(f"{number:,} {kind}" for kind, number in spec.size().items()))


def verify(
    network: flags.Network,
    sol: Annotated[str, Argument(help="A solver's answer to what `write` wrote.")],
    valves: Annotated[int, Option(help="How many valves the problem has.")],
    formulation: flags.Formulation = None,
    headloss: flags.Headloss = None,
    min_pressure: flags.MinPressure = None,
    no_demand_pressure: flags.NoDemandPressure = None,
    max_velocity: flags.MaxVelocity = None,
    strict_limits: flags.StrictLimits = None,
    window_start: flags.WindowStart = None,
    duration: flags.Duration = None,
    step: flags.Step = None,
    candidates: flags.Candidates = None,
    exclude: flags.Exclude = None,
    fix: flags.Fix = None,
    encoding: flags.Encoding = None,
    own: flags.Set = None,
    json: flags.Json = False,
) -> int:
    """Verify an outside solver's answer. Give the flags that `write` had."""
    settings = _settings(locals(), "json")
    from ..outside import verify_file
    from .design import print_verdict

    result = verify_file(**settings)
    for warning in result.warnings:
        note(f"warning: {warning}")
    if json:
        say(dumps(result.to_dict()))
    else:
        print_verdict(result)
    return 0 if result.verified else 1


def _settings(arguments: dict[str, Any], *omitted: str) -> dict[str, Any]:
    """A command's arguments as the API's settings, without the command's `omitted`."""
    settings = {
        key: value for key, value in arguments.items() if key not in omitted and value is not None
    }
    own = _pairs("--set", settings.pop("own", []))
    if clash := own.keys() & {*arguments, "isolate", "progress", "options", "warn"}:
        raise InputError(f"--set is for a part's own settings, and {min(clash)} is not one")
    settings |= own
    for key in {"candidates", "exclude", "fix", "adjust"} & set(settings):
        settings[key] = [name for text in settings[key] for name in _ids(text)]
    return settings


def _ids(text: str) -> list[str]:
    if text.startswith("@"):
        from ..epanet.inp_file import read_source

        text = read_source(Path(text[1:])).text
    return [name.strip('"') for name in re.split(r"[,;\s]+", text, flags=re.ASCII) if name]


def _pairs(flag: str, options: list[str]) -> dict[str, str]:
    for text in options:
        if "=" not in text:
            raise InputError(f"{flag} takes KEY=VALUE, not {text!r}")
    return {key.strip(): value.strip() for key, value in (text.split("=", 1) for text in options)}
