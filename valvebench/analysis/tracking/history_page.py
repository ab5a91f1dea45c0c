"""A timeline's page, and its file for github-action-benchmark."""

import json
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from ...common.errors import count
from ...common.overwriting import write_in_folder
from ...pages import plotting
from ...pages.document import Block, Chart, Heading, Table, Text, number, seconds, to_html
from .history import MEASURES, TOGETHER, Shift, Timeline

PAGE, FOR_GITHUB = "history.html", "benchmark.json"
_MOST_TICKS = 12
_RINGS = {True: ("#c00000", "o", "worse"), False: ("#007a3d", "s", "better")}
_CAPTIONS = {
    "seconds": "Wall time, as a geometric mean of the solved runs. A step is marked if it is over "
    "25%, and neither a busy nor a slower machine explains it. It is a hint: `compare --study` "
    "can confirm it.",
    "instructions": "Counted under Valgrind, as a geometric mean of the solved runs. A change of "
    "over 2% is marked.",
    "iterations": "A geometric mean of the solved runs. A change of over 2% is marked.",
    "success": "Any change is marked.",
    "gap": "The mean average zone pressure of the solved runs, above the best that is known. A "
    "change of over 0.005 m is marked.",
}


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


def changes(timeline: Timeline) -> Iterator[Block]:
    labels, shifts = timeline.labels, timeline.shifts
    span = f"{count(len(labels), 'label')}, from {labels[0]} to {labels[-1]}."
    yield Text(span, f"{count(len(shifts), 'change')}." if shifts else "No change found.")
    if (timeline.points.problem == TOGETHER).any():
        yield Text(
            "On subproblems, time is that inside the solver, and the gap is of their objective. "
            "A change in any other measure is marked only if permutations do not explain it."
        )
    if shifts:
        header = ["At", "Solver", "Problem", "Measure", "Before", "After", "Change", "Which is"]
        yield Table.of(header, map(_row, shifts))
    yield from (Text(f"{warning}.", "Warning:") for warning in timeline.warnings)


def _chart(timeline: Timeline, measure: str, problems: list[str]) -> Chart:
    labels, solvers = list(timeline.labels), list(timeline.points.solver.unique())
    figure, several = plotting.panels(len(problems), columns=2)
    for problem, axes in zip(problems, several, strict=True):
        points = timeline.points[timeline.points.problem == problem]
        for solver, own in points.groupby("solver", sort=False):
            values = own.set_index("label")[measure].reindex(labels).to_numpy()
            axes.plot(values, marker=".", **plotting.line_style(solvers.index(solver)))
            for shift in timeline.shifts:
                if (shift.measure, shift.problem, shift.solver) == (measure, problem, solver):
                    (colour, marker, _), place = _RINGS[shift.worse], labels.index(shift.label)
                    axes.plot(place, values[place], marker, ms=11, mfc="none", mec=colour, mew=1.8)
        ticks = range(len(labels) - 1, -1, -(len(labels) // _MOST_TICKS + 1))
        axes.set_xticks(
            ticks, [plotting.short(labels[k], 18) for k in ticks], rotation=40, ha="right"
        )
        axes.set(title=plotting.short(problem), ylabel=MEASURES[measure])
        top = max(points[measure].fillna(0).max(), 0.01)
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
    return Chart(measure, _CAPTIONS[measure], figure)


def _blocks(timeline: Timeline) -> Iterator[Block]:
    yield from changes(timeline)
    problems, most = list(timeline.points.problem.unique()), plotting.MOST_PANELS
    for measure, title in MEASURES.items():
        yield Heading(title)
        if timeline.points[measure].isna().all():
            flag = "`run --measure instructions` counts them"
            yield Text(
                f"None were counted: {flag}." if measure == "instructions" else "None solved."
            )
            continue
        for first in range(0, len(problems), most):
            yield _chart(timeline, measure, problems[first : first + most])


def write_history(timeline: Timeline, folder: Path, overwrite: bool) -> None:
    with matplotlib.rc_context(plotting.STYLE):
        title = f"History: {timeline.labels[0]} to {timeline.labels[-1]}"
        page = to_html(title, list(_blocks(timeline)))
    points = json.dumps(timeline.for_github(), indent=1) + "\n"
    write_in_folder(folder, {PAGE: page, FOR_GITHUB: points}, overwrite)
