"""What each solver was told about when to stop, and whether that was the same for all."""

import re
from collections.abc import Iterator

import pandas as pd

from ...pages.document import Block, Heading, Table, Text
from ..subproblem_runs import is_subproblem


def _rules(runs: pd.DataFrame) -> pd.Series:
    """By solver. A run that ended early met only some of its rules, so the longest stands."""
    rules = runs.reindex(columns=["stopping_rule"]).stopping_rule.fillna("").astype(str)
    longest = rules.groupby(runs.solver).agg(lambda own: max(own, key=len))
    return longest[longest != ""]


def unlike_rules(runs: pd.DataFrame) -> Iterator[Block]:
    """Solvers name their options differently, so on subproblems the tolerances' sizes decide."""
    rules = _rules(runs)
    if is_subproblem(runs).all():
        rules = rules.map(lambda rule: frozenset(re.findall(r"tol\w*=(\S+)", rule)))
    if rules.nunique() > 1:
        yield Text(
            "A looser rule saves time and iterations, so it can change their order. The section "
            "on stopping rules gives each solver's.",
            "These solvers were not asked for the same accuracy.",
        )


def stopping_rules(runs: pd.DataFrame) -> Iterator[Block]:
    if len(rules := _rules(runs)):
        yield Heading("Stopping rules")
        yield Text("The options that told each solver when to stop. All others are its defaults.")
        alike = rules.index.groupby(rules)
        rows = (["; ".join(solvers), rule] for rule, solvers in alike.items())
        yield Table.of(["Solver", "Stops at"], rows)
