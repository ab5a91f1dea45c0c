"""What a backend is, and the registry of them."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from ..common.arrays import Floats
from ..common.registry import Registry, require
from ..common.settings import defaults_of
from .spec import ProblemSpec
from .work import Evaluations, Iterate

OptionValue = int | float | str
SolverStatus = Literal["converged", "infeasible", "iteration_limit", "time_limit", "failed"]


@dataclass(frozen=True, eq=False)
class Point:
    """The values of the variables, and the multipliers of the rows and bounds if they are known.

    Multipliers follow L = f + rows·g + bounds·x, so each is positive at an upper bound.
    """

    x: Floats
    rows: Floats | None = None
    bounds: Floats | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """One solve that a backend is asked for: the start, bounds, parameters and options."""

    start: Point
    parameters: Sequence[float]
    lower: Floats
    upper: Floats
    options: Mapping[str, OptionValue]
    seconds: float = math.inf
    """The solver should stop, with its best point, after about this long."""
    stop: Callable[[Floats], bool] | None = None
    """A backend that `stops` shows it each iterate, and ends the solve there if it says so."""
    found: Callable[[Floats], None] | None = None
    """May be given promising points during a long solve, so that a killed run has one."""
    known: Floats | None = None
    """A feasible point. A solver that gives a lower bound should first show that it accepts it."""
    trace: Callable[[Floats], float] | None = None
    """If given, the iterations are wanted. It gives a point's `Iterate.violation`."""
    optional: Collection[str] = ()
    """The options that are only our tuning. A build of the solver that lacks one leaves it out."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one solve ended, in our terms and in the solver's own words, with its last point."""

    status: SolverStatus
    message: str
    """The solver's own words for its status."""
    point: Point
    iterations: int | None
    """None if the solver does not say."""
    solver_seconds: float
    """Inside the solver, function evaluations included. The rest of the call is overhead."""
    solver: str
    """The name and version of what ran."""
    lower_bound: float | None = None
    """On the objective, over the whole nonconvex problem. A local solver gives none."""
    evaluations: Evaluations | None = None
    trace: tuple[Iterate, ...] = ()


class Solver(Protocol):
    """A compiled spec."""

    def solve(self, request: Request) -> Outcome: ...


@dataclass(frozen=True)
class Backend:
    """A way to solve a `ProblemSpec`: its `compile` function, its options, and what it can do."""

    description: str
    compile: Callable[..., Solver]
    """Takes the spec, whether to use the exact Hessian, and each of `settings` by name."""
    requires: tuple[str, ...] = ()
    """Modules, imported only when the backend is used."""
    install: str = ""
    program: str = "ipopt"
    """The solver's name. `ipopt` and `bonmin` bring their options, and our defaults for them."""
    integers: bool = False
    pairs: bool = False
    """Whether its solver takes complementarity constraints itself."""
    duals: bool = True
    """Whether it gives all its multipliers, and can start from them."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] | None = None
    """The backend's own settings, and its solver's options: each a `Setting` or a default."""
    hessians: tuple[str, ...] = ("exact", "lbfgs")
    adapt: "Callable[[Mapping[str, Any]], Backend] | None" = None
    """If a setting chooses the solver: gives the backend as it then is, with the fields below."""
    resolved: Mapping[str, Any] = field(default_factory=dict)
    """The settings that chose the solver, made definite."""
    identity: str = ""
    """What stands for those settings in a run's key."""
    outside: bool = False
    """Whether the solver is the user's own program, which alone knows its options."""
    stops: bool = False
    """Whether it heeds `Request.stop`."""
    accuracy: Callable[[float], Mapping[str, OptionValue]] | None = None
    """Gives the options that ask for unscaled KKT residuals of at most the given size."""
    gives_last_iterate: bool = True
    """Whether a solve that ends at its iteration limit still returns its point."""
    ipopt_names: bool = False
    """Whether its declared `options` mean what IPOPT's do. It then gets our defaults for them."""

    @property
    def takes_ipopt_options(self) -> bool:
        return self.options is None and self.program in ("ipopt", "bonmin")

    @property
    def takes_our_defaults(self) -> bool:
        return self.takes_ipopt_options or self.ipopt_names

    def known(self, options: Mapping[str, OptionValue]) -> dict[str, OptionValue]:
        """Leave out those of IPOPT's options that a backend with only some of them lacks."""
        own = self.options if self.ipopt_names else None
        return {name: value for name, value in options.items() if own is None or name in own}

    @property
    def follows_ipopt(self) -> bool:
        """Whether its solver has IPOPT's barrier rules, and its format of option file."""
        return self.takes_ipopt_options or self.program == "pounce"

    def using(self, settings: Mapping[str, Any]) -> "Backend":
        return self.adapt(settings) if self.adapt else self

    def own_settings(self, chosen: Mapping[str, Any]) -> dict[str, Any]:
        return {name: chosen.get(name, x) for name, x in defaults_of(self.settings).items()}

    def compiler(self, chosen: Mapping[str, Any]) -> Callable[[ProblemSpec], Solver]:
        """Return `compile` as a function of the spec alone, for a run with these settings."""
        exact = chosen["hessian"] == "exact"
        return lambda spec: self.compile(spec, exact, **self.own_settings(chosen))

    def require(self, name: str) -> None:
        require(f"the {name} backend", self.requires, self.install)


BACKENDS: Registry[Backend] = Registry(
    "backend",
    "valvebench.backends",
    {
        "casadi": ".casadi_backend:CASADI",
        "pyomo": ".ampl_backend:PYOMO",
        "cyipopt": ".cyipopt_backend:CYIPOPT",
        "bonmin": ".ampl_backend:BONMIN",
        "ampl": ".ampl_backend:AMPL",
        "scip": ".scip_backend:SCIP",
        "uno": ".uno_backend:UNO",
        "pounce": ".pounce_backend:POUNCE",
        "stepwise": ".stepwise.backend:STEPWISE",
    },
)
"""Every backend by its name, those of plug-ins included."""
