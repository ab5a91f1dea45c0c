"""The results of a checked solve as they come, so that a run which is stopped has the best one."""

import time
from dataclasses import dataclass, field, replace

from ..common.errors import count
from ..methods.result import Result, Status
from ..solving.task import Report
from .check.judge import Judge, Trial
from .outputs.describe import described, unchecked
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
        self._on_standby: dict[Trial, Trial] = {}
        self._stop_with(unchecked(self.frozen), "before any design was checked")

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def frozen_for(self, size: int) -> Result:
        settings = {**self.frozen.settings, "valves": size}
        lacking = replace(unchecked(self.frozen), azp_frozen=None, settings=settings)
        return self._by_size.get(size) or lacking

    def result(self, frozen: Result, design: Design, status: Status | None = None) -> Result:
        status = status or ("time_limit" if frozen.status == "time_limit" else "solved")
        # Standby settings cost a run, which a passing best is worth only if time may run out.
        if status == "time_limit" and self.time_limit is None:
            self._on_standby = {}
        elif design.trial not in self._on_standby:
            self._on_standby = {design.trial: on_standby(self.judge, design.trial)}
        self.last = self._on_standby.get(design.trial, design.trial)
        design = replace(design, trial=self.last)
        return described(frozen, self.judge, design, status, self.exporting)

    def found(self, design: Design) -> None:
        """Report a design that holds, and is the best so far."""
        self.held.append(design.trial)
        frozen, placed = self.frozen, count(design.trial.new_valves, "valve")
        links = {self.judge.network.link_ids[valve.link] for valve in design.trial.valves}
        if links != {valve.link for valve in (*frozen.valves, *frozen.adjusted)}:
            design = replace(design, frozen_azp=None)
        result, self.best = self.result(frozen, design, "time_limit"), self.last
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
