"""Run designs in EPANET, on each day that they must hold on. What runs is the export itself."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from threading import Lock

import numpy as np

from ..common.arrays import Floats
from ..common.errors import some
from ..epanet.inp_file import InpFile
from ..networks.export import Exporter, Prv, WrittenPrv
from ..networks.trace import Trace, Tracer
from ..problem.problem import Problem
from ..problem.requirements import Requirements
from .days import DAYS, Day
from .horizon import sound_horizon, wanted_horizon
from .limits import Violations
from .rules import Rules

_A_RUN, _AN_INSTANT, _A_LINK, _A_LINK_SOLVED = 5000, 20, 25, 0.2
"""Roughly the microseconds that each of these takes. Unlike a clock, their sum always repeats."""
_MOST_INSTANTS, _MOST_EXTRA = 20, 2000
"""A run may take this many times the instants that it takes without valves, and that many more.
Beyond that a tank is opening and shutting every second, and the run would take hours."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A design, and what EPANET made of it. A day after one that was cut short is not run."""

    valves: tuple[Prv, ...]
    options: tuple[str, ...]
    """The lines that were added to the model's [OPTIONS]."""
    written: list[WrittenPrv]
    model: InpFile
    days: list[tuple[Rules, Trace]]

    @property
    def trace(self) -> Trace:
        """Of the model's own day."""
        return self.days[0][1]

    @property
    def new_valves(self) -> int:
        return sum(not prv.existing for prv in self.written)

    def _violations(self, spare: bool) -> Violations:
        return {
            rule: rules.day.says(text)
            for rules, trace in reversed(self.days)
            for rule, text in rules.violations(trace, spare).items()
        }

    @cached_property
    def violations(self) -> Violations:
        """None at all means that the design holds."""
        return self._violations(spare=False)

    @cached_property
    def spare_violations(self) -> Violations:
        """Of rules that leave a little to spare, which is what a search keeps to."""
        return self._violations(spare=bool(self.valves))

    @cached_property
    def azp(self) -> float:
        return self.trace.mean_azp() if self.trace.times else math.nan

    @property
    def heads(self) -> Floats:
        """Valves × periods: the settings, as heads."""
        return np.array([prv.head for prv in self.written])

    @property
    def outlets(self) -> Floats:
        """Valves × periods: the lowest head that each outlet had."""
        lowest = self.trace.extremes.lowest[:-1, self.trace.head.shape[1] :].T
        return np.where(np.isfinite(lowest), lowest, self.heads)

    def gain_over(self, other: "Trial") -> float:
        """The fall in AZP, for as long as this trial ran."""
        if self.trace.complete:
            return other.azp - self.azp
        if not self.trace.times:
            return math.inf
        return other.trace.mean_azp(self.trace.times[-1] + self.trace.spans[-1]) - self.azp


class Judge:
    """Runs the model without valves on each day, which sets the rules, and then any design.

    `rules` are those of the model's own day. `work` adds up the cost of all runs so far, and
    `run_work` is that of one whole trial. `tick` is given the number of runs now and then, and
    may raise an exception to end the work.
    """

    def __init__(
        self,
        problem: Problem,
        days: Sequence[Day] = DAYS,
        tick: Callable[[int], object] = int,
        jobs: int = 1,
    ) -> None:
        self.problem, self.network, self._tick = problem, problem.network, tick
        self.exporter, self.warnings = Exporter(problem.network), list[str]()
        self.runs = self.work = 0
        self.jobs, self._counting = jobs, Lock()
        self._days = [self._rules(day) for day in days]
        bases = [(rules, rules.base) for rules, _ in self._days]
        self.without_valves = Trial((), (), [], self.exporter.write(()), bases)
        self.rules, self.run_work = bases[0][0], sum(self._work(base) for _, base in bases)

    def _rules(self, day: Day) -> tuple[Rules, Tracer]:
        network, options = self.network, self.problem.options
        tracer, model = Tracer(network, self.problem.weights), day.applied_to(network.inp)
        required, (wanted, notes) = Requirements(network, options), wanted_horizon(network, options)
        base = self._trace(tracer, model, [], wanted)
        horizon, more = sound_horizon(network, base, wanted)
        if horizon < wanted:
            base = self._trace(tracer, model, [], horizon)
        zones = frozenset().union(*(base.dry[time] for time in base.cut_off(base.has_demand)))
        notes += more + _leave_out_of_azp(tracer, zones)
        if not options.strict_limits:
            lowest = base.extremes.lowest[:, : network.n_junctions].min(axis=0)
            tracer.watched = np.flatnonzero(lowest < required.lowest_head(base.has_demand))
            tracer.unsupplied = zones
        if len(tracer.watched) or tracer.unsupplied:
            base = self._trace(tracer, model, [], horizon)
        if options.leakage and base.leaked is not None:
            notes.append("leakage is not used, as the model has its own leaks or emitters")
        self.warnings += [day.says(note) for note in notes if note not in self.warnings]
        return Rules(required, day, horizon, base, tracer.watched), tracer

    def _trace(
        self,
        tracer: Tracer,
        model: InpFile,
        written: list[WrittenPrv],
        horizon: int,
        go_on: Callable[[Trace], bool] = lambda _: True,
    ) -> Trace:
        def tick() -> None:
            with self._counting:
                self._tick(self.runs)

        def in_time(trace: Trace) -> bool:
            tick()
            return go_on(trace)

        tick()
        trace = tracer.run(model, written, horizon, in_time)
        with self._counting:
            self.runs, self.work = self.runs + 1, self.work + self._work(trace)
        return trace

    def side_by_side(self, tasks: Sequence[Callable[[], object]]) -> None:
        """Do tasks that run trials and share nothing else, on up to `jobs` cores."""
        if self.jobs == 1:
            for task in tasks:
                task()
            return
        with ThreadPoolExecutor(self.jobs) as threads:
            list(threads.map(lambda task: task(), tasks))

    def _work(self, trace: Trace) -> int:
        a_link = _A_LINK + _A_LINK_SOLVED * (len(trace.times) + trace.iterations)
        return int(_A_RUN + _AN_INSTANT * len(trace.times) + self.network.n_links * a_link)

    def run(
        self,
        valves: Sequence[Prv],
        options: tuple[str, ...] = (),
        give_up: Callable[[Trial], bool] = lambda _: False,
    ) -> Trial:
        """`give_up` is shown the model's own day as it runs, and may cut it short."""
        written, model = self.exporter.written(valves), self.exporter.write(valves, options)
        design, days = (tuple(valves), options, written, model), list[tuple[Rules, Trace]]()
        for rules, tracer in self._days:

            def go_on(trace: Trace, rules: Rules = rules) -> bool:
                most = _MOST_INSTANTS * len(rules.base.times) + _MOST_EXTRA
                lost = not days and give_up(Trial(*design, [(rules, trace)]))
                return not lost and len(trace.times) < most

            trace = self._trace(tracer, rules.day.applied_to(model), written, rules.horizon, go_on)
            days.append((rules, trace))
            if not trace.complete:
                break
        return Trial(*design, days)


def _leave_out_of_azp(tracer: Tracer, zones: frozenset[int]) -> list[str]:
    """Junctions that are cut off without valves, whose heads are then nonsense. Gives a warning."""
    network, counted = tracer.network, [node for node in sorted(zones) if tracer.weights[node]]
    weights = np.where(np.isin(np.arange(network.n_junctions), counted), 0, tracer.weights)
    # Under pressure-driven demand, EPANET's heads there stay near the ground.
    if not counted or network.full_supply_pressure is not None:
        return []
    if not weights.any():
        return ["without valves, every junction is cut off for a time, and then has 0 m in AZP"]
    tracer.weights, names = weights / weights.sum(), [network.node_ids[node] for node in counted]
    cut_off = f"junction {some(names)} is cut off for part of the horizon"
    return [f"without valves, {cut_off}, and is left out of AZP over it"]
