"""For each planned run: whether a store has it, and if not, why it must run."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, get_args

from ..common.errors import unknown
from ..methods.result import Status
from .plan import PlannedRun
from .store import Store

FAILURES = tuple(each for each in get_args(Status) if each not in ("solved", "skipped"))
_AT_A_LIMIT = ("time_limit", "memory_limit")
_UNHURRIED = 0.4
"""Solvers and searches are told to stop at a share of the time limit, and never under this one."""


@dataclass(frozen=True)
class Entry:
    """Whether a planned run is in the store already, and if not, why it must be done."""

    stored: bool
    reason: str = ""
    same_as: str = ""
    """The key of a stored run that differs only in limits which it never met."""
    damaged: bool = False


def statuses(retry: str | Collection[str]) -> set[str]:
    names = {each.strip() for each in (retry.split(",") if isinstance(retry, str) else retry)}
    for name in sorted(names - {*FAILURES, ""}):
        raise unknown("status to retry", name, FAILURES)
    return names


def take_stock(
    store: Store | None, runs: Sequence[PlannedRun], retry: Collection[str] = ()
) -> dict[str, Entry]:
    rows = dict(store.summaries()) if store else {}
    alike = defaultdict(list)
    for key, row in rows.items():
        if row and "recipe" in row and "~" not in key:
            alike[row["recipe"]["input"]].append((key, row))
    entries = {}
    for run in runs:
        if run.key not in rows:
            entries[run.key] = _missing(run, alike[run.recipe["input"]], retry)
        elif (row := rows[run.key]) is None:
            entries[run.key] = Entry(False, "its stored row is damaged", damaged=True)
        else:
            is_kept = row["status"] not in retry
            reason = row["status"] if is_kept else f"{row['status']}, retried"
            entries[run.key] = Entry(is_kept, reason)
    return entries


def _missing(
    run: PlannedRun, alike: list[tuple[str, dict[str, Any]]], retry: Collection[str]
) -> Entry:
    """Say why a run is not in the store, or which stored run can stand for it.

    `alike` are the stored runs with the same problem, settings and seed, the latest last.
    """
    if not alike:
        return Entry(False, "no run with this problem, settings and seed is stored")
    if not run.is_reusable:
        return Entry(False, "its program is a script, whose runs are reused only under a --label")
    code = run.recipe["code"]
    same = [(key, row) for key, row in alike if row["recipe"]["code"] == code]
    if not same:
        before = alike[-1][1]["recipe"]["code"]
        changed = sorted(name for name in code | before if code.get(name) != before.get(name))
        return Entry(False, f"{', '.join(changed)} changed")
    for key, row in reversed(same):
        if _is_unaffected(row, run):
            status = row["status"]
            if status in retry:
                return Entry(False, f"{status}, retried")
            return Entry(True, f"{status}, within the new limits too", key)
    status = same[-1][1]["status"]
    return Entry(
        False, f"the limits changed, and it {'met' if status in _AT_A_LIMIT else 'is near'} one"
    )


def _is_unaffected(row: dict[str, Any], run: PlannedRun) -> bool:
    limits, before = run.task.run, row["settings"]
    seconds = row["seconds"]["total"] + row["seconds"].get("check", 0)
    longer = (limits.time_limit or float("inf")) >= (before.get("time_limit") or float("inf"))
    if row["status"] == "time_limit":
        in_time = limits.time_limit == before.get("time_limit")
    else:
        in_time = longer or seconds < _UNHURRIED * (limits.time_limit or 0)
    if row["status"] == "memory_limit":
        return in_time and limits.memory_limit == before.get("memory_limit")
    return in_time and (row["peak_memory_mb"] or 0) <= (limits.memory_limit or float("inf"))
