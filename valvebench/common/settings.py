"""A setting or a solver option that a method, backend or formulation declares for itself."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .errors import InputError, unknown

_SWITCHES = {"true": True, "yes": True, "false": False, "no": False}


@dataclass(frozen=True)
class Setting:
    kind: type
    """`bool`, `int`, `float`, `str` or `Path`."""
    default: Any = None
    """None leaves it unset."""
    help: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()

    def check(self, label: str, value: Any, folder: Path = Path()) -> Any:
        """The value as its kind, whether it came as text, TOML or Python.

        A path comes back as text, and starts from `folder` unless it is a bare name.
        """
        if self.kind is bool:
            if str(value).lower() not in _SWITCHES:
                raise InputError(f"{label} takes true or false, not {value!r}")
            return _SWITCHES[str(value).lower()]
        if self.kind in (int, float):
            return self._number(label, value)
        if isinstance(value, bool | list | tuple | dict):
            raise InputError(f"{label} takes a word or a path, not {value!r}")
        text = str(value)
        if self.choices and text not in self.choices:
            raise unknown(f"value for {label}:", text, self.choices)
        if self.kind is Path and os.path.dirname(text):
            return os.path.abspath(folder / os.path.expanduser(text))
        return text

    def _number(self, label: str, value: Any) -> int | float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number) or (self.kind is int and not number.is_integer()):
            noun = "an integer" if self.kind is int else "a number"
            raise InputError(f"{label} takes {noun}, not {value!r}")
        if not self.low <= number <= self.high:
            raise InputError(
                f"{label} must be between {self.low:g} and {self.high:g}, not {value!r}"
            )
        return self.kind(number)


def declared(settings: Mapping[str, Any]) -> dict[str, Setting]:
    """A plain value declares a setting of its own type, with that default."""
    return {
        name: each
        if isinstance(each, Setting)
        else Setting(str if each is None else type(each), each)
        for name, each in settings.items()
    }


def defaults_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: setting.default for name, setting in declared(settings).items()}
