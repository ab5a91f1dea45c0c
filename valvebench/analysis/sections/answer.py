"""The opening: which solver to use, which is most reliable, which is fastest, and how surely."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...common.errors import count, some
from ..document import Block, Text, number, seconds
from ..references import STUDY
from ..statistics import TIME_SHIFT, sign_flip_p
from ..summary import by_solver, common_problems, cost_ratio, paired

SAME_GAP = 1e-3
"""Metres. Less than this is the solvers' tolerances, not a difference in quality."""


def basis_of(runs: pd.DataFrame) -> pd.DataFrame:
    shared = common_problems(runs)
    return runs if shared.empty else shared


def answer(runs: pd.DataFrame) -> Iterator[Block]:
    basis = basis_of(runs)
    table = by_solver(basis)
    if not table.solved.any():
        yield Text("The failures are listed below.", "No run was solved.")
        return
    surest = table[table.rate == table.rate.max()]
    level = surest[surest.mean_gap <= surest.mean_gap.min() + SAME_GAP].sort_values("seconds")
    fastest = table[table.solved > 0].sort_values("seconds")
    yield _recommended(basis, level, len(table))
    yield _most_reliable(basis, level, table.drop(level.index))
    yield _fastest(basis, fastest, repeats=fastest.solver[:2].tolist() == level.solver[:2].tolist())
    if own := basis.problem[basis.reference_source == STUDY].unique().tolist():
        yield Text(
            f"For {some(own, 3)}, nothing from outside this study matches its best run. Gaps there "
            "are from that run, so a gap of zero does not mean that the design is good."
        )
    if common_problems(runs).empty:
        yield Text("No problem was run by every solver, so these figures are not like for like.")
    elif len(basis) < len(runs):
        yield Text(f"This rests on the {count(len(basis), 'run')} whose problem every solver ran.")


def _next_in_time(runs: pd.DataFrame, table: pd.DataFrame) -> str:
    """The interval is also the test, so that the two cannot disagree."""
    if len(table) < 2:
        return ""
    first, second = table.iloc[0], table.iloc[1]
    ratio, low, high = cost_ratio(runs, runs.charged, TIME_SHIFT, first.solver, second.solver)
    text = f" Next is {second.solver}, at {seconds(second.seconds)} s."
    if np.isnan(ratio):
        return text
    text += f" Run for run it takes {ratio:.2f} times as long"
    if np.isnan(low):
        return f"{text}; there are too few seeds to say whether that is noise."
    verdict = "may be noise" if low <= 1 <= high else "is more than noise"
    return f"{text} (95% interval {low:.3g} to {high:.3g}), which {verdict}."


def _recommended(runs: pd.DataFrame, level: pd.DataFrame, solvers: int) -> Text:
    best = level.iloc[0]
    why = f"It is the fastest of the {len(level)} solvers of the best quality"
    if len(level) == 1:
        why = "No other solver matches its quality" if solvers > 1 else "It is the only solver here"
    text = (
        f"{why}. It solved {best.solved} of {count(best.runs, 'run')}, in {seconds(best.seconds)} "
        f"s a run and on average {number(best.mean_gap)} m above the reference AZP."
    )
    return Text(text + _next_in_time(runs, level), f"Use {best.solver}.")


def _most_reliable(runs: pd.DataFrame, level: pd.DataFrame, rest: pd.DataFrame) -> Text:
    best, tied = level.iloc[0], level.solver.tolist()
    text = f"{'Each' if len(tied) > 1 else 'It'} solved {best.rate:.0%} of its runs."
    if not rest.empty:
        second = rest.iloc[0]
        gap = (
            f", on average {number(second.mean_gap)} m above the reference" if second.solved else ""
        )
        text += f" Next is {second.solver}, which solved {second.solved} of {second.runs}{gap}. "
        # A failure counts as worse than any gap, and a seed's runs as one observation.
        loss = runs.gap.round(3).fillna(runs.gap.max() + 1)
        by_seed = paired(runs, loss, best.solver, second.solver).groupby("seed").mean()
        p, seeds = sign_flip_p(by_seed), count(len(by_seed), "seed")
        if len(by_seed) < 6:
            text += f"With {seeds}, that cannot be told from chance; it takes at least 6."
        else:
            verdict = "is more than chance" if p < 0.05 else "may be chance"
            text += (
                f"The difference {verdict} (p {'< 0.001' if p < 0.001 else f'= {p:.3f}'}, {seeds})."
            )
    everyone = len(tied) > 1 and rest.empty
    names = f"all {len(tied)} solvers are level" if everyone else some(tied, 3)
    return Text(text, f"Most reliable: {names}.")


def _fastest(runs: pd.DataFrame, table: pd.DataFrame, repeats: bool) -> Text:
    best = table.iloc[0]
    text = (
        f"It takes {seconds(best.seconds)} s a run, with a mean gap of {number(best.mean_gap)} m."
    )
    return Text(text + ("" if repeats else _next_in_time(runs, table)), f"Fastest: {best.solver}.")
