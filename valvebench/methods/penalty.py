"""Algorithm 1: solve PEN(ρ) for ρ = 0, αf, βαf, β²αf, ... until z is binary.

On pairs, or with another treatment, it follows the schedule in `tightening.py`.
"""

from ..common.arrays import Floats
from ..spec.complementarity import SUM_PENALTY
from .method import Method
from .rounds import SCHEDULE_SETTINGS, Rounds
from .run import Finish, Run
from .safeguards import guarded
from .safeguards.settings import ALL_SAFEGUARDS_ON, safeguard
from .tightening import STALL_GROWTH as STALL_GROWTH
from .tightening import has_stalled, tighten, treatment_of

_LEAST_GAIN = 0.01
"""Metres of AZP: keeps a scaled ρ above zero where valves gain nothing."""


def solve(run: Run) -> Finish:
    return guarded(_schedule, run)


def _schedule(run: Run) -> Finish:
    alpha, beta, treatment = run.options.alpha, run.options.beta, treatment_of(run, "sum-penalty")
    assert alpha is not None and beta is not None
    sequence = Rounds(run, treatment.apply)
    if sequence.has_pairs or treatment is not SUM_PENALTY:
        return tighten(run, sequence, treatment, alpha, beta)
    # The round without a penalty would throw a searched placement away.
    if run.options.start != "search":
        sequence.solve(0.0)
        if sequence.outcome.status == "infeasible":
            return sequence.finish()
    rho = first_rho(run, sequence.solution.head)
    while not run.rounds or not (sequence.is_over() or has_stalled(run.rounds)):
        sequence.solve(rho)
        rho *= beta
    return sequence.finish(neutral=0.0)


def first_rho(run: Run, head: Floats) -> float:
    """Return the first penalty weight: α times the objective at these heads.

    With the safeguard `scaled`, it is α times what those heads gain for each valve.
    """
    problem = run.problem
    assert run.options.alpha is not None
    size = max(abs(problem.azp(head)), 1)
    if safeguard(run.options, "scaled"):
        gain = problem.azp(problem.baseline.head) - problem.azp(head)
        size = max(gain, _LEAST_GAIN) / problem.valves
    return run.options.alpha * size * problem.network.n_steps


ON_PAIRS = {"alpha": 1.0, "beta": 3.0}
"""A slower growth gained nothing on the tuning networks, and tenfold lost a little."""
PENALTY = Method(
    "Algorithm 1 with any α and β, on paired",
    solve,
    {**SCHEDULE_SETTINGS, "formulation": "paired", "alpha": 1.0, "beta": 10.0},
    on_pairs=ON_PAIRS,
)
PEN1 = Method(
    "the paper's α = 0.01, β = 1.1, on signed",
    solve,
    SCHEDULE_SETTINGS,
    {"alpha": 0.01, "beta": 1.1},
)
PEN2 = Method(
    "the paper's α = 1, β = 10, on signed", solve, SCHEDULE_SETTINGS, {"alpha": 1.0, "beta": 10.0}
)
PEN_PLUS = Method(
    "penalty with every safeguard, for any network",
    solve,
    {**SCHEDULE_SETTINGS, **ALL_SAFEGUARDS_ON, "alpha": 0.15, "beta": 4.0, "max_rounds": 4}
    | {"formulation": "paired"},
    on_pairs=ON_PAIRS,
)
