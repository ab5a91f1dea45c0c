"""Each safeguard as a setting. The paper's methods leave them unset, which is off."""

from dataclasses import replace
from typing import Any

from ...common.settings import Setting
from ..options import SolverOptions

WORKING_SET = 24
"""On the tuning networks, 16 candidates missed groups of valves that 24 found."""

RESTARTS = Setting(int, 3, "On paired: further schedules, each from the last design", 0, 100)
"""On the tuning half of the study `schedules`, a fourth restart gained nothing."""
CANDIDATE_SAFEGUARDS = {
    "directions": Setting(bool, None, "Use only valves that point the way that water runs"),
    "working_set": Setting(int, None, "Candidates to solve with at a time; 0 for all", 0, 10**6),
}
SAFEGUARDS = {
    **CANDIDATE_SAFEGUARDS,
    "safe_rounding": Setting(bool, None, "Make a feasible design from every round"),
    "scaled": Setting(bool, None, "Scale the schedule by what its first round finds"),
}
ALL_SAFEGUARDS_ON: dict[str, Any] = {
    **{name: replace(each, default=True) for name, each in SAFEGUARDS.items()},
    "working_set": replace(SAFEGUARDS["working_set"], default=WORKING_SET),
    "start": "hydraulic",
    # Each pass is a restart already.
    "restarts": replace(RESTARTS, default=0),
}
"""Settings to add to a method's own, which turn every safeguard on by default."""


def safeguard(options: SolverOptions, name: str) -> int:
    """Return a safeguard's setting: 0 if it is off, or if the method does not take it."""
    return int(getattr(options, name, None) or 0)


def needs_passes(options: SolverOptions) -> bool:
    """Say whether a safeguard is on that runs the schedule in passes, or rounds its points."""
    return any(safeguard(options, name) for name in (*CANDIDATE_SAFEGUARDS, "safe_rounding"))
