"""Find a design that holds, for each number of valves in turn."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..check.rules import PRESSURE_TOLERANCE
from ..common.errors import count
from ..methods.options import SolverOptions
from ..methods.run import Run
from ..methods.search.method import Search
from ..networks.export import Prv
from ..networks.network import Network
from ..problem.problem import Problem, Solution
from ..setpoints.optimiser import best_settings
from . import polish as settle
from .cautious import Guarded, guarded_problem
from .prvs import prvs_of, under_exact_law
from .repair import Attempt
from .shortlist import shortlist
from .trials import CAREFUL_OPTIONS, Lab, Trial

AZP_TOLERANCE = 0.05
"""Metres: how closely EPANET must confirm a frozen optimum's AZP for it to stand."""
_CLEARLY = 0.02
"""Metres of AZP by which another design must beat a frozen optimum that holds."""
_LEAST_WORK, _MOST_WORK, _RUNS_A_SIZE = 1_500_000, 8_000_000, 24
"""What the search for each size may cost: that many runs, within those bounds of work."""
_POLISH_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Design:
    trial: Trial
    frozen_azp: float | None = None
    """If it is the frozen optimum itself: its AZP under the exact law."""
    note: str = ""


def gives_way(network: Network) -> bool:
    """Whether the model has parts that react to valves in ways that freezing hides."""
    return bool(network.frozen or len(network.held))


class Designer:
    def __init__(self, lab: Lab, effort: float, seed: int, found: Callable[[Design], None]) -> None:
        """`found` is given each design that holds and is the best so far."""
        self.lab, self._effort, self._seed, self._found = lab, effort, seed, found
        self._fixed = int(lab.problem.fixed.sum())
        self._best_azp, self._gives_way = math.inf, gives_way(lab.network)
        self._growing: dict[Trial, tuple[list[Attempt], Iterator[Attempt]]] = {}
        """Each parent's race, which goes on if the next size has the same parent."""
        self._searched: dict[int, Solution] | None = None

    @cached_property
    def _exact(self) -> Problem:
        return under_exact_law(self.lab.problem)

    @cached_property
    def _guarded(self) -> Guarded:
        return guarded_problem(self.lab, self._exact)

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
        rival = lab.none, math.inf
        trial = lab.run(valves, (), rival) if valves else lab.none
        for options in CAREFUL_OPTIONS if valves else ():
            if not self._unsettled(trial, solution):
                break
            again = lab.run(valves, options, rival)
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
        lab, valves = self.lab, first.trial.valves
        if not valves or (first.frozen_azp is not None and not self._gives_way):
            return first
        holding = [] if first.trial.faults else [first.trial]
        if not holding:
            holding += filter(None, [self._resettling(solution, first.trial).finish()])
        if not holding:
            holding += filter(None, [Attempt.adding(lab, lab.none, valves).finish()])
        for trial in holding:
            self._keep(trial)
        if self._gives_way or not holding:
            holding += filter(None, [self._one_by_one(valves)])
        if holding:
            best = self._polished(min(holding, key=lambda trial: trial.azp), math.inf)
            return first if self._stands(first, best) else Design(best)
        return first if not first.trial.breaches else Design(lab.run(valves, first.trial.options))

    @staticmethod
    def _stands(first: Design, best: Trial) -> bool:
        return first.frozen_azp is not None and first.trial.azp < best.azp + _CLEARLY

    def _resettling(self, solution: Solution, first: Trial) -> Attempt:
        """A placement, starting from its best settings in the guarded problem."""
        guarded = self._guarded
        valves = guarded.prvs(best_settings(guarded.problem, solution.placement > 0.5))
        attempt = Attempt.adding(self.lab, self.lab.none, valves)
        attempt.options = first.options
        return attempt

    def _one_by_one(self, valves: Iterable[Prv]) -> Trial | None:
        trial = self.lab.none
        for valve in valves:
            if not (more := settle.from_below(self.lab, trial, valve.link, valve.forward).finish()):
                return None
            trial = more
        return self._keep(trial)

    def _polished(self, trial: Trial, limit: float) -> Trial:
        return self._keep(settle.polish(self.lab, trial, limit))

    def is_final(self, design: Design, smaller: Design | None = None) -> bool:
        """Whether a search in EPANET has nothing to add to a repaired frozen optimum."""
        if self._gives_way or design.trial.breaches or not self._is_useful(design.trial):
            return False
        return design.frozen_azp is not None or not smaller or design.trial.azp <= smaller.trial.azp

    def _is_useful(self, trial: Trial) -> bool:
        none = self.lab.none
        return bool(none.breaches) or trial.azp < none.azp - settle.WORTHWHILE

    def best(
        self, size: int, optima: Mapping[int, Solution], smaller: Design | None
    ) -> Design | None:
        """The best design found with up to `size` valves, which fails only if none holds.

        `optima` are the frozen ones by size, and `smaller` is this answer for one valve fewer.
        """
        lab = self.lab
        existing = len(lab.problem.adjusted)
        lab.stage = f"checking {count(size - existing, 'valve')} in EPANET"
        first = self.as_it_is(optima[size]) if size in optima else None
        if existing == size > 0:
            return self._reset(optima.get(size), first)
        if first and (size == self._fixed or not self._gives_way):
            first = self.repaired(optima[size], first)
            if size == self._fixed or self.is_final(first, smaller):
                return first
        if not size:
            return None if lab.none.breaches else Design(lab.none)

        lab.stage = f"searching for {count(size - existing, 'valve')} that hold"
        allowance = np.clip(_RUNS_A_SIZE * lab.run_work, _LEAST_WORK, _MOST_WORK) * self._effort
        pool = [each.trial for each in (smaller, first) if each and not each.trial.breaches]
        parent = pool[0] if smaller and not smaller.trial.breaches else None
        attempts = self._proposals(size, first, optima)
        limit = lab.work + allowance
        for attempt in attempts:
            pool += map(self._keep, filter(None, [attempt.finish(2, _to_beat(pool))]))
        if not pool:
            pool += map(self._keep, filter(None, (attempt.finish() for attempt in attempts)))
        if not pool:
            return first and self.repaired(optima[size], first)

        def found(trial: Trial) -> None:
            pool.append(self._keep(trial))

        if parent is not None and parent not in self._growing:
            # Without tanks, a frozen optimum that stands has weighed every ordinary valve.
            stands = first and first.frozen_azp is not None and self._is_useful(first.trial)
            ordinary = not stands or len(lab.network.tanks.nodes) > 0
            choices = shortlist(lab, parent, lab.problem.allowed, ordinary)
            self._growing[parent] = [], (settle.from_below(lab, parent, *c) for c in choices)
        started, newcomers = self._growing[parent] if parent else ([], iter(()))
        started += attempts
        settle.race(
            lab, started, newcomers, _to_beat(pool), limit - _POLISH_SHARE * allowance, found
        )
        best = min(pool, key=lambda trial: trial.azp + settle.WORTHWHILE * len(trial.valves))
        if best is not parent and not best.faults:
            best = self._pruned(self._polished(best, max(limit, lab.work + 3 * lab.run_work)))
        if first and self._stands(first, best) and self._is_useful(first.trial):
            return first
        return Design(
            best,
            note=_why_fewer(
                size - existing, best, started, lab.work < limit - _POLISH_SHARE * allowance
            ),
        )

    def _reset(self, solution: Solution | None, first: Design | None) -> Design:
        """With no valves but the existing ones, which at worst stay as they are."""
        lab, network = self.lab, self.lab.network
        design = self.repaired(solution, first) if solution and first else None
        if design and not design.trial.breaches and design.trial.azp < lab.none.azp:
            return design
        links, devices = lab.problem.adjusted, (lab.problem.as_read or network).devices
        # A PRV that is forced open has no setting.
        heads = np.fmax.reduce(devices.target[:, np.searchsorted(devices.links, links)])
        heads = np.where(np.isnan(heads), lab.rules.base.extremes.highest.max(), heads)
        zeros = np.zeros(network.n_steps)
        valves = [
            Prv(link, True, zeros + head, zeros + head, zeros > 0)
            for link, head in zip(links.tolist(), heads.tolist(), strict=True)
        ]
        trial = lab.run(valves)
        if trial.faults and not lab.none.breaches:
            return Design(lab.none, note="no new setting that was tried holds, so none is changed")
        return Design(trial if trial.faults else self._polished(trial, math.inf))

    def _proposals(
        self, size: int, first: Design | None, optima: Mapping[int, Solution]
    ) -> list[Attempt]:
        """The guarded problem's optimum, and the frozen one's placement if it failed."""
        lab, attempts = self.lab, []
        guarded = self._guarded_optima(first).get(size)
        if guarded and guarded.placement.any():
            attempts.append(Attempt.adding(lab, lab.none, self._guarded.prvs(guarded)))
        same = guarded and first and np.array_equal(guarded.placement, optima[size].placement)
        if first and first.trial.valves and first.trial.breaches and not same:
            attempts.append(self._resettling(optima[size], first.trial))
        return attempts

    def _guarded_optima(self, first: Design | None) -> dict[int, Solution]:
        """Searched for once, and only where the guards change the problem."""
        network = self.lab.network
        rules = self.lab.rules
        supply = (network.full_supply_head(rules.base.has_demand) > rules.floor).any()
        if first and not (len(network.tanks.nodes) or supply):
            return {}
        if self._searched is None:
            self.lab.check_time()
            options = SolverOptions(method="search", effort=self._effort)
            left = (self.lab.deadline - time.perf_counter()) / 2
            sizes = Search(Run(self._guarded.problem, options, self._seed, left)).sizes()
            self._searched = {n: finish.solution for n, finish in sizes if finish.solution}
        return self._searched

    def _pruned(self, trial: Trial) -> Trial:
        """Without the valves that do nothing."""
        for valve in trial.valves if len(trial.valves) > 1 else ():
            if not self.lab.problem.fixed[:, valve.link].any():
                others = [each for each in trial.valves if each is not valve]
                fewer = self.lab.run(others, trial.options, (trial, trial.azp))
                if not fewer.faults and fewer.azp < trial.azp + settle.WORTHWHILE:
                    trial = fewer
        return trial


def _to_beat(pool: list[Trial]) -> float:
    return min((trial.azp for trial in pool), default=math.inf) - settle.WORTHWHILE


def _why_fewer(size: int, trial: Trial, attempts: list[Attempt], exhausted: bool) -> str:
    if (placed := sum(not site.existing for site in trial.sites)) >= size:
        return ""
    ends = Counter(
        next(
            (f"broke the {rule} rule" for rule in faults if rule != "unfinished"), "gained nothing"
        )
        for faults in (each.last.faults if each.last else {} for each in attempts)
    )
    reasons = ", ".join(f"{number} {end}" for end, number in ends.most_common())
    have = f"{placed} of {count(size, 'valve')} placed" if placed else "no valve placed"
    parts = [f"{have}: no design found with more both holds and lowers AZP"]
    if reasons:
        parts.append(f"of {len(attempts)} tried, {reasons}")
    spare = -trial.rules.pressure.shortfall(trial.trace)[0]
    if tight := int((spare < PRESSURE_TOLERANCE).sum()):
        parts.append(f"at {count(tight, 'junction')} there is no pressure to spare")
    return "; ".join(parts if exhausted else [*parts, "a higher --effort tries more"])
