"""Find a design that holds, for each number of valves in turn."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.errors import count
from ..formulations.problem import Problem, Solution
from ..methods.options import SolverOptions
from ..methods.reduced.settings import best_settings
from ..methods.run import Run
from ..methods.search.method import Search
from ..networks.export import Prv
from ..networks.network import Kind
from . import settle
from .guarded import Guarded, guarded_problem
from .prvs import prvs_of, under_exact_law
from .rules import PRESSURE_TOLERANCE
from .shortlist import Choice, shortlist
from .trials import CAREFUL_OPTIONS, Lab, Trial

AZP_TOLERANCE = 0.05
"""Metres: how closely EPANET must confirm a frozen optimum's AZP for it to stand."""
_CLEARLY = 0.02
"""Metres of AZP by which another design must beat a frozen optimum that holds."""
_RUNS, _REPAIR_RUNS, _POLISH_RUNS = 9, 14, 5
_LEAST_WORK, _MOST_WORK, _RUNS_A_SIZE = 1_000_000, 6_000_000, 200
"""What growing a design by one valve may cost: that many runs, within those bounds of work."""


@dataclass(frozen=True, eq=False)
class Design:
    trial: Trial
    frozen_azp: float | None = None
    """If it is the frozen optimum itself: its AZP under the exact law."""
    note: str = ""


class Designer:
    def __init__(self, lab: Lab, effort: float, seed: int, found: Callable[[Design], None]) -> None:
        """`found` is given each design that holds and is the best so far."""
        self.lab, self._effort, self._seed, self._found = lab, effort, seed, found
        self._fixed = int(lab.problem.fixed.sum())
        self._best_azp = math.inf
        self._grown: dict[Trial, Trial] = {}
        self._obstacles: Counter[str] = Counter()
        self._searched: dict[int, Solution] | None = None

    @cached_property
    def _exact(self) -> Problem:
        return under_exact_law(self.lab.problem)

    @cached_property
    def _guarded(self) -> Guarded:
        return guarded_problem(self.lab, self._exact)

    @cached_property
    def gives_way(self) -> bool:
        """Whether the model has parts that react to valves in ways that freezing hides."""
        network = self.lab.network
        return bool(network.frozen or len(network.held) or (network.kind == Kind.PUMP).any())

    def _keep(self, trial: Trial) -> Trial:
        if not trial.faults and trial.azp < self._best_azp and len(trial.valves) >= self._fixed:
            self._best_azp = trial.azp
            self._found(Design(trial))
        return trial

    def as_it_is(self, solution: Solution) -> Design:
        """The frozen optimum, with its settings under the exact law, whether it holds or not."""
        lab, exact, placed = self.lab, self._exact, solution.placement > 0.5
        solution = (
            best_settings(exact, placed, solution) if placed.any() else exact.without_valves()
        )
        valves, azp = list(prvs_of(exact, solution)), exact.azp(solution.head)
        trial = lab.run(valves) if valves else lab.none
        for options in CAREFUL_OPTIONS if valves else ():
            if not self._unsettled(trial, solution):
                break
            again = lab.run(valves, options)
            trial = again if len(again.breaches) < len(trial.breaches) else trial
        sampled = trial.trace.head[:, : lab.network.n_junctions]
        if trial.breaches or not abs(exact.azp(sampled) - azp) <= AZP_TOLERANCE:
            return Design(self._keep(trial))
        if trial.azp < self._best_azp + _CLEARLY:
            self._best_azp = min(trial.azp, self._best_azp)
            self._found(Design(trial, azp))
        return Design(trial, azp)

    def _unsettled(self, trial: Trial, solution: Solution) -> bool:
        """Whether a design may fail only because EPANET stops iterating too soon."""
        if not trial.breaches or self.lab.rules.troubled(trial.trace)[0]:
            return bool(trial.breaches)
        error = np.abs(trial.trace.head[:, : solution.head.shape[1]] - solution.head)
        return not len(self.lab.network.tanks.nodes) and error.max() > PRESSURE_TOLERANCE

    def repaired(self, solution: Solution, first: Design) -> Design:
        """The same placement with settings that hold; or else `first`, run to its end."""
        if first.frozen_azp is not None:
            return first
        trials = [first.trial, *self._resettled(solution, first.trial)]
        if self.gives_way or all(trial.faults for trial in trials):
            trials.append(self._one_by_one(first.trial.valves))
        if holding := [each for each in trials if not each.faults]:
            return Design(self._polished(min(holding, key=lambda trial: trial.azp)))
        return Design(self.lab.run(first.trial.valves, first.trial.options, to_the_end=True))

    def _resettled(self, solution: Solution, first: Trial) -> Iterable[Trial]:
        if not first.valves:
            return
        guarded = self._guarded
        placed = solution.placement > 0.5
        valves = guarded.prvs(best_settings(guarded.problem, placed))
        yield (trial := self._settled(valves, first.options))
        if trial.faults:
            yield self._settled(first.valves, first.options)

    def _settled(self, valves: Iterable[Prv], options: tuple[str, ...] = ()) -> Trial:
        lab, valves = self.lab, tuple(valves)
        start = lab.run((), options) if options else lab.none
        trial = settle.add(lab, start, valves, _REPAIR_RUNS)
        if trial.faults and not options and lab.rules.troubled(trial.trace)[0]:
            return self._settled(valves, CAREFUL_OPTIONS[-1])
        return self._keep(trial)

    def _with(self, parent: Trial, choice: Choice, runs: int, at_least: float) -> Trial:
        lab, zeros = self.lab, np.zeros(self.lab.network.n_steps)
        valve = Prv(*choice, zeros, zeros, zeros > 0)
        head = zeros + settle.lowest_setting(lab, lab.exporter.sites([valve])[0])
        return settle.add(lab, parent, [Prv(*choice, head, head, zeros > 0)], runs, at_least)

    def _one_by_one(self, valves: Iterable[Prv]) -> Trial:
        trial = self.lab.none
        for valve in valves:
            trial = self._with(trial, (valve.link, valve.forward), _REPAIR_RUNS, -math.inf)
            if trial.faults:
                break
        return self._keep(trial)

    def _polished(self, trial: Trial) -> Trial:
        return self._keep(settle.polish(self.lab, trial, _POLISH_RUNS))

    def best(
        self, size: int, optima: Mapping[int, Solution], smaller: Design | None
    ) -> Design | None:
        """The best design found with up to `size` valves, which fails only if none holds.

        `optima` are the frozen ones by size, and `smaller` is this answer for one valve fewer.
        """
        lab = self.lab
        lab.stage = f"checking {count(size, 'valve')} in EPANET"
        first = self.as_it_is(optima[size]) if size in optima else None
        if first and first.frozen_azp is not None and (size == 0 or not self.gives_way):
            return first
        if size == self._fixed and first:
            first = self.repaired(optima[size], Design(first.trial)) if size else first
            return first
        pool = [each.trial for each in (smaller, first) if each and not each.trial.breaches]
        if first and first.trial.breaches:
            pool += (each for each in self._resettled(optima[size], first.trial) if not each.faults)
        lab.stage = f"searching for {count(size, 'valve')} that hold"
        if size and (solution := self._guarded_optima(first).get(size)):
            if (solution.placement > 0.5).any():
                pool += filter(_holds, [self._settled(self._guarded.prvs(solution))])
        if smaller and not smaller.trial.breaches and (self.gives_way or len(pool) < 2):
            pool.append(self._grow(smaller.trial))
        if not pool:
            return first and self.repaired(optima[size], first)
        best = min(pool, key=lambda trial: trial.azp + settle.WORTHWHILE * len(trial.valves))
        if best is not (smaller and smaller.trial) and not best.faults:
            best = self._pruned(self._polished(best))
        if first and first.frozen_azp is not None and first.trial.azp < best.azp + _CLEARLY:
            return first
        return Design(best, note=self._why_fewer(size, best))

    def _guarded_optima(self, first: Design | None) -> dict[int, Solution]:
        """Searched for once, and only where the guards change the problem."""
        network = self.lab.network
        if len(network.tanks.nodes) == 0 and network.full_supply_pressure is None and first:
            return {}
        if self._searched is None:
            self.lab.check_time()
            options = SolverOptions(method="search", effort=self._effort)
            left = (self.lab.deadline - time.perf_counter()) / 2
            sizes = Search(Run(self._guarded.problem, options, self._seed, left)).sizes()
            self._searched = {n: finish.solution for n, finish in sizes if finish.solution}
        return self._searched

    def _grow(self, parent: Trial) -> Trial:
        """`parent` with the best further valve of a shortlist, or `parent` itself."""
        if parent in self._grown:
            return self._grown[parent]
        lab, best = self.lab, parent
        allowance = np.clip(_RUNS_A_SIZE * lab.run_work, _LEAST_WORK, _MOST_WORK) * self._effort
        limit = lab.work + allowance
        self._obstacles.clear()
        for choice in shortlist(lab, parent, lab.problem.allowed):
            if lab.work > limit:
                break
            at_least = parent.azp - best.azp + settle.WORTHWHILE
            trial = self._with(parent, choice, _RUNS, at_least)
            self._obstacles.update(trial.faults.keys() or ["none"])
            if not trial.faults and trial.azp < best.azp - settle.WORTHWHILE:
                best = self._keep(trial)
        self._grown[parent] = best
        return best

    def _pruned(self, trial: Trial) -> Trial:
        """Without the valves that do nothing."""
        fixed = self.lab.problem.fixed.any(axis=0)
        for valve in trial.valves if len(trial.valves) > 1 else ():
            if not fixed[valve.link]:
                others = [each for each in trial.valves if each is not valve]
                fewer = self.lab.run(others, trial.options)
                if not fewer.faults and fewer.azp < trial.azp + settle.WORTHWHILE:
                    trial = fewer
        return trial

    def _why_fewer(self, size: int, trial: Trial) -> str:
        if len(trial.valves) >= size:
            return ""
        reasons = [
            f"{number} {'gained under 1 mm' if rule == 'none' else f'broke the {rule} rule'}"
            for rule, number in self._obstacles.most_common()
        ]
        tried = f"; of the further valves tried, {', '.join(reasons)}" if reasons else ""
        placed = len(trial.valves)
        have = f"{placed} of {count(size, 'valve')} placed" if placed else "no valve placed"
        return f"{have}: no design found with more both holds and lowers AZP{tried}"


def _holds(trial: Trial) -> bool:
    return not trial.faults
