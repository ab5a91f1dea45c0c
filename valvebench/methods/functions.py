"""A user's function as a method, a backend or a treatment. Its keyword arguments are settings."""

import inspect
import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np

from ..common.errors import InputError, unknown
from ..common.settings import Setting
from ..spec.backend import Backend, Outcome, Request, SolverStatus
from ..spec.complementarity import Treatment
from ..spec.forms import Forms
from ..spec.spec import ProblemSpec
from .method import Method
from .posed import PosedProblem, checked_point
from .run import Finish, Run

_SOFT_LIMIT = 0.9
"""The share of the time left that a function is given, so that its answer comes before the kill."""
_NO_LIMIT = 1e6
"""The seconds of a run that has no limit. Many solvers refuse an infinite one."""
_ARGUMENTS = {"method": "problem, seconds", "backend": "problem, seconds", "treatment": "spec"}
Function = Callable[..., Any]


class _Returned(NamedTuple):
    """What a function returns: `x` alone, a tuple in this order, or a dict with these keys."""

    x: Any
    multipliers: Any = None
    iterations: int | None = None
    status: SolverStatus = "converged"


def part_of(kind: str, name: str, function: Function) -> Method | Backend | Treatment:
    settings = _settings(kind, name, function)
    if kind == "treatment":
        return Treatment(name, function, None, settings=settings)
    if kind == "backend":
        return Backend(
            name,
            partial(_FunctionSolver, name, function),
            program=name,
            pairs=True,
            duals=False,
            settings=settings,
            options={},
            hessians=("exact",),
        )
    of_the_problem = {"formulation": "signed", "subproblem": None}
    return Method(name, partial(_solve, name, function, [*settings]), of_the_problem | settings)


def _settings(kind: str, name: str, function: Function) -> dict[str, Any]:
    """Declare each keyword argument whose default is a number, a switch, a word or None."""
    signature, arguments = inspect.signature(function), _ARGUMENTS[kind].split(", ")
    try:
        seed = {"seed": 0} if kind == "method" and "seed" in signature.parameters else {}
        bound = signature.bind(*arguments, **seed).arguments
    except TypeError:
        wanted = f"({_ARGUMENTS[kind]}), and then only arguments that have defaults"
        raise InputError(f"the {kind} {name} takes {signature}; it should take {wanted}") from None
    defaults = {key: x.default for key, x in signature.parameters.items() if key not in bound}
    return {
        key: Setting(object) if default is None else default
        for key, default in defaults.items()
        if default is None or type(default) in (bool, int, float, str, Setting)
    }


def _solve(name: str, function: Function, keys: list[str], run: Run) -> Finish:
    with run.building():
        problem = PosedProblem(run)
    settings = {key: getattr(run.options, key) for key in keys}
    if "seed" in inspect.signature(function).parameters:
        settings["seed"] = run.seed
    seconds = _SOFT_LIMIT * run.seconds_left
    return problem.conclude(_outcome(name, partial(function, **settings), problem, seconds))


class _FunctionSolver:
    """Gives a function each round of a schedule as a problem of its own."""

    def __init__(
        self, name: str, function: Function, spec: ProblemSpec, _: bool, /, **settings: Any
    ) -> None:
        self._call = partial(_outcome, name, partial(function, **settings))
        self._forms = Forms(spec)

    def solve(self, request: Request) -> Outcome:
        return self._call(self._forms.for_round(request), request.seconds)


def _outcome(name: str, function: Function, problem: Forms, seconds: float) -> Outcome:
    began = time.perf_counter()
    try:
        returned = function(problem, _NO_LIMIT if math.isinf(seconds) else max(seconds, 1e-3))
    except InputError as error:
        # As it is, this would end the whole study, and not one run.
        raise RuntimeError(str(error)) from error
    elapsed = time.perf_counter() - began
    x, multipliers, iterations, status = _answer(returned)
    if status not in get_args(SolverStatus):
        raise ValueError(str(unknown("status", status, get_args(SolverStatus))))
    count = None if iterations is None else int(iterations)
    point = checked_point(problem, x, multipliers)
    return Outcome(status, f"{name} returns {status}", point, count, elapsed, name)


def _answer(returned: Any) -> _Returned:
    if isinstance(returned, Mapping):
        if extra := returned.keys() - {*_Returned._fields}:
            raise ValueError(str(unknown("key of an answer", min(extra), _Returned._fields)))
        return _Returned(**returned)
    has_parts = isinstance(returned, tuple) and not all(map(np.isscalar, returned))
    return _Returned(*returned) if has_parts else _Returned(returned)
