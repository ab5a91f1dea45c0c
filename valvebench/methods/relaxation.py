"""Algorithm 2: solve REL(t) for t = 1, c, c², ... until z is binary.

On pairs, or with another treatment, it follows the schedule in `tightening.py`.
"""

from collections.abc import Iterator

from ..spec.complementarity import SUM_BOUND
from .defaults import STAY_CLOSE
from .method import Method
from .options import SolverOptions
from .rounds import SCHEDULE_SETTINGS, Rounds
from .run import Finish, Run
from .safeguards import guarded
from .safeguards.settings import ALL_SAFEGUARDS_ON, safeguard
from .tightening import tighten, treatment_of

SMALLEST_T = 1e-15
LOOSE_T = 1e4
"""No z reaches this. From a cold start, IPOPT crawls along the nonconvex boundary of t = 1."""


def solve(run: Run) -> Finish:
    return guarded(_schedule, run)


def _schedule(run: Run) -> Finish:
    assert run.options.factor is not None
    sequence = Rounds(run, (treatment := treatment_of(run, "sum-bound")).apply)
    if sequence.has_pairs or treatment is not SUM_BOUND:
        return tighten(run, sequence, treatment, 1, 1 / run.options.factor)
    # A searched start is worth keeping, like the last round's point.
    close = STAY_CLOSE if sequence.is_tuned else {}
    for t in _limits(run.options, sequence):
        sequence.solve(t, close if run.rounds or run.options.start == "search" else {})
        if sequence.is_over():
            break
    return sequence.finish(neutral=1.0)


def _limits(options: SolverOptions, sequence: Rounds) -> Iterator[float]:
    """Yield the bound t of each round, once the round before it has been solved."""
    assert options.factor is not None
    if options.start == "search":
        t = options.factor  # the round with t = 1 would throw a searched placement away
    elif safeguard(options, "scaled"):
        yield LOOSE_T
        z = sequence.solution.placement
        t = options.factor * float((z * (1 - z)).sum())
    else:
        if sequence.is_tuned and options.formulation != "split":
            yield LOOSE_T
        t = 1.0
    yield t
    while (t := t * options.factor) > SMALLEST_T:
        yield t


RELAXATION = Method(
    "Algorithm 2 with any factor c, on paired",
    solve,
    {**SCHEDULE_SETTINGS, "formulation": "paired", "factor": 1e-4},
    on_pairs={"factor": 0.2},
)
REL = Method("the paper's c = 1e-4, on signed", solve, SCHEDULE_SETTINGS, {"factor": 1e-4})
REL_PLUS = Method(
    "relaxation with every safeguard, for any network",
    solve,
    {**SCHEDULE_SETTINGS, **ALL_SAFEGUARDS_ON, "factor": 0.3, "max_rounds": 3},
)
