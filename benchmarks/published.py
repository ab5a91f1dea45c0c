"""The tables of the README and of reports/README.md, from the committed CSV files.

A test holds those pages to what this prints.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from valvebench.analysis.statistics import TIME_SHIFT, network_mean, shifted_geometric_mean
from valvebench.analysis.stored_runs import open_source
from valvebench.analysis.summary import networks_of, paired, scored
from valvebench.common.arrays import Floats

REPORTS = Path(__file__).parents[1] / "reports"

NEAR = 0.05
"""Metres. A design this close to the best known is as good, for any practical purpose."""
UNTUNED = ("bwsn1", "net3", "ky6", "ky7", "ky12", "ky14")
"""Of `v1`'s networks, those on which no method's constants were tuned."""
GUIDED = ("net25", "nytun", "fossolo", "anytown", "balerma", "ky3")
"""Of the twelve networks of `schedules`, those that guided the schedules and their options."""
VALVES_NETWORK = "ky3"
"""The network on which `scaling` varies the number of valves."""
MUMPS = {
    **dict.fromkeys(("3.13.0", "3.13.2"), "4.10.0"),
    **dict.fromkeys(("3.13.4", "3.14.1", "3.14.4", "3.14.8", "3.14.12"), "5.2.1"),
    "3.14.16": "5.7.3",
    "3.14.19": "5.8.2",
}
"""The releases of IPOPT that were run, and the MUMPS that conda-forge installed with each."""
_DEFAULT_SCHEDULES = {
    "penalty": "penalty alpha=1 beta=3 paired",
    "relaxation": "relaxation factor=0.2 paired",
}
_LIBRARY_PAIRS = (
    ("search", "pen-plus"),
    ("search", "rel-plus"),
    ("pen-plus", "penalty paired"),
    ("rel-plus", "relaxation paired"),
    ("relaxation paired", "penalty paired"),
    ("penalty paired", "pen2"),
    ("relaxation paired", "rel"),
    ("penalty paired", "genetic"),
    ("penalty paired", "bonmin"),
)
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


def _runs(study: str, file: str = "results") -> pd.DataFrame:
    with open_source(REPORTS / study / f"{file}.csv") as source:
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


def _estimate(runs: pd.DataFrame, values: pd.Series, base: str, solver: str) -> Floats:
    """The solver's mean less the base's, and its 95% interval. Each network counts once."""
    changes = paired(runs, values, base, solver)
    return np.array(network_mean(changes, networks_of(runs, changes)))


def _ratio(runs: pd.DataFrame, column: str, base: str, solver: str) -> str:
    """How many times the base's cost the solver has, on the problems that both solve."""
    if solver == base:
        return "1"
    shift = TIME_SHIFT if column == "charged" else 1
    logs = np.log(runs[column].astype(float) + shift).where(runs.success)
    ratio, low, high = np.exp(_estimate(runs, logs, base, solver))
    return f"{ratio:.2f}" + ("" if np.isnan(low) else f" ({low:.2f} to {high:.2f})")


def _change(runs: pd.DataFrame, base: str, solver: str) -> str:
    if solver == base:
        return "0"
    return "{:+z.2f} ({:+z.2f} to {:+z.2f})".format(*_estimate(runs, runs.reached, base, solver))


def _name(solver: str) -> str:
    return f"`{solver.removeprefix('nlp ').removesuffix(' paired')}`"


def _schedules(runs: pd.DataFrame, bases: dict[str, str]) -> str:
    """Whole schedules, each against the base solver of its method."""
    rows = []
    for method, base in bases.items():
        for solver, own in _base_first(runs[runs.method == method], base):
            rows.append(
                (
                    _name(solver),
                    _solved(own),
                    _figure(_seconds(own)),
                    _ratio(runs, "charged", base, solver),
                    _metres(own.reached.mean()),
                    _change(runs, base, solver),
                    _metres(own.reached[~own.network.isin(GUIDED)].mean()),
                )
            )
    header = ["Schedule", "Solved", "Seconds", "Time ×", "Gap reached (m)", "Change in gap (m)"]
    return _table([*header, "Gap on the unguided six (m)"], rows)


def _subproblems(runs: pd.DataFrame, base: str) -> str:
    runs = runs[runs.method == "nlp"]
    rows = (
        (
            _name(solver),
            _solved(own),
            _figure(_seconds(own)),
            *(_ratio(runs, column, base, solver) for column in ("charged", "iterations")),
        )
        for solver, own in _base_first(runs, base)
    )
    return _table(["Subproblems", "Solved", "Seconds", "Time ×", "Iterations ×"], rows)


def _base_first(runs: pd.DataFrame, base: str) -> list[tuple[str, pd.DataFrame]]:
    def order(each: tuple[str, pd.DataFrame]) -> tuple[bool, list[float | str]]:
        parts = re.split(r"(\d[\d.]*)", each[0])
        return each[0] != base, [float(x) if k % 2 else x for k, x in enumerate(parts)]

    return sorted(runs.groupby("solver"), key=order)


def library() -> str:
    runs = _runs("library")
    untuned = runs.network.isin(UNTUNED)
    rows = [
        (
            _name(solver),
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


def library_pairs() -> str:
    runs = _runs("library")
    untuned = runs[runs.network.isin(UNTUNED)].groupby("solver").reached.mean()
    rows = (
        (
            f"{_name(solver)} against {_name(base)}",
            _change(runs, base, solver),
            f"{untuned[solver] - untuned[base]:+z.2f}",
            _ratio(runs, "charged", base, solver),
        )
        for solver, base in _LIBRARY_PAIRS
    )
    return _table(["Methods", "Change in gap (m)", "On the untuned (m)", "Time ×"], rows)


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
    rows = ((_name(name), *row, _metres(worst[name])) for name, row in counts.iterrows())
    return _table(["Method", *counts, "Worst gap reached (m)"], rows)


def _papers_azp(runs: pd.DataFrame) -> pd.Series:
    """The paper allows backflow through a valve."""
    return runs.reindex(columns=["azp_with_backflow"]).azp_with_backflow.fillna(runs.azp)


def paper_azp() -> str:
    runs = _runs("paper")

    def best(own: pd.DataFrame) -> str:
        value = _papers_azp(own).min()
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
    return _schedules(_runs("schedules"), _DEFAULT_SCHEDULES)


def controls() -> str:
    runs = _runs("schedules")
    columns = {
        "With no charge or limit": "azp_no_penalty",
        "With no iterations": "azp_no_iterations",
        "No valves": "azp_without_valves",
    }
    rows = []
    for method, solver in _DEFAULT_SCHEDULES.items():
        own = runs[runs.solver == solver]
        idle = own.azp_without_valves
        gaps = [own[name].fillna(idle) - own.reference for name in columns.values()]
        rows.append((f"`{method}`", *(_metres(x.mean()) for x in (own.reached, *gaps))))
    return _table(["Gap reached (m)", "As it is", *columns], rows)


def hessians() -> str:
    runs, bases = _runs("hessians"), {x: f"{x} exact paired" for x in _DEFAULT_SCHEDULES}
    return f"{_subproblems(runs, 'nlp exact')}\n\n{_schedules(runs, bases)}"


def backends() -> str:
    runs, bases = _runs("backends"), {x: f"{x} casadi paired" for x in _DEFAULT_SCHEDULES}
    return f"{_subproblems(runs, 'nlp casadi')}\n\n{_schedules(runs, bases)}"


def solvers() -> str:
    return _subproblems(_runs("solvers"), "ipopt")


def ipopt_releases() -> str:
    rows = []
    for release, mumps in MUMPS.items():
        runs = _runs("ipopt-releases", release)
        iterations = shifted_geometric_mean(runs.iterations, 0)
        rows.append((release, mumps, _solved(runs), _figure(iterations), _figure(_seconds(runs))))
    return _table(["IPOPT", "Its MUMPS", "Solved", "Iterations", "Seconds"], rows)


def tuning() -> str:
    runs, base = _runs("tune-real"), "our defaults"
    rows = (
        (
            solver,
            _solved(own),
            *(_ratio(runs, column, base, solver) for column in ("charged", "iterations")),
            _metres(own.reached.mean()),
        )
        for solver, own in _base_first(runs, base)
    )
    return _table(["Options", "Solved", "Time ×", "Iterations ×", "Gap reached (m)"], rows)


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


def _growth(runs: pd.DataFrame, sizes: pd.Series, noun: str) -> str:
    """How each solver's runs end as the problems grow, with a column for each size."""

    def cell(own: pd.DataFrame) -> str:
        if own.success.all():
            return f"{_figure(_seconds(own))} s, {_metres(own.gap.mean())} m"
        first = own[~own.success].iloc[0]
        word = {"time_limit": "Limit", "fractional": "Stalls"}.get(first.status, "Fails")
        return word if pd.isna(first.azp) else f"{word}, {_metres(first.reached)} m"

    rows = (
        (
            _name(solver.replace("reduce=True", "--reduce")),
            *(cell(x) for _, x in own.groupby(sizes)),
        )
        for solver, own in runs.groupby("solver")
    )
    header = (f"{size:,.0f} {noun}{'s' * (size != 1)}" for size in sorted(set(sizes)))
    return _table(["Method", *header], rows)


def scaling() -> str:
    runs = _runs("scaling")
    runs = runs[runs.network != VALVES_NETWORK]
    return _growth(runs, runs.groupby("problem_key").links.transform("max"), "pipe")


def scaling_valves() -> str:
    runs = _runs("scaling")
    runs = runs[runs.network == VALVES_NETWORK]
    return _growth(runs, runs.valves, "valve")


TABLES: dict[str, Callable[[], str]] = {
    table.__name__: table
    for table in (
        *(schedules, controls, hessians, backends, solvers, ipopt_releases, tuning),
        *(library, library_pairs, library_outcomes, safeguards, scaling, scaling_valves),
        *(paper_azp, paper_seconds, paper_gaps),
    )
}
