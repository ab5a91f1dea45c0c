"""`valvebench solve`, `write` and `verify`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from json import dumps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from . import flags
from .output import in_units, note, say

if TYPE_CHECKING:
    from ..methods.result import Result
    from ..pages.display import Display

_SUBPROBLEM = {"subproblem": (str | None, "Nlp: penalty, relaxation, late or settings.")}
_SOLVE: dict[str, tuple[Any, str]] = {
    "method": (str | None, "search (default); see `list methods`."),
    **_SUBPROBLEM,
    "effort": (float | None, "Search: go on this many times as long without a gain; or inf."),
    "reduce": (bool | None, "Place the valves on a smaller, merged network."),
    "gap": (str | None, "Prove: stop within this many metres; 0.05."),
    "jobs": (int | None, "Search and prove: how many cores to use."),
    "alpha": (float | None, "Penalty: the first ρ over the objective."),
    "beta": (float | None, "Penalty: ρ's growth each round."),
    "factor": (float | None, "Relaxation: t's factor c each round."),
    "backend": (str | None, "casadi (default); see `list backends`."),
    "program": (str | None, "An AMPL solver executable, or bundled."),
    "hessian": (str | None, "exact or lbfgs."),
    "start": (str | None, "random, hydraulic or search."),
    "seed": (int | None, "Default 0."),
    "warm_start": (str | None, "primal (default) or primal-dual."),
    "rounding": (bool | None, "Round and re-solve a stall."),
    "max_rounds": (int | None, "The most solves in a schedule."),
    "defaults": (str | None, "The solver's options: tuned (default) or stock."),
    "option": (list[str] | None, "An option of the solver, KEY=VALUE."),
    "trace": (bool | None, "Keep every iteration of the solver, for --json."),
    "control": (str | None, "How valves are set: hourly (default), day-night or fixed."),
    "adjust": (list[str] | None, "Existing PRVs to reset as well: ID,ID or @FILE, or all."),
    "round_to": (
        str | None,
        "Set valves in such steps: metres, psi with --units us, or as 0.1bar.",
    ),
    "payback_years": (float | None, "Recommend the count that gains most in this time; 10."),
    "frozen": (bool | None, "Solve the benchmark problem alone, with no check."),
}


@flags.with_flags(flags.PROBLEM, _SOLVE, flags.CHECK)
def solve(
    network: flags.Network,
    valves: Annotated[
        str | None, Option(help="How many to place, or a sweep such as 0..10.")
    ] = None,
    export: Annotated[str | None, Option(help="Write the design to this .inp file.")] = None,
    report: flags.Report = None,
    schedule: flags.Schedule = None,
    junctions: flags.Junctions = None,
    units: flags.Units = None,
    json: flags.Json = False,
    time_limit: flags.TimeLimit = None,
    memory_limit: flags.MemoryLimit = None,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> int:
    """Place valves in a network, and find their settings."""
    settings = _settings(locals())
    settings["options"] = _pairs("--option", settings.pop("option", []))
    settings["valves"] = None if valves is None else _counts(valves)
    with _units(network, settings, json) as display:
        run = _sweep if isinstance(settings["valves"], range) else _solve_one
        return run(settings, json, display)


@contextmanager
def _units(network: str, settings: dict[str, Any], json: bool) -> Iterator["Display"]:
    """Print in these units meanwhile, unless what is printed is JSON."""
    from ..functions import display_of

    display = display_of(network, settings.get("units"), settings.get("encoding"))
    with nullcontext() if json else in_units(display):
        yield display


def _solve_one(settings: dict[str, Any], json: bool, display: "Display") -> int:
    from .. import functions
    from .result import print_result
    from .subproblem import print_subproblem
    from .waiting import working

    with working() as progress:
        result = functions.solve(**settings, progress=progress)
    replay, export = result.replay, settings.get("export")
    if "method" not in settings and (method := result.settings["method"]) not in ("search", "nlp"):
        note(f"note: search, the default method, does not take these settings, so {method} ran")
    for warning in result.warnings + replay.warnings if replay else result.warnings:
        note(f"warning: {warning}")
    if result.log and (
        result.status in ("crashed", "failed") or "print_level" in settings["options"]
    ):
        note(result.log)
    _warn_of_unwritten(settings, result)
    if json:
        say(dumps(result.to_dict()))
    elif "subproblem" in result.settings:
        print_subproblem(result, settings["network"])
    else:
        print_result(result, export, display)
        _say_where(settings, result)
    return 0 if result.verified and (export is None or (replay and replay.passed)) else 1


_OF_THE_LIMITS = "min_pressure", "no_demand_pressure", "min_pressure_at", "max_velocity"
_OF_THE_RUN = "strict_limits", "window_start", "duration", "step", "encoding"


@flags.with_flags(
    {name: flags.PROBLEM[name] for name in (*_OF_THE_LIMITS, *_OF_THE_RUN)}, flags.CHECK
)
def check(
    original: Annotated[str, Argument(help="The model without the design, or a network's name.")],
    design: Annotated[str, Argument(help="The edited .inp file.")],
    report: flags.Report = None,
    schedule: flags.Schedule = None,
    junctions: flags.Junctions = None,
    units: flags.Units = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> int:
    """Judge an edited model by the same rules as our own designs."""
    settings = _settings(locals())
    from .. import functions
    from .design import print_edited
    from .waiting import working

    with _units(original, settings, json) as display:
        with working() as progress:
            result = functions.check_design(**settings, progress=progress)
        for warning in result.warnings:
            note(f"warning: {warning}")
        _warn_of_unwritten(settings, result)
        if json:
            say(dumps(result.to_dict()))
        else:
            print_edited(result, display)
            _say_where(settings, result)
    return 0 if result.verified else 1


def _warn_of_unwritten(settings: dict[str, Any], result: "Result") -> None:
    if "schedule" in settings and not result.verified:
        note(f"warning: {settings['schedule']} was not written, as no design holds")
    if result.replay and not result.replay.passed:
        note(f"warning: the design fails, so it is in {result.replay.path}")


def _say_where(settings: dict[str, Any], result: "Result") -> None:
    written = {"report": True, "schedule": result.verified, "junctions": result.check is not None}
    for kind in (kind for kind in written if kind in settings):
        if written[kind]:
            say(f"{kind.capitalize():8} {settings[kind]}")
        elif kind == "junctions":
            note(f"warning: {settings[kind]} was not written, as no design was checked")


def _counts(text: str) -> int | range:
    match = re.fullmatch(r"(\d{1,18})(?:\.\.(\d{1,18}))?", text.strip())
    if not match or int(match[2] or match[1]) < int(match[1]):
        raise InputError(f"--valves takes a count, or a rising range such as 0..10, not {text!r}")
    return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])


def _sweep(settings: dict[str, Any], json: bool, display: "Display") -> int:
    for flag in sorted(settings.keys() & {"export", "schedule", "junctions"}):
        raise InputError(f"--{flag} takes one design: give --valves one count")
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
        print_sweep(results, display)
        _say_where(settings, results[-1])
    return 0 if any(result.verified for result in results) else 1


@flags.with_flags(flags.PROBLEM, _SUBPROBLEM)
def write(
    network: flags.Network,
    out: Annotated[str, Argument(help="The .nl file to write.")],
    valves: Annotated[int | None, Option(help="How many valves to place.")] = None,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> None:
    """Write the MINLP, or a subproblem, as an AMPL .nl file, with .col and .row names."""
    settings = _settings(locals())
    settings["valves"] = valves
    from .. import outside

    spec = outside.write(**settings, warn=lambda warning: note(f"warning: {warning}"))
    say(f"{out}: " + ", ".join(f"{number:,} {kind}" for kind, number in spec.size().items()))


@flags.with_flags(flags.PROBLEM, _SUBPROBLEM)
def verify(
    network: flags.Network,
    sol: Annotated[str, Argument(help="A solver's answer to what `write` wrote.")],
    valves: Annotated[int | None, Option(help="How many valves the problem has.")] = None,
    json: flags.Json = False,
    **given: Any,
) -> int:
    """Verify an outside solver's answer. Give the flags that `write` had."""
    settings = _settings(locals())
    settings["valves"] = valves
    from ..outside import verify_file
    from .result import print_verdict
    from .subproblem import print_judgement

    result = verify_file(**settings)
    for warning in result.warnings:
        note(f"warning: {warning}")
    if json:
        say(dumps(result.to_dict()))
    elif result.kkt:
        print_judgement(result, network)
    else:
        print_verdict(result)
    return 0 if result.verified else 1


def _settings(arguments: dict[str, Any]) -> dict[str, Any]:
    """A command's arguments as the API's settings."""
    arguments = {**arguments, **arguments["given"]}
    settings = {k: v for k, v in arguments.items() if v is not None and k not in ("given", "json")}
    own = _pairs("--set", settings.pop("set", []))
    if clash := own.keys() & {*arguments, "isolate", "progress", "options", "warn"}:
        raise InputError(f"--set is for a part's own settings, and {min(clash)} is not one")
    settings |= own
    for key in {"candidates", "exclude", "fix", "adjust"} & set(settings):
        settings[key] = [name for text in settings[key] for name in _ids(text)]
    return settings


def _ids(text: str) -> list[str]:
    if text.startswith("@"):
        return [text]
    return [name.strip('"') for name in re.split(r"[,;\s]+", text, flags=re.ASCII) if name]


def _pairs(flag: str, options: list[str]) -> dict[str, str]:
    for text in options:
        if "=" not in text:
            raise InputError(f"{flag} takes KEY=VALUE, not {text!r}")
    return {key.strip(): value.strip() for key, value in (text.split("=", 1) for text in options)}
