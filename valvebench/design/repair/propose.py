"""Step 1, propose: placements and settings that are likely to hold, from the frozen problem."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, zip_longest

import numpy as np

from ...common.arrays import Mask
from ...methods.options import SolverOptions
from ...methods.run import Run
from ...methods.search.method import Search
from ...networks.position import Position
from ...problem.problem import Problem, Solution
from ...setpoints.best import best_settings
from ..check.judge import Judge
from ..check.overruns import PRESSURE_TOLERANCE
from ..check.trial import Trial
from ..model.export import Prv
from .cautious import CautiousProblem, cautious_problem
from .margins import settled, with_margins
from .prvs import AZP_TOLERANCE, prvs_of, under_exact_law
from .raising import Repair
from .trials import CAREFUL_OPTIONS, FINEST, Cutoff, try_out

_SEARCH_SHARE = 0.5
"""Of the time left: the most for the cautious problem, whose answers must still be tried."""
_HOPE = 1.1
"""Times the gain that a frozen problem foresees: the most that EPANET is expected to show."""


@dataclass(frozen=True, eq=False)
class Design:
    """A trial that is put forward as an answer."""

    trial: Trial
    frozen_azp: float | None = None
    """If it is the frozen optimum itself, and EPANET confirms it: its AZP under the exact law."""
    note: str = ""


class Proposer:
    """Makes proposals for one problem. `deadline` is a `perf_counter` reading.

    `rivals` are the placements in the frozen search's archive.
    """

    def __init__(
        self, judge: Judge, effort: float, seed: int, deadline: float, rivals: Sequence[Mask] = ()
    ) -> None:
        self._judge = judge
        self._effort = effort
        self._seed = seed
        self._deadline = deadline
        self._rivals = [rivals]
        self._tried: set[bytes] = set()
        self._settled: dict[bytes, Trial | None] = {}

    @cached_property
    def exact(self) -> Problem:
        return under_exact_law(self._judge.problem)

    @cached_property
    def _cautious(self) -> CautiousProblem:
        return cautious_problem(self._judge, self.exact)

    def frozen_optimum(self, solution: Solution) -> Design:
        """With its settings under the exact law, whether it holds or not."""
        judge, exact = self._judge, self.exact
        placed = solution.placement > 0.5
        trial = judge.without_valves
        solution_now = exact.without_valves()
        if placed.any():
            solution_now = best_settings(exact, placed, solution)
            trial = self._converged(solution_now)
        azp = exact.azp(solution_now.head)
        in_epanet = exact.azp(trial.trace.head[:, : judge.network.n_junctions])
        confirmed = not trial.violations and abs(in_epanet - azp) <= AZP_TOLERANCE
        rounded = trial.valves and judge.exporter.step
        return Design(trial, azp if confirmed and not rounded else None)

    def _converged(self, solution: Solution) -> Trial:
        """With more careful options, if it may fail only because EPANET stops iterating early."""
        judge = self._judge
        valves = list(prvs_of(self.exact, solution))
        trials = []
        for options in ((), *CAREFUL_OPTIONS):
            cutoff = Cutoff(judge, judge.without_valves, np.inf, mending=judge.has_margins)
            trials.append(try_out(judge, valves, options, cutoff, whole=True))
            best = min(trials, key=lambda trial: len(trial.violations))
            error = np.abs(best.trace.head[:, : solution.head.shape[1]] - solution.head).max()
            # Tanks give another reason for EPANET's heads to differ from ours.
            inexact = error > PRESSURE_TOLERANCE and not len(judge.network.tanks.nodes)
            if not best.violations or not (inexact or judge.rules.troubled(best.trace)[0]):
                break
        return best

    def repairs(self, placement: Mask, options: tuple[str, ...] = ()) -> list[Repair]:
        """This placement from its best settings in the cautious problem, and in the bold one."""
        judge, cautious = self._judge, self._cautious
        # A snapshot's rule is on the tanks' flows themselves, so nothing can make up for them.
        if not (len(judge.network.tanks.nodes) and judge.rules.horizon):
            return [self._repair(best_settings(cautious.problem, placement), options)]
        tasks = [partial(best_settings, x, placement) for x in (cautious.problem, cautious.bold)]
        held, bold = judge.side_by_side(tasks)
        differ = np.abs(bold.head - held.head).max() > FINEST
        repairs = [self._repair(each, options) for each in ((held, bold) if differ else (held,))]
        repairs[-1].starts_lowest = True
        return repairs

    def _repair(self, solution: Solution, options: tuple[str, ...]) -> Repair:
        """From a solution of the cautious problem or the bold one, whose gain it may reach."""
        judge, problem = self._judge, self._cautious.problem
        repair = Repair.adding(judge, judge.without_valves, self._cautious.prvs(solution))
        gain = problem.azp(problem.baseline.head) - problem.azp(solution.head)
        repair.best_case = max(repair.best_case, judge.without_valves.azp - _HOPE * gain)
        repair.options = options
        return repair

    def placements(
        self, size: int, optimum: Solution | None, first: Design | None
    ) -> Iterator[Repair]:
        """The cautious problem's optimum, and the frozen `optimum` again if it failed `first`."""
        judge, network = self._judge, self._judge.network
        supply = (network.full_supply_head(judge.rules.base.has_demand) > judge.rules.floor).any()
        differs = (
            not first or len(network.tanks.nodes) or supply or "pump" in first.trial.violations
        )
        cautious = self._cautious_optima.get(size) if differs else None
        if cautious and cautious.placement.any():
            yield from self._untried(cautious.placement > 0.5)
        if optimum and first and first.trial.valves and first.trial.violations:
            yield from self._untried(optimum.placement > 0.5, first.trial.options)

    def rivals(self, size: int) -> Iterator[Repair]:
        """The other placements of this size that the searches kept, from each search in turn."""
        count = self._judge.problem.new_among
        lists = ([x for x in each if count(x.sum()) == size] for each in self._rivals)
        for placement in chain.from_iterable(zip_longest(*lists)):
            if placement is not None:
                yield from self._untried(placement)

    def _untried(self, placement: Mask, options: tuple[str, ...] = ()) -> Iterator[Repair]:
        if (key := placement.tobytes()) not in self._tried:
            self._tried.add(key)
            yield from self.repairs(placement, options)

    def settled(self, solution: Solution, start: Trial) -> Trial | None:
        """This placement, with settings that keep the margins. Each is settled once."""
        placed = solution.placement > 0.5
        if placed.any() and (key := placed.tobytes()) not in self._settled:
            self._settled[key] = settled(self._judge, self.exact, placed, start)
        return self._settled.get(placed.tobytes())

    def with_margins(self, size: int, holding: list[Trial]) -> Iterator[Trial | None]:
        """Yield the best placements under the limits that the margins call for.

        Those limits come from the run without valves. For the last size they also come from the
        best trial in `holding`, which the caller keeps up to date.
        """
        judge = self._judge
        if solution := self._margin_optima.get(size):
            yield self.settled(solution, judge.without_valves)
        best = min(holding, key=lambda trial: trial.azp, default=None)
        if size == judge.problem.options.valves and best and best.valves:
            solution = self._optima(with_margins(judge, self.exact, best), every=False).get(size)
            yield self.settled(solution, best) if solution else None

    @cached_property
    def _margin_optima(self) -> dict[int, Solution]:
        return self._optima(with_margins(self._judge, self.exact, self._judge.without_valves))

    @cached_property
    def _cautious_optima(self) -> dict[int, Solution]:
        return self._optima(self._cautious.problem)

    def _optima(self, problem: Problem, every: bool = True) -> dict[int, Solution]:
        options = SolverOptions(method="search", effort=self._effort, jobs=self._judge.jobs)
        left = max(_SEARCH_SHARE * (self._deadline - time.perf_counter()), 1e-9)
        run = Run(problem, options, self._seed, left)
        sizes = dict(Search(run).sizes(every))
        self._rivals.append(run.rivals)
        return {size: finish.solution for size, finish in sizes.items() if finish.solution}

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
