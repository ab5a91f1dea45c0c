"""The results of a checked solve as they come, so that a run which is stopped has the best one."""

import time
from collections.abc import Sequence
from dataclasses import replace

from ..common.errors import count
from ..common.sentences import listed
from ..methods.result import FrozenResult, Status
from ..solving.execute import Listener
from .check.judge import Judge
from .check.trial import Trial
from .outputs.describe import described, unchecked
from .repair.lasting import lasting
from .repair.polish import on_standby
from .repair.propose import Design
from .result import Result


class Answers:
    """Turns designs into results, and gives them to a listener."""

    judge: Judge

    def __init__(
        self,
        frozen: Sequence[FrozenResult],
        listener: Listener = Listener(),  # noqa: B008
        has_time_limit: bool = False,
        exporting: bool = False,
    ) -> None:
        """`frozen` has the frozen problem's results for smaller counts, and last its own."""
        self._by_size = {each.settings["valves"]: Result.of(each) for each in frozen}
        self.frozen = Result.of(frozen[-1])
        self._listener = listener
        self._has_time_limit = has_time_limit
        self._exporting = exporting
        self.is_sweep = listener.milestone is not None
        self.finished: Result | None = None
        """The final result for the largest number of valves so far."""
        self.last: Trial | None = None
        """The trial of the last result that was made."""
        self.best: Trial | None = None
        """That of the best design that has held."""
        self.held: list[Trial] = []
        """Each design that was the best so far when it was found."""
        self._lasting: list[Design] = []
        self._began = time.perf_counter()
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
            why = listed(trial.violations.values())
            return Design(held, note=f"with {count(chosen.new_valves, 'valve')}, " + why)
        return Design(held or trial, note=design.note)

    def _result(self, frozen: Result, design: Design, status: Status) -> Result:
        self.last = design.trial
        return described(frozen, self.judge, design, status, self._exporting)

    def found(self, design: Design) -> None:
        """Report a design that holds, and is the best so far."""
        self.held.append(design.trial)
        frozen, placed = self.frozen, count(design.trial.new_valves, "valve")
        links = {self.judge.network.link_ids[valve.link] for valve in design.trial.valves}
        if links != {valve.link for valve in (*frozen.valves, *frozen.adjusted)}:
            design = replace(design, frozen_azp=None)
        # Standby settings cost a run, which a passing best is worth only if time may run out.
        if self._has_time_limit:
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
        if self._listener.interim:
            self._listener.interim(self.timed(result))

    def finish(self, result: Result) -> Result:
        """Make `result` the final one for its number of valves."""
        self.finished = self.timed(result)
        if self._listener.milestone:
            self._listener.milestone(self.finished)
        return self.finished

    def timed(self, result: Result) -> Result:
        return replace(result, seconds=replace(result.seconds, check=self.seconds))
