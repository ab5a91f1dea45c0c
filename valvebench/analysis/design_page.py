"""One offline page on a design, for the engineer who must decide on it."""

from collections.abc import Iterator, Sequence
from itertools import groupby, zip_longest
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..common.errors import count
from ..epanet.window import HOUR
from ..methods.curve import curve_of
from ..methods.result import Check, Result
from ..problem.problem import Problem, Solution
from ..solving.critical import critical_junctions
from .document import Block, Chart, Heading, Table, Text, number, to_html
from .fonts import families_for
from .maps import MAP_CAPTION, pressure_map, schedules
from .plotting import COLOURS, STYLE, key, panels, short

_MOST_PANELS = 12
_BEFORE: dict[str, Any] = {"color": "#b4bcc4", "linewidth": 3, "label": "Without valves"}
_AFTER: dict[str, Any] = {"color": COLOURS[0], "linewidth": 1.4, "label": "With valves"}
_LIMIT: dict[str, Any] = {"color": COLOURS[1], "linewidth": 1, "linestyle": "--", "label": "Limit"}


def design_page(
    problem: Problem | None, result: Result, sweep: Sequence[Result], name: str = ""
) -> str:
    """`problem` is None if the run was stopped before it had read the network called `name`."""
    ids = ["".join((*problem.network.node_ids, *problem.network.link_ids))] if problem else []
    name = problem.network.inp.name if problem else name
    with matplotlib.rc_context(STYLE | {"font.family": families_for(ids)}):
        blocks = [*_summary(result)]
        if problem and result.solution is not None:
            blocks += [*_valves(problem, result, result.solution)]
            blocks += [*_critical(problem, result, result.solution)]
        blocks += _tanks(result.check) if result.check and result.check.tanks else ()
        blocks += _curve(sweep) if len(sweep) > 1 else ()
        if result.warnings:
            blocks += [Heading("Warnings"), *map(Text, result.warnings)]
        return to_html(f"Design: {Path(name).name}", blocks)


def _summary(result: Result) -> Iterator[Block]:
    check, settings = result.check, result.settings
    if not result.verified:
        yield Text(f"The run ended as {result.status}: {result.message}", "No design holds.")
        return
    shown = check or result
    reset = f" and {count(len(result.adjusted), 'existing PRV')} reset" if result.adjusted else ""
    yield Text(
        f"With {count(len(result.valves), 'new valve')}{reset}, under {settings['control']} "
        f"control, average zone pressure (AZP) goes from {number(shown.azp_without_valves, 2)} m "
        f"to {number(shown.azp, 2)} m. AZP is the mean pressure, weighted by pipe length.",
        "This design holds in EPANET." if check else "This design is unchecked (--frozen).",
    )
    if result.message:
        yield Text(f"Note: {result.message}.")
    rows = []
    if check:
        span = f"{check.horizon / HOUR:g} h" if check.horizon else "a snapshot"
        rows.append(["Checked for", f"{span}, at every step of EPANET's"])
        rows.append(["Lowest pressure", f"{number(check.lowest_pressure, 2)} m, {check.lowest_at}"])
        if water := check.water:
            how = "an estimate from --leakage" if water.estimated else "from EPANET"
            of = f"{water.leakage_without_valves:,.1f} that leak"
            rows.append(["Water saved", f"{water.saved:z,.1f} m³ a day, of {of} ({how})"])
        if before := check.pump_kwh_without_valves:
            rows.append(["Pump energy", f"{check.pump_kwh / before - 1:+z.1%}"])
    if result.lower_bound is not None and result.azp_frozen is not None:
        gap, bound = (
            result.azp_frozen - result.lower_bound,
            np.floor(1000 * result.lower_bound) / 1000,
        )
        proof = f"{number(gap)} m: no answer to the frozen problem is under {number(bound)} m"
        rows.append(["Proven gap", proof])
    limits = f"{settings['min_pressure']:g} m at customers, {settings['max_velocity']:g} m/s"
    yield Table.of(["What", "Result"], [*rows, ["Limits", limits], ["Method", settings["method"]]])


def _valves(problem: Problem, result: Result, solution: Solution) -> Iterator[Block]:
    yield Heading("Map")
    caption = MAP_CAPTION + (" Pink ones are existing PRVs, reset." if result.adjusted else "")
    yield Chart("map", caption, pressure_map(problem, solution.head, solution.placement))
    shown, network = result.check or result, problem.network
    if not (valves := (*shown.valves, *shown.adjusted)):
        return
    yield Heading("Valves and their settings")
    links = [network.link_ids.index(valve.link) for valve in valves]
    yield Table.of(
        ["Link", "From", "To", "Valve", "Diameter (mm)"],
        [
            [
                v.link,
                v.from_node,
                v.to_node,
                "reset" if v in shown.adjusted else "new",
                f"{size:.0f}",
            ]
            for v, size in zip(valves, 1000 * network.diameter[links], strict=True)
        ],
    )
    design = [{**vars(v), "from": v.from_node, "to": v.to_node} for v in valves]
    caption = "Each valve's outlet pressure. In a gap it is idle, on a standby setting."
    yield Chart("schedules", caption, schedules(result.times, design))
    columns = [
        ["standby " * bool(idle) + number(x, 2) for x, idle in zip_longest(v.settings, v.closed)]
        for v in valves
    ]
    rows = zip(map(network.when, result.times), *columns, strict=True)
    changes = [next(run) for _, run in groupby(rows, lambda row: row[1:])]
    yield Table.of(["From", *(f"Link {valve.link} (m)" for valve in valves)], changes)


def _before_and_after(size: int, xlabel: str, ylabel: str, *styles: dict[str, Any]) -> Figure:
    figure, _ = panels(size, 2.3)
    figure.supxlabel(xlabel, fontsize=9)
    figure.supylabel(ylabel, fontsize=9)
    key(figure, [Line2D([], [], **style) for style in (_BEFORE, _AFTER, *styles)])
    return figure


def _critical(problem: Problem, result: Result, solution: Solution) -> Iterator[Block]:
    network = problem.network
    if result.check:
        junctions, span = result.check.critical, "over the whole check"
        caption = "The lowest pressure while each step's setting applies, on any day of the check."
    else:
        heads = problem.baseline.head, solution.head, problem.limits.required_head
        junctions, span = critical_junctions(network, network.has_demand, *heads), "at the steps"
        caption = "Pressure at each of the steps that were optimised."
    yield Heading("Critical junctions")
    yield Text(f"These have the least pressure to spare {span}, and so limit the valves.")
    yield Table.of(
        ["Junction", "Limit (m)", "Lowest without valves (m)", "Lowest with valves (m)"],
        [
            [
                each.id,
                *(number(x, 2) for x in (each.limit, each.lowest_without_valves, each.lowest)),
            ]
            for each in junctions
        ],
    )
    if network.n_steps > 1 and junctions:
        figure = _before_and_after(len(junctions), "Hour", "Pressure (m)", _LIMIT)
        for axes, each in zip(figure.axes, junctions, strict=True):
            lines = each.pressures_without_valves, each.pressures, each.limits
            for values, style in zip(lines, (_BEFORE, _AFTER, _LIMIT), strict=True):
                axes.plot(network.times / HOUR, values, **style)
            axes.set_title(short(each.id, 30))
        yield Chart("critical", caption, figure)


def _tanks(check: Check) -> Iterator[Block]:
    tanks = sorted(check.tanks, key=lambda t: t.lowest_level - t.lowest_level_without_valves)
    yield Heading("Tanks")
    yield Table.of(
        ["Tank", "Lowest level without valves (m)", "With valves (m)"],
        [
            [t.id, number(t.lowest_level_without_valves, 2), number(t.lowest_level, 2)]
            for t in tanks
        ],
    )
    if check.horizon:
        figure = _before_and_after(min(len(tanks), _MOST_PANELS), "Hour", "Level (m)")
        for axes, tank in zip(figure.axes, tanks, strict=False):
            for levels, style in ((tank.levels_without_valves, _BEFORE), (tank.levels, _AFTER)):
                axes.plot(np.linspace(0, check.horizon / HOUR, len(levels)), levels, **style)
            axes.set_title(short(tank.id, 30))
        yield Chart("tanks", "Levels over the whole check, for the tanks that fall most.", figure)


def _curve(sweep: Sequence[Result]) -> Iterator[Block]:
    points = curve_of(sweep, in_epanet=True)
    wet = any(point.saved is not None for point in points)
    figure, several = panels(1 + wet, 2.8)
    series = {
        "AZP (m)": [p.azp for p in points],
        "Water saved (m³ a day)": [p.saved for p in points],
    }
    for axes, (label, values) in zip(several, series.items(), strict=False):
        axes.plot([p.valves for p in points], np.array(values, float), "o-", color=COLOURS[0])
        axes.set(xlabel="New valves", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    yield Heading("What each further valve adds")
    yield Chart("curve", "Each point is the best design found with up to that many valves.", figure)
    header = ["Valves", "AZP (m)", "Fall (m)", "Of that, the last valve"]
    header += ["Saved (m³ a day)", "Of that, the last valve"] if wet else []
    rows = (
        [p.valves, *map(number, (p.azp, p.fall, p.further_fall))]
        + ([number(p.saved, 1), number(p.further_saved, 1)] if wet else [])
        + [", ".join(valve.link for valve in result.valves)]
        for p, result in zip(points, sweep, strict=True)
    )
    yield Table.of([*header, "Links"], rows)
