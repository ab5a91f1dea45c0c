"""How near penalty and relaxation come to the best known designs, on `paired` and with no help."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import valvebench
from valvebench.analysis.best_known import best_known_for
from valvebench.networks.instances import select

from . import regret
from .published import UNTUNED

_VALVES, _LIMIT = 4, 15
"""Of each held-out network: the number of valves, and the metres of pressure."""


class _Problem(NamedTuple):
    name: str
    network: str | Path
    settings: dict[str, Any]
    best: float


def _library(tuned: bool | None) -> Iterator[_Problem]:
    for each in (*select("v1/small"), *select("v1/medium")):
        if tuned is None or tuned == (each.network not in UNTUNED):
            yield _Problem(each.name, each.name, {}, best_known_for(each).azp)


def _held_out(folders: list[Path]) -> Iterator[_Problem]:
    """At one step. The reference is `search` at raised effort, or `regret`'s if that is lower."""
    references = regret.read_references()
    for path in regret.networks(folders):
        if regret.half_of(path.stem) == "held-out":
            settings = {**regret.settings(_LIMIT), "valves": _VALVES, "duration": 1}
            best = valvebench.solve(path, effort=2, isolate=False, **settings).azp or np.inf
            whole = valvebench.load_problem(path, _VALVES, **regret.settings(_LIMIT))
            if whole.network.n_steps == 1 and (path.stem, _LIMIT, _VALVES) in references:
                best = min(best, references[path.stem, _LIMIT, _VALVES].azp)
            yield _Problem(path.stem, path, settings, best)


def problems_of(choice: str, folders: list[Path]) -> list[_Problem]:
    if choice == "held-out":
        return list(_held_out(folders))
    parts = {"library": None, "tuned": True, "untuned": False}
    if choice in parts:
        return list(_library(parts[choice]))
    return [each for each in _library(None) if any(x in each.name for x in choice.split(","))]


def measure(problems: list[_Problem], **solver: Any) -> None:
    """An unsolved run counts with the best design that it left, or else with no valves."""
    gaps, solved, iterations = [], 0, 0
    for name, network, settings, best in problems:
        result = valvebench.solve(network, **settings, **{"formulation": "paired", **solver})
        idle = result.azp_without_valves
        if idle is None:  # it was killed before it had said anything
            problem = valvebench.load_problem(network, **settings)
            idle = problem.azp(problem.baseline.head)
        gaps.append(max((idle if result.azp is None else result.azp) - best, 0))
        solved, iterations = solved + (result.status == "solved"), iterations + result.iterations
        work = f"{result.iterations:,} iterations in {result.seconds.total:.1f} s"
        print(f"{name}: {result.status}, gap {gaps[-1]:.2f} m, {work}", flush=True)
    print(
        f"{solver}: {solved} of {len(gaps)} solved, mean gap {np.mean(gaps):.2f} m, "
        f"{iterations:,} iterations"
    )
