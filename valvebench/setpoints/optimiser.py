"""Optimal settings for placements of one problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product, starmap

import numpy as np

from ..common.arrays import Floats, Ints, Mask
from ..hydraulics.newton import TOLERANCE
from ..hydraulics.simulate import from_circuit, to_circuit
from ..problem.problem import Problem, Solution
from .linearise import Space, new_bounds, new_space
from .simplex import PENALTY
from .slp import balance_steps, optimise_steps
from .threads import Threads

Placement = tuple[int, ...]
"""Valve codes, in increasing order."""

FINE = 1e-6
"""Metres of AZP: when a step's optimisation stops, for a final design."""
_RUN = 12
"""Steps that are optimised one from another. More share more work; fewer suit more threads."""


@dataclass(frozen=True, eq=False)
class ValveLosses:
    """One placement at some steps."""

    placement: Placement
    losses: Floats
    """Steps × valves."""
    values: Floats
    violations: Floats
    setpoints: Floats | None = None
    groups: Ints | None = None
    """Unless control is hourly: steps × valves, and which of the network's steps share them."""

    @property
    def merits(self) -> Floats:
        return self.values + PENALTY * self.violations

    @property
    def feasible(self) -> bool:
        return not self.violations.any()

    @classmethod
    def best_of(cls, tries: Sequence["ValveLosses"]) -> "ValveLosses":
        """Of one placement at the same steps: the best at each step."""
        best = np.argmin([each.merits for each in tries], axis=0), np.arange(len(tries[0].values))
        parts = (
            [getattr(each, name) for each in tries] for name in ("losses", "values", "violations")
        )
        return cls(tries[0].placement, *(np.array(part)[best] for part in parts))


class Optimiser:
    """Finds the best loss of each valve at each step, for placements of one problem."""

    def __init__(self, problem: Problem, valves: int, jobs: int = 1) -> None:
        """For placements of up to `valves` valves, on `jobs` threads."""
        self.problem, self.circuit = problem, problem.layout.circuit
        self.bounds = new_bounds(
            problem, *to_circuit(problem.network, problem.layout, problem.baseline)
        )
        if len(problem.adjusted):
            # An adjusted valve's loss counts from its present one, so that zero is the base state.
            present = self.bounds.credit * problem.layout.to_links(problem.layout.link_sign)
            self.circuit = self.circuit._replace(offset=self.circuit.offset + present)
        self.threads = Threads([new_space(self.circuit, self.bounds, valves) for _ in range(jobs)])
        self.space = self.threads.spaces[0]
        self.datum = -problem.azp(np.zeros((1, problem.network.n_junctions)))
        """The weighted head less this is the AZP."""
        # Neighbours in this order are alike, so each is a good start for the next.
        by_demand = np.argsort(problem.network.demand.sum(axis=1), kind="stable")
        middle = len(by_demand) // 2
        self.order = np.r_[by_demand[middle:], by_demand[:middle][::-1]]

    @property
    def iterations(self) -> int:
        return sum(int(space.iterations[0]) for space in self.threads.spaces)

    def codes(self, valves: Mask) -> Ints:
        """From a 2 × links mask."""
        side, link = np.nonzero(valves)
        layout = self.problem.layout
        return np.sort(2 * layout.link_place[link] + (side ^ (layout.link_sign[link] < 0)))

    def mask(self, placement: Placement) -> Mask:
        """The reverse of `codes`."""
        layout, codes = self.problem.layout, np.array(placement, np.int64)
        valves, links = (
            np.zeros(self.problem.allowed.shape, bool),
            np.argsort(layout.link_place)[codes >> 1],
        )
        valves[(codes & 1) ^ (layout.link_sign[links] < 0), links] = True
        return valves

    def at_steps(
        self,
        placements: Sequence[Placement],
        steps: Ints,
        starts: Floats,
        tolerance: float,
        give_up: bool = False,
        forecast: bool = False,
    ) -> list[ValveLosses]:
        """`starts` is placements × steps × valves, and becomes the results' losses."""
        codes = np.array(placements, np.int64).reshape(len(placements), starts.shape[2])
        values, violations = np.zeros((2, *starts.shape[:2]))
        # Each of these runs of steps starts afresh, so the answer is the same on any thread.
        breaks = [*range(0, len(steps), _RUN), len(steps)]
        size = len(codes) if len(self.threads.spaces) == 1 and len(breaks) == 2 else 1
        afresh = starts[:, breaks[:-1]]
        starts[:, breaks[:-1]] = np.where(np.isnan(afresh), starts[:, :1], afresh)

        def work(space: Space, part: tuple[slice, slice]) -> None:
            space.work.tolerance[0] = max(TOLERANCE, tolerance / 10)
            shared = self.circuit, self.bounds, space, codes[part[0]], steps[part[1]]
            found = starts[part], values[part], violations[part]
            optimise_steps(*shared, tolerance, forecast, give_up, *found)

        parts = [slice(first, first + size) for first in range(0, len(codes), size or 1)]
        self.threads.map(work, list(product(parts, starmap(slice, pairwise(breaks)))))
        return [
            ValveLosses(*each) for each in zip(placements, starts, values, violations, strict=True)
        ]

    def controlled(
        self, hourly: list[ValveLosses], steps: Ints, tolerance: float
    ) -> list[ValveLosses]:
        """Settings from `at_steps`, as the problem's kind of control allows them."""
        return hourly

    def optimise(self, placement: Placement, start: Floats | None = None) -> ValveLosses:
        """The best of several starts at each step, in `order`: a step can have local optima."""
        steps = len(self.order)
        starts = np.zeros((2 if start is None else 3, steps, len(placement)))
        starts[1, 1:] = np.nan
        if start is not None:
            starts[2] = start
        return ValveLosses.best_of(
            self.at_steps([placement] * len(starts), self.order, starts, FINE)
        )

    def solution(self, settings: ValveLosses) -> Solution:
        """The heads and flows of settings that cover every step, in `order`."""
        problem, layout = self.problem, self.problem.layout
        codes = np.array(settings.placement, np.int64)
        losses = settings.losses[np.argsort(self.order)]
        head, flow = self.bounds.base_head.copy(), self.bounds.base_flow.copy()

        def work(space: Space, first: int) -> None:
            space.work.tolerance[0] = TOLERANCE
            last = min(first + _RUN, len(head))
            balance_steps(self.circuit, self.bounds, space, codes, first, losses[:last], head, flow)

        self.threads.map(work, range(0, len(head), _RUN))
        state = from_circuit(problem.network, layout, head, flow)
        return Solution(state.head, state.flow, self.mask(settings.placement).astype(float))
