"""The penalty and relaxation methods: the paper's Algorithms 1 and 2, which are one loop.

Both relax z to [0, 1], and solve a smooth problem again and again, each time from the last answer:

    PEN(ρ): minimise f + ρ·Σ a·b          for ρ = ρ₀, βρ₀, β²ρ₀, ...
    REL(t): minimise f with Σ a·b ≤ t     for t = t₀, ct₀, c²t₀, ...

The pairs (a, b) are (z, 1 − z) in the paper, and (1 − z, η) on `paired`. The loop ends when the
violation, max min(a, b), is small. A last solve then finds the settings of the valves it placed.
"""

from collections.abc import Iterable, Iterator
from itertools import cycle, islice, takewhile

from ..spec.complementarity import SUM_BOUND, SUM_PENALTY, Treatment
from .defaults import STAY_CLOSE, OptionTable
from .result import Round
from .rounds import Rounds, treatment_of
from .run import Finish, Run
from .safeguards.settings import RESTARTS, safeguard
from .scales import first_parameter, paper_rho

SMALLEST_T = 1e-15
"""The paper's limit on t."""
LOOSE_T = 1e4
"""No z reaches this. From a cold start, IPOPT crawls along the nonconvex boundary of t = 1."""
STALL_GROWTH = 1000
"""A schedule has stalled when ρ grows this many times over and the violation stays put."""
_TIGHTEST = 1e12
"""A round that is this many times as tight as the first is lost in rounding."""
_RESTART_TIGHTNESS = (0.3, 0.09, 0.027)
"""Restarts begin this many times as tight as the first round, in turn. No one looseness frees the
valves of every network: on the tuning half, each of these gained more than the first repeated."""
_RESTART_GAIN = 1e-3
"""Metres of AZP. A restart that gains less has found the same design."""


def penalty(run: Run) -> Finish:
    """Algorithm 1."""
    treatment = treatment_of(run, "sum-penalty")
    rounds = Rounds(run, treatment.apply)
    alpha, beta = run.options.alpha, run.options.beta
    assert alpha is not None and beta is not None
    if rounds.has_pairs or treatment is not SUM_PENALTY:
        return scaled_schedule(rounds, treatment, alpha, beta)
    # The paper starts without a penalty, which would throw a searched placement away.
    if run.options.start != "search":
        rounds.solve(0.0)
        if rounds.outcome.status == "infeasible":
            return rounds.finish()
        if rounds.is_over():
            return rounds.finish(neutral=0.0)
    return follow(rounds, _geometric(paper_rho(run, rounds.solution.head), beta), neutral=0.0)


def relaxation(run: Run) -> Finish:
    """Algorithm 2."""
    treatment = treatment_of(run, "sum-bound")
    rounds = Rounds(run, treatment.apply)
    factor = run.options.factor
    assert factor is not None
    if rounds.has_pairs or treatment is not SUM_BOUND:
        return scaled_schedule(rounds, treatment, 1, 1 / factor)
    return follow(rounds, _paper_bounds(rounds, factor), neutral=1.0, warm=STAY_CLOSE)


def follow(
    rounds: Rounds, parameters: Iterable[float], neutral: float, warm: OptionTable | None = None
) -> Finish:
    """Solve for each ρ or t in turn, until the pairs hold; then do the last solve at `neutral`.

    `warm` has IPOPT's options for a round whose start is worth keeping.
    """
    run, first = rounds.run, len(rounds.run.rounds)
    for parameter in parameters:
        is_warm = rounds.is_tuned and (run.rounds or run.options.start == "search")
        rounds.solve(parameter, warm if is_warm else None)
        if rounds.is_over() or has_stalled(run.rounds[first:]):
            break
    return rounds.finish(neutral)


def scaled_schedule(rounds: Rounds, treatment: Treatment, alpha: float, growth: float) -> Finish:
    """Follow any treatment from a parameter that is scaled to the problem. On pairs, restart."""
    run = rounds.run
    first = first_parameter(run.problem, treatment, rounds.has_pairs, alpha)
    if treatment.parameter == "unused":
        return follow(rounds, [0.0], first)
    power = 1 if treatment.parameter == "weight" else -1

    def follow_from(tightness: float) -> Finish:
        steps = takewhile(lambda each: each < _TIGHTEST, _geometric(tightness, growth))
        return follow(rounds, (first * each**power for each in steps), first)

    finish = follow_from(1)
    restarts = getattr(run.options, "restarts", RESTARTS.default) if rounds.has_pairs else 0
    for tightness in islice(cycle(_RESTART_TIGHTNESS), restarts):
        if finish.status != "solved" or not rounds.has_rounds_left:
            break
        before = run.best_azp
        again = follow_from(tightness)
        if again.status == "time_limit":
            return again
        if run.best_azp < before - _RESTART_GAIN:
            finish = Finish("solved", run.best_solution, again.message)
    return finish


def _paper_bounds(rounds: Rounds, factor: float) -> Iterator[float]:
    """Yield each round's t, once the round before it has been solved. The paper's first is 1."""
    options = rounds.run.options
    t = 1.0
    if options.start == "search":
        t = factor  # the round with t = 1 would throw a searched placement away
    elif safeguard(options, "scaled"):
        yield LOOSE_T
        z = rounds.solution.placement
        t = factor * float((z * (1 - z)).sum())
    elif rounds.is_tuned and options.formulation != "split":
        yield LOOSE_T
    yield t
    yield from takewhile(lambda each: each > SMALLEST_T, _geometric(t * factor, factor))


def _geometric(value: float, ratio: float) -> Iterator[float]:
    while True:
        yield value
        value *= ratio


def has_stalled(rounds: list[Round]) -> bool:
    """Say whether the violation fell by under 1% while ρ grew `STALL_GROWTH` times over."""
    last = rounds[-1]
    earlier = [x for x in rounds if 0 < x.parameter * STALL_GROWTH <= last.parameter * 1.001]
    return bool(earlier) and last.violation > 0.99 * earlier[-1].violation
