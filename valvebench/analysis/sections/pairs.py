"""Runs that differ in one choice alone, side by side: the backend, or the Hessian."""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ...pages.document import Block, Chart, Heading, Table, Text, number, seconds
from ...pages.plotting import COLOURS, key, log_scale, panels, short
from ...spec.work import Evaluations
from ..statistics import TIME_SHIFT
from ..summary import INSTANCE, cost_ratio, median_iterations, scope_of


def other_choices(runs: pd.DataFrame, *varied: str) -> pd.Series:
    """For each run, words for the choices that set it apart, other than `varied`."""
    table = pd.DataFrame(runs.choices.tolist(), runs.index).drop(
        columns=[*varied, "trace"], errors="ignore"
    )
    table = table.map(
        lambda x: " ".join(f"{k}={v}" for k, v in sorted(x.items())) if isinstance(x, dict) else x
    )
    named = [name for name in ("method", "formulation", "backend", "hessian") if name in table]
    always = [name for name in named if name in ("method", "formulation")]
    differing = [name for name in table if table[name].nunique(dropna=False) > 1]
    # A named schedule says its own constants.
    fixed = table.get("method", pd.Series("", runs.index)).isin(["pen1", "pen2", "rel"])
    table.loc[fixed, table.columns.intersection(["alpha", "beta", "factor"])] = np.nan
    # A setting that is absent sets a run apart too, unless its method or backend never has it.
    optional = table.isna().groupby([runs.method, runs.backend], dropna=False).nunique() > 1
    varying = [
        name
        for name in differing
        if table[name].nunique() > 1 or optional[name].any() or name == "options"
    ]

    def words(row: pd.Series) -> str:
        kept = (name for name in dict.fromkeys([*always, *varying]) if pd.notna(row[name]))
        return " ".join(
            str(row[name])
            if name in (*named, "options")
            else f"{name}={row[name]}".removesuffix(".0")
            for name in kept
        )

    return table.apply(words, axis=1).astype(str) if len(table.columns) else fixed.map(lambda _: "")


def _side_by_side(
    own: pd.DataFrame, choice: str, first: str, second: str
) -> tuple[pd.DataFrame, list[str]]:
    """The runs that have a partner, and the table's cells for them."""
    two = own[own[choice].isin([first, second])].drop_duplicates([*INSTANCE, choice])
    two = two[two.duplicated(INSTANCE, keep=False)].assign(solver=lambda frame: frame[choice])
    if two.empty:
        return two, []
    a, b = (two[two.solver == each] for each in (first, second))
    ratio, low, high = cost_ratio(two, two.charged, TIME_SHIFT, first, second)
    return two, [
        str(len(a)),
        f"{a.success.sum()} and {b.success.sum()}",
        f"{number(a.charged_gap.mean())} and {number(b.charged_gap.mean())}",
        f"{number(median_iterations(a), 0)} and {number(median_iterations(b), 0)}",
        f"{ratio:.2f}",
        "-" if np.isnan(low) else f"{low:.2f} to {high:.2f}",
    ]


_HEADER = ["Pairs", "Solved", "Charged gap (m)", "Median iterations"]


def _pairing(runs: pd.DataFrame) -> str:
    paired_by = "Runs are paired by problem, seed and every other setting."
    return f"{paired_by} Intervals are {scope_of(runs)}."


def backends(runs: pd.DataFrame) -> Iterator[Block]:
    runs = runs[runs.backend.notna()]
    if runs.empty:
        return
    program = runs.get("program", pd.Series("bundled", runs.index)).fillna("bundled")
    name = (runs.backend + " " + program).where(program != "bundled", runs.backend)
    rows = []
    for alike, own in runs.assign(way=name).groupby(other_choices(runs, "backend", "program")):
        fastest, *others = (
            np.log(own.charged + TIME_SHIFT).groupby(own.way).mean().sort_values().index
        )
        for other in others:
            if cells := _side_by_side(own, "way", fastest, other)[1]:
                rows.append([alike, f"{fastest} and {other}", *cells])
    if rows:
        yield Heading("Backend against backend")
        yield Text(f"{_pairing(runs)} Each cell gives the fastest backend, then the other.")
        header = ["Settings", "Backends", *_HEADER, "Time, second / first", "95% interval"]
        yield Table.of(header, rows, "backends")
    yield from _evaluations(runs)


def _evaluations(runs: pd.DataFrame) -> Iterator[Block]:
    kinds = [f"evaluations_{each.name}" for each in fields(Evaluations)]
    known = runs.reindex(columns=["solver", "iterations", "seconds_solve", *kinds])
    # A run that was killed has no counts for its last round, though that has its time.
    known = known[
        known[kinds[0]].notna() & ~runs.status.isin(["time_limit", "memory_limit", "crashed"])
    ]
    if known.empty:
        return
    yield Heading("Inside the solver")
    yield Text(
        "Means of a run: how often the solver asked for each function and derivative, the seconds "
        "in those evaluations, and its other seconds, which are mostly linear algebra."
    )
    rows = []
    for solver, (iterations, whole, *calls, inside) in known.groupby("solver").mean().iterrows():
        counts = (number(each, 0) for each in (iterations, *calls))
        rows.append([solver, *counts, seconds(inside), seconds(whole - inside)])
    header = ["Solver", "Iterations", "Objective", "Gradient", "Constraints", "Jacobian", "Hessian"]
    yield Table.of([*header, "Evaluations (s)", "The rest (s)"], rows, "evaluations")


def hessians(runs: pd.DataFrame) -> Iterator[Block]:
    runs = runs[runs.hessian.notna()]
    if runs.hessian.nunique() < 2:
        return
    groups = runs.groupby(other_choices(runs, "hessian"))
    found = [(name, *_side_by_side(own, "hessian", "exact", "lbfgs")) for name, own in groups]
    if not (found := [each for each in found if each[2]]):
        return
    yield Heading("Exact Hessian against L-BFGS")
    yield Text(f"{_pairing(runs)} Each cell gives exact, then L-BFGS.")
    header = ["Settings", *_HEADER, "Time, L-BFGS / exact", "95% interval"]
    yield Table.of(header, ([name, *cells] for name, _, cells in found), "hessians")
    figure, both = panels(2)
    handles = []
    for (name, two, _), colour in zip(found, COLOURS, strict=False):
        wide = two.pivot(
            index=INSTANCE, columns="hessian", values=["charged", "iterations", "success"]
        )
        solved = wide.success.all(axis=1).to_numpy(bool)
        for axes, column, least in zip(both, ("charged", "iterations"), (1e-3, 1), strict=True):
            points = wide[column][["exact", "lbfgs"]].to_numpy(float).clip(least)
            axes.plot(*points[solved].T, "o", color=colour, alpha=0.7, markersize=5)
            axes.plot(*points[~solved].T, "x", color=colour, markersize=7, markeredgewidth=1.5)
        handles.append(
            Line2D([], [], marker="o", linestyle="", color=colour, label=short(name, 30))
        )
    for axes, title in zip(both, ("Time (s)", "Iterations"), strict=True):
        drawn = np.concatenate([np.ravel(line.get_xydata()) for line in axes.lines])
        drawn = drawn[np.isfinite(drawn)] if np.isfinite(drawn).any() else np.ones(1)
        span = drawn.min() / 1.5, drawn.max() * 1.5
        axes.plot(span, span, color="#888", linewidth=0.8)
        axes.set(title=title, xlabel="Exact", ylabel="L-BFGS", xlim=span, ylim=span)
        log_scale(axes, "x")
        log_scale(axes, "y")
    key(
        figure,
        [*handles, Line2D([], [], marker="x", linestyle="", color="#333", label="not both solved")],
    )
    caption = "Below the diagonal, L-BFGS does better. An unsolved run is drawn at its time limit."
    more = f" These are the table's first {len(COLOURS)} rows." if len(found) > len(COLOURS) else ""
    yield Chart("hessians", caption + more, figure)
