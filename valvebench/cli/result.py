"""Show a solve's result to a person."""

import math
from itertools import groupby, zip_longest
from typing import Any

from ..common.errors import count, named
from ..epanet.window import DAY, clock
from ..methods.result import Result, Valve
from ..pages.display import SI, Display, Unit
from ..problem.control import CONTROLS
from .output import figure, say, table

UNCHECKED = "unchecked: --frozen leaves out the check in EPANET, so the design may not hold"


def print_result(result: Result, export: str | None, display: Display = SI) -> None:
    settings, seconds, check = result.settings, result.seconds, result.check
    chosen = (settings.get(key) for key in ("method", "backend", "formulation", "hessian"))
    print_status(result)
    if result.verified and not check:
        say(f"         {UNCHECKED}")
    if result.verified:
        say(
            f"AZP      {figure(result.azp)} m ({figure(result.azp_without_valves)} m without "
            f"valves), {'in EPANET' if check else settings['headloss'] + ' head loss'}"
        )
    if result.azp_frozen is not None and result.azp_frozen != result.azp:
        say(f"Frozen   {figure(result.azp_frozen)} m is the method's answer, before the check")
    if result.lower_bound is not None:
        _print_bound(result.lower_bound, result.azp_frozen, settings)
        if result.azp is not None and check:
            say("         The AZP above is EPANET's, for another problem, so it may be lower.")
    version = f" ({result.solver_version})" if result.solver_version else ""
    say(f"Method   {' '.join(filter(None, chosen))}{version}")
    work = "- iterations" if result.iterations is None else count(result.iterations, "iteration")
    say(f"Work     {work} in {count(len(result.rounds), 'round')}")
    say(
        f"Time     {seconds.total:.2f} s: build {seconds.build:.2f}, solver {seconds.solve:.2f}, "
        f"overhead {seconds.overhead:.2f}"
        + (f"; then {seconds.check:.2f} s to check" if seconds.check else "")
    )
    replay = result.replay
    shown = check or replay or result
    print_valves(result, shown.valves, shown.adjusted, display)
    if check or replay:
        from .design import print_checked

        print_checked(result, export)
    elif export:
        say(f"\nExport   {export} was not written")


def print_status(result: Result) -> None:
    verdict = "verified" if result.verified else "no verified solution"
    if check := result.check:
        verdict = "verified, holds in EPANET" if check.holds else "the design FAILS in EPANET"
    say(f"Status   {result.status}, {verdict}")
    if result.message:
        say(f"         {result.message}")
    print_lists(result)
    if check:
        say(f"Checked  for {check.checked_for}")
        say(f"Fragile  {check.fragility or 'not measured, as the time limit came first'}")


def print_lists(result: Result) -> None:
    for each in result.lists:
        say(f"Read     {each}")


def _print_bound(bound: float, best: float | None, settings: dict[str, Any]) -> None:
    shown = figure(math.floor(1000 * bound) / 1000)  # rounded down, it is still a bound
    gap = "" if best is None else f", a proven gap of {figure(best - bound)} m"
    say(f"Bound    no design is under {shown} m{gap}")
    valves, law = count(settings["valves"], "valve"), settings["headloss"]
    say(f"         for the frozen problem with up to {valves}, {law} head loss and no backflow")
    say("         through a valve, within the solver's tolerances")


def print_verdict(result: Result) -> None:
    """Of an outside solver's answer."""
    if not result.verified:
        say(f"Status   rejected: {result.message}")
        return
    say("Status   verified as an answer to the frozen problem, and unchecked in EPANET")
    say(f"AZP      {figure(result.azp)} m ({figure(result.azp_without_valves)} m without valves)")
    if result.message:
        say(f"         {result.message}")
    print_valves(result, result.valves)


def print_valves(
    result: Result,
    valves: tuple[Valve, ...],
    adjusted: tuple[Valve, ...] = (),
    display: Display = SI,
) -> None:
    for label, group in (("Valve", valves), ("Reset", adjusted)):
        for valve in group:
            say(
                f"{label}    {named('link', valve.link)}, from {valve.from_node} to {valve.to_node}"
            )
    if valves := (*valves, *adjusted):
        step = result.settings.get("round_to")
        how = (f", in steps of {step:.6g} m" if step else "") + ", as exported" * bool(
            result.replay
        )
        say(f"\nOutlet pressure ({display.pressure.name}){how}")
        _print_settings(result, valves, display.pressure)


def _print_settings(result: Result, valves: tuple[Valve, ...], unit: Unit) -> None:
    columns = {"time": [clock(time) for time in result.times]}
    if result.start_clock:
        columns["clock"] = [clock((time + result.start_clock) % DAY) for time in result.times]
    for valve in valves:
        pairs = zip_longest(valve.settings, valve.closed)
        columns[named("link", valve.link)] = [
            "standby " * bool(idle) + unit.figure(x) for x, idle in pairs
        ]
    rows = list(zip(*columns.values(), strict=True))
    if CONTROLS[result.settings.get("control", "hourly")].shares:
        # A row for each change.
        runs = groupby(rows, lambda row: row[-len(valves) :])
        rows, columns = [next(run) for _, run in runs], {"from": columns.pop("time"), **columns}
    table(list(columns), rows)
    if any(idle for valve in valves for idle in valve.closed):
        say("On standby a valve passes nothing, and opens if its outlet falls to that pressure.")
