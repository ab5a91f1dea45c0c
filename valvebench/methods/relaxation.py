"""Algorithm 2: solve REL(t) for t = 1, c, c², ... until z is binary."""

from ..spec.complementarity import relaxed
from .method import Method
from .run import Finish, Run
from .sequence import SCHEDULE_SETTINGS, Sequence

SMALLEST_T = 1e-15


def solve(run: Run) -> Finish:
    factor = run.options.factor
    assert factor is not None
    # The round with t = 1 would throw a searched placement away.
    sequence, t = Sequence(run, relaxed), factor if run.options.start == "search" else 1.0
    sequence.solve(t)
    while not sequence.is_over() and (t := t * factor) > SMALLEST_T:
        sequence.solve(t)
    return sequence.finish(neutral=1.0)


RELAXATION = Method("Algorithm 2 with any factor c", solve, {**SCHEDULE_SETTINGS, "factor": 1e-4})
REL = Method("relaxation with c = 1e-4", solve, SCHEDULE_SETTINGS, {"factor": 1e-4})
