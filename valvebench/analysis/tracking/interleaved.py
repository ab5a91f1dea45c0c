"""Run a study on two sides in turn, and add pairs until time has a verdict."""

import random
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError, count
from ...harness.tracking.sides import Runner
from ..compare import Comparison, Finding, Thresholds, compare_frames
from ..results import to_frame
from ..statistics import TIME_SHIFT
from .sequential import FALSE_ALARMS, TimeTest, lower_bound

Row = dict[str, Any]
Cell = tuple[str, str]
"""A solver, and a problem's key."""
_CLOCKS = 2
"""Wall time shows code that waits. CPU time is the steadier on a busy machine."""
_UNSOLVED = 10.0
"""A log ratio that is beyond those of solved runs."""


def _cell(run: Row) -> Cell:
    return run["solver"], run["problem_key"]


def _times(run: Row) -> np.ndarray:
    """The logs of its wall time and CPU time, as `as_measured` gives them."""
    seconds = run["seconds"]
    share = seconds["solve"] / seconds["total"] if run.get("kkt") else 1
    return np.log(share * np.array([seconds["total"], run["cpu_seconds"]]) + TIME_SHIFT)


def _slowdown(base: Row, new: Row) -> np.ndarray:
    """Return the pair's log ratios. An unsolved run counts as slower than any solved one."""
    failures = (new["status"] != "solved") - (base["status"] != "solved")
    return np.full(_CLOCKS, failures * _UNSOLVED) if failures else _times(new) - _times(base)


class Interleaved:
    """One comparison in progress. `tell` is given a line on each pair."""

    def __init__(
        self,
        sides: Sequence[Runner],
        limits: Thresholds,
        tell: Callable[[str], None] = lambda _: None,
        coin: random.Random | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._sides, self._limits, self._tell = sides, limits, tell
        self._coin, self._clock = coin or random.Random(), clock
        self._logs: dict[Cell, list[np.ndarray]] = defaultdict(list)
        self._problems = {run["problem_key"]: run["problem"] for run in sides[0].plan}
        places = [{(*_cell(x), x["seed"]): k for k, x in enumerate(side.plan)} for side in sides]
        self._pairs = [(k, places[1][key]) for key, k in places[0].items() if key in places[1]]
        if not self._pairs:
            raise InputError("the two sides plan no run with the same problem, solver and seed")
        cells = {_cell(sides[0].plan[first]) for first, _ in self._pairs}
        pooled = {solver for solver, _ in cells if sum(s == solver for s, _ in cells) > 1}
        self._alpha = FALSE_ALARMS / (_CLOCKS * (len(cells) + len(pooled)))

    def compare(self, budget: float) -> Comparison:
        """Every run of the study is done once. After `budget` seconds in all, no pair is added."""
        deadline, ran = self._clock() + budget, [self._run(pair) for pair in self._pairs]
        base, new = (to_frame(side) for side in zip(*ran, strict=True))
        found = compare_frames(base, new, self._limits, on_time=())
        if self._limits.measure == "time":
            if not found.regressed:
                solved = (all(x["status"] == "solved" for x in runs) for runs in ran)
                self.add_pairs(
                    [x for x, ok in zip(self._pairs, solved, strict=True) if ok], deadline
                )
            found = self._with_times(
                compare_frames(base, new, self._limits, list(self._findings(found.regressed)))
            )
        names = self._sides[0].name, self._sides[1].name
        missing = tuple(dict.fromkeys([*found.missing, *self._unplanned()]))
        return replace(found, labels=names, missing=missing)

    def add_pairs(self, pairs: Sequence[tuple[int, int]], deadline: float) -> None:
        """Go round the solvers and problems that are open, with a new seed for every pair.

        A seed on which rounding happens to favour one side must not count twice. The solver and
        problem that look slowest get every other pair, while they look too slow.
        """
        turns = {_cell(self._sides[0].plan[pair[0]]): pair for pair in pairs}
        seed = max(run["seed"] for run in self._sides[0].plan)
        while turns and not any(test.slower for _, _, test in self._tests()):
            turns = {cell: own for cell, own in turns.items() if not self._test([cell]).cleared}
            for cell in turns:
                suspect = max(turns, key=lambda each: self._test([each]).excess)
                for chosen in (cell, suspect) if self._test([suspect]).excess > 0 else (cell,):
                    if self._clock() >= deadline or self._test([chosen]).slower:
                        return
                    seed += 1
                    self._run(turns[chosen], seed)

    def _run(self, pair: tuple[int, int], seed: int | None = None) -> tuple[Row, Row]:
        runs = {k: self._sides[k].run(pair[k], seed) for k in self._coin.sample(range(2), 2)}
        base, new = runs[0], runs[1]
        if "solved" in (base["status"], new["status"]):
            self._logs[_cell(base)].append(_slowdown(base, new))
        base_ends, new_ends = (
            f"{x['status']} in {x['seconds']['total']:.2f} s" for x in (base, new)
        )
        what = f"{base['problem']} | {base['solver']} | seed {base['seed']}"
        self._tell(f"{what}: base {base_ends}, new {new_ends}")
        return base, new

    def _test(self, cells: Sequence[Cell]) -> TimeTest:
        logs = np.array([pair for cell in cells for pair in self._logs[cell]])
        return TimeTest(logs.reshape(-1, _CLOCKS).T, self._limits.most_time, self._alpha)

    def _cells_of(self, solver: str) -> list[Cell]:
        return [cell for cell in self._logs if cell[0] == solver]

    def _tests(self) -> Iterator[tuple[str, str | None, TimeTest]]:
        """Each solver on each problem; and with None for the problem, on all together."""
        for solver in dict.fromkeys(solver for solver, _ in self._logs):
            for cell in (cells := self._cells_of(solver)):
                yield solver, self._problems[cell[1]], self._test([cell])
            if len(cells) > 1:
                yield solver, None, self._test(cells)

    def _findings(self, regressed: bool) -> Iterator[Finding]:
        """Once anything has regressed no pair is added, and what is still open goes unsaid."""
        tests = list(self._tests())
        regressed |= any(test.slower for _, _, test in tests)
        for solver, problem, test in tests:
            where = f"on {problem}" if problem else "overall"
            wall, cpu = np.expm1(np.median(test.logs, axis=1))
            words = f"wall time {wall:+,.0%} and CPU time {cpu:+,.0%} {where}"
            words += f", in {count(test.logs.shape[1], 'pair')}"
            if test.slower:
                yield solver, True, f"takes more time: {words}"
            elif problem and not test.cleared and not regressed:
                yield solver, False, f"undecided, with {words}; a larger --budget would tell"

    def _with_times(self, found: Comparison) -> Comparison:
        changes = []
        for change in found.changes:
            if len(wall := self._test(self._cells_of(change.solver)).logs[0]):
                bounds = lower_bound(wall, 0.025), -lower_bound(-wall, 0.025)
                low, high = np.exp(bounds) if np.isfinite(bounds).all() else (np.nan, np.nan)
                change = replace(change, time=(float(np.exp(np.median(wall))), low, high))
            changes.append(change)
        visible = max((test.visible for _, where, test in self._tests() if where), default=np.inf)
        return replace(
            found,
            changes=tuple(changes),
            smallest_slowdown=float(np.expm1(visible)),
            timed_pairs=sum(map(len, self._logs.values())),
        )

    def _unplanned(self) -> Iterator[str]:
        base, new = ({_cell(run): run for run in side.plan} for side in self._sides)
        for name, own, other in (("base", base, new), ("new", new, base)):
            for run in (run for cell, run in other.items() if cell not in own):
                yield f"the {name} side has no run of {run['solver']} on {run['problem']}"
