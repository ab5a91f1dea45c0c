"""Look for a false proof: a bound above a design that `enumerated` has found in EPANET."""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import valvebench

from .enumerated import Enumeration, town

TOLERANCE = 0.002
"""Metres. Our law is smoothed near zero flow, and EPANET's is not."""
_SECONDS = 3.0
"""For each attempt at a proof. One that runs out of time still has a bound to test."""
_CLOSE = 0.1
"""Metres. A design this near a bound would have shown an error of that size."""


@dataclass(frozen=True)
class Finding:
    """What one network showed. `bounds` has each way of asking, and the bound that it gave."""

    seed: int
    features: frozenset[str]
    left_out: str = ""
    design: float = math.inf
    bounds: dict[str, float] = field(default_factory=dict)
    denied: bool = False

    @property
    def false_proofs(self) -> dict[str, float]:
        return {way: x for way, x in self.bounds.items() if x > self.design + TOLERANCE}


def _bounds(path: Path, valves: int, law: str, design: float) -> Iterator[tuple[str, float | None]]:
    """None where the model has failed its own test, and so gives no bound."""
    from valvebench.methods.bounds.method import Proof
    from valvebench.methods.bounds.pool import KnownPlacements
    from valvebench.methods.bounds.step import distinct_steps
    from valvebench.methods.bounds.subproblem import Question, ask

    def solve(method: str) -> float | None:
        settings = {"headloss": law, "frozen": True, "isolate": False, "time_limit": _SECONDS}
        result = valvebench.solve(path, valves, method=method, gap=0.01, **settings)
        if result.message.startswith("proven"):
            return math.inf
        return None if result.status == "failed" else result.lower_bound or -math.inf

    def no_valves(proof: Proof) -> None:
        proof.run.offer(proof.run.problem.without_valves())

    yield "prove", solve("prove")
    yield "scip", solve("scip")
    with patch.object(KnownPlacements, "scout"), patch.object(Proof, "_find_incumbent", no_valves):
        yield "prove from a poor incumbent", solve("prove")
    # `prove` caps its bound at its own design, which would hide a model that cuts points off.
    problem = valvebench.load_problem(path, valves, headloss=law)
    step = distinct_steps(problem)[0][0]
    for balance in (False, True):
        for above in (0.01, 2):
            cutoff = design + above
            answer = ask(Question(step, problem.allowed, problem.fixed, cutoff, _SECONDS, balance))
            way = f"a cutoff {above} m above{', with the balance' * balance}"
            yield way, None if answer.denial else answer.bound


def examine(seed: int) -> Finding:
    from valvebench.methods.bounds.step import check_covered

    network, valves = town(seed), 1 + seed % 2
    # Chezy-Manning is quadratic, so both of our laws are EPANET's there.
    law = "quadratic" if "manning" in network.features and seed % 4 < 2 else "exact"
    with TemporaryDirectory() as folder:
        (path := Path(folder, "town.inp")).write_text(network.text())
        try:
            problem = valvebench.load_problem(path, valves, headloss=law)
            check_covered(problem)
        except valvebench.InputError:
            return Finding(seed, network.features, "refused")
        designs = Enumeration(network, Path(folder))
        if not designs.runs:
            return Finding(seed, network.features, "EPANET cannot balance it")
        if abs(problem.azp(problem.baseline.head) - designs.without_valves) > TOLERANCE / 2:
            return Finding(seed, network.features, "the two disagree without valves")
        design = designs.best(valves)
        answers = dict(_bounds(path, valves, law, design))
    bounds = {way: bound for way, bound in answers.items() if bound is not None}
    return Finding(seed, network.features, "", design, bounds, len(bounds) < len(answers))


def campaign(seeds: range, jobs: int) -> bool:
    """Print each false proof and a summary, and return whether there was none."""
    if find_spec("epanet") is None:
        sys.exit("the campaign needs its own EPANET: pip install owa-epanet")
    tally, features = Counter[str](), Counter[str]()
    with ProcessPoolExecutor(jobs) as processes:
        for found in processes.map(examine, seeds):
            if found.left_out:
                tally[f"left out: {found.left_out}"] += 1
                continue
            features.update(found.features)
            nearest = max(found.bounds.values(), default=-math.inf)
            tally["networks tested"] += 1
            tally["bounds tested"] += len(found.bounds)
            tally[f"with a bound within {_CLOSE} m of the design"] += (
                nearest > found.design - _CLOSE
            )
            tally["with no bound from some way of asking"] += found.denied
            tally["with a bound above the design"] += bool(found.false_proofs)
            if found.denied:
                print(f"seed {found.seed}: no bound but from {', '.join(found.bounds)}", flush=True)
            for way, bound in found.false_proofs.items():
                above = f"{bound:.4f} m, above the design's {found.design:.4f}"
                print(f"seed {found.seed}: FALSE PROOF by {way}: {above}", flush=True)
    for what, number in tally.items():
        print(f"{number:7,} {what}")
    print("Tested with:", ", ".join(f"{name} {n:,}" for name, n in features.most_common()))
    return not tally["with a bound above the design"]
