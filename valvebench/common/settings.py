"""A setting or a solver option that a method, backend or formulation declares for itself."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictBool, TypeAdapter, ValidationError

from .errors import InputError, unknown

_NUMBER = Annotated[float, Field(allow_inf_nan=False)]
_KINDS: dict[type, tuple[Any, str]] = {
    bool: (bool, "true or false"),
    int: (Annotated[_NUMBER, Field(multiple_of=1)], "an integer"),
    float: (_NUMBER, "a number"),
}
_TEXT = str | Path | int | float, "a word or a path"
_ANY = Annotated[StrictBool | int | float | str, Field(union_mode="left_to_right")]
_adapter = cache(TypeAdapter[Any])


@dataclass(frozen=True)
class Setting:
    """The type, default, help and allowed values of one setting."""

    kind: type
    """`bool`, `int`, `float`, `str` or `Path`; or `object` for a number, switch or word."""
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
        form, noun = _KINDS.get(self.kind, _TEXT)
        try:
            if self.kind is object:
                return _adapter(_ANY).validate_python(value)
            # To pydantic a switch is also a number, which here it must not be.
            wrong = isinstance(value, bool) and self.kind is not bool
            parsed = _adapter(form).validate_python(None if wrong else value)
        except ValidationError:
            raise InputError(f"{label} takes {noun}, not {value!r}") from None
        if self.kind in _KINDS:
            if not self.low <= parsed <= self.high:
                allowed = f"between {self.low:g} and {self.high:g}"
                raise InputError(f"{label} must be {allowed}, not {value!r}")
            return self.kind(parsed)
        if self.choices and str(parsed) not in self.choices:
            raise unknown(f"value for {label}:", str(parsed), self.choices)
        located = self.kind is Path and os.path.dirname(str(parsed))
        return os.path.abspath(folder / os.path.expanduser(parsed)) if located else str(parsed)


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
