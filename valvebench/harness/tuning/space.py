"""The settings that tuning may vary, and the solver table that a point among them stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from ...common.errors import InputError, place
from ...common.options import Options
from ...methods.configure import check_keys, configure, implied_method, located, settings_of
from ...methods.options import SolverOptions
from ..plan import TABLE_KEYS

Choices = dict[str, Any]
"""Values by name, where a solver option is named `options.NAME`."""
_OPTION = "options."
_PARTS = ("method", "backend", "formulation")


class Range(Options):
    """The numbers that a setting may take while it is tuned."""

    low: float
    high: float
    log: bool = False
    integer: bool = False


@dataclass(frozen=True)
class TuningSpace:
    """The settings that stay as they are, and the range or choices of each that is tuned."""

    base: Mapping[str, Any]
    """The solver table that gives whatever is not tuned."""
    dimensions: Mapping[str, Range | list[Any]]
    folder: Path = Path()
    """Where paths start from."""

    def table(self, point: Choices) -> dict[str, Any]:
        table = {
            key: value for key, value in self.base.items() if key not in (*TABLE_KEYS, "options")
        }
        options = dict(self.base.get("options", {}))
        for name, value in point.items():
            (options if name.startswith(_OPTION) else table)[name.removeprefix(_OPTION)] = value
        if options:
            table["options"] = options
        if point.keys() & set(_PARTS):
            given = located(table, self.folder)
            taken = settings_of(implied_method(given), given)
            return {key: table[key] for key in table if key in taken}
        return table


def read_space(
    base: Mapping[str, Any], given: Mapping[str, Any], folder: Path = Path()
) -> TuningSpace:
    """Read a `[tune.space]` table, and check every choice and both ends of every range."""
    flat = {key: value for key, value in given.items() if key != "options"}
    check_keys(flat, ())
    if not isinstance(options := given.get("options", {}), dict):
        raise InputError("options should be a table")
    flat |= {_OPTION + key: value for key, value in options.items()}
    if not flat:
        raise InputError("there is nothing to tune")
    # Each setting is tried with the first choice of parts that takes it.
    parts = {name: flat[name] for name in _PARTS if isinstance(flat.get(name), list)}
    contexts = [dict(zip(parts, each, strict=True)) for each in product(*parts.values())]
    space, dimensions = TuningSpace(base, {}, folder), {}
    for name, value in flat.items():
        with place(name):
            context: Choices | None = {}
            if parts and contexts and name != "method":
                key, sample = (
                    name.partition(".")[0],
                    value[0] if value and isinstance(value, list) else 0,
                )
                takers = (each for each in contexts if key in space.table({**each, name: sample}))
                context = next(takers, None)
            if context is None:
                raise InputError(f"none of the {next(iter(parts))}s takes it")
            dimensions[name] = _dimension(space, context, name, value)
    return TuningSpace(base, dimensions, folder)


def _dimension(space: TuningSpace, context: Choices, name: str, given: Any) -> Range | list[Any]:
    def as_used(value: Any) -> Any:
        table = space.table({**context, name: value})
        settings = configure(SolverOptions.parse(table), space.folder).given()
        if name.startswith(_OPTION):
            option = name.removeprefix(_OPTION).removeprefix("bonmin.").removeprefix("ipopt.")
            # An option file is not there by name, as its lines have taken its place.
            return settings.get("options", {}).get(option, value)
        return value if name == "program" else settings.get(name, value)

    if isinstance(given, list) and given:
        if any(isinstance(value, list | dict) for value in given):
            raise InputError("a choice should be one word or number")
        return list(dict.fromkeys(as_used(value) for value in given))
    if not isinstance(given, dict):
        raise InputError("should be a list of choices, or a range such as { low = 1, high = 9 }")
    span = Range.parse(given)
    if not span.low < span.high or (span.log and span.low <= 0):
        raise InputError("a range needs low < high, and a log range low > 0")
    integer = all([isinstance(as_used(end), int) for end in (span.low, span.high)]) or span.integer
    if integer and not (span.low.is_integer() and span.high.is_integer()):
        raise InputError("an integer range needs whole ends")
    return span.model_copy(update={"integer": integer})
