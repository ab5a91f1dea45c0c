"""Run designs in EPANET, on each day that they must hold on. What runs is the export itself."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, replace
from threading import Lock
from typing import TypeVar

import numpy as np

from ...common.errors import InputError
from ...common.sentences import amount, metres
from ...epanet.inp_file import InpFile
from ...epanet.patterns import cycle_of
from ...epanet.toolkit import open_project
from ...epanet.window import DAY, YEAR
from ...networks.checks import long_lines
from ...networks.network import Network
from ...problem.options import seconds
from ...problem.problem import Problem
from ...problem.requirements import Requirements
from ..model.edits import with_options
from ..model.export import Exporter, Prv, WrittenPrv
from ..model.trace import Trace, Tracer
from ..options import design_options
from .days import Day, days_for
from .fire import FireTest, hydrants_of
from .horizon import WEEK, sound_horizon, wanted_horizon
from .rules import Rules
from .scenario import renumbered
from .trial import Trial
from .unsound_heads import absurd_pressure, leave_out_of_azp
from .year import GO_ON, Runner, Year

Answer = TypeVar("Answer")
# A run's work is roughly its microseconds. Unlike a clock's reading, that sum always repeats.
_RUN_WORK = 5000
"""To open and close a model."""
_INSTANT_WORK = 20
"""To read the state at one instant."""
_LINK_WORK = 25
"""To read one link from the model's text."""
_SOLVED_LINK_WORK = 0.2
"""For one link in one Newton iteration."""
_QUICK = 200_000
"""The work of a trial that is quick: about a fifth of a second."""


@dataclass(frozen=True, eq=False)
class DayModel:
    """One day's rules, and the means to write a design into its model and run that."""

    rules: Rules
    tracer: Tracer
    exporter: Exporter
    options: tuple[str, ...] = ()
    """The lines added to [OPTIONS], with valves and without."""
    warnings: tuple[str, ...] = ()
    year: Year | None = None
    """If the model has tanks to follow past the horizon."""


class Judge:
    """Runs the model without valves on each day, which sets the rules, and then any design.

    `rules` are those of the model's own day. `work` adds up the cost of all runs so far, and
    `run_work` is that of one trial on every day. `tick` is given the number of runs now and then,
    and may raise an exception to end the work. `burnt` is given the number of fires so far. The
    days are the problem's own, unless given. `options` are added to [OPTIONS] in every run.
    Judges of one model under the same limits may share their `models`, and so those first runs.
    """

    def __init__(
        self,
        problem: Problem,
        days: Sequence[Day] | None = None,
        tick: Callable[[int], object] = int,
        jobs: int = 1,
        burnt: Callable[[int], object] = int,
        options: tuple[str, ...] = (),
        models: dict[str, DayModel] | None = None,
    ) -> None:
        self.problem = problem
        self.network = problem.network
        self.settings = design_options(problem.options)
        self.options = options
        self.jobs = jobs
        self.models = {} if models is None else models
        self.warnings: list[str] = []
        self.runs = self.work = self._fires = 0
        self._tick = tick
        self._burnt = burnt
        self._whole_year = False
        self._counting = Lock()
        self.days = list(dict.fromkeys(map(self.model_of, days or days_for(self.settings))))
        for day in self.days:
            new = [note for note in day.warnings if note not in self.warnings]
            self.warnings += map(day.rules.day.says, new)
        self.rules = self.days[0].rules
        self.exporter = self.days[0].exporter
        self.fire_tests = list(self._fire_tests()) if self.settings.has_fire else []
        self.fire = self.fire_tests[0] if self.fire_tests else None
        bases = [(each.rules, each.rules.base) for each in self.days]
        fires = tuple(test.base for test in self.fire_tests)
        self.without_valves = Trial((), (), [], self.exporter.write(()), bases, fires)
        self.run_work = sum(self._work(base) for _, base in bases)

    @property
    def has_margins(self) -> bool:
        """Whether a design must hold for more than the modelled day."""
        return len(self.days) > 1 or self.fire is not None

    @property
    def has_quick_tanks(self) -> bool:
        """Whether tanks link the hours together, in a model that can be run many times over."""
        tanks = len(self.network.tanks.nodes) and self.rules.horizon
        return bool(tanks) and self.run_work < _QUICK * len(self.days)

    def beside(self, tick: Callable[[int], object]) -> "Judge":
        """Give a judge for another thread, which shares the `models` and counts its own work."""
        other = copy(self)
        other._tick = tick
        return other

    def model_of(self, day: Day) -> DayModel:
        """Days whose edits come to the same share one."""
        model = with_options(day.applied_to(self.network.inp), self.options)
        if model.content_hash not in self.models:
            network, duration = replace(self.network, inp=model), self.network.duration
            if day.scenario:
                network, duration = renumbered(self.network, model)
            with open_project(model) as project:
                cycle = cycle_of(project)
            rules, tracer, notes = self._rules(day, network, duration, cycle)
            notes = [*long_lines(model), *notes] if day.scenario else notes
            exporter = Exporter(network, self.settings.round_to)
            self.models[model.content_hash] = DayModel(
                rules, tracer, exporter, self.options, tuple(notes), self._year(rules, cycle)
            )
        return self.models[model.content_hash]

    def _year(self, rules: Rules, cycle: int) -> Year | None:
        network = rules.network
        asked = self.settings.horizon
        wanted = len(network.tanks.nodes) and (asked is None or seconds(asked) >= WEEK)
        if not wanted or rules.horizon >= YEAR:
            return None
        return Year(rules, cycle, Tracer(network, self.problem.weights))

    def _fire_tests(self) -> Iterator[FireTest]:
        """One for each day. A fire that no hydrant can feed is refused, or warned of first."""
        options = self.settings
        hydrants = hydrants_of(self.network, options)
        first = FireTest(self.rules, hydrants, self._spent)
        yield first
        if not first.able.any():
            best = int(first.given.argmax())
            strongest = self.network.node_ids[first.nodes[best]]
            said = "no hydrant can give its fire flow at " + metres(options.fire_pressure)
            said += f", even without valves; the strongest is {strongest}, with "
            said += amount("flow", 1000 * first.given[best], 1)
            if not (options.hydrants and first.tries_any):
                raise InputError(f"{self.network.inp.name}: {said}")
            self.warnings.insert(0, said)
        yield from (FireTest(day.rules, hydrants, self._spent) for day in self.days[1:])

    def _spent(self, iterations: int) -> None:
        self.work += int(iterations * (_INSTANT_WORK + _SOLVED_LINK_WORK * self.network.n_links))
        self._fires += 1
        self._burnt(self._fires)
        self._tick(self.runs)

    def _rules(
        self, day: Day, network: Network, duration: int, cycle: int
    ) -> tuple[Rules, Tracer, list[str]]:
        options = self.settings
        model = network.inp
        tracer = Tracer(network, self.problem.weights)
        required = Requirements(network, options)
        as_run = replace(network, duration=duration)
        wanted, notes = wanted_horizon(as_run, options, cycle)
        base = self._trace(tracer, model, [], wanted)
        own = max(duration, min(int(network.times[-1]), wanted))
        horizon, more = sound_horizon(as_run, base, wanted, own, cycle)
        if horizon < wanted:
            base = self._trace(tracer, model, [], horizon)
        zones = frozenset().union(*(base.dry[time] for time in base.cut_off(base.has_demand)))
        notes += more + leave_out_of_azp(tracer, zones)
        if not options.strict_limits:
            lowest = base.extremes.lowest[:, : network.n_junctions].min(axis=0)
            tracer.watched = np.flatnonzero(lowest < required.lowest_head(base.has_demand))
            tracer.unsupplied = zones
            sealed = frozenset().union(*base.dry.values()) - zones
            tracer.sealed = sealed & frozenset(tracer.watched.tolist())
        if len(tracer.watched) or tracer.unsupplied:
            base = self._trace(tracer, model, [], horizon)
        notes += absurd_pressure(network, base)
        if options.leakage and base.leaked is not None:
            notes.append("leakage is not used, as the model has its own leaks or emitters")
        first_cycle = max(DAY, duration, cycle)
        return Rules(required, day, horizon, base, tracer.watched, first_cycle), tracer, notes

    def _trace(
        self,
        tracer: Tracer,
        model: InpFile,
        written: list[WrittenPrv],
        horizon: int,
        go_on: Callable[[Trace], bool] = lambda _: True,
        is_work: bool = True,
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
            self.runs += 1
            if is_work:
                self.work += self._work(trace)
        return trace

    def _long_runner(self, model: InpFile, written: list[WrittenPrv]) -> Runner:
        """Its runs are not `work`: one of them would use up all that a search may do."""
        model = with_options(model, GO_ON)
        return lambda tracer, end, go_on: self._trace(tracer, model, written, end, go_on, False)

    def for_the_whole_year(self) -> "Judge":
        """Give a judge that follows the tanks for a year, even after they have stopped falling."""
        other = copy(self)
        other._whole_year = True
        return other

    def followed(self, trial: Trial, design: Runner | None = None) -> Trial:
        """With its tanks followed past the horizon, if it holds so far. `design` runs its model."""
        year = self.days[0].year
        whole = self._whole_year
        if year is None or not (trial.valves or design) or trial.violations:
            return trial
        if whole or year.is_falling(trial.trace):
            design = design or self._long_runner(trial.model, trial.written)
            without_valves = self._long_runner(self.rules.network.inp, [])
            return replace(trial, long_run=year.follow(design, without_valves, whole))
        return trial

    def side_by_side(self, tasks: Sequence[Callable[[], Answer]]) -> list[Answer]:
        """Do tasks that run trials and share nothing else, on up to `jobs` cores."""
        # Each test for fire learns from the last, so their order must not be left to chance.
        if self.jobs == 1 or self.fire:
            return [task() for task in tasks]
        with ThreadPoolExecutor(self.jobs) as threads:
            return list(threads.map(lambda task: task(), tasks))

    def _work(self, trace: Trace) -> int:
        a_link = _LINK_WORK + _SOLVED_LINK_WORK * (len(trace.times) + trace.iterations)
        return int(_RUN_WORK + _INSTANT_WORK * len(trace.times) + self.network.n_links * a_link)

    def run(
        self,
        valves: Sequence[Prv],
        options: tuple[str, ...] = (),
        give_up: Callable[[Trial], bool] = lambda _: False,
        whole: bool = False,
    ) -> Trial:
        """`give_up` is shown the model's own day as it runs, and may cut it short.

        A design that fails on that day is run no further, unless the `whole` trial is wanted.
        """
        written = self.exporter.written(valves)
        model = self.exporter.write(valves, options)
        trial = Trial(tuple(valves), options, written, model, [])

        def go_on(trace: Trace) -> bool:
            return not give_up(replace(trial, days=[(self.rules, trace)]))

        trace = self._run(self.days[0], model, written, go_on)
        trial = self.followed(replace(trial, days=[(self.rules, trace)]))
        if not (self.has_margins and trial.trace.complete and (whole or not trial.violations)):
            return trial
        others = [(each.rules, self.run_on(each, trial)) for each in self.days[1:]]
        trial = replace(trial, days=[*trial.days, *others])
        return self._with_fires(trial) if self.fire and (whole or not trial.violations) else trial

    def _with_fires(self, trial: Trial) -> Trial:
        """Test every day quickly; and then each day thoroughly, for as long as the design holds."""
        others = (day.exporter.write(trial.valves, trial.options) for day in self.days[1:])
        tests = list(zip(self.fire_tests, [trial.model, *others], strict=True))
        fires = [test.quick(model) for test, model in tests]
        for day, (test, model) in enumerate(tests):
            if replace(trial, fires=tuple(fires)).violations:
                break
            fires[day] = test.thorough(model)
        return replace(trial, fires=tuple(fires))

    def run_on(self, day: DayModel, trial: Trial) -> Trace:
        """The trial's run on that day, which is done now if it has not been."""
        for rules, trace in trial.days:
            if rules is day.rules:
                return trace
        if not trial.valves and not trial.options:
            return day.rules.base
        return self._run(day, day.exporter.write(trial.valves, trial.options), trial.written)

    def _run(
        self,
        day: DayModel,
        model: InpFile,
        written: list[WrittenPrv],
        go_on: Callable[[Trace], bool] = lambda _: True,
    ) -> Trace:
        most = day.rules.most_instants
        return self._trace(
            day.tracer,
            model,
            written,
            day.rules.horizon,
            lambda x: go_on(x) and len(x.times) < most,
        )
