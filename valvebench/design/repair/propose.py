"""Step 1, propose: placements and settings that are likely to hold, from the frozen problem."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...methods.options import SolverOptions
from ...methods.run import Run
from ...methods.search.method import Search
from ...networks.position import Position
from ...problem.problem import Problem, Solution
from ...setpoints.best import best_settings
from ..check.judge import Judge, Trial
from ..check.overruns import PRESSURE_TOLERANCE
from ..model.export import Prv
from .cautious import CautiousProblem, cautious_problem
from .margins import settled, with_margins
from .prvs import AZP_TOLERANCE, prvs_of, under_exact_law
from .raising import Repair
from .trials import CAREFUL_OPTIONS, Cutoff, try_out

_SEARCH_SHARE = 0.5
"""Of the time left: the most for the cautious problem, whose answers must still be tried."""


@dataclass(frozen=True, eq=False)
class Design:
    """A trial that is put forward as an answer."""

    trial: Trial
    frozen_azp: float | None = None
    """If it is the frozen optimum itself, and EPANET confirms it: its AZP under the exact law."""
    note: str = ""


class Proposer:
    """Makes proposals for one problem. `deadline` is a `perf_counter` reading."""

    def __init__(self, judge: Judge, effort: float, seed: int, deadline: float) -> None:
        self._judge, self._effort, self._seed, self._deadline = judge, effort, seed, deadline
        self._settled: dict[bytes, Trial | None] = {}

    @cached_property
    def exact(self) -> Problem:
        return under_exact_law(self._judge.problem)

    @cached_property
    def _cautious(self) -> CautiousProblem:
        return cautious_problem(self._judge, self.exact)

    def frozen_optimum(self, solution: Solution) -> Design:
        """With its settings under the exact law, whether it holds or not."""
        judge, exact, placed = self._judge, self.exact, solution.placement > 0.5
        trial, solution_now = judge.without_valves, exact.without_valves()
        if placed.any():
            solution_now = best_settings(exact, placed, solution)
            trial = self._converged(solution_now)
        azp, ran = exact.azp(solution_now.head), trial.trace.head[:, : judge.network.n_junctions]
        confirmed = not trial.violations and abs(exact.azp(ran) - azp) <= AZP_TOLERANCE
        return Design(trial, azp if confirmed else None)

    def _converged(self, solution: Solution) -> Trial:
        """With more careful options, if it may fail only because EPANET stops iterating early."""
        judge, valves, trials = self._judge, list(prvs_of(self.exact, solution)), []
        for options in ((), *CAREFUL_OPTIONS):
            cutoff = Cutoff(judge, judge.without_valves, np.inf)
            trials.append(try_out(judge, valves, options, cutoff, whole=True))
            best = min(trials, key=lambda trial: len(trial.violations))
            error = np.abs(best.trace.head[:, : solution.head.shape[1]] - solution.head).max()
            # Tanks give another reason for EPANET's heads to differ from ours.
            inexact = error > PRESSURE_TOLERANCE and not len(judge.network.tanks.nodes)
            if not best.violations or not (inexact or judge.rules.troubled(best.trace)[0]):
                break
        return best

    def with_cautious_settings(self, solution: Solution, failed: Trial) -> Repair:
        """The placement that `failed`, from its best settings in the cautious problem."""
        judge, cautious = self._judge, self._cautious
        valves = cautious.prvs(best_settings(cautious.problem, solution.placement > 0.5))
        repair = Repair.adding(judge, judge.without_valves, valves)
        repair.options = failed.options
        return repair

    def placements(
        self, size: int, optimum: Solution | None, first: Design | None
    ) -> Iterator[Repair]:
        """The cautious problem's optimum, and the frozen `optimum` again if it failed `first`."""
        judge, network = self._judge, self._judge.network
        supply = (network.full_supply_head(judge.rules.base.has_demand) > judge.rules.floor).any()
        differs = not first or len(network.tanks.nodes) or supply
        cautious = self._cautious_optima.get(size) if differs else None
        if cautious and cautious.placement.any():
            yield Repair.adding(judge, judge.without_valves, self._cautious.prvs(cautious))
        failed = first.trial if first and first.trial.valves and first.trial.violations else None
        if (
            failed
            and optimum
            and not (cautious and (cautious.placement == optimum.placement).all())
        ):
            yield self.with_cautious_settings(optimum, failed)

    def settled(self, solution: Solution, start: Trial) -> Trial | None:
        """This placement, with settings that keep the margins. Each is settled once."""
        placed = solution.placement > 0.5
        if placed.any() and (key := placed.tobytes()) not in self._settled:
            self._settled[key] = settled(self._judge, self.exact, placed, start)
        return self._settled.get(placed.tobytes())

    def with_margins(self, size: int, holding: list[Trial]) -> Iterator[Trial | None]:
        """The best placements under the limits that no valves need; and for the last size, under
        those that the best of `holding` needs, which the caller keeps up to date."""
        judge = self._judge
        if solution := self._margin_optima.get(size):
            yield self.settled(solution, judge.without_valves)
        best = min(holding, key=lambda trial: trial.azp, default=None)
        if size == judge.problem.options.valves and best and best.valves:
            solution = self._optima(with_margins(judge, self.exact, best)).get(size)
            yield self.settled(solution, best) if solution else None

    @cached_property
    def _margin_optima(self) -> dict[int, Solution]:
        return self._optima(with_margins(self._judge, self.exact, self._judge.without_valves))

    @cached_property
    def _cautious_optima(self) -> dict[int, Solution]:
        return self._optima(self._cautious.problem)

    def _optima(self, problem: Problem) -> dict[int, Solution]:
        options = SolverOptions(method="search", effort=self._effort, jobs=self._judge.jobs)
        left = max(_SEARCH_SHARE * (self._deadline - time.perf_counter()), 1e-9)
        sizes = Search(Run(problem, options, self._seed, left)).sizes()
        return {size: finish.solution for size, finish in sizes if finish.solution}

    def as_they_are(self) -> list[Prv]:
        """The adjusted PRVs, each at the highest setting that it has now."""
        problem, network = self._judge.problem, self._judge.network
        devices = (problem.as_read or network).devices
        heads = np.fmax.reduce(devices.target[:, np.searchsorted(devices.links, problem.adjusted)])
        # A PRV that is forced open has no setting.
        heads[np.isnan(heads)] = self._judge.rules.base.extremes.highest.max()
        return [
            Prv.holding(Position(link, True), np.full(network.n_steps, head))
            for link, head in zip(problem.adjusted.tolist(), heads, strict=True)
        ]
