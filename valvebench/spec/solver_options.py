"""Check IPOPT and BONMIN options against the solvers' own documentation, and type them."""

import contextlib
import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from ..common.errors import InputError, unknown
from .backend import OptionValue

_NUMBER = re.compile(r"^(\w+) +(\S+) (<=?) +\( *(\S+)\) (<=?) +(\S+) *$", re.MULTILINE)
_STRING = re.compile(r'^(\w+) *\(".*"\)\n((?:.+\n)*)', re.MULTILINE)
_CHOICE = re.compile(r"^ +- (\S+)", re.MULTILINE)
_INTEGER = re.compile(r"<strong>(\w+)</strong>(?:(?!<strong>).)*?this integer option", re.DOTALL)


@dataclass(frozen=True)
class _Number:
    integer: bool
    lower: float
    upper: float
    excluded: tuple[float, ...]


@cache
def _documentation(program: str, mode: str) -> str:
    import casadi

    x, text = casadi.SX.sym("x"), io.StringIO()
    options = {"print_options_documentation": "yes", "print_advanced_options": "yes"}
    with contextlib.redirect_stdout(text):
        settings = {program: {**options, "print_options_mode": mode, "option_file_name": ""}}
        casadi.nlpsol("probe", program, {"x": x, "f": x * x}, settings)(x0=1)
    return text.getvalue()


@cache
def catalogue(program: str) -> dict[str, _Number | tuple[str, ...]]:
    """Each option's range or choices. BONMIN takes all of IPOPT's too."""
    text = _documentation(program, "text")
    integers = set(_INTEGER.findall(_documentation("ipopt", "doxygen")))
    found: dict[str, _Number | tuple[str, ...]] = {"sb": ("yes", "no")}  # undocumented
    for name, lower, above, _, below, upper in _NUMBER.findall(text):
        strict = tuple(float(end) for end, sign in ((lower, above), (upper, below)) if sign == "<")
        found[name] = _Number(name in integers, float(lower), float(upper), strict)
    for name, body in _STRING.findall(text):
        listed = re.search(r"Possible values: (.+)", body)
        found[name] = tuple(listed[1].split(", ") if listed else _CHOICE.findall(body))
    if program == "bonmin":
        # BONMIN's documentation does not say which of its own numbers are integers.
        own = {name: rule for name, rule in found.items() if name not in catalogue("ipopt")}
        return {**own, **catalogue("ipopt")}
    return found


def typed(program: str, options: Mapping[str, Any]) -> dict[str, OptionValue]:
    """The options as the solver wants them, whether they came as text, TOML or Python."""
    checked: dict[str, OptionValue] = {}
    for given, value in options.items():
        name = given.removeprefix(f"{program}.")
        rule = catalogue(program).get(name)
        if rule is None:
            raise unknown(f"{program.upper()} option", given, catalogue(program))
        convert = _number if isinstance(rule, _Number) else _word
        checked[name] = convert(f"{program.upper()} option {name}", value, rule)
    return checked


def _word(label: str, value: Any, choices: Any) -> str:
    word = {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)
    if "*" in choices:
        return word
    for choice in choices:
        if choice.lower() == word.lower():
            return choice
    raise unknown(f"value for {label}:", word, choices)


def _number(label: str, value: Any, rule: Any) -> int | float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or (rule.integer and not (number.is_integer() and number < 2**31)):
        raise InputError(
            f"{label} takes {'an integer' if rule.integer else 'a number'}, not {value!r}"
        )
    if not rule.lower <= number <= rule.upper or number in rule.excluded:
        raise InputError(
            f"{label} must be between {rule.lower:g} and {rule.upper:g}, not {value!r}"
        )
    return int(number) if rule.integer else number
