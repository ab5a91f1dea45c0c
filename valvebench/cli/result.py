"""Show a solve's result to a person."""

import math
from itertools import groupby
from typing import Any

from ..common.errors import count, named
from ..common.sentences import metres
from ..design.result import Result
from ..epanet.window import DAY, clock
from ..methods.result import Valve
from ..pages.display import SI, Display, Unit
from ..problem.control import CONTROLS
from .output import say, table

UNCHECKED = "unchecked: --frozen leaves out the check in EPANET, so the design may not hold"


def print_result(result: Result, display: Display) -> None:
    settings, seconds, check = result.settings, result.seconds, result.check
    chosen = (settings.get(key) for key in ("method", "backend", "formulation", "hessian"))
    print_status(result)
    if result.verified and not check:
        say(f"         {UNCHECKED}")
    if result.verified:
        say(_azp(result), ", in EPANET" if check else f", {settings['headloss']} head loss")
    if result.azp_frozen is not None and result.azp_frozen != result.azp:
        say("Frozen   ", metres(result.azp_frozen, 3), " is the method's answer, before the check")
    if result.lower_bound is not None:
        _print_bound(result.lower_bound, result.azp_frozen, settings)
        if result.azp is not None and check:
            say("         The AZP above is EPANET's, for another problem, so it may be lower.")
    if mpcc := result.mpcc:
        kind = "not shown to be" if mpcc.kind == "none" else f"{mpcc.kind}ly"
        residuals = f"{mpcc.complementarity:.1e}, weak {mpcc.weak:.1e}, strong {mpcc.strong:.1e}"
        say(f"MPCC     {kind} stationary; residuals: complementarity {residuals}")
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


def _azp(result: Result) -> str:
    without = metres(result.azp_without_valves, 3)
    return "AZP      " + metres(result.azp, 3) + " (" + without + " without valves)"


def print_status(result: Result) -> None:
    verdict = "verified" if result.verified else "no verified solution"
    if check := result.check:
        verdict = "verified, holds in EPANET" if check.holds else "the design FAILS in EPANET"
    say(f"Status   {result.status}, {verdict}")
    if result.message:
        say("         ", result.message)
    print_lists(result)
    if check:
        say("Checked  for ", check.checked_for)
        unmeasured = "not measured, as the time limit came first"
        say("Fragile  ", check.fragility.words if check.fragility else unmeasured)


def print_lists(result: Result) -> None:
    for each in result.lists:
        say(f"Read     {each}")


def _print_bound(bound: float, best: float | None, settings: dict[str, Any]) -> None:
    shown = metres(math.floor(1000 * bound) / 1000, 3)  # rounded down, it is still a bound
    gap = "" if best is None else ", a proven gap of " + metres(best - bound, 3)
    say("Bound    no design is under ", shown, gap)
    valves, law = count(settings["valves"], "valve"), settings["headloss"]
    say(f"         for the frozen problem with up to {valves}, {law} head loss and no backflow")
    say("         through a valve, within the solver's tolerances")


def print_verdict(result: Result) -> None:
    """Of an outside solver's answer."""
    if not result.verified:
        say(f"Status   rejected: {result.message}")
        return
    say("Status   verified as an answer to the frozen problem, and unchecked in EPANET")
    say(_azp(result))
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
        steps = ", in steps of " + metres(step) if step else ""
        exported = ", as exported" if result.replay else ""
        say(f"\nOutlet pressure ({display.pressure.name})", steps, exported)
        _print_settings(result, valves, display.pressure)


def _print_settings(result: Result, valves: tuple[Valve, ...], unit: Unit) -> None:
    columns = {"time": [clock(time) for time in result.times]}
    if result.start_clock:
        columns["clock"] = [clock((time + result.start_clock) % DAY) for time in result.times]
    for valve in valves:
        columns[named("link", valve.link)] = unit.settings(valve.settings, valve.closed)
    rows = list(zip(*columns.values(), strict=True))
    if CONTROLS[result.settings.get("control", "hourly")].shares:
        # A row for each change.
        runs = groupby(rows, lambda row: row[-len(valves) :])
        rows, columns = [next(run) for _, run in runs], {"from": columns.pop("time"), **columns}
    table(list(columns), rows)
    if any(idle for valve in valves for idle in valve.closed):
        say("On standby a valve passes nothing, and opens if its outlet falls to that pressure.")
