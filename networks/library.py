"""Named networks, each with the limits that make it a sensible problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..common.errors import InputError, unknown
from .source import Source, read_source


@dataclass(frozen=True)
class Case:
    description: str
    credit: str
    pipes: int
    path: Callable[[], Path]
    settings: Mapping[str, Any] = field(default_factory=dict)


CASES = {
    "net25": Case(
        "the paper's network: three reservoirs, one day",
        "Sterling and Bargiela (1984); Jowitt and Xu (1990)",
        37,
        lambda: Path(__file__).parent / "data" / "net25.inp",
        {"min_pressure": 30, "max_velocity": 1, "headloss": "quadratic"},
    ),
}


def find_network(
    network: str | Path, encoding: str | None = None, folder: Path = Path()
) -> tuple[Source, Mapping[str, Any]]:
    """A named network with its settings, or else a file, relative to `folder`."""
    if isinstance(network, str) and network in CASES:
        case = CASES[network]
        return replace(read_source(case.path()), name=network, warnings=()), case.settings
    path = folder / Path(network).expanduser()
    if not path.exists() and not path.suffix and len(Path(network).parts) == 1:
        raise InputError(f"{unknown('network', network, CASES)}, and no such file")
    return read_source(path, encoding), {}
