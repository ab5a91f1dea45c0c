"""What a formulation is, and the registry of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..common.arrays import Floats, Ints
from ..common.registry import Registry
from ..common.settings import defaults_of
from ..problem.problem import Problem, Solution
from .spec import ProblemSpec


@dataclass(frozen=True)
class Model:
    """A spec, and the way between its variables and heads, flows and valves."""

    spec: ProblemSpec
    encode: Callable[[Solution], Floats]
    decode: Callable[[Floats], Solution]
    leaks: Callable[[Solution], Ints] | None = None
    """The variables that should be zero near a solution, but that tolerances let slip."""


@dataclass(frozen=True)
class Formulation:
    """A way to write a `Problem` as equations, with the head loss laws that it takes."""

    description: str
    laws: tuple[str, ...]
    build: Callable[..., Model]
    """Takes the problem, `at_most` (whether (1f) is Σz ≤ n_v), and each of `settings` by name."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Each a `Setting` or a default."""

    def model(self, problem: Problem, at_most: bool, chosen: Mapping[str, Any]) -> Model:
        own = {name: chosen.get(name, x) for name, x in defaults_of(self.settings).items()}
        return self.build(problem, at_most, **own)


FORMULATIONS: Registry[Formulation] = Registry(
    "formulation", "valvebench.formulations", {"signed": ".signed:SIGNED", "split": ".split:SPLIT"}
)
