"""The settings that tuning may vary, and the solver table that a point among them stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...common.errors import InputError, unknown
from ...common.options import Options
from ...methods.configure import configure, settings_of
from ...methods.options import SolverOptions
from ..plan import TABLE_KEYS, place

Point = dict[str, Any]
"""Values by name, where a solver option is named `options.NAME`."""
_OPTION = "options."


class Range(Options):
    low: float
    high: float
    log: bool = False
    integer: bool = False


@dataclass(frozen=True)
class Space:
    base: Mapping[str, Any]
    """The solver table that gives whatever is not tuned."""
    dimensions: Mapping[str, Range | list[Any]]

    def table(self, point: Point) -> dict[str, Any]:
        table = {
            key: value for key, value in self.base.items() if key not in (*TABLE_KEYS, "options")
        }
        options = dict(self.base.get("options", {}))
        for name, value in point.items():
            (options if name.startswith(_OPTION) else table)[name.removeprefix(_OPTION)] = value
        if options:
            table["options"] = options
        if "method" in point:
            return {key: table[key] for key in table if key in settings_of(point["method"])}
        return table


def read_space(base: Mapping[str, Any], given: Mapping[str, Any]) -> Space:
    """Checks every choice, and both ends of every range."""
    flat = {key: value for key, value in given.items() if key != "options"}
    for key in flat:
        if key not in SolverOptions.model_fields:
            raise unknown("key", key, SolverOptions.model_fields)
    if not isinstance(options := given.get("options", {}), dict):
        raise InputError("options should be a table")
    flat |= {_OPTION + key: value for key, value in options.items()}
    if not flat:
        raise InputError("there is nothing to tune")
    methods = flat.get("method")
    dimensions = {}
    for name, value in flat.items():
        with place(name):
            context: Point = {}
            if isinstance(methods, list) and name != "method":
                takers = (m for m in methods if name.partition(".")[0] in settings_of(str(m)))
                if (taker := next(takers, None)) is None:
                    raise InputError("none of the methods takes it")
                context["method"] = taker
            dimensions[name] = _dimension(Space(base, {}), context, name, value)
    return Space(base, dimensions)


def _dimension(space: Space, context: Point, name: str, given: Any) -> Range | list[Any]:
    def as_used(value: Any) -> Any:
        settings = configure(SolverOptions.parse(space.table({**context, name: value}))).given()
        if name.startswith(_OPTION):
            return settings["options"][name.rpartition(".")[2]]
        return settings[name]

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
