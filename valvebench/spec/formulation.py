"""What a formulation is, and the registry of them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..common.arrays import Floats, Ints
from ..common.registry import Registry
from ..common.settings import defaults_of
from ..problem.problem import Problem, Solution
from .spec import ProblemSpec


class Branch(NamedTuple):
    """Bounds that hold one side of every pair at zero, and a point to start from within them."""

    start: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Model:
    """A spec, and the way between its variables and heads, flows and valves."""

    spec: ProblemSpec
    encode: Callable[[Solution], Floats]
    decode: Callable[[Floats], Solution]
    leaks: Callable[[Solution], Ints] | None = None
    """The variables that should be zero near a solution, but that tolerances let slip."""
    branches: Callable[[Floats], Iterable[Branch]] | None = None
    """With pairs: where to do the last solve after a schedule ends at a point, the best first."""

    def branches_near(self, x: Floats) -> Iterable[Branch]:
        """Return the bounds under which to do a schedule's last solve, the best first.

        Unless the formulation has its own rule, each pair's smaller side at `x` is held at zero.
        """
        if self.branches is not None:
            return self.branches(x)
        lower, upper, (left, right) = (
            self.spec.lower.copy(),
            self.spec.upper.copy(),
            self.spec.sides,
        )
        on_left = left.at(x) <= right.at(x)
        for side, held in ((left, on_left), (right, ~on_left)):
            columns = side.columns[held]
            lower[columns] = upper[columns] = -side.offset[held] / side.scale[held]
        return [Branch(x.clip(lower, upper), lower, upper)]


@dataclass(frozen=True)
class Formulation:
    """A way to write a `Problem` as equations, with the head loss laws that it takes."""

    description: str
    laws: tuple[str, ...]
    build: Callable[..., Model]
    """Takes the problem, `at_most` (whether (1f) is Σz ≤ n_v), and each of `settings` by name."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Each a `Setting` or a default."""
    pairs: bool = False
    """Whether its spec has complementarity pairs, which only a schedule can solve."""

    def model(self, problem: Problem, at_most: bool, chosen: Mapping[str, Any]) -> Model:
        own = {name: chosen.get(name, x) for name, x in defaults_of(self.settings).items()}
        return self.build(problem, at_most, **own)


FORMULATIONS: Registry[Formulation] = Registry(
    "formulation",
    "valvebench.formulations",
    {"signed": ".signed:SIGNED", "split": ".split:SPLIT", "paired": ".paired:PAIRED"},
)
