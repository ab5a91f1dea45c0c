"""The opening: which solver to use, which is most reliable, which is fastest, and how surely."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...common.errors import count, some
from ...pages.document import Block, Text, number, seconds
from ..quality import SAME_GAP as SAME_GAP
from ..quality import Shortfall, shortfall
from ..references import STUDY
from ..statistics import TIME_SHIFT
from ..summary import by_solver, common_problems, cost_ratio, scope_of

_FEWEST_SEEDS, _FAIR_SHARE = 3, 0.25
"""A solver is not ranked with under this many seeds, if that is under this share of the most."""
_LEAST_LEAD, _UNTESTED_LEAD = 1.03, 1.25
"""Ratios of time. The order of two runs can give the first, and one run's noise the second."""


def basis_of(runs: pd.DataFrame) -> pd.DataFrame:
    shared = common_problems(runs)
    return runs if shared.empty else shared


def answer(runs: pd.DataFrame) -> Iterator[Block]:
    basis = basis_of(runs)
    table = by_solver(basis)
    if not table.solved.any():
        yield Text("The failures are listed below.", "No run was solved.")
        return
    few = (table.seeds < _FEWEST_SEEDS) & (table.seeds < _FAIR_SHARE * table.seeds.max())
    few &= table.solved[~few].any()
    ranked = table[~few & (table.solved > 0)]
    behind = {name: shortfall(basis, name, ranked.solver.iloc[0]) for name in table.solver[~few]}
    level = ranked[[behind[name].is_tie for name in ranked.solver]].sort_values("seconds")
    fastest = ranked.sort_values("seconds")
    open_case = fastest[[not behind[name].is_real for name in fastest.solver]].iloc[0]
    if behind[open_case.solver].is_tie:
        yield _recommended(basis, level, len(behind))
    else:
        yield _undecided(open_case, level.iloc[0])
    yield _most_reliable(level, table[~few].drop(level.index), behind)
    yield _fastest(basis, fastest, repeats=fastest.solver[:2].tolist() == level.solver[:2].tolist())
    yield from _without_gain(runs)
    if few.any():
        names = "; ".join(table.solver[few])
        yield Text(f"These have too few seeds to be ranked among the others: {names}.")
    if own := basis.problem[basis.reference_source == STUDY].unique().tolist():
        yield Text(
            f"For {some(own, 3)}, nothing from outside this study matches its best run. Gaps there "
            "are from that run, so a gap of zero does not mean that the design is good."
        )
    if common_problems(runs).empty:
        yield Text("No problem was run by every solver, so these figures are not like for like.")
    elif len(basis) < len(runs):
        yield Text(f"This rests on the {count(len(basis), 'run')} whose problem every solver ran.")


def _without_gain(runs: pd.DataFrame) -> Iterator[Text]:
    idle = runs[runs.success & (runs.valves > 0) & (runs.azp > runs.azp_without_valves - SAME_GAP)]
    if len(idle):
        cases = (idle.solver + " on " + idle.problem).unique().tolist()
        text = f"These count as solved, but are no better than no valves: {some(cases)}."
        yield Text(text, f"{count(len(idle), 'run')} gained nothing.")


def next_in_time(runs: pd.DataFrame, table: pd.DataFrame) -> str:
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
        return f"{text}; there are too few networks to say whether that is noise."
    verdict = "may be noise" if low <= 1 <= high else "is more than noise"
    return f"{text} (95% interval {low:.3g} to {high:.3g}, {scope_of(runs)}), which {verdict}."


def as_fast(runs: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """The first solver, and those that cannot be told from it in time."""
    first, *others = table.solver
    ratios = {name: cost_ratio(runs, runs.charged, TIME_SHIFT, first, name) for name in others}
    return [first] + [
        name
        for name, (ratio, low, _) in ratios.items()
        if low <= 1 or ratio < (_UNTESTED_LEAD if np.isnan(low) else _LEAST_LEAD)
    ]


def _recommended(runs: pd.DataFrame, level: pd.DataFrame, solvers: int) -> Text:
    best = level.iloc[0]
    why = f"It is the fastest of the {len(level)} solvers whose quality is the best, within noise"
    if len(level) == 1:
        why = "No other solver matches its quality" if solvers > 1 else "It is the only solver here"
    who, headline = "It", f"Use {best.solver}."
    if len(equals := as_fast(runs, level)) > 1:
        who, why = best.solver, "They are level in quality and in time, within noise"
        names = " or ".join(equals) if len(equals) == 2 else some(equals, 3)
        headline = f"{'Either' if len(equals) == 2 else 'Any of these'} will do: {names}."
    text = (
        f"{why}. {who} solved {best.solved} of {count(best.runs, 'run')}, in "
        f"{seconds(best.seconds)} s a run. The solved runs are on average "
        f"{number(best.mean_gap)} m above the reference AZP."
    )
    return Text(text + next_in_time(runs, level), headline)


def _undecided(quick: pd.Series, good: pd.Series) -> Text:
    text = (
        f"{quick.solver} is faster than {good.solver}, at {seconds(quick.seconds)} s against "
        f"{seconds(good.seconds)} s. But its mean gap, with failures charged, is "
        f"{number(quick.charged_gap)} m against {number(good.charged_gap)} m. That may be chance, "
        "and more networks would tell."
    )
    return Text(text, "No clear choice.")


def _most_reliable(level: pd.DataFrame, rest: pd.DataFrame, behind: dict[str, Shortfall]) -> Text:
    tied, runs = level.solver.tolist(), count(int(level.runs.sum()), "run")
    text = f"{'Together they' if len(tied) > 1 else 'It'} solved {level.solved.sum():,} of {runs}."
    if not rest.empty:
        second = rest.iloc[0]
        gap = (
            f", on average {number(second.mean_gap)} m above the reference" if second.solved else ""
        )
        text += f" Next is {second.solver}, which solved {second.solved} of {second.runs}{gap}. "
        found = behind[second.solver]
        verdict = "is more than chance" if found.is_real else "may be chance"
        p = "< 0.001" if found.p < 0.001 else f"= {found.p:.3f}"
        text += f"The difference {verdict} (p {p}, {count(found.pairs, 'pair')} of runs)."
    everyone = len(tied) > 1 and rest.empty
    names = f"all {len(tied)} solvers are level" if everyone else some(tied, 3)
    return Text(text, f"Most reliable: {names}.")


def _fastest(runs: pd.DataFrame, table: pd.DataFrame, repeats: bool) -> Text:
    best = table.iloc[0]
    text = (
        f"takes {seconds(best.seconds)} s a run, at a charged gap of {number(best.charged_gap)} m."
    ) + ("" if repeats else next_in_time(runs, table))
    if len(equals := as_fast(runs, table)) == 1:
        return Text(f"It {text}", f"Fastest: {best.solver}.")
    return Text(f"{best.solver} {text}", f"Fastest, within noise: {some(equals, 3)}.")
