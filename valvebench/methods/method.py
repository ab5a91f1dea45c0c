"""What a method is, and the registry of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..common.registry import Registry
from ..spec.backend import Backend
from .run import Finish, Run


@dataclass(frozen=True)
class Method:
    """A way to place valves: its `solve` function, its settings, and what it can do."""

    description: str
    solve: Callable[[Run], Finish]
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The `SolverOptions` that it takes, with their defaults; and its own, as in `declared`."""
    fixed: Mapping[str, Any] = field(default_factory=dict)
    """The `SolverOptions` that its name stands for."""
    integers: bool = False
    """Whether its backend must handle integer variables."""
    sweeps: bool = False
    """Whether it calls `Run.milestone` with each number of valves on its way to the last."""
    sets_bonmin_options: bool = False
    requires: tuple[str, ...] = ()
    install: str = ""
    """The modules that it needs beyond its backend's, and the command that installs them."""
    refuses: Callable[[Mapping[str, Any], Backend], str] | None = None
    """Given its settings and its backend: what that backend lacks, if anything."""
    controls: bool = False
    """Whether it can do a problem's `control` and `adjust`."""
    runs_epanet: bool = False
    """Whether it needs the model's file, which a reduced problem does not match."""
    proves: bool = False
    """Whether `solved` means that its design is within a gap of a lower bound."""
    on_pairs: Mapping[str, Any] = field(default_factory=dict)
    """The defaults that differ on a formulation with pairs."""


METHODS: Registry[Method] = Registry(
    "method",
    __package__,
    {
        "search": ".search.method:SEARCH",
        "pen1": ".presets:PEN1",
        "pen2": ".presets:PEN2",
        "pen-plus": ".presets:PEN_PLUS",
        "penalty": ".presets:PENALTY",
        "interior-penalty": ".interior_penalty:INTERIOR_PENALTY",
        "rel": ".presets:REL",
        "rel-plus": ".presets:REL_PLUS",
        "relaxation": ".presets:RELAXATION",
        "bonmin": ".branch_and_bound:BONMIN",
        "bonmin-nonconvex": ".branch_and_bound:NONCONVEX",
        "scip": ".branch_and_bound:SCIP",
        "prove": ".bounds.method:PROVE",
        "minlp": ".branch_and_bound:MINLP",
        "nlp": ".nlp:NLP",
        "mpcc": ".nlp:MPCC",
    },
)
