"""`valvebench solve`, `write` and `verify`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from json import dumps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from . import flags
from .output import in_units, note, say, warn

if TYPE_CHECKING:
    from ..design.result import Result
    from ..pages.display import Display

FLAGS = {name for group in flags.GROUPS.values() for name in group}
_OF_A_CHECK = (
    *("min_pressure", "no_demand_pressure", "min_pressure_at", "max_velocity", "strict_limits"),
    *("window_start", "duration", "step", "encoding", "report", "json", "Outputs"),
    *("leakage", "leak_exponent", "valve_cost", "water_cost", "energy_cost"),
    *flags.GROUPS["Check in EPANET"].keys() - {"frozen"},
)
_OF_A_FILE = "Problem", "min_pressure", "formulation", "subproblem", "set"


def solve(network: flags.Network, **given: Any) -> int:
    """Place valves in a network, and find their settings."""
    from ..isolation.pool import SHARED

    # The child process loads its libraries while this one does.
    with SHARED.lend():
        json = bool(given.pop("json"))
        settings = _settings(given)
        settings["options"] = _pairs("--option", settings.pop("option", []))
        valves = _counts(settings.pop("valves")) if "valves" in settings else None
    with _units(network, settings, json) as display:
        if isinstance(valves, range):
            return _sweep(network, valves, settings, json, display)
        return _solve_one(network, valves, settings, json, display)


@contextmanager
def _units(network: str, settings: dict[str, Any], json: bool) -> Iterator["Display"]:
    """Print in these units meanwhile, unless what is printed is JSON."""
    from ..api.designs import display_of

    display = display_of(network, settings.get("units"), settings.get("encoding"))
    with nullcontext() if json else in_units(display):
        yield display


def _solve_one(
    network: str, valves: int | None, settings: dict[str, Any], json: bool, display: "Display"
) -> int:
    from ..api import designs
    from .design import print_checked
    from .result import print_result
    from .subproblem import print_subproblem
    from .waiting import working

    with working() as progress:
        result = designs.solve(network, valves, **settings, progress=progress)
    replay = result.replay
    export = settings.get("export")
    if "method" not in settings and (method := result.settings["method"]) not in ("search", "nlp"):
        note(f"note: search, the default method, does not take these settings, so {method} ran")
    for warning in result.warnings + replay.warnings if replay else result.warnings:
        warn(warning)
    wants_log = result.status in ("crashed", "failed") or "print_level" in settings["options"]
    if result.log and wants_log:
        note(result.log)
    _warn_of_unwritten(settings, result)
    if json:
        say(dumps(result.to_dict()))
    elif "subproblem" in result.settings:
        print_subproblem(result, network)
    else:
        print_result(result, display)
        print_checked(result, export)
        _say_where(settings, result)
    return 0 if result.verified and (export is None or (replay and replay.passed)) else 1


@flags.with_flags(_OF_A_CHECK)
def check(
    original: Annotated[str, Argument(help="The model without the design, or a network's name.")],
    design: Annotated[str, Argument(help="The edited .inp file.")],
    **given: Any,
) -> int:
    """Judge an edited model by the same rules as our own designs."""
    from ..api.designs import check_design
    from .design import print_edited
    from .waiting import working

    json = bool(given.pop("json"))
    settings = _settings(given)
    with _units(original, settings, json) as display:
        with working() as progress:
            result = check_design(original, design, **settings, progress=progress)
        for warning in result.warnings:
            warn(warning)
        _warn_of_unwritten(settings, result)
        if json:
            say(dumps(result.to_dict()))
        else:
            print_edited(result, display)
            _say_where(settings, result)
    return 0 if result.verified else 1


def _warn_of_unwritten(settings: dict[str, Any], result: "Result") -> None:
    if "schedule" in settings and not result.verified:
        warn(f"{settings['schedule']} was not written, as no design holds")
    if result.replay and not result.replay.passed:
        warn(f"the design fails, so it is in {result.replay.path}")


def _say_where(settings: dict[str, Any], result: "Result") -> None:
    written = {"report": True, "schedule": result.verified, "junctions": result.check is not None}
    for kind in (kind for kind in written if kind in settings):
        if written[kind]:
            say(f"{kind.capitalize():8} {settings[kind]}")
        elif kind == "junctions":
            warn(f"{settings[kind]} was not written, as no design was checked")


def _counts(text: str) -> int | range:
    match = re.fullmatch(r"(\d{1,18})(?:\.\.(\d{1,18}))?", text.strip())
    if not match or int(match[2] or match[1]) < int(match[1]):
        raise InputError(f"--valves takes a count, or a rising range such as 0..10, not {text!r}")
    return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])


def _sweep(
    network: str, valves: range, settings: dict[str, Any], json: bool, display: "Display"
) -> int:
    for flag in sorted(settings.keys() & {"export", "schedule", "junctions"}):
        raise InputError(f"--{flag} takes one design: give --valves one count")
    from ..api.designs import sweep
    from .design import print_sweep
    from .waiting import working

    with working() as progress:
        results = sweep(network, valves, **settings, progress=progress)
    for warning in dict.fromkeys(each for result in results for each in result.warnings):
        warn(warning)
    if json:
        say(dumps({"sweep": [result.to_dict() for result in results]}))
    else:
        print_sweep(results, display)
        _say_where(settings, results[-1])
    return 0 if any(result.verified for result in results) else 1


@flags.with_flags((*_OF_A_FILE, "overwrite"))
def write(
    network: flags.Network,
    out: Annotated[str, Argument(help="The .nl file to write.")],
    valves: Annotated[int | None, Option(help="How many valves to place.")] = None,
    **given: Any,
) -> None:
    """Write the MINLP, or a subproblem, as an AMPL .nl file, with .col and .row names."""
    from ..api import round_trip

    spec = round_trip.write(network, valves, out, warn=warn, **_settings(given))
    say(f"{out}: " + ", ".join(f"{number:,} {kind}" for kind, number in spec.size().items()))


@flags.with_flags((*_OF_A_FILE, "json"))
def verify(
    network: flags.Network,
    sol: Annotated[str, Argument(help="A solver's answer to what `write` wrote.")],
    valves: Annotated[int | None, Option(help="How many valves the problem has.")] = None,
    **given: Any,
) -> int:
    """Verify an outside solver's answer. Give the flags that `write` had."""
    from ..api.round_trip import verify_file
    from .result import print_verdict
    from .subproblem import print_judgement

    json = given.pop("json")
    result = verify_file(network, valves, sol, **_settings(given))
    for warning in result.warnings:
        warn(warning)
    if json:
        say(dumps(result.to_dict()))
    elif result.kkt:
        print_judgement(result, network)
    else:
        print_verdict(result)
    return 0 if result.verified else 1


def _settings(given: dict[str, Any]) -> dict[str, Any]:
    """Turn a command's flags into the API's settings."""
    settings = {name: value for name, value in given.items() if value is not None}
    own = _pairs("--set", settings.pop("set", []))
    arguments = {"network", "out", "sol", "isolate", "progress", "options", "warn"}
    if clash := own.keys() & (FLAGS | arguments):
        raise InputError(f"--set is for a part's own settings, and {min(clash)} is not one")
    for key in {"candidates", "exclude", "fix", "adjust"} & set(settings):
        settings[key] = [name for text in settings[key] for name in _ids(text)]
    return settings | own


def _ids(text: str) -> list[str]:
    if text.startswith("@"):
        return [text]
    return [name.strip('"') for name in re.split(r"[,;\s]+", text, flags=re.ASCII) if name]


def _pairs(flag: str, options: list[str]) -> dict[str, str]:
    for text in options:
        if "=" not in text:
            raise InputError(f"{flag} takes KEY=VALUE, not {text!r}")
    return {key.strip(): value.strip() for key, value in (text.split("=", 1) for text in options)}
