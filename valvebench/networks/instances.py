"""The instance library: sets of fixed, named problems. A released set never changes."""

import tomllib
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

from ..common.errors import InputError, unknown
from ..epanet.inp_file import InpFile

SETS = ("v1", "v2", "v3")
"""Each has the instances of its own file, and all those of the sets before it."""
TAGS = ("small", "medium", "large")


@dataclass(frozen=True)
class Instance:
    """One frozen problem of a set, with the size of its MINLP in the `signed` formulation."""

    name: str
    version: str
    """The first set that has it."""
    tag: str
    network: str
    valves: int
    headloss: str
    links: int
    steps: int
    variables: int
    binaries: int
    constraints: int
    model: str
    """The start of the hash of its network's text."""
    limits: dict[str, float]
    step: str = ""
    window_start: str = ""
    duration: str = ""
    """Its window, where that is not the default."""

    @property
    def window(self) -> dict[str, str]:
        given = {name: getattr(self, name) for name in ("step", "window_start", "duration")}
        return {name: value for name, value in given.items() if value}

    @property
    def settings(self) -> dict[str, Any]:
        return {**self.limits, "valves": self.valves, "headloss": self.headloss, **self.window}

    def check_model(self, inp: InpFile) -> None:
        if not inp.content_hash.startswith(self.model):
            raise InputError(
                f"the installed {self.network} is not the model that instance {self.name} was "
                "made from; install the versions of epyt and NumPy that constraints.txt names"
            )


@cache
def instances() -> dict[str, Instance]:
    """Of every set, by name."""
    found = {}
    for version in SETS:
        text = (Path(__file__).parent / "data" / f"{version}.toml").read_text(encoding="utf-8")
        for network, table in tomllib.loads(text).items():
            for entry in table.pop("instances"):
                found[entry["name"]] = Instance(version=version, network=network, **table, **entry)
    return found


def find_instance(name: object) -> Instance | None:
    """A `Path` is always a file."""
    return instances().get(name) if isinstance(name, str) and "_v" in name else None


def select(choice: str) -> list[Instance]:
    """By a set such as `v1`, a part of one such as `v1/small`, or a name, with any wildcards."""
    chosen = [
        each
        for each in instances().values()
        if fnmatchcase(each.name, choice)
        or any(choice in (x, f"{x}/{each.tag}") for x in SETS[SETS.index(each.version) :])
    ]
    if not chosen:
        parts = [*SETS, *(f"{version}/{tag}" for version in SETS for tag in TAGS)]
        raise unknown("instance or set", choice, instances() if "_v" in choice else parts)
    return chosen
