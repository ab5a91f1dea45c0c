"""The sections that are tables."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...common.errors import count
from ...pages.document import Block, Heading, Table, Text, number, seconds
from ..statistics import TIME_SHIFT, shifted_geometric_mean
from ..summary import by_solver

_OF_SOLVED, _WORST_SOLVED = "Mean gap of solved runs (m)", "Worst gap of solved runs (m)"


def solvers(runs: pd.DataFrame) -> Iterator[Block]:
    yield Heading("Solvers")
    yield Text(
        "A run is solved if the solver finished and the verifier passed its answer. A false claim "
        "is a success that the verifier rejects. The gap is the average zone pressure (AZP) less "
        "the problem's reference, the best design known. The charged gap is a mean of all runs, "
        "and counts an unsolved one as having placed no valves. The gap reached counts it with the "
        "best design that it left, if any. The "
        "proven gap is to a lower bound, if every problem that was solved has one. Time is a "
        "geometric mean, in which an unsolved run counts as its time limit. It has no interval, "
        "as a machine's speed drifts; ratios of runs made side by side are steadier. "
        "Iterations and CPU time are medians. A run that was killed has no count of iterations, "
        "and some programs give none; those are left out of that median. "
        "Peak memory includes the libraries that "
        "earlier runs loaded; added memory does not."
    )
    header = ["Solver", "Solved", "False claims", "Charged gap (m)", "Gap reached (m)", _OF_SOLVED]
    header += ["Proven gap (m)", _WORST_SOLVED, "Time (s)"]
    table = by_solver(runs)
    fastest = table.seconds[table.solved > 0].min()
    yield Table.of(
        [
            *header,
            "Time / fastest",
            "Iterations",
            "CPU (s)",
            "Peak memory (MB)",
            "Added (MB)",
        ],
        (
            [
                row.solver,
                f"{row.solved}/{row.runs}",
                row.false_claims,
                number(row.charged_gap),
                number(row.reached),
                number(row.mean_gap),
                number(row.proven_gap),
                number(row.worst_gap),
                seconds(row.seconds),
                number(row.seconds / fastest, 1),
                number(row.iterations, 0),
                seconds(row.cpu),
                number(row.memory, 0),
                number(row.added_memory, 0),
            ]
            for row in table.itertuples()
        ),
        "solvers",
    )


def failures(frame: pd.DataFrame) -> Iterator[Block]:
    failed = frame[~frame.status.isin(["solved", "skipped"])]
    skipped = frame[frame.status == "skipped"]
    if failed.empty and skipped.empty:
        return
    yield Heading("Failures and skipped runs")
    if not failed.empty:
        yield Text(
            f"{count(len(failed), 'run')} did not end solved. In {failed.claimed.sum()} of them "
            "the solver claimed success and the verifier disagreed. An AZP here is that of the "
            "best verified design that the run had reached."
        )
        yield Table.of(
            ["Problem", "Solver", "Seed", "Status", "Claimed success", "AZP (m)", "Reason"],
            (
                [
                    r.problem,
                    r.solver,
                    r.seed,
                    r.status,
                    "yes" if r.claimed else "no",
                    number(r.azp),
                    r.message,
                ]
                for r in failed.sort_values(
                    ["claimed", "problem", "solver"], ascending=[False, True, True]
                ).itertuples()
            ),
        )
    if not skipped.empty:
        reasons = skipped.groupby(["solver", "message"]).size()
        yield Table.of(
            ["Skipped solver", "Reason", "Runs"], ([*key, n] for key, n in reasons.items())
        )


def problems(runs: pd.DataFrame) -> Iterator[Block]:
    yield Heading("Problems")
    best_rows, rows = [], []
    for problem, own in runs.groupby("problem", sort=False):
        best = own.loc[own.azp.idxmin()] if own.azp.notna().any() else None
        found = ["-", "-"] if best is None else [number(best.azp), best.placement]
        reference = number(own.best.min()), own.reference_source.fillna("none").iloc[0]
        best_rows.append([problem, number(own.azp_without_valves.max()), *reference, *found])
        times = own.groupby("solver").charged.apply(shifted_geometric_mean, TIME_SHIFT)
        fastest = times[own.groupby("solver").success.any()].min()
        for solver, each in own.groupby("solver"):
            time = seconds(times[solver]), number(times[solver] / fastest, 1)
            mean = seconds(each.seconds_total.mean())
            gaps = each.charged_gap.mean(), each.gap.mean(), each.gap.max()
            quality = map(number, (each.azp.min(), *gaps))
            rows.append(
                [problem, solver, f"{each.success.sum()}/{len(each)}", *quality, *time, mean]
            )
    yield Table.of(
        [
            "Problem",
            "No valves (m)",
            "Reference (m)",
            "Reference from",
            "Best here (m)",
            "Its valves: link (from>to)",
        ],
        best_rows,
        "problems",
    )
    if len(best_rows) > 1:
        header = [
            "Problem",
            "Solver",
            "Solved",
            "Best AZP (m)",
            "Charged gap (m)",
            _OF_SOLVED,
            _WORST_SOLVED,
            "Time (s)",
            "Time / fastest",
            "Mean time taken (s)",
        ]
        yield Table.of(header, rows, "solvers-by-problem")


def all_runs(runs: pd.DataFrame) -> Iterator[Block]:
    yield Heading("Runs")
    yield Table.of(
        [
            "Problem",
            "Solver",
            "Seed",
            "Status",
            "AZP (m)",
            "Gap (m)",
            "Rounds",
            "Iterations",
            "Time (s)",
        ],
        (
            [
                r.problem,
                r.solver,
                r.seed,
                r.status,
                number(r.azp),
                number(r.gap),
                r.n_rounds,
                number(r.iterations, 0),
                seconds(r.seconds_total),
            ]
            for r in runs.itertuples()
        ),
    )


def provenance(runs: pd.DataFrame, study: dict[str, Any]) -> Iterator[Block]:
    yield Heading("Limits and provenance")
    memory = f"{study['memory_limit']:g} MB" if study.get("memory_limit") else "none"
    facts: dict[str, set[str]] = {
        "Time limit": {f"{limit:g} s" for limit in runs.time_limit.dropna()},
        "Memory limit": {memory} if study else set(),
        "Seeds": {str(runs.seed.nunique())},
        "Finished": {f"{runs.finished.min()} to {runs.finished.max()}"},
        "Solvers": set(runs.solver_version) - {""},
    }
    for about in runs.provenance:
        for name, value in {**about, **about.get("packages", {})}.items():
            if name not in ("packages", "warm_up_seconds") and value != "":
                facts.setdefault(name, set()).add(str(value))
    yield Table.of(
        ["What", "Value"],
        ([name, "; ".join(sorted(values))] for name, values in facts.items() if values),
    )
    notes = {(run.network, warning) for run in runs.itertuples() for warning in run.warnings}
    if notes:
        yield Table.of(["Network", "Warning"], sorted(notes))
