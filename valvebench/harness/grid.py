"""A table whose settings may be lists stands for every combination of them."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

from ..common.errors import InputError

MAX_RUNS = 1_000_000
# These take a list as one value, so only a list of lists is a grid.
_LISTS = ("candidates", "exclude", "fix", "scenario", "hydrants")


def _axes(table: Mapping[str, Any]) -> Iterator[list[Any]]:
    for key, value in table.items():
        several = isinstance(value, list)
        if key in _LISTS and several:
            several = bool(value) and isinstance(value[0], list)
        if several and not value:
            raise InputError(f"{key} is an empty list")
        yield value if several else [value]


def size(table: Mapping[str, Any]) -> int:
    """Count the combinations of a table's lists, without making any."""
    return prod(sum(size(v) if isinstance(v, dict) else 1 for v in axis) for axis in _axes(table))


def check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"{runs:,} runs is over the limit of {MAX_RUNS:,}")


def grid(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    check_size(size(table))
    axes = (
        [each for value in axis for each in (grid(value) if isinstance(value, dict) else [value])]
        for axis in _axes(table)
    )
    return [dict(zip(table, values, strict=True)) for values in product(*axes)]
