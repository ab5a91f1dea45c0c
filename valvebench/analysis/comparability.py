"""What each side of a comparison is, and where the two are unlike or cannot be compared."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..common.errors import some
from .subproblem_runs import is_subproblem


def lacking(both: pd.DataFrame) -> Iterator[str]:
    for (_, solver), own in both.groupby(["problem_key", "solver"], sort=False):
        ran, what = own[own.status != "skipped"], f"{solver} on {own.problem.iloc[0]}"
        if ran.side.nunique() == 1:
            yield f"the {'new' if ran.side.iloc[0] == 'base' else 'base'} side has no run of {what}"
        elif len(ran) and not ran.seed.duplicated().any():
            yield f"the two sides share no seed of {what}"


def crashed(pairs: pd.DataFrame) -> Iterator[str]:
    for (_, solver), own in pairs.groupby(["problem_key", "solver"], sort=False):
        if (own[["status", "status_new"]] == "crashed").all(axis=None):
            yield f"both sides crash with {solver} on {own.problem.iloc[0]}: {own.message.iloc[0]}"


def uncounted(pairs: pd.DataFrame) -> Iterator[str]:
    both = pairs[(pairs.status == "solved") & (pairs.status_new == "solved")]
    for side, suffix in (("base", ""), ("new", "_new")):
        for (solver, problem), own in both[both[f"instructions{suffix}"].isna()].groupby(
            ["solver", "problem"], sort=False
        ):
            reasons = filter(None, own[f"why_uncounted{suffix}"].dropna())
            why = next(reasons, "run it with --measure instructions")
            yield f"the {side} side has no count for {solver} on {problem}: {why}"


def name_of(runs: pd.DataFrame) -> str:
    """What was tested: the runs' label, or else their solver program, or else our commit."""
    for kind in ("label", "build"):
        if names := [about[kind] for about in runs.provenance if about.get(kind)]:
            return some(list(dict.fromkeys(names)), 3)
    return commits(runs)


def commits(runs: pd.DataFrame) -> str:
    """A copy that was not installed from git has only its version and its code's hash."""
    names = (
        about.get("commit")
        or f"version {about.get('valvebench', 'unknown')} with code {about['code'][:8]}"
        for about in runs.provenance
        if "code" in about
    )
    return some(list(dict.fromkeys(names)), 3) or "an unknown commit"


def unlike(pairs: pd.DataFrame) -> Iterator[tuple[str, str]]:
    ran = pairs[(pairs.status != "skipped") & (pairs.status_new != "skipped")]
    known = ran.dropna(subset=["kkt_checksum", "kkt_checksum_new"])
    if changed := known.problem[known.kkt_checksum != known.kkt_checksum_new].unique().tolist():
        yield "checksum", f"the two sides were not given the same bytes for {some(changed, 3)}"
    sides = []
    for suffix in ("", "_new"):
        facts = pd.json_normalize(ran[f"provenance{suffix}"].tolist())
        facts["solver version"] = ran[f"solver_version{suffix}"].replace("", None).to_numpy()
        facts["stopping rule"] = _rules(ran, suffix)
        facts["formulation"] = ran.reindex(columns=[f"formulation{suffix}"]).to_numpy().ravel()
        facts["time limit"] = ran[f"time_limit{suffix}"].to_numpy()
        expected = ["valvebench", "code", "commit", "warm_up_seconds", "label", "build"]
        sides.append(facts.drop(columns=expected, errors="ignore"))
    for side, name in zip(sides, ("base", "new"), strict=True):
        if "cpu" not in side and any("code" in about for about in ran.provenance):
            yield "cpu", f"the {name} runs do not say which machine they ran on"
    for name in sides[0].columns.intersection(sides[1].columns):
        known = sides[0][name].notna() & sides[1][name].notna()
        old, now = (", ".join(sorted(set(map(str, side[name][known])))) for side in sides)
        if old != now:
            yield name, f"{name.removeprefix('packages.')} differs: {old} before, {now} now"


def _rules(pairs: pd.DataFrame, suffix: str) -> np.ndarray:
    """Of subproblems alone: a schedule's depend on how far it got."""
    rules = pairs.reindex(columns=[f"stopping_rule{suffix}"]).iloc[:, 0]
    return rules.where(is_subproblem(pairs) & (rules != "")).to_numpy()
