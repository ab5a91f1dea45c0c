"""Placements, each with the best AZP known for it at each step. They guide the proof only."""

from dataclasses import replace

import numpy as np

from ...common.arrays import Floats, Ints, Mask
from ...problem.placement import DIRECTION
from ...problem.problem import Problem
from ...setpoints.optimiser import Optimiser, Placement, ValveLosses
from ..options import SolverOptions
from ..run import Run
from ..search.method import Search
from .step import KnownPoint

_KEPT = 8
"""Placements taken from each search."""
_EXACTLY = 1e-7
"""Of a typical flow limit: a known point has less backflow in a valve, which SCIP overlooks."""


class KnownPlacements:
    """The placements met so far. They give `prove` its estimates, known points and designs."""

    def __init__(self, run: Run, steps: Ints) -> None:
        """Start with no placement. `steps` are the distinct ones, and `run` is offered each."""
        self._run, self._steps = run, steps
        self._optimiser = Optimiser(run.problem, run.problem.valves)
        self._places = np.argsort(self._optimiser.order)
        self._known: dict[Placement, tuple[int, ValveLosses]] = {}
        self.placements = np.zeros((0, *run.problem.allowed.shape), bool)
        self.values = np.zeros((0, len(steps)))
        """Placements × steps; infinite where no feasible point is known."""

    def scout(self, allowed: Mask, fixed: Mask, step: int | None = None) -> None:
        """Add what `search` likes best among these valves, on one step or on all."""
        run = self._run
        problem: Problem = replace(run.problem, allowed=allowed, fixed=fixed)
        inner = Run(problem, SolverOptions(method="search"), run.seed, max(run.seconds_left, 1e-9))
        search = Search(inner, None if step is None else self._steps[step : step + 1])
        search.explore(range(problem.valves, problem.valves + 1), ())
        for entry in search.neighbourhood.archive.up_to(problem.valves)[:_KEPT]:
            if (placement := entry.settings.placement) not in self._known:
                self._add(placement, None)

    def add_point(self, step: int, azp: float, placement: Mask, losses: Floats) -> None:
        """Keep a point that SCIP found, whose settings may be better than those known."""
        optimiser, layout = self._optimiser, self._run.problem.layout
        codes = tuple(optimiser.codes(placement).tolist())
        start = self._known[codes][1].losses.copy() if codes in self._known else None
        along = layout.to_links(losses.sum(axis=0))[[code >> 1 for code in codes]]
        # Its neighbours in time are likely to have the same valley.
        row = self._add(codes, np.tile(along, (len(optimiser.order), 1)), start)
        self.values[row, step] = min(self.values[row, step], azp)

    def _add(self, codes: Placement, *starts: Floats | None) -> int:
        optimiser = self._optimiser
        tries = [
            optimiser.optimise(codes, start) for start in starts[: 1 + (starts[-1] is not None)]
        ]
        settings = ValveLosses.best_of(tries)
        values = self._feasible_values(settings)
        if codes not in self._known:
            self.placements = np.r_[self.placements, [optimiser.mask(codes)]]
            self.values = np.r_[self.values, [values]]
        row = self._known[codes][0] if codes in self._known else len(self.values) - 1
        self._known[codes], self.values[row] = (row, settings), np.minimum(self.values[row], values)
        if (
            settings.feasible
            and settings.values.mean() - optimiser.datum < self._run.best_azp - 1e-6
        ):
            self._run.offer(optimiser.solution(settings))
        return row

    def known_point(self, rows: Mask, step: int) -> KnownPoint | None:
        """Return the hydraulic solver's best state of one step, among these placements."""
        problem, index = self._run.problem, self._steps[step]
        place, scale = self._places[index], problem.limits.flow_scale
        feasible = [s for row, s in self._known.values() if rows[row] and not s.violations[place]]
        for settings in sorted(feasible, key=lambda each: each.values[place]):
            point = KnownPoint.of(problem, self._optimiser.solution(settings), index)
            along = (DIRECTION @ point.placement) * point.flow * np.maximum(scale, np.median(scale))
            if along.min() > -_EXACTLY * np.median(scale):
                return point
        return None

    def lowest_real(self, rows: Mask) -> Floats:
        """Do as `estimates`, but leave out SCIP's points, which meet the equations only nearly."""
        real = [self._feasible_values(each) for row, each in self._known.values() if rows[row]]
        return np.min([np.full(len(self._steps), np.inf), *real], axis=0)

    def _feasible_values(self, settings: ValveLosses) -> Floats:
        values = np.where(settings.violations == 0, settings.values - self._optimiser.datum, np.inf)
        return values[self._places[self._steps]]

    def within(self, allowed: Mask, fixed: Mask) -> Mask:
        outside = (self.placements & ~allowed) | (fixed & ~self.placements)
        return outside.sum(axis=(1, 2)) == 0

    def estimates(self, rows: Mask) -> Floats:
        """Return each step's lowest AZP among these placements. No true bound is higher."""
        return self.values[rows].min(axis=0, initial=np.inf)
