"""What a solve returns."""

from dataclasses import dataclass, field, is_dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..networks.position import positions
from ..problem.problem import Problem, Solution
from ..spec.kkt import Kkt
from ..spec.work import Evaluations, Iterate

if TYPE_CHECKING:
    from ..design.outputs.findings import Check, Replay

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
_NOT_PLAIN = "solution", "model", "sweep", "problem", "by_junction"
"""The fields that `--json` leaves out."""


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
class ListRead:
    """How many `entries` a setting's `file` gave, with `notes` on its headings and units."""

    setting: str
    file: str
    entries: int
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        number = f"{self.entries:,} {'entry' if self.entries == 1 else 'entries'}"
        notes = f" ({'; '.join(self.notes)})" if self.notes else ""
        return f"{number} for --{self.setting.replace('_', '-')} from {self.file}{notes}"


@dataclass(frozen=True)
class Result:
    """How one solve ended, and what it found. Pressures are in metres, and times in seconds.

    The fields fall into six groups:

    - The verdict: `status` and `message`; `verified`, which says that there is an answer which
      passed our own check; `claimed`, which is only the solver's word; and `warnings`.
    - The design, given only if it is verified: `azp`, `valves`, `adjusted` and `solution`. Beside
      it stand `azp_without_valves`, `azp_frozen` and `azp_with_backflow`.
    - What judged it: `check` and `replay` from EPANET, `kkt` for a subproblem, and any
      `lower_bound`.
    - What was asked: `settings`, `lists`, `links`, and the steps' `times` from `start_clock`.
    - The work: `iterations`, `rounds`, `evaluations`, `seconds`, `cpu_seconds`, `instructions`,
      `peak_memory_mb`, `start_memory_mb`, `azp_history` and `bound_history`.
    - What ran: `solver_version`, `stopping_rule`, `provenance`, `calibration_seconds` and `log`.

    `sweep` and `problem` are for valvebench's own use, and are empty in what it returns.
    """

    status: Status
    message: str = ""
    verified: bool = False
    claimed: bool = False
    """Whether the solver said that it had succeeded."""
    azp: float | None = None
    azp_without_valves: float | None = None
    valves: tuple[Valve, ...] = ()
    times: tuple[int, ...] = ()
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
    replay: "Replay | None" = None
    sweep: tuple["Result", ...] = field(default=(), repr=False)
    """Only on the way to `valvebench.sweep`: the result for each valve count so far."""
    solution: Solution | None = field(default=None, repr=False)
    azp_frozen: float | None = None
    """Of the method's own verified answer to the frozen problem."""
    check: "Check | None" = None
    lower_bound: float | None = None
    """No design for the frozen problem has a lower AZP. docs/bounds.md says exactly what holds."""
    bound_history: tuple[tuple[float, float, float], ...] = field(default=(), repr=False)
    """Seconds, the lower bound and the best AZP, as either of those moved."""
    start_clock: int = 0
    """The time of day, in seconds, at which `times` is 0."""
    adjusted: tuple[Valve, ...] = ()
    """The existing PRVs that are reset. They are not among `valves`."""
    problem: Problem | None = field(default=None, repr=False)
    """Only on the way to a design's page."""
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

    def cut_short(self, status: Status, message: str, total: float, cpu: float) -> "Result":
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
        names = (name for name in vars(value) if name not in _NOT_PLAIN)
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
