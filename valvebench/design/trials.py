"""Try designs in EPANET. Each trial runs the very file that an export would write."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..check.horizon import sound_horizon, wanted_horizon
from ..check.rules import Breaches, Rules, head_limits
from ..common.arrays import Floats, Ints, Mask
from ..common.errors import count, some
from ..epanet.inp_file import Source
from ..epanet.window import DAY
from ..networks.export import Exporter, Prv, Site
from ..networks.trace import Trace, Tracer
from ..problem.control import highest, usual_groups
from ..problem.problem import Problem
from .prvs import STANDBY

CAREFUL_OPTIONS = (
    ("ACCURACY 0.00001", "TRIALS 500"),
    ("ACCURACY 0.00001", "TRIALS 500", "DAMPLIMIT 0.1"),
)
"""What an export may add to [OPTIONS], where EPANET does not converge on a design without."""


class OutOfTime(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Trial:
    valves: tuple[Prv, ...]
    options: tuple[str, ...]
    sites: list[Site]
    model: Source
    trace: Trace
    rules: Rules
    hopeless: bool = False
    """Whether its run was cut short for gaining too little."""

    @cached_property
    def breaches(self) -> Breaches:
        return self.rules.breaches(self.trace)

    @cached_property
    def faults(self) -> Breaches:
        """The breaches of rules that leave a little to spare, which is what a search keeps to."""
        return self.rules.breaches(self.trace, spare=bool(self.valves))

    @cached_property
    def azp(self) -> float:
        return self.trace.mean_azp() if self.trace.times else math.nan

    @property
    def heads(self) -> Floats:
        """Valves × periods: the settings, as heads."""
        return np.array([site.head for site in self.sites])

    @property
    def outlets(self) -> Floats:
        """Valves × periods: the lowest head that each outlet had."""
        lowest = self.trace.extremes.lowest[:-1, len(self.rules.network.node_ids) :].T
        return np.where(np.isfinite(lowest), lowest, self.heads)

    def gain_over(self, other: "Trial") -> float:
        """The fall in AZP, for as long as this trial ran."""
        if self.trace.complete:
            return other.azp - self.azp
        if not self.trace.times:
            return math.inf
        return other.trace.mean_azp(self.trace.times[-1] + self.trace.spans[-1]) - self.azp


class Lab:
    """Holds the run without valves, which sets the rules, and counts the work of the others."""

    def __init__(self, problem: Problem, deadline: float, tell: Callable[[str], None]) -> None:
        self.problem, self.network, self.deadline = problem, problem.network, deadline
        self.exporter, self.warnings = Exporter(problem.network), list[str]()
        self._tracer = Tracer(problem.network, problem.weights)
        self._groups = usual_groups(problem.network, problem.options.control)
        self.runs = self.work = 0
        self.stage, self._tell, self._told = "running the model without valves", tell, 0.0
        self.rules = self._rules()
        self.none = Trial((), (), [], self.exporter.write(()), self.rules.base, self.rules)
        self.run_work = self._work(self.rules.base)
        self._tank_floor = self.rules.tank_floor(spare=False)

    def _rules(self) -> Rules:
        network, options = self.network, self.problem.options
        wanted, self.warnings = wanted_horizon(network, options)
        base = self._trace(network.source, [], wanted, lambda _: True)
        horizon, notes = sound_horizon(network, base, wanted)
        self.warnings += notes
        if horizon < wanted:
            base = self._trace(network.source, [], horizon, lambda _: True)
        lowest = base.extremes.lowest[:, : network.n_junctions].min(axis=0)
        self._leave_out_the_unsupplied(base)
        if not options.strict_limits:
            self._tracer.watched = np.flatnonzero(lowest < head_limits(network, options, base))
        if len(self._tracer.watched) or self._tracer.unsupplied:
            base = self._trace(network.source, [], horizon, lambda _: True)
        if options.leakage and base.leaked is not None:
            self.warnings.append("leakage is not used, as the model has its own leaks or emitters")
        return Rules(network, options, horizon, base, self._tracer.watched)

    def _leave_out_the_unsupplied(self, base: Trace) -> None:
        """Zones whose customers are cut off without valves: of the rules then, and of AZP."""
        network, tracer = self.network, self._tracer
        zones = frozenset().union(*(base.dry[time] for time in base.cut_off(base.has_demand)))
        if not self.problem.options.strict_limits:
            tracer.unsupplied = zones
        # Under pressure-driven demand, EPANET's heads there stay near the ground.
        counted = [node for node in sorted(zones) if tracer.weights[node]]
        weights = np.where(np.isin(np.arange(network.n_junctions), counted), 0, tracer.weights)
        if counted and weights.any() and network.full_supply_pressure is None:
            tracer.weights = weights / weights.sum()
            names = some([network.node_ids[node] for node in counted])
            self.warnings.append(
                f"without valves, junction {names} is cut off for part of the horizon, and is left "
                "out of AZP over it"
            )

    @cached_property
    def busy(self) -> Floats:
        """1 for each period in the half with the higher demand, and −1 for the others."""
        demand = self.network.demand.sum(axis=1)
        return np.where(np.argsort(np.argsort(-demand, kind="stable")) < len(demand) / 2, 1.0, -1.0)

    def groups(self, valve: Prv) -> Ints:
        """The periods that share one of its settings."""
        return self._groups if valve.groups is None else valve.groups

    def _as_controlled(self, valve: Prv) -> Prv:
        """Periods that share a setting get the highest that any of them asks for."""
        if self.problem.options.control == "hourly":
            return valve
        groups = self.groups(valve)
        shut = highest(~valve.shut, groups) == 0
        heads = valve.head_at_end, valve.head_at_start
        end, start = (highest(np.where(valve.shut & ~shut, -np.inf, x), groups) for x in heads)
        return replace(valve, head_at_end=end, head_at_start=start, shut=shut)

    def check_time(self) -> None:
        if (now := time.perf_counter()) > self.deadline:
            raise OutOfTime
        if now > self._told + 0.2:
            self._told = now
            self._tell(f"{self.stage}, after {count(self.runs, 'EPANET run')}")

    def _trace(
        self, model: Source, sites: list[Site], horizon: int, go_on: Callable[[Trace], bool]
    ) -> Trace:
        def in_time(trace: Trace) -> bool:
            self.check_time()
            return go_on(trace)

        self.check_time()
        trace = self._tracer.run(model, sites, horizon, in_time)
        self.runs += 1
        self.work += self._work(trace)
        return trace

    def _work(self, trace: Trace) -> int:
        """Roughly microseconds, but the same on every machine, so that answers are too."""
        links = self.network.n_links
        return int(
            5000
            + 20 * len(trace.times)
            + links * (25 + 0.2 * (len(trace.times) + trace.iterations))
        )

    def run(
        self,
        valves: Sequence[Prv],
        options: tuple[str, ...] = (),
        rival: tuple[Trial, float] | None = None,
    ) -> Trial:
        """`rival` is a like design and the AZP to beat, and lets a losing run stop early.

        That is once a tank is too low, or after a day with a fault or with too little gain.
        """
        rules, most = self.rules, 20 * len(self.rules.base.times) + 2000
        valves = [self._as_controlled(valve) for valve in valves]
        sites, model = self.exporter.sites(valves), self.exporter.write(valves, options)
        review = self.exporter.schedule.end if rules.horizon > 2 * DAY else math.inf
        hopeless = False

        def go_on(trace: Trace) -> bool:
            nonlocal review, hopeless
            if rival and trace.times[-1] + trace.spans[-1] >= review:
                review, (anchor, beat) = math.inf, rival
                so_far = Trial(tuple(valves), options, sites, model, trace, rules)
                if rules.breaches_so_far(trace, spare=True):
                    return False
                hopeless = so_far.gain_over(anchor) < 0.6 * (anchor.azp - beat) - 0.01
            drained = rival and (rules.lowest_tank_heads(trace) < self._tank_floor).any()
            return not (hopeless or drained) and len(trace.times) < most

        trace = self._trace(model, sites, rules.horizon, go_on)
        return Trial(tuple(valves), options, sites, model, trace, rules, hopeless)

    def idle(self, trial: Trial) -> Mask:
        """Valves × periods: where the outlet stayed above the setting, so nothing passed."""
        regulating = trial.outlets < trial.heads + STANDBY / 10
        rows = [
            highest(row, self.groups(v)) == 0
            for row, v in zip(regulating, trial.valves, strict=True)
        ]
        return np.array(rows, bool)

    def on_standby(self, trial: Trial) -> Trial:
        """With each idle valve set just under its outlet's pressure, to open as soon as needed."""
        if not trial.valves or trial.breaches:
            return trial
        pairs = zip(trial.outlets, trial.valves, strict=True)
        wanted = np.array([-highest(-row, self.groups(valve)) for row, valve in pairs]) - STANDBY
        low = self.idle(trial) & (trial.heads < wanted - STANDBY / 2)
        if not low.any():
            return trial
        heads, work = np.where(low, wanted, trial.heads), self.work
        for options in dict.fromkeys((trial.options, CAREFUL_OPTIONS[-1])):
            raised = self.run(with_heads(trial.valves, heads, heads), options)
            self.work = work  # this is no part of the search, and must not change it
            if raised.faults.keys() <= trial.faults.keys() and not raised.breaches:
                return raised
        return trial


def with_heads(valves: Sequence[Prv], heads: Floats, shut_up_to: Floats) -> tuple[Prv, ...]:
    """The valves with new settings. One that is raised above `shut_up_to` is no longer idle."""
    return tuple(
        replace(valve, head_at_end=head, head_at_start=head, shut=valve.shut & (head <= top + 1e-9))
        for valve, head, top in zip(valves, heads, shut_up_to, strict=True)
    )
