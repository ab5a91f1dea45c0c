"""Show a solve's result to a person."""

import math
from itertools import groupby, zip_longest
from typing import Any

from ..common.errors import count, named, some
from ..epanet.window import DAY, HOUR, clock
from ..methods.curve import curve_of, over_horizon, payback_cells
from ..methods.findings import Fire
from ..methods.result import Check, Replay, Result, Valve
from ..problem.control import CONTROLS
from .output import figure, say, table

_UNCHECKED = "unchecked: --frozen leaves out the check in EPANET, so the design may not hold"


def print_result(result: Result, export: str | None) -> None:
    settings, seconds, check = result.settings, result.seconds, result.check
    chosen = (settings.get(key) for key in ("method", "backend", "formulation", "hessian"))
    _print_status(result)
    if result.verified and not check:
        say(f"         {_UNCHECKED}")
    if result.verified:
        repaired = check and check.repaired
        say(
            f"AZP      {figure(result.azp)} m ({figure(result.azp_without_valves)} m without "
            f"valves), {'in EPANET' if repaired else settings['headloss'] + ' head loss'}"
        )
    if result.azp_frozen is not None and result.azp_frozen != result.azp:
        say(f"Frozen   {figure(result.azp_frozen)} m is the benchmark problem's answer (--frozen)")
    if result.lower_bound is not None:
        _print_bound(result.lower_bound, result.azp_frozen, settings)
        if result.azp is not None and check and check.repaired:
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
    _print_valves(result, shown.valves, shown.adjusted)
    if check:
        _print_check(check)
    if replay and check:
        say(f"\nExport   {export}{'' if check.holds else ': written, but the design FAILS'}")
    elif replay:
        _print_replay(replay, export)
    elif export:
        say(f"\nExport   {export} was not written")


def _print_status(result: Result) -> None:
    verdict = "verified" if result.verified else "no verified solution"
    if check := result.check:
        verdict = "verified, holds in EPANET" if check.holds else "the design FAILS in EPANET"
    say(f"Status   {result.status}, {verdict}")
    if result.message:
        say(f"         {result.message}")
    _print_lists(result)
    if check:
        say(f"Checked  for {check.checked_for}")
        say(f"Fragile  {check.fragility or 'not measured, as the time limit came first'}")


def _print_lists(result: Result) -> None:
    for each in result.lists:
        say(f"Read     {each}")


def print_edited(result: Result) -> None:
    """Of a model that someone has edited."""
    assert result.check is not None
    _print_status(result)
    _print_valves(result, result.check.valves, result.check.adjusted)
    _print_check(result.check)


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
    _print_valves(result, result.valves)


def _print_valves(
    result: Result, valves: tuple[Valve, ...], adjusted: tuple[Valve, ...] = ()
) -> None:
    for label, group in (("Valve", valves), ("Reset", adjusted)):
        for valve in group:
            say(
                f"{label}    {named('link', valve.link)}, from {valve.from_node} to {valve.to_node}"
            )
    if valves := (*valves, *adjusted):
        say(f"\nOutlet pressure (m){', as exported' if result.replay else ''}")
        _print_settings(result, valves)


def _print_settings(result: Result, valves: tuple[Valve, ...]) -> None:
    columns = {"time": [clock(time) for time in result.times]}
    if result.start_clock:
        columns["clock"] = [clock((time + result.start_clock) % DAY) for time in result.times]
    for valve in valves:
        pairs = zip_longest(valve.settings, valve.closed)
        columns[named("link", valve.link)] = [
            "standby " * bool(idle) + figure(x, 2) for x, idle in pairs
        ]
    rows = list(zip(*columns.values(), strict=True))
    if CONTROLS[result.settings.get("control", "hourly")].shares:
        # A row for each change.
        runs = groupby(rows, lambda row: row[-len(valves) :])
        rows, columns = [next(run) for _, run in runs], {"from": columns.pop("time"), **columns}
    table(list(columns), rows)
    if any(idle for valve in valves for idle in valve.closed):
        say("On standby a valve passes nothing, and opens if its outlet falls to that pressure.")


def _span(seconds: int) -> str:
    if not seconds:
        return "a snapshot"
    return f"{clock(seconds) if seconds % HOUR else seconds // HOUR} h"


def _print_check(check: Check) -> None:
    horizon = _span(check.horizon)
    say(f"\nHorizon  {horizon}, checked at every step in EPANET")
    after, before_azp = figure(check.azp), figure(check.azp_without_valves)
    say(f"AZP      {after} m over it ({before_azp} m without valves)")
    say(f"Lowest   {figure(check.lowest_pressure)} m, {check.lowest_at}")
    for tank in check.tanks:
        say(
            f"Tank     {tank.id}: lowest level {figure(tank.lowest_level, 2)} m "
            f"({figure(tank.lowest_level_without_valves, 2)} m without valves)"
        )
    if before := check.pump_kwh_without_valves:
        unit = "kWh" if check.horizon else "kW"
        say(
            f"Pumps    energy {check.pump_kwh / before - 1:+z.1%}: {check.pump_kwh:,.1f} {unit} "
            f"({before:,.1f} {unit} without valves)"
        )
    if water := check.water:
        say(
            f"Water    {water.saved:z,.1f} m³ a day saved, of {water.leakage_without_valves:,.1f} "
            f"that leak: {'an estimate from --leakage' if water.estimated else 'from EPANET'}"
        )
    if check.payback:
        say("Payback  {} a year saved; years to pay back: {}".format(*payback_cells(check.payback)))
    if check.fire:
        _print_fire(check.fire)
    for violation in check.violations:
        say(f"Violated {violation}")


def _print_fire(fire: Fire) -> None:
    say(f"Fire     {count(fire.able, 'hydrant')} able without valves, at {fire.pressure:g} m")
    if fire.at == "hydrant":
        say("         only each hydrant's own pressure is judged, and not the customers'")
    if fire.costly:
        costs = [f"{each.id} ({each.azp:.2f} m)" for each in fire.costly]
        say(f"         each alone costs about this much AZP: {some(costs)}")
    if fire.weak:
        flows = [f"{x.id} ({x.flow_without_valves:.1f} to {x.flow:.1f})" for x in fire.weak]
        say(f"         {len(fire.weak):,} not able, with L/s before and after: {some(flows)}")
        say(f"         each of those must keep {fire.weak_share:g}% of its flow")


def _print_replay(replay: Replay, export: str | None) -> None:
    verdict = "passes" if replay.passed else "FAILS"
    say(f"\nExport   {export}: the design {verdict} its EPANET replay of the window's steps")
    say(
        f"AZP      {figure(replay.azp)} m replayed, "
        f"{figure(replay.exact_azp)} m optimised under the exact law"
    )
    say(f"Lowest   {figure(replay.lowest_pressure)} m, {replay.lowest_at}")
    for violation in replay.violations:
        say(f"Violated {violation}")


def print_sweep(results: list[Result]) -> None:
    """The cost-benefit curve: each bar is the fall in AZP from having no valves."""
    repaired = over_horizon(results)
    points = curve_of(results, repaired)
    most = max((point.fall or 0 for point in points), default=0)
    wet = any(point.saved is not None for point in points)
    costed, last = any(point.payback for point in points), results[-1].check
    rows: list[list[object]] = []
    for result, point in zip(results, points, strict=True):
        bar = "#" * round(30 * (point.fall or 0) / max(most, 1e-3))
        figures = [*map(figure, (point.azp, point.fall, point.further_fall))]
        figures += [figure(point.saved, 1), figure(point.further_saved, 1)] if wet else []
        figures += payback_cells(point.payback) if costed else []
        links = " ".join(valve.link for valve in result.valves)
        rows.append([point.valves, result.status, *figures, bar, links])
    header = ["AZP (m)", "fall", "last valve", *(["saved (m³/day)", "last valve"] if wet else [])]
    header += ["saving a year", "payback (years)"] * costed
    if last and (alone := last.resetting):
        azps = map(figure, (alone.azp, last.azp_without_valves - alone.azp, None))
        money = figure(alone.saved, 1), "-", *payback_cells(alone.payback)
        rows.insert(0, ["reset only", "solved", *azps, *money, "", " ".join(alone.links)])
    table(["valves", "status", *header, "", "links"], rows)
    _print_lists(results[-1])
    if any(r.check and r.check.water and r.check.water.estimated for r in results):
        say("The water saved is an estimate from --leakage.")
    if checks := [result.check for result in results if result.check]:
        horizon = _span(checks[0].horizon)
        measure = ", and AZP is its mean over that" if repaired else ""
        say(f"Each design with an AZP holds in EPANET for {horizon}{measure}.")
        say(f"They are checked for {checks[0].checked_for}.")
        for result in results:
            if result.check and result.check.fragility and (result.valves or result.adjusted):
                valves = count(result.settings["valves"], "valve")
                say(f"Fragile, with {valves}: {result.check.fragility}")
    elif any(result.verified for result in results):
        say(_UNCHECKED)
    for message in dict.fromkeys(result.message for result in results if result.message):
        say(message)
