"""Each problem's one reference AZP, from which all its gaps are measured, and its lower bound."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..harness.controls import NO_ITERATIONS, NO_PENALTY, note_of
from ..harness.store import Store
from ..methods.result import BOUND_TOLERANCE
from .best_known import best_known_by_key, bounds_by_key
from .results import OF_THE_REFERENCE
from .subproblem_runs import is_subproblem, objective_of

TABLE, SEARCH, STUDY = "the stored table", "search at raised effort", "this study's own best"
_SAME = 5e-4
"""Metres. A source that is no further above the lowest confirms it."""
LEAST_GAIN = 1e-3
"""Metres of AZP. Less is within the verifier's tolerance, and no gain at all."""


def searched(store: Store, keys: set[str]) -> dict[str, float]:
    notes = {key: store.note(f"reference:{key}") or {} for key in keys}
    return {key: note["azp"] for key, note in notes.items() if note.get("azp") is not None}


def with_controls(frame: pd.DataFrame, store: Store) -> pd.DataFrame:
    """With the AZP that each run's controls left. One without a design leaves no valves."""
    for column in (NO_PENALTY, NO_ITERATIONS):
        keys = frame.get("key", pd.Series())
        notes = pd.Series([store.note(note_of(key, column)) for key in keys], keys.index).dropna()
        if len(notes):
            idle = frame.groupby("problem_key").azp_without_valves.transform("max")
            azps = notes.map(lambda note: note.get("azp")).astype(float)
            frame = frame.assign(**{column: azps.fillna(idle)})
    return frame


def with_gaps(frame: pd.DataFrame, by_search: Mapping[str, float]) -> pd.DataFrame:
    """The runs with their problem's `reference` and `proven_bound`, and their gaps to those."""
    if frame.empty:
        return frame.assign(**{name: [] for name in OF_THE_REFERENCE})
    value = objective_of(frame)
    sources = pd.DataFrame(
        {
            TABLE: frame.problem_key.map(best_known_by_key(set(frame.network))),
            SEARCH: frame.problem_key.map(by_search),
            STUDY: value.groupby(frame.problem_key).transform("min"),
        }
    ).astype(float)
    lowest = sources.min(axis=1)
    own = frame.reindex(columns=["lower_bound", "frozen"])
    stored = frame.problem_key.map(bounds_by_key(set(frame.network))).astype(float)
    bound = np.fmax(
        stored, own.lower_bound.astype(float).groupby(frame.problem_key).transform("max")
    )
    # The copy joins the columns. Without it, pandas warns of a wide table as fragmented.
    return frame.copy().assign(
        missed_gain=missed_gain(frame, lowest),
        gap=(value - lowest).where(frame.status == "solved"),
        reference=lowest,
        reference_source=sources.le(lowest + _SAME, axis=0).idxmax(axis=1).where(lowest.notna()),
        proven_bound=bound,
        proven_gap=(frame.azp - bound).where((frame.status == "solved") & own.frozen.ne(False)),
    )


def missed_gain(frame: pd.DataFrame, best: pd.Series) -> pd.Series:
    """(AZP − best) / (AZP without valves − best), from 0 to 1. No design counts as no valves."""
    idle = frame.azp_without_valves.groupby(frame.problem_key).transform("max")
    possible = idle - best
    missed = ((frame.azp - best) / possible).clip(0, 1).fillna(1).mask(possible < LEAST_GAIN, 0)
    return missed.mask(is_subproblem(frame) | (frame.status == "skipped"))


def contradictions(frame: pd.DataFrame) -> list[str]:
    """Verified designs under a lower bound. One with backflow is outside what was proven."""
    if frame.empty:
        return []
    frozen = frame.reindex(columns=["frozen"]).frozen.ne(False)
    under = frame.assign(azp=frame.azp.where(frozen, frame.azp_frozen))
    under = under[under.azp < under.proven_bound - BOUND_TOLERANCE]
    return [
        f"{run.solver} has a verified {run.azp:.4f} m on {run.problem} with seed {run.seed}, "
        f"under the lower bound of {run.proven_bound:.4f} m"
        for run in under.itertuples()
        if not run.backflow
    ]
