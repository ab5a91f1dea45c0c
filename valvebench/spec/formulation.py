"""What a formulation is, and the registry of them."""

from collections.abc import Callable
from dataclasses import dataclass

from ..common.arrays import Floats
from ..common.registry import Registry
from ..problem.problem import Problem, Solution
from .spec import ProblemSpec


@dataclass(frozen=True)
class Model:
    """A spec, and the way between its variables and heads, flows and valves."""

    spec: ProblemSpec
    encode: Callable[[Solution], Floats]
    decode: Callable[[Floats], Solution]


@dataclass(frozen=True)
class Formulation:
    description: str
    laws: tuple[str, ...]
    build: Callable[[Problem, bool], Model]
    """The second argument is `at_most`: whether (1f) is Σz ≤ n_v rather than Σz = n_v."""


FORMULATIONS: Registry[Formulation] = Registry(
    "formulation", "valvebench.formulations", {"signed": ".signed:SIGNED", "split": ".split:SPLIT"}
)
