"""What a backend is, and the registry of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Literal, Protocol

from ..common.arrays import Floats
from ..common.errors import Unsupported
from ..common.registry import Registry
from .spec import ProblemSpec

OptionValue = int | float | str
SolverStatus = Literal["converged", "infeasible", "iteration_limit", "time_limit", "failed"]


@dataclass(frozen=True, eq=False)
class Point:
    """Multipliers follow L = f + rows·g + bounds·x: a bound's is positive at the upper end."""

    x: Floats
    rows: Floats | None = None
    bounds: Floats | None = None


@dataclass(frozen=True, eq=False)
class Request:
    start: Point
    parameters: Sequence[float]
    lower: Floats
    upper: Floats
    options: Mapping[str, OptionValue]


@dataclass(frozen=True, eq=False)
class Outcome:
    status: SolverStatus
    message: str
    """The solver's own words for its status."""
    point: Point
    iterations: int
    solver_seconds: float
    """Inside the solver, function evaluations included. The rest of the call is overhead."""
    solver: str
    """The name and version of what ran."""


class Solver(Protocol):
    """A compiled spec."""

    def solve(self, request: Request) -> Outcome: ...


@dataclass(frozen=True)
class Backend:
    description: str
    compile: Callable[[ProblemSpec, bool], Solver]
    """The second argument says whether the solver will ask for the exact Hessian."""
    requires: tuple[str, ...] = ()
    """Modules, imported only when the backend is used."""
    install: str = ""
    program: Literal["ipopt", "bonmin"] = "ipopt"
    """Whose options it takes."""
    integers: bool = False
    duals: bool = True

    def require(self, name: str) -> None:
        for module in self.requires:
            try:
                import_module(module)
            except ImportError as error:
                raise Unsupported(
                    f"the {name} backend is missing ({error}); install it with `{self.install}`"
                ) from None


BACKENDS: Registry[Backend] = Registry(
    "backend",
    "valvebench.backends",
    {
        "casadi": ".casadi_backend:CASADI",
        "pyomo": ".ampl_backend:PYOMO",
        "cyipopt": ".cyipopt_backend:CYIPOPT",
        "bonmin": ".ampl_backend:BONMIN",
    },
)
