"""Solve the frozen problem, and turn its answer into one that holds in EPANET."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

from ..check.judge import Judge, Trial
from ..check.noise import noise_warning, options_for
from ..common.errors import count
from ..design.advice import fixed_advice, resetting_advice, resetting_alone
from ..design.choose import Designer
from ..design.margins import hydrant_costs
from ..design.polish import on_standby
from ..design.propose import Design, Proposer
from ..methods.configure import configure
from ..methods.options import SolverOptions
from ..methods.result import Result, Status
from ..methods.run import Run
from ..methods.solve import solve_run
from ..problem.problem import Problem
from .describe import described, unchecked
from .duty import duties
from .findings import fire_in_full, fragility, with_resetting
from .progress import Progress

_FROZEN_SHARE, _SHARE_BEFORE_A_SEARCH = 0.8, 0.4
"""Of the time limit: what the frozen problem may take, so that the check has the rest."""
_MOST_RESERVE = 60
"""Seconds. Repairing one placement needs no more on any network that those methods can solve."""
_IN_TIME = 0.97
"""Of the time limit: when the check stops, so that its answer arrives before a kill."""
_DAYS_IN_HAND, _MOST_IN_HAND = 6, 0.15
"""What a search leaves, to measure its design's fragility: the time to set up this many days, but
at most this share of the time limit."""


class OutOfTime(Exception):
    """The time limit has come, in the middle of the check."""


class CheckedRun:
    """Until a design has held, nothing that this reports has valves or an AZP."""

    def __init__(
        self,
        start: Callable[[float | None, Callable[[Result], None] | None, bool], Run],
        problem: Problem,
        began: float,
        time_limit: float | None,
        report: Callable[[Result], None] | None,
        tell: Callable[[str], None],
        sweep: bool,
        exporting: bool,
    ) -> None:
        """`start` makes the frozen run from its time limit, its `report` and its `sweep`."""
        self._start, self._problem, self._limit = start, problem, time_limit
        self._report, self._tell, self._sweep, self._exporting = report, tell, sweep, exporting
        self._deadline = began + _IN_TIME * (time_limit or math.inf)
        self._finished: list[Result] = []
        self._last: Trial | None = None
        self._best: Trial | None = None
        """The trial of `_latest`."""
        self._advising, self._reserve = True, 0.0
        self._on_standby: dict[Trial, Trial] = {}
        self._progress = Progress(tell, "running the model without valves")

    def solve(self, method: str) -> Result:
        searching = method == "search"
        long_check = searching and self._problem.network.reacts_to_valves
        share = _SHARE_BEFORE_A_SEARCH if long_check else _FROZEN_SHARE
        report = self._report
        run = self._start(
            self._limit
            and max(share * self._limit, 0 if searching else self._limit - _MOST_RESERVE),
            report and (lambda result: report(unchecked(result))),
            self._sweep or searching,
        )
        frozen = solve_run(run)
        self._frozen, self._clock = replace(frozen, sweep=()), time.perf_counter()
        self._by_size = {each.settings["valves"]: each for each in frozen.sweep}
        self._by_size[self._problem.options.valves] = self._frozen
        if frozen.solution is None and not searching:
            return frozen
        self._latest = self._stopped(unchecked(self._frozen), "before any design was checked")
        self._send()
        with self._resetting(run) as reset:
            try:
                self._design(run, searching)
            except OutOfTime:
                self._reserve = 0
                return self._timed(self._completed(self._latest, self._best))
            self._reserve = 0
            self._finished[-1] = self._completed(self._finished[-1], self._last)
            return self._timed(self._advised(self._finished[-1], reset))

    def _design(self, run: Run, searching: bool) -> None:
        effort, jobs = run.options.effort or 1, run.options.jobs or 1
        options, burnt = options_for(self._problem, self._tick), self._progress.burnt
        self._judge = Judge(self._problem, None, self._tick, jobs, burnt, options)
        if options:
            self._judge.warnings.append(noise_warning("every run, and any export, has"))
        a_day = (time.perf_counter() - self._clock) / len(self._judge.days)
        self._reserve = min(_DAYS_IN_HAND * a_day, _MOST_IN_HAND * (self._limit or 0))
        self._proposer = proposer = Proposer(self._judge, effort, run.seed, self._deadline)
        designer = Designer(self._judge, proposer, effort, self._found)
        self._progress.stage = "checking the design in EPANET"
        if searching or not self._problem.valves:
            self._search(designer)
        else:
            self._repair(designer)

    def _tick(self, runs: int) -> None:
        if time.perf_counter() > self._deadline - self._reserve:
            raise OutOfTime
        self._progress.ran(runs)

    @contextmanager
    def _resetting(self, run: Run) -> Iterator[Callable[[], Result] | None]:
        """A way to get the answer of `--valves 0 --adjust all`, which a second core starts on."""
        if (problem := resetting_alone(self._problem)) is None:
            yield None
            return

        def start(*_: object) -> Run:
            options = configure(SolverOptions(method="search"))
            left = max(self._deadline - time.perf_counter(), 1e-9)
            return Run(problem, options, run.seed, left, settings={"valves": 0})

        aside = CheckedRun(start, problem, 0, None, None, lambda _: None, False, False)
        aside._deadline, aside._advising = self._deadline, False
        solve = partial(aside.solve, "search")
        with ThreadPoolExecutor(1) as thread:
            try:
                yield thread.submit(solve).result if (run.options.jobs or 1) > 1 else solve
            finally:
                aside._deadline = -math.inf

    def _completed(self, result: Result, trial: Trial | None, in_full: bool = True) -> Result:
        """With what is worked out only for an answer, as far as time allows."""
        if trial is None or (check := result.check) is None or not self._advising:
            return result
        judge, optimum = self._judge, self._frozen.solution
        if in_full:
            self._latest, self._progress.stage = result, "measuring the design"
            self._send()
            names = {prv.name: judge.network.link_ids[prv.link] for prv in trial.written}
            reset = [prv.name for prv in trial.written if prv.existing]
            found = duties(judge.network.inp, trial.model, names, reset, judge.rules.horizon)
            check = replace(check, duties=found)
        with suppress(OutOfTime):
            check = replace(check, fragility=fragility(judge, lambda day: judge.run_on(day, trial)))
            if in_full and judge.fire:
                self._latest = replace(result, check=check)
                self._send()
                costs = hydrant_costs(judge, self._proposer.exact, optimum) if optimum else {}
                check = replace(check, fire=fire_in_full(judge, trial.model, costs))
        return replace(result, check=check)

    def _advised(self, result: Result, reset: Callable[[], Result] | None) -> Result:
        """Advice that the time limit cuts short is left out."""
        if self._last is None or not result.verified or not self._advising:
            return result
        self._latest, first, last = result, list[str](), list[str]()
        self._send()
        with suppress(OutOfTime):
            last += fixed_advice(self._judge, self._last)
            if reset:
                self._tell("trying new settings for the existing PRVs")
                advice, beats = resetting_advice(self._problem, result, alone := reset())
                result = with_resetting(result, alone)
                (first if beats else last).extend(filter(None, [advice]))
        result = replace(result, warnings=(*first, *result.warnings, *last))
        self._finished[-1] = self._timed(result, whole=False)
        return result

    def _repair(self, designer: Designer) -> None:
        assert self._frozen.solution is not None
        design = designer.repaired(self._frozen.solution)
        self._finished.append(self._result(self._frozen, design, self._frozen.status))

    def _search(self, designer: Designer) -> None:
        problem, without, optimum = self._problem, self._judge.without_valves, self._frozen.solution
        fixed, design = problem.new_among(problem.fixed.sum()), None
        if not fixed and not without.violations:
            self._found(Design(without))
        if optimum and not (self._sweep or problem.network.reacts_to_valves):
            # With nothing frozen, the smaller designs matter only if this one cannot hold.
            size = problem.options.valves
            first = designer.repaired(optimum) if size == fixed else designer.moved(size, optimum)
            if designer.is_final(first):
                self._finished.append(self._result(self._frozen, first, self._status(self._frozen)))
                return
        for size in range(fixed, problem.options.valves + 1):
            frozen = self._by_size.get(size) or replace(
                unchecked(self._frozen),
                azp_frozen=None,
                settings={**self._frozen.settings, "valves": size},
            )
            self._progress.stage = f"searching for {count(size, 'valve')} in EPANET"
            design = designer.best(size, frozen.solution, design)
            result = self._result(frozen, design, self._status(frozen)) if design else frozen
            if self._sweep and design and size < problem.options.valves:
                result = self._completed(result, self._last, in_full=False)
            self._finished.append(self._timed(result, whole=False))
            self._send()

    @staticmethod
    def _status(frozen: Result) -> Status:
        return "time_limit" if frozen.status == "time_limit" else "solved"

    def _result(self, frozen: Result, design: Design, status: Status) -> Result:
        # Standby settings cost a run, which a passing best is worth only if time may run out.
        if status == "time_limit" and self._limit is None:
            self._on_standby = {}
        elif design.trial not in self._on_standby:
            self._on_standby = {design.trial: on_standby(self._judge, design.trial)}
        design = replace(design, trial=self._on_standby.get(design.trial, design.trial))
        self._last = design.trial
        return described(frozen, self._judge, design, status, self._exporting)

    def _found(self, design: Design) -> None:
        frozen, placed = self._frozen, design.trial.new_valves
        links = {self._judge.network.link_ids[valve.link] for valve in design.trial.valves}
        if links != {valve.link for valve in (*frozen.valves, *frozen.adjusted)}:
            design = replace(design, frozen_azp=None)
        result = self._result(frozen, design, "time_limit")
        self._best = self._last
        self._latest = self._stopped(
            result, f"with this design of {count(placed, 'valve')} the best"
        )
        self._send()

    @staticmethod
    def _stopped(result: Result, when: str) -> Result:
        return replace(result, status="time_limit", message=f"the time limit was reached {when}")

    def _timed(self, result: Result, whole: bool = True) -> Result:
        seconds = replace(result.seconds, check=time.perf_counter() - self._clock)
        sweep = tuple(self._finished) if whole and self._sweep else ()
        return replace(result, seconds=seconds, sweep=sweep)

    def _send(self) -> None:
        if self._report is not None:
            self._report(self._timed(self._latest))
