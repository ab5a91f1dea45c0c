"""The results of a checked solve as they come, so that a run which is stopped has the best one."""

import time
from dataclasses import dataclass, field, replace

from ..common.errors import count
from ..methods.result import Result, Status
from ..solving.task import Report
from .check.judge import Judge, Trial
from .outputs.describe import described, unchecked
from .repair.lasting import lasting
from .repair.polish import on_standby
from .repair.propose import Design


@dataclass
class Answers:
    """Turns designs into results, starting from the `frozen` one, and gives them to `report`."""

    frozen: Result
    report: Report | None = None
    time_limit: float | None = None
    is_sweep: bool = False
    exporting: bool = False
    judge: Judge = field(init=False)
    finished: list[Result] = field(default_factory=list)
    """The final result for each number of valves so far."""
    last: Trial | None = None
    best: Trial | None = None
    """The trials of the last result that was made, and of the best design that has held."""
    held: list[Trial] = field(default_factory=list)
    """Each design that was the best so far when it was found."""

    def __post_init__(self) -> None:
        self._by_size = {each.settings["valves"]: each for each in self.frozen.sweep}
        self.frozen, self._began = replace(self.frozen, sweep=()), time.perf_counter()
        self._by_size[self.frozen.settings["valves"]] = self.frozen
        self._lasting: list[Design] = []
        self._stop_with(unchecked(self.frozen), "before any design was checked")

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def frozen_for(self, size: int) -> Result:
        settings = {**self.frozen.settings, "valves": size}
        lacking = replace(unchecked(self.frozen), azp_frozen=None, settings=settings)
        return self._by_size.get(size) or lacking

    def final(self, frozen: Result, design: Design, status: Status | None = None) -> Result:
        """The result of a chosen design, or of the best that lasts a year if that one does not."""
        self._lasting.append(design := self._checked_for_a_year(design))
        status = status or ("time_limit" if frozen.status == "time_limit" else "solved")
        return self._result(frozen, design, status)

    def _checked_for_a_year(self, design: Design) -> Design:
        judge, chosen = self.judge, design.trial
        trial = judge.for_the_whole_year().followed(on_standby(judge, chosen))
        if chosen.violations or not trial.violations:
            return replace(design, trial=trial)
        self.held, self.best = [each for each in self.held if each is not chosen], None
        self._stop_with(unchecked(self.frozen), "before any design kept its tanks for a year")
        held = lasting(judge, trial, [*self.held, *(x.trial for x in self._lasting)])
        if held and held.new_valves < chosen.new_valves:
            why = "; ".join(trial.violations.values())
            return Design(held, note=f"with {count(chosen.new_valves, 'valve')}, {why}")
        return Design(held or trial, note=design.note)

    def _result(self, frozen: Result, design: Design, status: Status) -> Result:
        self.last = design.trial
        return described(frozen, self.judge, design, status, self.exporting)

    def found(self, design: Design) -> None:
        """Report a design that holds, and is the best so far."""
        self.held.append(design.trial)
        frozen, placed = self.frozen, count(design.trial.new_valves, "valve")
        links = {self.judge.network.link_ids[valve.link] for valve in design.trial.valves}
        if links != {valve.link for valve in (*frozen.valves, *frozen.adjusted)}:
            design = replace(design, frozen_azp=None)
        # Standby settings cost a run, which a passing best is worth only if time may run out.
        if self.time_limit is not None:
            design = replace(design, trial=on_standby(self.judge, design.trial))
        result, self.best = self._result(frozen, design, "time_limit"), self.last
        self._stop_with(result, f"with this design of {placed} the best")

    def _stop_with(self, result: Result, when: str) -> None:
        self.send(
            replace(result, status="time_limit", message=f"the time limit was reached {when}")
        )

    def send(self, result: Result) -> None:
        """Make `result` the answer, should the run be stopped now."""
        self.latest = result
        if self.report is not None:
            self.report(self.timed(result))

    def timed(self, result: Result, whole: bool = True) -> Result:
        sweep = tuple(self.finished) if whole and self.is_sweep else ()
        return replace(result, seconds=replace(result.seconds, check=self.seconds), sweep=sweep)
