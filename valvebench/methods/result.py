"""What a solve returns."""

from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Literal

import numpy as np

from ..networks.position import positions
from ..problem.lists.side_files import ListRead
from ..problem.problem import Problem, Solution
from ..spec.kkt import Kkt
from ..spec.stationarity import Stationarity
from ..spec.work import Evaluations, Iterate

Status = Literal[
    "solved",
    "fractional",
    "infeasible",
    "time_limit",
    "iteration_limit",
    "memory_limit",
    "crashed",
    "failed",
    "skipped",
]

BOUND_TOLERANCE = 2e-3
"""Metres: rounding errors. A verified design that is further under a bound discredits it."""
UNPRINTED = {"unprinted": True}
"""The metadata of a field that `--json` leaves out."""


@dataclass(frozen=True)
class Round:
    """One solve of a schedule."""

    parameter: float
    """ρ or t; 0 for a method that has neither."""
    violation: float
    objective: float
    """The point's AZP, without the penalty and whether or not the point is feasible."""
    iterations: int | None
    seconds: float
    status: str
    evaluations: Evaluations | None = None
    trace: tuple[Iterate, ...] = field(default=(), repr=False)
    """Only if it was asked for, and the backend can tell."""


@dataclass(frozen=True)
class Valve:
    """A valve as a result shows it: by the model's IDs, with its settings in metres."""

    link: str
    from_node: str
    to_node: str
    settings: tuple[float, ...]
    """The pressure at `to_node` at each step, in metres; once exported, the file's setting."""
    closed: tuple[bool, ...] = ()
    """Once checked or exported: the steps at which it is idle, and so has a standby setting."""


@dataclass(frozen=True)
class Seconds:
    """Where a run's time went. `solve` is the time inside the solver."""

    build: float = 0.0
    """Reading the network, and building and compiling the problem."""
    solve: float = 0.0
    overhead: float = 0.0
    """Everything else: files, starting the solver's program, verification."""
    total: float = 0.0
    check: float = 0.0
    """Checking designs in EPANET, or judging a subproblem's answer. It is not part of `total`."""


@dataclass(frozen=True)
class FrozenResult:
    """How one solve of the frozen problem ended, and what it found, in metres and seconds."""

    status: Status
    """`solved`, `fractional`, `infeasible`, `time_limit`, `iteration_limit`, `memory_limit`,
    `crashed`, `failed` or `skipped`. `infeasible` is a local statement, unless `prove` made it."""
    message: str = ""
    verified: bool = False
    """Whether there is an answer that passed our own check."""
    claimed: bool = False
    """Whether the solver said that it had succeeded."""
    azp: float | None = None
    """Given only if verified. It is EPANET's, unless the problem is frozen."""
    azp_without_valves: float | None = None
    valves: tuple[Valve, ...] = ()
    times: tuple[int, ...] = ()
    """The steps, in seconds from the start of the simulation."""
    links: int = 0
    iterations: int | None = 0
    """None if the solver does not say."""
    seconds: Seconds = Seconds()
    rounds: tuple[Round, ...] = ()
    solver_version: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    cpu_seconds: float | None = None
    peak_memory_mb: float | None = None
    start_memory_mb: float | None = None
    """Of that peak, what the process held before the run began: mostly libraries."""
    log: str = field(default="", repr=False)
    """The end of what the run printed."""
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)
    solution: Solution | None = field(default=None, repr=False, metadata=UNPRINTED)
    azp_frozen: float | None = None
    """Of the method's own answer to the frozen problem, or of no valves if that is no worse."""
    lower_bound: float | None = None
    """No design for the frozen problem has a lower AZP."""
    bound_history: tuple[tuple[float, float, float], ...] = field(default=(), repr=False)
    """Seconds, the lower bound and the best AZP, as either of those moved."""
    start_clock: int = 0
    """The time of day, in seconds, at which `times` is 0."""
    adjusted: tuple[Valve, ...] = ()
    """The existing PRVs that are reset. They are not among `valves`."""
    evaluations: Evaluations | None = None
    """Over the rounds; None if the backend cannot tell."""
    azp_history: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    """Seconds and the best verified AZP of the frozen problem, each time that fell."""
    instructions: int | None = None
    """Only in a study that measures them."""
    calibration_seconds: float | None = None
    """In a study: what a fixed piece of work took, as a mean of just before and just after."""
    lists: tuple[ListRead, ...] = ()
    """What was read from each file of junctions or links."""
    kkt: Kkt | None = None
    """Only for a subproblem, which has no AZP or valves: how nearly its answer is a solution."""
    stopping_rule: str = ""
    """The options that told the solver when to stop. Rules of later rounds follow "; then"."""
    azp_with_backflow: float | None = None
    """Only if the method's own settings let water run backwards through a valve, as the paper's
    formulation may: their AZP. `azp` is what the same valves can do without that."""
    backflow: bool = False
    """Whether water runs backwards through a valve of the design, which a real PRV would shut."""
    signal: int | None = None
    """The signal that a crashed run died of."""
    why_uncounted: str = ""
    """If instructions were to be counted, and could not be."""
    mpcc: Stationarity | None = None
    """Only if one solve took the whole problem with its pairs: how stationary its answer is."""

    def cut_short(self, status: Status, message: str, total: float, cpu: float) -> "FrozenResult":
        """Turn this interim result into that of a run which was ended after `total` seconds."""
        # The unfinished stretch was spent building if nothing had been built, and else solving.
        build = self.seconds.build or total
        solve = max(total - build - self.seconds.overhead, 0)
        seconds = Seconds(build, solve, self.seconds.overhead, total)
        if self.seconds.check:
            seconds = replace(self.seconds, check=total - self.seconds.total)
        return replace(self, status=status, message=message, seconds=seconds, cpu_seconds=cpu)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `solve --json` prints: plain data, without heads and flows."""
        return _plain(self)


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        names = (each.name for each in fields(value) if each.metadata != UNPRINTED)
        return {name.removesuffix("_node"): _plain(getattr(value, name)) for name in names}
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def valves_of(problem: Problem, solution: Solution) -> tuple[Valve, ...]:
    network, valves = problem.network, []
    head = network.with_sources(solution.head)
    for valve in sorted(positions(solution.placement)):
        link, (start, end) = valve.link, valve.ends(network)
        setting = solution.setpoints[link].head if solution.setpoints else head[:, end]
        names = network.link_ids[link], network.node_ids[start], network.node_ids[end]
        valves.append(Valve(*names, tuple((setting - network.elevation[end]).tolist())))
    return tuple(valves)


def new_and_adjusted(problem: Problem, valves: tuple[Valve, ...]) -> dict[str, Any]:
    """Sort valves into the fields `valves` (new ones) and `adjusted` (existing PRVs)."""
    existing = {problem.network.link_ids[link] for link in problem.adjusted}
    return {
        "valves": tuple(valve for valve in valves if valve.link not in existing),
        "adjusted": tuple(valve for valve in valves if valve.link in existing),
    }
