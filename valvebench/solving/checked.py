"""Solve the frozen problem, and turn its answer into one that holds in EPANET."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from ..common.errors import count
from ..design.advice import resetting_advice
from ..design.choose import Design, Designer, gives_way
from ..design.trials import Lab, OutOfTime, Trial
from ..methods.result import Result, Status
from ..methods.run import Run
from ..methods.solve import solve_run
from ..problem.problem import Problem
from .describe import described, unchecked

_FROZEN_SHARE, _SHARE_BEFORE_A_SEARCH = 0.8, 0.4
"""Of the time limit: what the frozen problem may take, so that the check has the rest."""
_MOST_RESERVE = 60
"""Seconds. Repairing one placement needs no more on any network that those methods can solve."""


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
        # A little early, so that the answer arrives before the process is killed.
        self._deadline = began + 0.97 * (time_limit or math.inf)
        self._finished: list[Result] = []
        self._last: Trial | None = None
        self._on_standby: dict[Trial, Trial] = {}
        self._existing = len(problem.adjusted)

    def solve(self, method: str) -> Result:
        searching = method == "search"
        long_check = searching and gives_way(self._problem.network)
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
        self._by_size = {each.settings["valves"] + self._existing: each for each in frozen.sweep}
        self._by_size[self._problem.valves] = self._frozen
        if frozen.solution is None and not searching:
            return frozen
        self._latest = self._stopped(unchecked(self._frozen), "before any design was checked")
        self._send()
        try:
            self._lab = Lab(self._problem, self._deadline, self._tell)
            designer = Designer(self._lab, run.options.effort or 1, run.seed, self._found)
            if searching or not self._problem.valves:
                self._search(designer)
            else:
                self._repair(designer)
        except OutOfTime:
            return self._timed(self._latest)
        return self._timed(self._advised(self._finished[-1]))

    def _advised(self, result: Result) -> Result:
        if self._last is None or not result.verified or time.perf_counter() > self._deadline - 5:
            return result
        result = replace(
            result, warnings=(*result.warnings, *resetting_advice(self._lab, self._last))
        )
        self._finished[-1] = self._timed(result, whole=False)
        return result

    def _repair(self, designer: Designer) -> None:
        solution = self._frozen.solution
        assert solution is not None
        self._lab.stage = "checking the design in EPANET"
        design = designer.repaired(solution, designer.as_it_is(solution))
        self._finished.append(self._result(self._frozen, design, self._frozen.status))

    def _search(self, designer: Designer) -> None:
        problem, lab = self._problem, self._lab
        optima = {size: each.solution for size, each in self._by_size.items() if each.solution}
        fixed, design = int(problem.fixed.sum()), None
        if fixed == self._existing and not lab.none.breaches:
            self._found(Design(lab.none))
        if not (self._sweep or gives_way(lab.network)) and problem.valves in optima:
            # With nothing frozen, the smaller designs matter only if this one cannot hold.
            lab.stage = "checking the design in EPANET"
            solution = optima[problem.valves]
            first = designer.repaired(solution, designer.as_it_is(solution))
            if designer.is_final(first):
                self._finished.append(self._result(self._frozen, first, self._status(self._frozen)))
                return
        for size in range(fixed, problem.valves + 1):
            frozen = self._by_size.get(size) or replace(
                unchecked(self._frozen),
                azp_frozen=None,
                settings={**self._frozen.settings, "valves": size - self._existing},
            )
            design = designer.best(size, optima, design)
            result = self._result(frozen, design, self._status(frozen)) if design else frozen
            self._finished.append(self._timed(result, whole=False))
            self._send()

    @staticmethod
    def _status(frozen: Result) -> Status:
        return "time_limit" if frozen.status == "time_limit" else "solved"

    def _result(self, frozen: Result, design: Design, status: Status) -> Result:
        if design.trial not in self._on_standby:
            self._on_standby = {design.trial: self._lab.on_standby(design.trial)}
        design = replace(design, trial=self._on_standby[design.trial])
        self._last = design.trial
        return described(frozen, self._lab, design, status, self._exporting)

    def _found(self, design: Design) -> None:
        placed = sum(not site.existing for site in design.trial.sites)
        frozen = self._frozen
        links = {self._lab.network.link_ids[valve.link] for valve in design.trial.valves}
        if links != {valve.link for valve in (*frozen.valves, *frozen.adjusted)}:
            design = replace(design, frozen_azp=None)
        result = self._result(frozen, design, "time_limit")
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
