"""The opening: which solver is most reliable, which is fastest, and whether that is noise."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...common.errors import count, some
from ..document import Block, Text, number, seconds
from ..statistics import TIME_SHIFT, ratio_interval, sign_flip_p
from ..summary import by_solver, common_problems, paired


def _verdict(differences: pd.Series) -> str:
    p, pairs = sign_flip_p(differences), count(len(differences), "paired run")
    if p < 0.05:
        shown = "< 0.001" if p < 0.001 else f"= {p:.3f}"
        return f"The difference exceeds the noise (p {shown}, {pairs})."
    if len(differences) < 6:
        return f"With {pairs}, the difference cannot be told from noise; that takes at least 6."
    return f"The difference is within the noise (p = {p:.2f}, {pairs})."


def answer(runs: pd.DataFrame) -> Iterator[Block]:
    shared = common_problems(runs)
    basis = runs if shared.empty else shared
    table = by_solver(basis)
    if not table.solved.any():
        yield Text("The failures are listed below.", "No run was solved.")
        return
    yield _most_reliable(basis, table)
    yield _fastest(basis, table[table.solved > 0].sort_values("seconds"))
    if shared.empty:
        yield Text("No problem was run by every solver, so these figures are not like for like.")
    elif len(shared) < len(runs):
        yield Text(f"This rests on the {len(shared):,} runs whose problem every solver ran.")


def _most_reliable(runs: pd.DataFrame, table: pd.DataFrame) -> Text:
    best = table.iloc[0]
    level = (table.rate == best.rate) & (table.mean_gap.round(3) == round(best.mean_gap, 3))
    tied, rest = table[level].solver.tolist(), table[~level]
    tally = f"{best.solved} of {count(best.runs, 'run')}"
    if table[level].runs.nunique() > 1:
        tally = f"{best.rate:.0%} of its runs"
    text = (
        f"{'Each' if len(tied) > 1 else 'It'} solved {tally}, "
        f"on average {number(best.mean_gap)} m above the best known AZP."
    )
    if not rest.empty:
        second = rest.iloc[0]
        # A failure counts as worse than any gap.
        loss = runs.gap.round(3).fillna(runs.gap.max() + 1)
        gap = f", {number(second.mean_gap)} m above" if second.solved else ""
        text += f" Next is {second.solver}: {second.solved} of {second.runs}{gap}. "
        text += _verdict(paired(runs, loss, best.solver, second.solver))
    everyone = len(tied) > 1 and rest.empty
    return Text(
        text,
        f"Most reliable: {f'all {len(tied)} solvers are level' if everyone else some(tied, 3)}.",
    )


def _fastest(runs: pd.DataFrame, table: pd.DataFrame) -> Text:
    best = table.iloc[0]
    text = (
        f"It takes {seconds(best.seconds)} s a run, with a mean gap of {number(best.mean_gap)} m."
    )
    if len(table) > 1:
        second = table.iloc[1]
        logs = paired(runs, np.log(runs.charged + TIME_SHIFT), best.solver, second.solver)
        text += f" Next is {second.solver}, at {seconds(second.seconds)} s"
        if len(logs):
            ratio, low, high = ratio_interval(logs)
            spread = "" if np.isnan(low) else f" (95% interval {low:.2f} to {high:.2f})"
            text += f": {ratio:.2f} times the shifted time{spread}. {_verdict(logs)}"
        else:
            text += "."
    return Text(text, f"Fastest: {best.solver}.")
