"""The sections for runs on subproblems, where the solver itself is measured."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...common.errors import count, some
from ...pages.document import Block, Heading, Table, Text, number, seconds
from ..quality import CHANCE
from ..statistics import TIME_SHIFT, shifted_geometric_mean, sign_flip_p
from ..summary import INSTANCE, by_solver, paired
from .answer import as_fast, basis_of, next_in_time

AT_THE_BEST = 0.005
"""Metres. An objective that is no further above the best known local optimum has found it."""
_RESIDUALS = "feasibility", "stationarity", "complementarity"


def ranked(runs: pd.DataFrame) -> pd.DataFrame:
    """A row a solver, from the one that solves most. `runs` come from `scored`."""
    table = by_solver(runs).set_index("solver", drop=False).rename_axis(None)
    shared = runs[runs.groupby(INSTANCE).success.transform("sum") == len(table)]
    for name, column, shift in (
        ("shared", "seconds_total", TIME_SHIFT),
        ("steps", "iterations", 1),
    ):
        table[name] = shared.groupby("solver")[column].apply(shifted_geometric_mean, shift)
    table["at_best"] = (runs.gap <= AT_THE_BEST).groupby(runs.solver).sum()
    return table.sort_values(["rate", "seconds"], ascending=[False, True])


def answer(runs: pd.DataFrame) -> Iterator[Block]:
    table = ranked(basis := basis_of(runs))
    if not table.solved.any():
        yield Text("The failures are listed below.", "No subproblem was solved.")
        return
    best, level = table.iloc[0], table.solver[table.rate == table.rate.iloc[0]].tolist()
    text = (
        f"{'Each' if len(level) > 1 else 'It'} solved {best.solved} of {count(best.runs, 'run')}."
    )
    if len(level) < len(table):
        second = table.iloc[len(level)]
        lost = paired(basis, basis.success.astype(float), best.solver, second.solver)
        p = sign_flip_p(lost.groupby("problem_key").sum())
        text += f" Next is {second.solver}, with {second.solved} of {second.runs}. The difference "
        text += "is more than chance." if p < CHANCE else "may be chance."
    yield Text(text, f"Solves the most: {some(level, 3)}.")
    fastest = table[table.solved > 0].sort_values("seconds")
    equals, first = as_fast(basis, fastest), fastest.iloc[0]
    text = f"{first.solver} takes {seconds(first.seconds)} s in the solver, with failures charged."
    lead = "Fastest, within noise" if len(equals) > 1 else "Fastest"
    yield Text(text + next_in_time(basis, fastest), f"{lead}: {some(equals, 3)}.")
    if len(liars := table[table.false_claims > 0]):
        each = (f"{row.solver}, {row.false_claims}" for row in liars.itertuples())
        yield Text(f"{'; '.join(each)}.", "False claims of success:")


def solvers(runs: pd.DataFrame) -> Iterator[Block]:
    tolerance = runs.reindex(columns=["kkt_tolerance"]).kkt_tolerance.max()
    yield Heading("Solvers")
    yield Text(
        "Each run is one solve of one smooth problem. It is solved if its feasibility, "
        "stationarity and complementarity, which valvebench computes from the answer, are all "
        f"within {'the tolerance' if np.isnan(tolerance) else f'{tolerance:g}'}. A false claim is "
        "a success that fails this test. Time is that inside the solver. The charged time is a "
        "geometric mean in which an unsolved run counts as its time limit. The next two columns "
        "are geometric means of the runs that every solver solved. The problems have many local "
        "optima: the gap is the objective, in metres a step, less the best that is known."
    )
    header = ["Solver", "Solved", "False claims", "Charged time (s)", "Time where all solve (s)"]
    header += ["Iterations where all solve", "At the best known optimum"]
    table = ranked(runs)
    rows = (
        [
            *(row.solver, f"{row.solved}/{row.runs}", row.false_claims),
            *(seconds(row.seconds), seconds(row.shared), number(row.steps, 0), row.at_best),
            *(number(row.mean_gap), row.versions),
        ]
        for row in table.itertuples()
    )
    yield Table.of([*header, "Mean gap of solved runs (m)", "Version"], rows, "solvers")
    if runs.subproblem.nunique() > 1:
        yield Text("By subproblem: the runs that were solved, and the charged time in seconds.")
        kinds = {name: ranked(own) for name, own in runs.groupby("subproblem", sort=False)}

        def cell(own: pd.DataFrame, solver: str) -> str:
            row = own.loc[solver] if solver in own.index else None
            return "-" if row is None else f"{row.solved}/{row.runs} in {seconds(row.seconds)}"

        rows = ([name, *(cell(own, name) for own in kinds.values())] for name in table.solver)
        yield Table.of(["Solver", *map(str, kinds)], rows, "solvers-by-subproblem")


def all_runs(runs: pd.DataFrame) -> Iterator[Block]:
    yield Heading("Runs")
    residuals = runs.reindex(columns=[f"kkt_{name}" for name in _RESIDUALS]).to_numpy(float)
    header = ["Problem", "Solver", "Seed", "Status", *map(str.capitalize, _RESIDUALS)]
    rows = (
        [
            *(run.problem, run.solver, run.seed, run.status),
            *("-" if np.isnan(each) else f"{each:.0e}" for each in own),
            *(number(run.azp), number(run.gap), number(run.iterations, 0)),
            seconds(run.seconds_total),
        ]
        for run, own in zip(runs.itertuples(), residuals, strict=True)
    )
    yield Table.of([*header, "Objective (m)", "Gap (m)", "Iterations", "Time (s)"], rows)
