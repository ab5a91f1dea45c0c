"""What a solver did during one solve: its evaluations, and where each iteration took it."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Evaluations:
    """How often a solver asked for each function and derivative."""

    objective: int = 0
    gradient: int = 0
    constraints: int = 0
    jacobian: int = 0
    hessian: int = 0
    seconds: float | None = None
    """In all of them, which is part of the solver's time. None if the solver does not tell."""


def total(parts: Iterable[Evaluations | None]) -> Evaluations | None:
    """Add up the counts of several solves, leaving out unknown ones. None if all are unknown."""
    columns = list(zip(*(astuple(each) for each in parts if each), strict=True))
    if not columns:
        return None
    *counts, seconds = columns
    return Evaluations(*map(sum, counts), seconds=None if None in seconds else sum(seconds))  # type: ignore[misc]


@dataclass(frozen=True)
class Iterate:
    """One iteration of an interior point method."""

    objective: float
    """The solver's own: AZP summed over the steps, with any penalty."""
    infeasibility: float
    mu: float
    violation: float | None = None
    """How far the least decided valve is from whole. None if the backend cannot see the point."""
