"""A timeline's page, and its file for github-action-benchmark."""

import json
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from ...common.errors import count
from ...common.overwriting import write_in_folder
from ...pages import plotting
from ...pages.document import Block, Chart, Picker, Table, Text, number, seconds, to_html
from .history import MEASURES, TOGETHER, Shift, Timeline

PAGE, FOR_GITHUB = "history.html", "benchmark.json"
_MOST_TICKS = 12
_RINGS = {True: ("#c00000", "o", "worse"), False: ("#007a3d", "s", "better")}
_CAPTION = (
    "Lines are means of the solved runs, and bands their range over the seeds. A change in "
    "iterations or instructions is marked if it is over 2%, and one in the gap if over 0.005 m. On "
    "subproblems it must also be more than the seeds' spread explains. A step in time is marked if "
    "it is over 25%, and neither a busy nor a slower machine explains it."
)


def _shown(measure: str, value: float) -> str:
    if measure == "seconds":
        return seconds(value)
    return (
        f"{value:,.0f}" if measure == "instructions" else number(value, 1 + 2 * (measure == "gap"))
    )


def _row(shift: Shift) -> list[str]:
    change = f"{shift.after - shift.before:+.3g}"
    if shift.measure not in ("success", "gap") and shift.before > 0:
        change = f"{shift.after / shift.before - 1:+.1%}"
    values = (_shown(shift.measure, each) for each in (shift.before, shift.after))
    names = shift.label, shift.solver, shift.problem, MEASURES[shift.measure]
    return [*names, *values, change, _RINGS[shift.worse][2]]


def _overall(timeline: Timeline) -> Iterator[Text]:
    """Say how time moved, on the problems that every label solved."""
    points = timeline.points[timeline.points.problem != TOGETHER]

    def against_first(column: str) -> pd.Series:
        table = points.pivot(index=["solver", "problem"], columns="label", values=column)
        logs = np.log(table.reindex(columns=timeline.labels).dropna() + 1e-9).mean()
        return np.exp(logs - logs.iloc[0])

    time, calibration = against_first("seconds"), against_first("calibration")
    if len(time) < 2 or time.isna().any():
        return
    told = []
    for label in dict.fromkeys([timeline.labels[-1], time.iloc[1:].idxmax()]):
        machine = f"the calibration {calibration[label]:.2f}"
        if np.isnan(calibration[label]):
            machine = "no calibration says how much is the machine's"
        told.append(f"{label} takes {time[label]:.2f} times as long ({machine})")
    yield Text(f"Against {timeline.labels[0]}, overall: {'; at its slowest, '.join(told)}.")


def changes(timeline: Timeline) -> Iterator[Block]:
    labels, shifts = timeline.labels, timeline.shifts
    span = f"{count(len(labels), 'label')}, from {labels[0]} to {labels[-1]}."
    yield Text(span, f"{count(len(shifts), 'change')}." if shifts else "No change found.")
    yield from _overall(timeline)
    if shifts:
        header = ["At", "Solver", "Problem", "Measure", "Before", "After", "Change", "Which is"]
        yield Table.of(header, map(_row, shifts))
    yield from (Text(f"{warning}.", "Warning:") for warning in timeline.warnings)


def _chart(timeline: Timeline, problem: str) -> Chart:
    labels, solvers = list(timeline.labels), list(timeline.points.solver.unique())
    points = timeline.points[timeline.points.problem == problem]
    measures = [name for name in MEASURES if points[name].notna().any()]
    figure, several = plotting.panels(len(measures), 2.8, columns=2)
    for measure, axes in zip(measures, several, strict=True):
        spread = [f"{measure}_low", f"{measure}_high"]
        for solver, own in points.groupby("solver", sort=False):
            table = own.set_index("label").reindex(labels, columns=[measure, *spread])
            values, low, high = table.to_numpy(float).T
            style = plotting.line_style(solvers.index(solver))
            axes.plot(values, marker=".", **style)
            axes.fill_between(range(len(labels)), low, high, color=style["color"], alpha=0.15, lw=0)
            for shift in timeline.shifts:
                if (shift.measure, shift.problem, shift.solver) == (measure, problem, solver):
                    (colour, marker, _), place = _RINGS[shift.worse], labels.index(shift.label)
                    axes.plot(place, values[place], marker, ms=11, mfc="none", mec=colour, mew=1.8)
        ticks = range(len(labels) - 1, -1, -(len(labels) // _MOST_TICKS + 1))
        axes.set_xticks(
            ticks, [plotting.short(labels[k], 18) for k in ticks], rotation=40, ha="right"
        )
        axes.set_title(MEASURES[measure])
        top = max(axes.dataLim.y1, 0.01)
        axes.set(xlim=(-0.4, len(labels) - 0.6), ylim=(-0.06 * top, 1.1 * top))
        if measure == "instructions":
            axes.yaxis.set_major_formatter(EngFormatter())
    lines = [
        Line2D([], [], label=plotting.short(name, 30), **plotting.line_style(k))
        for k, name in enumerate(solvers)
    ]
    rings = [
        Line2D([], [], ls="", marker=marker, ms=9, mfc="none", mec=colour, label=f"became {word}")
        for colour, marker, word in _RINGS.values()
    ]
    plotting.key(figure, lines + rings)
    return Chart(problem, _CAPTION, figure, problem)


def _blocks(timeline: Timeline) -> Iterator[Block]:
    yield from changes(timeline)
    problems = list(timeline.points.problem.unique())
    yield Picker(problems, has_all=False)
    yield from (_chart(timeline, problem) for problem in problems)


def write_history(timeline: Timeline, folder: Path, overwrite: bool) -> None:
    with matplotlib.rc_context(plotting.STYLE):
        title = f"History: {timeline.labels[0]} to {timeline.labels[-1]}"
        page = to_html(title, list(_blocks(timeline)))
    points = json.dumps(timeline.for_github(), indent=1) + "\n"
    write_in_folder(folder, {PAGE: page, FOR_GITHUB: points}, overwrite)
