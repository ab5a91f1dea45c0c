"""The ASV suite: a class for each group of cases."""

import math
import traceback
from collections.abc import Callable
from hashlib import sha256
from inspect import getsource
from typing import Any, ClassVar

from .cases import GROUPS, LARGE, TIME_LIMIT, Case, Group, clock

Cache = dict[tuple[Any, ...], tuple[Case, dict[str, float] | str | None]]
"""Each case, with its metrics, or its error, or None if the commit lacks it."""


def _with(**attributes: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        vars(function).update(attributes)
        return function

    return decorate


def _digest(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()


def _warm_up(cache: Cache, *point: Any) -> None:
    if cache[point][1] is not None:
        cache[point][0].warm_up()


_TIMING = {"setup": _warm_up, "number": 1, "rounds": 1, "warmup_time": 0, "timer": clock}


class _Suite:
    group: ClassVar[Group]
    params: ClassVar[list[list[Any]]]
    param_names: ClassVar[list[str]]
    timeout = 10 * TIME_LIMIT

    def __init_subclass__(cls) -> None:
        cls.group = GROUPS[cls.__name__.lower()]
        cls.params, cls.param_names = list(cls.group.axes.values()), list(cls.group.axes)
        # ASV compares two results only if their versions are the same.
        cls.version = _digest(cls.group.definition, getsource(Case), getsource(_Suite))

        @_with(unit="m", version=_digest(cls.version, cls.group.references))
        def track_gap(self: _Suite, *_: Any) -> float:
            return self.metrics()["gap"]

        cls.track_gap = track_gap

    def _solve_each(self) -> Cache:
        """One solve serves all of a case's `track_` benchmarks, and one failure spoils no other."""
        cache: Cache = {}
        for point in self.group.points:
            case = self.group.case(*point)
            try:
                cache[point] = case, case.metrics(case.solve()) if case.exists else None
            except Exception:
                cache[point] = case, traceback.format_exc()
        return cache

    def setup(self, cache: Cache, *point: Any) -> None:
        case, self._metrics = cache[point]
        if self._metrics is None:
            raise NotImplementedError  # ASV shows this as "n/a", and any other error as "failed"
        self._case = case

    def metrics(self) -> dict[str, float]:
        if isinstance(self._metrics, str):
            raise RuntimeError(self._metrics)
        return self._metrics

    def case(self) -> Case:
        """One that has failed gets no timings, which could only flatter it."""
        self.metrics()
        return self._case

    @_with(unit="1 solved, 2 failed")
    def track_failure(self, *_: Any) -> int:
        """ASV's site leaves failures out of its graphs, but shows this as a regression."""
        return 1 + isinstance(self._metrics, str)

    @_with(**_TIMING, repeat=(3, 10, 0.3))
    def time_build(self, *_: Any) -> None:
        self.case().build()

    @_with(**_TIMING, repeat=(3, 10, 5.0 if LARGE else 1.0))
    def time_solve(self, *_: Any) -> None:
        self.case().solve()

    def peakmem_solve(self, *_: Any) -> None:
        self.case().solve()

    @_with(unit="iterations")
    def track_iterations(self, *_: Any) -> float:
        return self.metrics()["iterations"]

    @_with(unit="rounds")
    def track_rounds(self, *_: Any) -> float:
        return self.metrics()["rounds"]

    @_with(unit="m")
    def track_azp(self, *_: Any) -> float:
        return self.metrics()["azp"]


# ASV tells caches apart by the line that defines `setup_cache`, so each class needs its own.
class Backends(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()

    def _evaluations(self, kind: str) -> float:
        """ASV shows NaN as "n/a", for a commit or a backend that cannot tell."""
        value = self.metrics().get(f"evaluations_{kind}")
        return math.nan if value is None else value

    @_with(unit="seconds")
    def track_evaluation_seconds(self, *_: Any) -> float:
        return self._evaluations("seconds")

    @_with(unit="evaluations")
    def track_objective_evaluations(self, *_: Any) -> float:
        return self._evaluations("objective")

    @_with(unit="evaluations")
    def track_gradient_evaluations(self, *_: Any) -> float:
        return self._evaluations("gradient")

    @_with(unit="evaluations")
    def track_constraints_evaluations(self, *_: Any) -> float:
        return self._evaluations("constraints")

    @_with(unit="evaluations")
    def track_jacobian_evaluations(self, *_: Any) -> float:
        return self._evaluations("jacobian")

    @_with(unit="evaluations")
    def track_hessian_evaluations(self, *_: Any) -> float:
        return self._evaluations("hessian")


class ScheduleGrid(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class FactorGrid(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class Subproblems(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class Hessians(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class Schedules(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class Factors(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class Sizes(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class Methods(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class Safeguarded(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class Reduced(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


class Search(_Suite):
    def setup_cache(self) -> Cache:
        return self._solve_each()


# ASV measures every class that it finds here.
for _name in [each.__name__ for each in _Suite.__subclasses__() if not each.group.is_chosen]:
    globals().pop(_name, None)
