"""Each problem's one reference AZP, from which all its gaps are measured."""

from collections.abc import Mapping

import pandas as pd

from ..harness.store import Store
from .best_known import best_known_by_key

TABLE, SEARCH, STUDY = "the stored table", "search at raised effort", "this study's own best"
_SAME = 5e-4
"""Metres. A source that is no further above the lowest confirms it."""


def searched(store: Store, keys: set[str]) -> dict[str, float]:
    notes = {key: store.note(f"reference:{key}") or {} for key in keys}
    return {key: note["azp"] for key, note in notes.items() if note.get("azp") is not None}


def with_gaps(frame: pd.DataFrame, by_search: Mapping[str, float]) -> pd.DataFrame:
    """The runs with `reference`, `reference_source` and, for the solved ones, `gap`."""
    if frame.empty:
        return frame.assign(gap=[], reference=[], reference_source=[])
    sources = pd.DataFrame(
        {
            TABLE: frame.problem_key.map(best_known_by_key(set(frame.network))),
            SEARCH: frame.problem_key.map(by_search),
            STUDY: frame.groupby("problem_key").azp.transform("min"),
        }
    ).astype(float)
    lowest = sources.min(axis=1)
    return frame.assign(
        gap=(frame.azp - lowest).where(frame.status == "solved"),
        reference=lowest,
        reference_source=sources.le(lowest + _SAME, axis=0).idxmax(axis=1).where(lowest.notna()),
    )
