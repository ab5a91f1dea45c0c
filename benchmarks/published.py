"""The tables of the README and of reports/README.md, from the committed CSV files.

A test holds those pages to what this prints.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from valvebench.analysis.sources import open_source
from valvebench.analysis.statistics import TIME_SHIFT, shifted_geometric_mean
from valvebench.analysis.summary import scored

REPORTS = Path(__file__).parents[1] / "reports"

NEAR = 0.05
"""Metres. A design this close to the best known is as good, for any practical purpose."""
UNTUNED = ("bwsn1", "net3", "ky6", "ky7", "ky12", "ky14")
"""The library's networks in the held-out half of `regret`, less those that guided some method."""
PAPER_AZP = (33.63, 32.67, 32.16, 31.75, 31.47)
PAPER_SECONDS = {
    "PEN1": (63, 77, 135, 113, 67),
    "PEN2": (17, 18, 15, 13, 16),
    "REL": (20, 18, 17, 23, 29),
    "BONMIN": (39, 497, 519, 1192, 3277),
    "BONMIN nonconvex": (430, 882, 895, 1500, 3341),
}
"""Tables 1 and 2 of Pecci, Abraham and Stoianov, for one to five valves."""
_PAPER_SOLVERS = ("search", "PEN1", "PEN2", "REL", "interior-penalty", "BONMIN", "BONMIN nonconvex")


def _runs(study: str) -> pd.DataFrame:
    with open_source(REPORTS / study / "results.csv") as source:
        return scored(source.frame)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---|" + "--:|" * (len(header) - 1), *lines[1:]])


def _figure(value: float) -> str:
    """Three digits, or all that come before the point."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def _metres(value: float) -> str:
    return "None" if pd.isna(value) else f"{value:z.2f}"


def _seconds(runs: pd.DataFrame) -> float:
    return shifted_geometric_mean(runs.charged, TIME_SHIFT)


def _solved(runs: pd.DataFrame) -> str:
    return f"{runs.success.sum()} of {len(runs)}"


def _both(study: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """A study of the paper's methods on net25, and then the two parts of its sequel."""
    real = _runs(f"{study}-real")
    yield "`net25`", _runs(study)
    yield "`net25`, three steps", real[real.network == "net25"]
    yield "six real networks", real[real.network != "net25"]


def library() -> str:
    runs = _runs("library")
    untuned = runs.network.isin(UNTUNED)
    rows = [
        (
            f"`{solver}`",
            own.success.sum(),
            (own.reached <= NEAR).sum(),
            _figure(_seconds(own)),
            _metres(own.reached.mean()),
            _metres(own.reached[untuned].mean()),
        )
        for solver, own in sorted(runs.groupby("solver"), key=lambda each: each[1].reached.mean())
    ]
    count, fresh = runs.problem_key.nunique(), runs[untuned].problem_key.nunique()
    header = ["Method", f"Solved, of {count}", f"Within {NEAR} m", "Seconds", "Gap reached (m)"]
    return _table([*header, f"On the {fresh} untuned (m)"], rows)


def library_outcomes() -> str:
    runs = _runs("library")
    outcomes = {
        "Out of time, with a design": (runs.status == "time_limit") & runs.azp.notna(),
        "Out of time, with none": (runs.status == "time_limit") & runs.azp.isna(),
        "Stalled with part valves": runs.status == "fractional",
        "Other failures": ~runs.status.isin(["solved", "time_limit", "fractional"]),
    }
    counts = pd.DataFrame(outcomes).groupby(runs.solver).sum()
    worst = runs.groupby("solver").reached.max()
    rows = ((f"`{name}`", *row, _metres(worst[name])) for name, row in counts.iterrows())
    return _table(["Method", *counts, "Worst gap reached (m)"], rows)


def paper_azp() -> str:
    runs = _runs("paper")

    def best(own: pd.DataFrame) -> str:
        value = own.azp.min()
        return ("None" if pd.isna(value) else f"{value:.3f}") + "\\*" * (not own.success.any())

    rows = (
        (valves, PAPER_AZP[valves - 1], *(best(own[own.solver == x]) for x in _PAPER_SOLVERS))
        for valves, own in runs.groupby("valves")
    )
    return _table(["Valves", "The paper", *_PAPER_SOLVERS], rows)


def paper_seconds() -> str:
    def mean(own: pd.DataFrame, solver: str, valves: int) -> str:
        own = own[own.solver == solver]
        theirs = f" ({PAPER_SECONDS[solver][valves - 1]:,})" if solver in PAPER_SECONDS else ""
        return _figure(own.seconds_total.mean()) + "\\*" * (not own.success.any()) + theirs

    rows = (
        (valves, *(mean(own, solver, valves) for solver in _PAPER_SOLVERS))
        for valves, own in _runs("paper").groupby("valves")
    )
    return _table(["Valves", *_PAPER_SOLVERS], rows)


def paper_gaps() -> str:
    rows = []
    for solver, own in _runs("paper").groupby("solver"):
        if not solver.startswith("BONMIN"):
            worst = own.groupby("valves").reached.max()
            cells = (worst.loc[:3].max(), worst.loc[4], worst.loc[5])
            rows.append((solver, _solved(own), *map(_metres, (own.reached.mean(), *cells))))
    header = ["Method", "Solved", "Gap reached (m)", "Worst, 1 to 3 valves", "Worst, 4", "Worst, 5"]
    return _table(header, rows)


def schedules() -> str:
    rows = []
    for where, runs in _both("schedules"):
        for (method, formulation), own in runs.groupby(["method", "formulation"]):
            each = [one for _, one in own.groupby("solver")]
            times, gaps = [_seconds(x) for x in each], [x.reached.mean() for x in each]
            rows.append(
                (
                    f"`{method}` on `{formulation}`, {where}",
                    _solved(own),
                    f"{_figure(min(times))} to {_figure(max(times))}",
                    f"{_metres(min(gaps))} to {_metres(max(gaps))}",
                )
            )
    return _table(["Method and networks", "Solved", "Seconds", "Gap reached (m)"], rows)


def hessians() -> str:
    rows = []
    for where, runs in _both("hessians"):
        for method, own in runs.groupby("method"):
            cells = []
            for formulation in ("split", "signed"):
                modes = own[own.formulation == formulation].groupby("hessian")
                exact, lbfgs = modes.get_group("exact"), modes.get_group("lbfgs")
                change = lbfgs.reached.mean() - exact.reached.mean()
                cells += [f"{_seconds(lbfgs) / _seconds(exact):.2f}", f"{change:+z.2f}"]
            rows.append((f"`{method}`, {where}", *cells))
    header = ["`split`: time", "`split`: gap (m)", "`signed`: time", "`signed`: gap (m)"]
    return _table(["Method and networks", *header], rows)


def backends() -> str:
    def cell(own: pd.DataFrame) -> str:
        return _figure(_seconds(own)) + ("" if own.success.all() else f" ({_solved(own)})")

    names = ("casadi", "cyipopt", "pyomo", "bonmin", "uno")
    rows = [
        (f"`{method}` on `{form}`, {where}", *(cell(own[own.backend == x]) for x in names))
        for where, runs in _both("backends")
        for (method, form), own in runs.groupby(["method", "formulation"])
    ]
    return _table(["Method and networks", *(f"`{name}`" for name in names)], rows)


def tuning() -> str:
    rows = [
        (f"`{study}`: {solver}", _solved(own), _figure(_seconds(own)), _metres(own.reached.mean()))
        for study in ("tune-split", "tune-real")
        for solver, own in _runs(study).groupby("solver")
    ]
    return _table(["Study and options", "Solved", "Seconds", "Gap reached (m)"], rows)


def safeguards() -> str:
    runs = _runs("safeguards")
    change = runs.solver.str.replace(
        r"\S+-plus| (alpha|beta|factor|max_rounds)=\S+", "", regex=True
    )
    rows = []
    for name, both in runs.groupby(change.str.strip()):
        cells = [
            cell
            for _, own in both.groupby("method")
            for cell in (_solved(own), _metres(own.reached.mean()), _figure(_seconds(own)))
        ]
        rows.append((f"`{name}`" if name else "None", *cells))
    measures = ["Gap reached (m)", "Seconds"]
    return _table(["Change", "`pen-plus` solves", *measures, "`rel-plus` solves", *measures], rows)


def scaling() -> str:
    def cell(own: pd.DataFrame) -> str:
        if own.success.all():
            return f"{_figure(_seconds(own))} s, {_metres(own.gap.mean())} m"
        first = own[~own.success].iloc[0]
        word = {"time_limit": "Limit", "fractional": "Stalls"}.get(first.status, "Fails")
        return word if pd.isna(first.azp) else f"{word}, {_metres(first.reached)} m"

    runs = _runs("scaling")
    links = runs.groupby("problem_key").links.transform("max")
    rows = (
        (
            f"`{solver.replace('reduce=True', '--reduce')}`",
            *(cell(x) for _, x in own.groupby(links)),
        )
        for solver, own in runs.groupby("solver")
    )
    return _table(["Method", *(f"{each:,.0f} pipes" for each in sorted(set(links)))], rows)


TABLES: dict[str, Callable[[], str]] = {
    table.__name__: table
    for table in (
        *(library, library_outcomes, schedules, hessians, backends, tuning, safeguards, scaling),
        *(paper_azp, paper_seconds, paper_gaps),
    )
}
