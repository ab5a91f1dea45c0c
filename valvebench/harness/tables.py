"""What the `[[problems]]` and `[[solvers]]` tables of a study have in common."""

from collections.abc import Collection, Mapping
from typing import Any

from ..common.errors import InputError
from .study import Study

_SELF_EXPLANATORY = ("method", "backend", "formulation", "hessian")


def check_placement(table: Mapping[str, Any], others: Collection[str], where: str) -> None:
    """Refuse a key that stands in the wrong table, which TOML makes an easy slip."""
    for key in table:
        if key in Study.model_fields and key not in ("name", "frozen", "trace"):
            raise InputError(f"{key} is a key of the whole study: move it above the first table")
        if key in others:
            raise InputError(f"{key} belongs in a [[{where}]] table")


def describe(settings: Mapping[str, Any]) -> list[str]:
    """Give the words for these settings in a label."""
    words = []
    for key, value in settings.items():
        if isinstance(value, dict):
            words += describe(dict(sorted(value.items())))
        elif key in _SELF_EXPLANATORY:
            words.append(value)
        elif key != "trace":
            shown = ",".join(value) if isinstance(value, tuple) else value
            words.append(f"{key}={shown:.12g}" if isinstance(shown, float) else f"{key}={shown}")
    return words
