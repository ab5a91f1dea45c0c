"""The penalty method with ρ raised inside the interior point method.

After Leyffer, López-Calva and Nocedal (2006). Each round is one barrier problem, which IPOPT
solves from the last round's point and multipliers. Then either ρ rises or μ falls.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from ..common.arrays import Floats
from ..common.errors import Unsupported
from ..common.settings import Setting
from ..spec.backend import Backend, OptionValue
from ..spec.complementarity import TREATMENTS, violation
from .method import Method
from .presets import ON_PAIRS
from .rounds import SCHEDULE_SETTINGS, Rounds, treatment_of
from .run import Finish, Run
from .safeguards import guarded
from .safeguards.settings import safeguard
from .scales import first_parameter, paper_rho
from .schedule import follow, has_stalled, scaled_schedule

_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_NO_PUSH: dict[str, OptionValue] = {f"warm_start_{name}": 1e-12 for name in _PUSHES}


class _Stall:
    """The dynamic rule: stop a round once z is too fractional and has stopped getting less so."""

    def __init__(self, allowed: float, memory: int, ratio: float) -> None:
        self._allowed, self._ratio = allowed, ratio
        self._recent: deque[float] = deque(maxlen=memory)
        self.stopped = False

    def __call__(self, z: Floats) -> bool:
        total, recent = float(z @ (1 - z)), self._recent
        waited = len(recent) == recent.maxlen and violation(z) > self._allowed
        self.stopped = waited and total > self._ratio * max(recent)
        recent.append(total)
        return self.stopped


def _barrier(mu: float, tolerance: float) -> dict[str, OptionValue]:
    loose = dict.fromkeys(("tol", "compl_inf_tol", "constr_viol_tol"), tolerance * mu)
    return {**_NO_PUSH, **loose, "mu_strategy": "monotone", "mu_init": mu, "mu_target": mu}


def _follow_path(run: Run, sequence: Rounds, rho: float) -> bool:
    """Lower μ to its last value, raising ρ on the way. Returns whether it got there."""
    options = run.options
    assert options.beta is not None and options.max_rounds
    mu = options.mu_first
    while mu >= options.mu_last:
        if len(run.rounds) >= options.max_rounds - 1 or run.seconds_left <= 0:
            return False
        allowed = mu**options.mu_power
        stall = _Stall(allowed, options.stall_iterations, options.stall_ratio)
        stop = stall if options.rule == "dynamic" else None
        entry = sequence.solve(rho, _barrier(mu, options.barrier_tol), stop)
        if not (stall.stopped or sequence.outcome.status == "converged") or has_stalled(run.rounds):
            return False
        if entry.violation > allowed:
            rho *= options.beta
        else:
            mu *= options.mu_factor
    # What is left of the path, IPOPT follows faster alone.
    sequence.solve(rho, {**_NO_PUSH, "mu_init": mu})
    return True


def _schedule(run: Run) -> Finish:
    alpha, beta = run.options.alpha, run.options.beta
    assert alpha is not None and beta is not None
    treatment = treatment_of(run, "sum-penalty")
    rounds = Rounds(run, treatment.apply)
    if treatment.parameter == "unused":
        return scaled_schedule(rounds, treatment, alpha, beta)
    is_searched = run.options.start == "search"
    if rounds.has_pairs:
        rho = first_parameter(run.problem, treatment, True, alpha)
    elif safeguard(run.options, "scaled"):
        if not is_searched:
            rounds.solve(0.0)
        rho = paper_rho(run, rounds.solution.head)
    else:
        rho = paper_rho(run, run.problem.baseline.head)
    neutral = rho if rounds.has_pairs or treatment.each else 0.0
    # A large μ would throw a searched placement away.
    if not is_searched and _follow_path(run, rounds, rho) and rounds.is_over():
        return rounds.finish(neutral)
    # A path that ends at a fractional z does not leave it, but PEN2's cold rounds may.
    return follow(rounds, _cold_weights(rounds, rho / alpha, beta), neutral)


def _cold_weights(rounds: Rounds, rho: float, beta: float) -> Iterator[float]:
    while True:
        rounds.forget_multipliers()
        yield rho
        rho *= beta


def _lacking(chosen: Mapping[str, Any], backend: Backend) -> str:
    if TREATMENTS[chosen["treatment"] or "sum-penalty"].parameter == "bound":
        raise Unsupported(f"interior-penalty needs a weight, which {chosen['treatment']} lacks")
    if not (backend.takes_ipopt_options and backend.duals):
        return "IPOPT with its multipliers"
    if chosen["rule"] == "dynamic" and not backend.stops:
        return "a way to stop mid-solve for rule = dynamic"
    return ""


INTERIOR_PENALTY = Method(
    "penalty, with ρ raised as the interior point method goes",
    partial(guarded, _schedule),
    {
        **{k: x for k, x in SCHEDULE_SETTINGS.items() if k not in ("warm_start", "restarts")},
        "alpha": 0.01,
        "beta": 10.0,
        "rule": Setting(str, "classic", "When ρ may rise", choices=("classic", "dynamic")),
        "mu_first": Setting(float, 0.1, "The first barrier parameter μ", 1e-9, 1e6),
        "mu_last": Setting(float, 1e-4, "Under this μ, IPOPT finishes alone", 1e-12, 1e6),
        "mu_factor": Setting(float, 0.2, "What μ is multiplied by", 1e-6, 0.99),
        "mu_power": Setting(float, 0.4, "ρ rises while the violation is over μ to this", 0.01, 1),
        "barrier_tol": Setting(float, 10.0, "A barrier problem's tolerance, over μ", 1e-3, 1e6),
        "stall_iterations": Setting(int, 10, "Dynamic: how far to look back", 1, 10_000),
        "stall_ratio": Setting(float, 0.99, "Dynamic: the fall that counts as progress", 0, 1),
    },
    {"warm_start": "primal-dual"},
    refuses=_lacking,
    on_pairs={**ON_PAIRS, "mu_first": 1e-4, "mu_last": 1e-5},
)
