"""Algorithm 2: solve REL(t) for t = 1, c, c², ... until z is binary."""

from collections.abc import Iterator

from ..spec.complementarity import relaxed
from .defaults import STAY_CLOSE
from .method import Method
from .options import SolverOptions
from .run import Finish, Run
from .sequence import SCHEDULE_SETTINGS, Sequence

SMALLEST_T = 1e-15
LOOSE_T = 1e4
"""No z reaches this. From a cold start, IPOPT crawls along the nonconvex boundary of t = 1."""


def solve(run: Run) -> Finish:
    sequence = Sequence(run, relaxed)
    # A searched start is worth keeping, like the last round's point.
    close = STAY_CLOSE if sequence.is_tuned else {}
    for t in _schedule(run.options, sequence.is_tuned):
        sequence.solve(t, close if run.rounds or run.options.start == "search" else {})
        if sequence.is_over():
            break
    return sequence.finish(neutral=1.0)


def _schedule(options: SolverOptions, tuned: bool) -> Iterator[float]:
    assert options.factor is not None
    # The round with t = 1 would throw a searched placement away.
    t = options.factor if options.start == "search" else 1.0
    if t == 1 and tuned and options.formulation != "split":
        yield LOOSE_T
    yield t
    while (t := t * options.factor) > SMALLEST_T:
        yield t


RELAXATION = Method("Algorithm 2 with any factor c", solve, {**SCHEDULE_SETTINGS, "factor": 1e-4})
REL = Method("relaxation with c = 1e-4", solve, SCHEDULE_SETTINGS, {"factor": 1e-4})
