"""The best known AZPs of named problems. They serve reports and tests; no method reads them."""

import csv
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ..networks.instances import Instance, instances
from ..solving.resolve import resolve
from ..solving.task import problem_key, subproblem_key

FILE = Path(__file__).with_suffix(".toml")
LOCAL_FILE = FILE.with_name("best_local.csv")


@dataclass(frozen=True)
class BestKnown:
    """The lowest AZP that has been verified for a named problem, with any proven bound."""

    network: str
    headloss: str
    placement: tuple[str, ...]
    """LINK:FROM for each valve, as `--fix` takes it, so that the value can be checked."""
    azp: float
    bound: float | None = None
    proof: str = ""
    """The command that proves `bound`."""
    window: dict[str, str] = field(default_factory=dict)
    """The settings of its time steps, where those are not the default."""

    @property
    def settings(self) -> dict[str, Any]:
        """Those that, with the network's own, make its problem."""
        return {"valves": len(self.placement), "headloss": self.headloss, **self.window}

    @cached_property
    def problem_key(self) -> str:
        task = resolve(self.network, self.settings)
        return problem_key(task.inp, task.problem)


@cache
def best_known() -> tuple[BestKnown, ...]:
    table = tomllib.loads(FILE.read_text(encoding="utf-8"))
    return tuple(
        BestKnown(
            network,
            kind.split()[0],
            tuple(entry["placement"]),
            entry["azp"],
            entry.get("bound"),
            entry.get("proof", ""),
            dict(word.split("=") for word in kind.split()[1:]),
        )
        for network, laws in table.items()
        for kind, entries in laws.items()
        for entry in entries
    )


def best_known_for(instance: Instance) -> BestKnown:
    wanted = instance.network, instance.headloss, instance.valves, instance.window
    return next(
        x for x in best_known() if (x.network, x.headloss, len(x.placement), x.window) == wanted
    )


def best_known_by_key(networks: Collection[str]) -> dict[str, float]:
    """The best known AZP of each problem on these networks, and the same for each subproblem."""
    found = {entry.problem_key: entry.azp for entry in best_known() if entry.network in networks}
    for name, row in best_local().items():
        if (instance := instances()[name]).network in networks:
            key = best_known_for(instance).problem_key
            found |= {subproblem_key(key, "paired", kind): value for kind, value in row.items()}
    return found


@cache
def best_local() -> dict[str, dict[str, float]]:
    """By instance and subproblem: the lowest objective, a step, of any run that was solved."""
    rows = csv.DictReader(LOCAL_FILE.read_text(encoding="utf-8").splitlines())
    return {row.pop("instance"): {k: float(x) for k, x in row.items() if x} for row in rows}


def best_local_objective(instance: str, settings: Mapping[str, Any]) -> float | None:
    own = best_local().get(instance, {}) if settings["formulation"] == "paired" else {}
    return own.get(settings["subproblem"])


def bounds_by_key(networks: Collection[str]) -> dict[str, float]:
    entries = (entry for entry in best_known() if entry.network in networks)
    return {entry.problem_key: entry.bound for entry in entries if entry.bound is not None}
