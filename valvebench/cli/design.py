"""Show a person what the design tool adds to a result: its check, export and sweep."""

from ..common.errors import count, some
from ..common.sentences import amount, metres
from ..design.outputs.curve import (
    curve_table,
    own_years,
    payback_cells,
    recommendation,
)
from ..design.outputs.findings import Check, Fire, Replay
from ..design.result import Result
from ..epanet.window import DAY, HOUR, clock
from ..pages.display import Display
from .output import say, table
from .result import UNCHECKED, print_lists, print_status, print_valves


def print_edited(result: Result, display: Display) -> None:
    """Of a model that someone has edited."""
    assert result.check is not None
    print_status(result)
    print_valves(result, result.check.valves, result.check.adjusted, display)
    _print_check(result, result.check)


def print_checked(result: Result, export: str | None) -> None:
    if result.check:
        _print_check(result, result.check)
    if result.replay and result.check:
        fails = "" if result.check.holds else ": written, but the design FAILS"
        say(f"\nExport   {result.replay.path}{fails}")
    elif result.replay:
        _print_replay(result.replay)
    elif export:
        say(f"\nExport   {export} was not written")


def _span(seconds: int) -> str:
    if not seconds:
        return "a snapshot"
    return f"{clock(seconds) if seconds % HOUR else seconds // HOUR} h"


def _print_lowest(found: Check | Replay) -> None:
    say("Lowest   ", metres(found.lowest_pressure, 3), f", {found.lowest_at}")
    if found.lowest_reason:
        say("         ", found.lowest_reason)


def _print_check(result: Result, check: Check) -> None:
    horizon = _span(check.horizon)
    say(f"\nHorizon  {horizon}, checked at every step in EPANET")
    if days := check.tanks_followed // DAY:
        say(f"         the tanks were followed for {count(days, 'day')}")
    without = metres(check.azp_without_valves, 3)
    say("AZP      ", metres(check.azp, 3), " over it (", without, " without valves)")
    _print_lowest(check)
    for tank in check.tanks:
        level = amount("level", tank.lowest_level, 2)
        without = amount("level", tank.lowest_level_without_valves, 2)
        say(f"Tank     {tank.id}: lowest level ", level, " (", without, " without valves)")
    if before := check.pump_kwh_without_valves:
        unit = "kWh" if check.horizon else "kW"
        say(
            f"Pumps    energy {check.pump_kwh / before - 1:+z.1%}: {check.pump_kwh:,.1f} {unit} "
            f"({before:,.1f} {unit} without valves)"
        )
    if water := check.water:
        saved, of = (amount("volume", x, 1) for x in (water.saved, water.leakage_without_valves))
        source = "an estimate from --leakage" if water.estimated else "from EPANET"
        say("Water    ", saved, " a day saved, of ", of, f" that leak: {source}")
    if check.payback:
        say("Payback  {} a year saved; years to pay back: {}".format(*payback_cells(check.payback)))
        if len(check.valves) > 1 and (years := own_years(check.payback)) != "-":
            say(f"         years for the last valve by itself: {years}")
        if advice := recommendation(result):
            say(f"         {advice}")
    if check.fire:
        _print_fire(check.fire)
    for violation in check.violations:
        say("Violated ", violation)


def _print_fire(fire: Fire) -> None:
    able = count(fire.able, "hydrant")
    flow = amount("flow", fire.flow) if fire.flow else "their flows"
    say(f"Fire     {able} able without valves, to give ", flow, " at ", metres(fire.pressure))
    if fire.at == "hydrant":
        say("         only each hydrant's own pressure is judged, and not the customers'")
    if fire.costly:
        costs = [f"{each.id} (" + metres(each.azp, 2) + ")" for each in fire.costly]
        say("         each alone costs about this much AZP: ", some(costs))
    if fire.weak:
        flows = [
            f"{x.id} ("
            + amount("flow", x.flow_without_valves, 1)
            + " to "
            + amount("flow", x.flow, 1)
            + ")"
            for x in fire.weak
        ]
        say(f"         {len(fire.weak):,} not able, with flows before and after: ", some(flows))
        say(f"         each of those must keep {fire.weak_share:g}% of its flow")


def _print_replay(replay: Replay) -> None:
    verdict = "passes" if replay.passed else "FAILS"
    say(f"\nExport   {replay.path}: the design {verdict} its EPANET replay of the window's steps")
    optimised = metres(replay.exact_azp, 3) + " optimised under the exact law"
    say("AZP      ", metres(replay.azp, 3), " replayed, ", optimised)
    _print_lowest(replay)
    for violation in replay.violations:
        say("Violated ", violation)


def print_sweep(results: list[Result], display: Display) -> None:
    """The cost-benefit curve: each bar is the fall in AZP from having no valves."""
    header, lines = curve_table(results, display)
    most = max((point.fall or 0 for point, _, _ in lines), default=0)
    statuses, rows = {x.settings["valves"]: x.status for x in results}, list[list[object]]()
    for point, figures, links in lines:
        bar = "#" * round(30 * (point.fall or 0) / max(most, 1e-3))
        label = point.valves if point.valves in statuses else "reset only"
        rows.append([label, statuses.get(point.valves, "solved"), *figures, bar, " ".join(links)])
    table(["valves", "status", *header, "", "links"], rows)
    if advice := next(filter(None, map(recommendation, reversed(results))), ""):
        say(advice)
    print_lists(results[-1])
    if any(r.check and r.check.water and r.check.water.estimated for r in results):
        say("The water saved is an estimate from --leakage.")
    if checks := [result.check for result in results if result.check]:
        horizon = _span(checks[0].horizon)
        say(
            f"Each design with an AZP holds in EPANET for {horizon}, and AZP is its mean over that."
        )
        say("They are checked for ", checks[0].checked_for, ".")
        for result in results:
            if result.check and result.check.fragility and (result.valves or result.adjusted):
                valves = count(result.settings["valves"], "valve")
                say(f"Fragile, with {valves}: ", result.check.fragility.words)
    elif any(result.verified for result in results):
        say(UNCHECKED)
    for message in dict.fromkeys(result.message for result in results if result.message):
        say(message)
