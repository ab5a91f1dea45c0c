"""Read what IPOPT, or the bundled driver, prints about its work."""

import re
from collections.abc import Iterator
from contextlib import suppress

from valvebench.spec.work import Evaluations, Iterate

_KINDS = (
    "objective function",
    "objective gradient",
    "(?:in)?equality constraint",
    "(?:in)?equality constraint Jacobian",
    "Lagrangian Hessian",
)
"""In the order of `Evaluations`. Equalities and inequalities come from one call."""
_DRIVER = re.compile(r"^Driver evaluations = (.+)", re.M)
_A_TIME = r" *= *(\d+(?:\.\d*)?(?:e[-+]?\d+)?) *$"
"""Anything else, such as `nan` or `-1`, is no time."""
_IN_EVALUATIONS = re.compile(rf"^Total .* in NLP function evaluations{_A_TIME}", re.M)
_IN_SOLVER = re.compile(rf"^Total (?:seconds|CPU secs) in.*{_A_TIME}", re.M)
_IN_DRIVER = re.compile(rf"^Driver seconds in the solver{_A_TIME}", re.M)
_RESOLUTION = 1e-3
"""IPOPT prints its times to this many seconds."""
_ITERATION = re.compile(r"^ *\d+[r ] *(\S+) +(\S+) +\S+ +(-?\d+\.\d) ", re.M)


def evaluations(log: str) -> Evaluations | None:
    if own := _DRIVER.search(log):
        *counts, seconds = own[1].split()
        return Evaluations(*map(int, counts), seconds=float(seconds))  # type: ignore[misc]
    found = [re.findall(rf"^Number of {kind} evaluations *= *(\d+)", log, re.M) for kind in _KINDS]
    # A log with several summaries is of a tree search, which prints only some of its solves.
    if len(found[0]) != 1 or not all(found):
        return None
    timed = _IN_EVALUATIONS.search(log)
    numbers = (max(map(int, each)) for each in found)
    return Evaluations(*numbers, seconds=float(timed[1]) if timed else None)  # type: ignore[misc]


def solver_seconds(log: str, elapsed: float) -> float:
    """Read the time inside the solver. A program that gives none is charged all of `elapsed`."""
    times = _IN_DRIVER.findall(log) or _IN_SOLVER.findall(log)
    return min(sum(map(float, times)) or _RESOLUTION, elapsed) if times else elapsed


def iterates(log: str) -> Iterator[Iterate]:
    """Read each iteration from a log. μ is rough, as IPOPT prints only its logarithm."""
    for objective, infeasibility, log_mu in _ITERATION.findall(log):
        with suppress(ValueError):
            yield Iterate(float(objective), float(infeasibility), 10 ** float(log_mu))
