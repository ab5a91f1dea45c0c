"""One offline page on a design, for the engineer and the manager who must decide on it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...common.errors import count, named
from ...common.sentences import amount, listed, metres
from ...epanet.window import DAY, HOUR
from ...pages.display import SI, Display
from ...pages.document import Block, Chart, Heading, Table, Text, number, to_html
from ...pages.maps import schedules
from ...pages.plotting import COLOURS, STYLE, key, panels, short
from ...problem.problem import Problem, Solution
from ...problem.requirements import Requirements
from ..result import Result
from .critical import at_their_limit, critical_junctions
from .curve import curve_of, curve_table, own_years, payback_cells, recommendation
from .duty import MOST_RATIO
from .findings import Check, Duty, Fire, Junction
from .junction_map import junction_map
from .junctions import frozen_junctions

_MOST_PANELS = 12
_BEFORE: dict[str, Any] = {"color": "#b4bcc4", "linewidth": 3, "label": "Without valves"}
_AFTER: dict[str, Any] = {"color": COLOURS[0], "linewidth": 1.4, "label": "With valves"}
_LIMIT: dict[str, Any] = {"color": COLOURS[1], "linewidth": 1, "linestyle": "--", "label": "Limit"}


def design_page(
    problem: Problem | None,
    result: Result,
    sweep: Sequence[Result],
    name: str = "",
    display: Display = SI,
) -> str:
    """`problem` is None if the run was stopped before it had read the network called `name`."""
    with matplotlib.rc_context(STYLE):
        blocks = [*_summary(result, display)]
        if result.warnings:
            blocks += [Heading("Warnings"), *map(Text, result.warnings)]
        if problem and result.solution is not None:
            blocks += [*_valves(problem, result, result.solution, display)]
        if problem:
            blocks += _critical(problem, result, display)
        if result.check and result.check.fire:
            blocks += _fire(result.check.fire, display)
        if result.check and result.check.tanks:
            blocks += _tanks(result.check, display)
        if len(sweep) > 1:
            blocks += _curve(sweep, display)
        blocks = [replace(x, text=display.text(x.text)) if type(x) is Text else x for x in blocks]
        return to_html(f"Design: {Path(name).name}", blocks)


def _summary(result: Result, display: Display) -> Iterator[Block]:
    check, settings = result.check, result.settings
    if check and not check.holds:
        yield Text("It was checked for " + check.checked_for + ".", "This design fails in EPANET.")
        yield Table.of(["What goes wrong"], ([display.text(x)] for x in check.violations))
        return
    if not result.verified:
        yield Text(f"The run ended as {result.status}: " + result.message, "No design holds.")
        return
    shown = check or result
    reset = f" and {count(len(result.adjusted), 'existing PRV')} reset" if result.adjusted else ""
    control = "" if settings["method"] == "check" else f", under {settings['control']} control"
    yield Text(
        f"With {count(len(result.valves), 'new valve')}{reset}{control}, average zone pressure "
        "(AZP) goes from "
        + metres(shown.azp_without_valves, 3)
        + " to "
        + metres(shown.azp, 3)
        + ". AZP is the mean pressure, weighted by pipe length. The lower it is, the less the "
        "pipes leak." + (" The design was checked for " + check.checked_for + "." if check else ""),
        "This design holds in EPANET." if check else "This design is unchecked (--frozen).",
    )
    if result.warnings:
        cavitate = sum((x.ratio or 0) > MOST_RATIO for x in check.duties) if check else 0
        risk = f"{count(cavitate, 'valve')} may cavitate." if cavitate else ""
        yield Text(risk, f"See {count(len(result.warnings), 'warning')} below.")
    if result.message:
        yield Text("Note: " + result.message + ".")
    rows = [["Read", str(each)] for each in result.lists]
    if check:
        span = f"{check.horizon / HOUR:g} h" if check.horizon else "a snapshot"
        days = check.tanks_followed // DAY
        tanks = f", and the tanks for {count(days, 'day')}" if days else ""
        rows.append(["Checked for", f"{span}, at every step of EPANET's{tanks}"])
        lowest = metres(check.lowest_pressure, 3) + f", {check.lowest_at}"
        rows.append(["Lowest pressure at customers", listed([lowest, check.lowest_reason], ": ")])
        if check.fragility:
            rows.append(["On another day", "At worst, " + check.fragility.words])
        if water := check.water:
            how = "an estimate from --leakage" if water.estimated else "from EPANET"
            saved, of = (
                amount("volume", x, 1) for x in (water.saved, water.leakage_without_valves)
            )
            rows.append(["Water saved", saved + " a day, of " + of + f" that leak ({how})"])
        if before := check.pump_kwh_without_valves:
            rows.append(["Pump energy", f"{check.pump_kwh / before - 1:+z.1%}"])
        if cost := check.payback:
            saving, years = payback_cells(cost)
            words = (
                f"{cost.cost:,.0f} to buy, and {saving} a year saved. Years to pay back: {years}"
            )
            if len(check.valves) > 1 and (own := own_years(cost)) != "-":
                words += f". For the last valve by itself: {own}"
            rows.append(["Payback", words])
        if advice := recommendation(result):
            rows.append(["How many", advice])
    if result.lower_bound is not None and result.azp_frozen is not None:
        gap = metres(result.azp_frozen - result.lower_bound, 3)
        bound = metres(np.floor(1000 * result.lower_bound) / 1000, 3)
        rows.append(["Proven gap", gap + ": no answer to the frozen problem is under " + bound])
    limits = metres(settings["min_pressure"]) + " at customers, "
    limits += amount("speed", settings["max_velocity"])
    if own_limits := len(settings.get("min_pressure_at", ())):
        limits += f"; a limit of its own at {count(own_limits, 'junction')}"
    if step := settings.get("round_to"):
        rows.append(["Settings", "In steps of " + metres(step) + ", as they were checked"])
    rows += [["Limits", limits], ["Method", settings["method"]]]
    yield Table.of(["What", "Result"], ([what, display.text(words)] for what, words in rows))


def _valves(
    problem: Problem, result: Result, solution: Solution, display: Display
) -> Iterator[Block]:
    yield Heading("Map")
    shown, network, pressure = result.check or result, problem.network, display.pressure
    table = (result.check and result.check.by_junction) or frozen_junctions(problem, solution.head)
    critical = [each.id for each in result.check.critical] if result.check else []
    yield junction_map(network, table, solution.placement, critical, display)
    if not (valves := (*shown.valves, *shown.adjusted)):
        return
    yield Heading("Valves and their settings")
    links = [network.link_ids.index(valve.link) for valve in valves]
    duties = {duty.link: duty for duty in result.check.duties} if result.check else {}
    header = ["Link", "From", "To", "Valve", f"Diameter ({display.diameter.name})"]
    if duties:
        header += [f"Flow ({display.flow.name})", f"Inlet ({pressure.name})"]
        header += [f"Outlet ({pressure.name})", "Highest ratio"]
    yield Table.of(
        header,
        [
            [
                v.link,
                v.from_node,
                v.to_node,
                "reset" if v in shown.adjusted else "new",
                display.diameter.figure(size, 0 if display is SI else 1),
            ]
            + (_duty_cells(duties[v.link], display) if duties else [])
            for v, size in zip(valves, 1000 * network.diameter[links], strict=True)
        ],
    )
    design = [{**vars(v), "from": v.from_node, "to": v.to_node} for v in valves]
    caption = "Each valve's outlet pressure. In a gap it is idle, on a standby setting."
    yield Chart("schedules", caption, schedules(result.times, design, pressure))
    columns = [pressure.settings(valve.settings, valve.closed) for valve in valves]
    rows = zip(map(network.when, result.times), *columns, strict=True)
    changes = [next(run) for _, run in groupby(rows, lambda row: row[1:])]
    yield Table.of(
        ["From", *(f"{named('link', valve.link)} ({pressure.name})" for valve in valves)], changes
    )


def _duty_cells(duty: Duty, display: Display) -> list[str]:
    ranges = (
        (duty.flow, display.flow),
        (duty.inlet, display.pressure),
        (duty.outlet, display.pressure),
    )
    cells = [" to ".join(unit.figure(x, 1) for x in ends or [None]) for ends, unit in ranges]
    return [*cells, number(duty.ratio, 1)]


def _fire(fire: Fire, display: Display) -> Iterator[Block]:
    pressure, flow = display.pressure, display.flow
    yield Heading("Fire")
    yield Text(
        "A hydrant is able if it keeps "
        + metres(fire.pressure)
        + " while it gives its fire flow"
        + (" (" + amount("flow", fire.flow) + ", unless it has its own)" if fire.flow else "")
        + ", at any hour. "
        f"The design must keep each one that is able without valves: {fire.able:,} here. "
        + (
            "Each customer keeps that pressure too, or is no lower than without valves."
            if fire.at == "customers"
            else "Only the hydrant's own pressure is judged."
        )
    )
    if fire.costly:
        yield Text(
            "These hold the valves back most. Each figure is an estimate for that one alone."
        )
        yield Table.of(
            ["Hydrant", f"AZP that it costs ({pressure.name})"],
            ([x.id, pressure.figure(x.azp)] for x in fire.costly),
        )
    if fire.weak:
        yield Text(
            f"These are too weak even without valves. Each must keep {fire.weak_share:g}% of the "
            "flow that it gives without them."
        )
        yield Table.of(
            [
                "Hydrant",
                *(f"{x} ({flow.name})" for x in ("Wanted", "Without valves", "With valves")),
            ],
            (
                [x.id, *(flow.figure(q, 1) for q in (x.wanted, x.flow_without_valves, x.flow))]
                for x in fire.weak
            ),
        )


def _before_and_after(size: int, xlabel: str, ylabel: str, *styles: dict[str, Any]) -> Figure:
    figure, _ = panels(size, 2.3)
    figure.supxlabel(xlabel, fontsize=9)
    figure.supylabel(ylabel, fontsize=9)
    key(figure, [Line2D([], [], **style) for style in (_BEFORE, _AFTER, *styles)])
    return figure


def _note(junction: Junction) -> str:
    day = junction.day and f"Its hardest day is {junction.day}."
    if junction.eased_from is None:
        return day
    eased = "The limit is eased from " + metres(junction.eased_from)
    return listed([day, eased + ", which it misses without valves."], " ")


def _critical(problem: Problem, result: Result, display: Display) -> Iterator[Block]:
    network, unit = problem.network, display.pressure
    if result.check and (result.check.critical or result.valves or result.adjusted):
        junctions = result.check.critical
        caption = "The lowest pressure while each step's setting applies, on that junction's day."
    elif result.solution is not None and not result.check:
        asked = Requirements(network, problem.options).lowest_head(network.has_demand)
        heads = problem.baseline.head, result.solution.head, problem.limits.required_head
        junctions = critical_junctions(at_their_limit(network, asked, *heads))
        caption = "Pressure at each of the steps that were optimised."
    else:
        return
    yield Heading("Critical junctions")
    if not junctions:
        yield Text(
            "The valves bring no junction to its pressure limit. "
            "Another rule, such as that for tanks or fire, may stop them first."
        )
        return
    yield Text("The valves bring these to their limit, so they are where to measure first.")
    header = ["Limit", "Lowest without valves", "Lowest with valves"]
    header = ["Junction", *(f"{name} ({unit.name})" for name in header)]
    notes = [display.text(_note(each)) for each in junctions]
    yield Table.of(
        header + ["Note"] * any(notes),
        [
            [x.id, *(unit.figure(p) for p in (x.limit, x.lowest_without_valves, x.lowest))]
            + [note] * any(notes)
            for x, note in zip(junctions, notes, strict=True)
        ],
    )
    if network.n_steps > 1 and junctions:
        figure = _before_and_after(len(junctions), "Hour", f"Pressure ({unit.name})", _LIMIT)
        for axes, each in zip(figure.axes, junctions, strict=True):
            lines = each.pressures_without_valves, each.pressures, each.limits
            for values, style in zip(lines, (_BEFORE, _AFTER, _LIMIT), strict=True):
                axes.plot(network.times / HOUR, np.divide(values, unit.size), **style)
            axes.set_title(short(each.id, 30))
        yield Chart("critical", caption, figure)


def _tanks(check: Check, display: Display) -> Iterator[Block]:
    unit = display.level
    tanks = sorted(check.tanks, key=lambda t: t.lowest_level - t.lowest_level_without_valves)
    yield Heading("Tanks")
    yield Table.of(
        ["Tank", f"Lowest level without valves ({unit.name})", f"With valves ({unit.name})"],
        [
            [t.id, unit.figure(t.lowest_level_without_valves), unit.figure(t.lowest_level)]
            for t in tanks
        ],
    )
    if check.horizon:
        figure = _before_and_after(min(len(tanks), _MOST_PANELS), "Hour", f"Level ({unit.name})")
        for axes, tank in zip(figure.axes, tanks, strict=False):
            for levels, style in ((tank.levels_without_valves, _BEFORE), (tank.levels, _AFTER)):
                hours = np.linspace(0, check.horizon / HOUR, len(levels))
                axes.plot(hours, np.divide(levels, unit.size), **style)
            axes.set_title(short(tank.id, 30))
        yield Chart("tanks", "Levels over the whole check, for the tanks that fall most.", figure)


def _curve(sweep: Sequence[Result], display: Display) -> Iterator[Block]:
    points, pressure, volume = curve_of(sweep), display.pressure, display.volume
    figure, several = panels(1 + any(point.saved is not None for point in points), 2.8)
    azps, saved = np.array([(point.azp, point.saved) for point in points], float).T
    series = {
        f"AZP ({pressure.name})": azps / pressure.size,
        f"Water saved ({volume.name} a day)": saved / volume.size,
    }
    for axes, (label, values) in zip(several, series.items(), strict=False):
        axes.plot([point.valves for point in points], values, "o-", color=COLOURS[0])
        axes.set(xlabel="New valves", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    yield Heading("What each further valve adds")
    yield Chart("curve", "Each point is the best design found with up to that many valves.", figure)
    yield Text('A "last valve" column gives the figure before it for that one valve by itself.')
    header, lines = curve_table(sweep, display)
    yield Table.of(
        ["Valves", *(name[0].upper() + name[1:] for name in header), "Links"],
        (
            ["Reset only" if point.valves < 0 else point.valves, *figures, ", ".join(links)]
            for point, figures, links in lines
        ),
    )
