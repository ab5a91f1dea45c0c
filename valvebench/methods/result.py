"""What a solve returns."""

from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, Literal

import numpy as np

from ..networks.position import positions
from ..problem.problem import Problem, Solution
from ..spec.kkt import Kkt
from ..spec.work import Evaluations, Iterate
from .findings import Duty, Fire, Fragility, ListRead, Payback, Resetting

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
class Tank:
    """A tank's levels over the check, in metres, with and without the valves."""

    id: str
    lowest_level: float
    lowest_level_without_valves: float
    levels: tuple[float, ...] = field(default=(), repr=False)
    levels_without_valves: tuple[float, ...] = field(default=(), repr=False)
    """At evenly spaced times, from the start of the horizon to its end."""


@dataclass(frozen=True)
class Junction:
    """A junction that the valves bring to its limit. All values are pressures, in metres."""

    id: str
    limit: float
    lowest: float
    lowest_without_valves: float
    limits: tuple[float, ...] = field(repr=False)
    pressures: tuple[float, ...] = field(repr=False)
    pressures_without_valves: tuple[float, ...] = field(repr=False)
    """For each step: the lowest while that step's setting applies, on any day."""
    eased_from: float | None = None
    """The limit that was asked for, if the junction is under that even without valves."""
    day: str = ""
    """Words for the day that these values are of, unless it is the modelled one."""


@dataclass(frozen=True)
class Water:
    """Cubic metres a day."""

    saved: float
    leakage: float
    leakage_without_valves: float
    estimated: bool
    """Whether it comes from the `leakage` setting, and not from leaks in the model."""


@dataclass(frozen=True)
class Check:
    """A design over the whole horizon, in EPANET."""

    holds: bool
    horizon: int
    """Seconds; 0 for a snapshot."""
    azp: float | None
    azp_without_valves: float
    """Weighted by time."""
    valves: tuple[Valve, ...]
    """With the settings that were checked, which are those of an export."""
    tanks: tuple[Tank, ...]
    pump_kwh: float
    pump_kwh_without_valves: float
    lowest_pressure: float
    lowest_at: str
    violations: tuple[str, ...]
    epanet_runs: int
    repaired: bool = False
    """Whether the design differs from the frozen optimum, so that the result's AZP is this one."""
    adjusted: tuple[Valve, ...] = ()
    water: Water | None = None
    critical: tuple[Junction, ...] = ()
    checked_for: str = ""
    """The days, and whether for fire, in words."""
    fragility: Fragility | None = None
    """None only if the time limit left no time for it."""
    fire: Fire | None = None
    duties: tuple[Duty, ...] = ()
    payback: Payback | None = None
    resetting: Resetting | None = None
    """If costs were given, and the model has PRVs that are not reset here."""


@dataclass(frozen=True)
class Replay:
    """What EPANET makes of an exported design."""

    passed: bool
    exact_azp: float
    """With the settings re-optimised under the exact law."""
    valves: tuple[Valve, ...]
    """With those settings."""
    azp: float | None = None
    lowest_pressure: float | None = None
    lowest_at: str = ""
    violations: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    model: bytes = field(default=b"", repr=False)
    """The exported `.inp` file."""
    adjusted: tuple[Valve, ...] = ()


@dataclass(frozen=True)
class Result:
    """`azp`, `valves` and `solution` are given only if they hold; if frozen, if they verify."""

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
    replay: Replay | None = None
    sweep: tuple["Result", ...] = field(default=(), repr=False)
    """Only on the way to `valvebench.sweep`: the result for each valve count so far."""
    solution: Solution | None = field(default=None, repr=False)
    azp_frozen: float | None = None
    """Of the method's own verified answer to the frozen problem."""
    check: Check | None = None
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

    def cut_short(self, status: Status, message: str, total: float, cpu: float) -> "Result":
        """This interim result, for a run that was ended after `total` seconds."""
        # The unfinished stretch was spent building if nothing had been built, and else solving.
        build = self.seconds.build or total
        solve = max(total - build - self.seconds.overhead, 0)
        seconds = Seconds(build, solve, self.seconds.overhead, total)
        if self.seconds.check:
            seconds = replace(self.seconds, check=total - self.seconds.total)
        return replace(self, status=status, message=message, seconds=seconds, cpu_seconds=cpu)

    def to_dict(self) -> dict[str, Any]:
        """The object that `solve --json` prints: plain data, without the heads and flows."""
        return _plain(self)


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        names = (
            name for name in vars(value) if name not in ("solution", "model", "sweep", "problem")
        )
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
    """As the fields of a result, a check or a replay."""
    existing = {problem.network.link_ids[link] for link in problem.adjusted}
    return {
        "valves": tuple(valve for valve in valves if valve.link not in existing),
        "adjusted": tuple(valve for valve in valves if valve.link in existing),
    }
