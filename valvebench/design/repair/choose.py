"""Step 4, choose: put proposals through repair and polish, and keep the best design that holds."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...problem.problem import Solution
from ..check.judge import Judge
from ..check.trial import Trial
from .polish import polish, prune
from .propose import Design, Proposer
from .race import race, why_fewer
from .raising import Repair, one_by_one
from .shortlist import shortlist
from .trials import WORTHWHILE, try_out

_CLEARLY = 0.02
"""Metres of AZP by which a design must beat a frozen optimum that holds: EPANET's own error."""
_TRIALS_A_SIZE = 24
"""The budget for each number of valves, in whole trials."""
_LEAST_WORK = 1_500_000
"""The least such budget, in the judge's work: about 1.5 s, which nobody minds."""
_MOST_WORK = 8_000_000
"""The most: about 8 s, so that a large model's wait stays bearable."""
_RUNS_A_VALVE = 5
"""About the whole trials that it takes to set one valve from its lowest setting up."""
_WITH_MARGINS = 2
"""Times that work. Most trials fail on the modelled day, and cost no more than without margins."""
_POLISH_SHARE = 0.2
"""Of that budget: what the race leaves for the polish."""
_LEAST_POLISH = 2
"""The whole trials that the polish always gets."""


class Designer:
    """Finds designs that hold. `found` is given each one that is the best so far."""

    def __init__(
        self, judge: Judge, proposer: Proposer, effort: float, found: Callable[[Design], None]
    ) -> None:
        self._judge = judge
        self._proposer = proposer
        self._found = found
        a_day = judge.run_work / len(judge.days)
        self._work = effort * np.clip(_TRIALS_A_SIZE * a_day, _LEAST_WORK, _MOST_WORK)
        self._work *= _WITH_MARGINS if judge.has_margins else 1
        self._patience = effort * max(_LEAST_WORK, judge.run_work)
        self._fixed = int(judge.problem.fixed.sum())
        self._best_azp = math.inf
        self._reacts = judge.network.reacts_to_valves
        self._growing: dict[Trial, tuple[list[Repair], Iterator[Repair]]] = {}
        """Each parent's race, which goes on if the next size has the same parent."""

    def best(self, size: int, optimum: Solution | None, smaller: Design | None) -> Design | None:
        """The best design found with up to `size` new valves, which fails only if none holds.

        `optimum` is the frozen one for that size, and `smaller` is this answer for one fewer.
        """
        problem = self._judge.problem
        without = self._judge.without_valves
        first = self._first(optimum) if optimum else None
        all_fixed = size == problem.new_among(self._fixed)
        if not size and len(problem.adjusted):
            return self._reset(self.repaired(optimum, first) if optimum else None)
        if optimum and first and (all_fixed or not self._reacts):
            first = self.repaired(optimum, first) if all_fixed else self.moved(size, optimum, first)
            if all_fixed or self.is_final(first, smaller):
                return first
        if not size:
            return None if without.violations else Design(without)
        return self._raced(size, optimum, first, smaller)

    def repaired(self, optimum: Solution, first: Design | None = None) -> Design:
        """This placement with settings that hold; or else as it is, run to its end.

        `first` is its trial with the frozen settings, if that has been run.
        """
        judge = self._judge
        first = first or self._first(optimum)
        trial = first.trial
        valves = trial.valves
        if not valves or (first.frozen_azp is not None and not self._reacts):
            return first
        held: Trial | None = trial
        if trial.spare_violations:
            held = self._proposer.settled(optimum, trial) if judge.has_margins else None
        holding = [self._keep(held)] if held else []
        limit = judge.work + self._work

        def found(held: Trial) -> None:
            holding.append(self._keep(held))

        repairs = [] if held else self._proposer.repairs(optimum.placement > 0.5, trial.options)
        if repairs:
            # One at a time, as the second is wanted only if the first fails.
            race(judge, repairs, iter(()), math.inf, limit, found, width=1)
            for repair in (*repairs, Repair.adding(judge, judge.without_valves, valves)):
                if not holding and (held := repair.finish()):
                    found(held)
        if not holding or (self._reacts and not judge.has_margins):
            # It takes many runs, so it is begun only if nothing holds or those are quick.
            affordable = _RUNS_A_VALVE * len(valves) * judge.run_work < self._patience
            if (affordable or not holding) and (grown := one_by_one(judge, valves)):
                found(grown)
        if not holding and trial.violations:
            return Design(try_out(judge, valves, trial.options, whole=True))
        if not holding:
            return first
        best = min(holding, key=lambda each: each.azp)
        if self._needs_polish(best, repairs):
            best = self._keep(self._polished(best))
        return first if _stands(first, best) else Design(best)

    def moved(self, size: int, optimum: Solution, first: Design | None = None) -> Design:
        """As `repaired`, but with the valves moved if other pipes suit the margins better."""
        first = first or self._first(optimum)
        if first.frozen_azp is None and (holding := self._with_margins(size, optimum, first, [])):
            best = self._keep(self._polished(min(holding, key=lambda trial: trial.azp)))
            return Design(best, note=why_fewer(size, best, [], True))
        return self.repaired(optimum, first)

    def _with_margins(
        self, size: int, optimum: Solution | None, first: Design | None, holding: list[Trial]
    ) -> list[Trial]:
        """`holding`, and the designs that are optimised for the margins and hold."""
        # Their limits come from whole trials, so they suit a model with tanks too.
        if not (self._judge.has_margins or self._judge.has_quick_tanks):
            return holding
        holding = holding.copy()
        if optimum and first and (trial := self._proposer.settled(optimum, first.trial)):
            holding.append(self._keep(trial))
        for trial in filter(None, self._proposer.with_margins(size, holding)):
            holding.append(self._keep(trial))
        return holding

    def _needs_polish(self, trial: Trial, repairs: list[Repair]) -> bool:
        """A tight repair leaves centimetres, which are worth the runs only if those are quick."""
        tight = any(each.best is trial and each.is_tight for each in repairs)
        return self._judge.has_quick_tanks or not tight

    def _polished(self, trial: Trial) -> Trial:
        judge = self._judge
        share = _POLISH_SHARE if judge.has_margins or self._reacts else math.inf
        return polish(judge, trial, judge.work + share * self._work)

    def or_better(self, design: Design | None, others: Iterable[Trial]) -> Design | None:
        """`design`, unless one of the answers to a stricter problem is better, and holds here."""
        if (other := min(others, key=lambda each: each.azp, default=None)) is None:
            return design
        margin = _CLEARLY if design and design.frozen_azp is not None else WORTHWHILE
        if design and not design.trial.violations and design.trial.azp < other.azp + margin:
            return design
        trial = try_out(self._judge, other.valves, other.options)
        if trial.violations:
            return design
        self._keep(trial)  # in case the time runs out during the polish
        return Design(self._keep(self._polished(trial)))

    def is_final(self, design: Design, smaller: Design | None = None) -> bool:
        """Whether a race in EPANET has nothing to add to a repaired frozen optimum."""
        if self._reacts or design.trial.violations or not self._is_useful(design.trial):
            return False
        return design.frozen_azp is not None or not smaller or design.trial.azp <= smaller.trial.azp

    def _raced(
        self, size: int, optimum: Solution | None, first: Design | None, smaller: Design | None
    ) -> Design | None:
        """The proposals race against `smaller` with one more valve, and the winner is polished."""
        judge = self._judge
        holding = [each.trial for each in (smaller, first) if each and not each.trial.violations]
        holding = self._with_margins(size, optimum, first, holding)

        def found(trial: Trial | None) -> None:
            if trial:
                holding.append(self._keep(trial))

        limit = judge.work + self._work
        proposals = list(self._proposer.placements(size, optimum, first))
        if not holding:
            for repair in proposals:
                found(repair.finish())
        if not holding:
            return self.repaired(optimum, first) if optimum else None

        parent = smaller.trial if smaller and not smaller.trial.violations else None
        started, newcomers = self._additions(parent) if parent else ([], iter(()))
        started += proposals
        newcomers = _in_turn(newcomers, self._proposer.rivals(size))
        race_limit = limit - _POLISH_SHARE * self._work
        beat = _to_beat(holding)
        tried_all = race(judge, started, newcomers, beat, race_limit, found, self._patience)
        best = min(holding, key=lambda trial: trial.azp + WORTHWHILE * len(trial.valves))
        if best is not parent and not best.spare_violations:
            limit = min(limit, judge.work + self._patience)
            limit = max(limit, judge.work + _LEAST_POLISH * judge.run_work)
            if self._needs_polish(best, started):
                best = self._keep(polish(judge, best, limit))
            best = prune(judge, best)
        if first and _stands(first, best) and self._is_useful(first.trial):
            return first
        return Design(best, note=why_fewer(size, best, started, tried_all))

    def _additions(self, parent: Trial) -> tuple[list[Repair], Iterator[Repair]]:
        """The repairs of `parent` with one more valve: those that have started, and the rest."""
        if parent not in self._growing:
            positions = shortlist(self._judge, parent)
            repairs = (Repair.from_below(self._judge, parent, each) for each in positions)
            self._growing[parent] = [], repairs
        return self._growing[parent]

    def _reset(self, design: Design | None) -> Design:
        """With no valves but the existing ones, which at worst stay as they are."""
        judge = self._judge
        without = judge.without_valves
        if design and not design.trial.violations and design.trial.azp < without.azp:
            return design
        trial = try_out(judge, self._proposer.as_they_are())
        if not trial.spare_violations:
            return Design(self._keep(self._polished(trial)))
        note = "no new setting that was tried holds, so none is changed"
        return Design(trial) if without.violations else Design(without, note=note)

    def _first(self, optimum: Solution) -> Design:
        design = self._proposer.frozen_optimum(optimum)
        if design.frozen_azp is None:
            self._keep(design.trial)
        elif design.trial.azp < self._best_azp + _CLEARLY:
            self._best_azp = min(design.trial.azp, self._best_azp)
            self._found(design)
        return design

    def _keep(self, trial: Trial) -> Trial:
        whole = len(trial.valves) >= self._fixed
        if whole and not trial.spare_violations and trial.azp < self._best_azp:
            self._best_azp = trial.azp
            self._found(Design(trial))
        return trial

    def _is_useful(self, trial: Trial) -> bool:
        without = self._judge.without_valves
        return bool(without.violations) or trial.azp < without.azp - WORTHWHILE


def _in_turn(*sources: Iterator[Repair]) -> Iterator[Repair]:
    """One from each source that still has any. None is taken before it is wanted."""
    waiting = deque(sources)
    while waiting:
        source = waiting.popleft()
        if repair := next(source, None):
            waiting.append(source)
            yield repair


def _stands(first: Design, best: Trial) -> bool:
    """Whether a confirmed frozen optimum is as good as `best`, and so stays the answer."""
    return first.frozen_azp is not None and first.trial.azp < best.azp + _CLEARLY


def _to_beat(holding: list[Trial]) -> float:
    return min((trial.azp for trial in holding), default=math.inf) - WORTHWHILE
