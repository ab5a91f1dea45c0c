"""A part's own settings as flags: `--rho 50` stands for `--set rho=50`."""

from collections.abc import Collection
from typing import Any


def own_flags() -> dict[str, tuple[Any, str]]:
    """Load every part, and give the type and help of each setting that one declares."""
    from ..methods.configure import every_part, own_settings

    settings = {name: x for _, part in every_part() for name, x in own_settings(part).items()}
    return {name: (x.kind, f"{x.help}." if x.help else "") for name, x in settings.items()}


def as_settings(arguments: list[str], flags: Collection[str]) -> list[str]:
    """The parts are loaded only if an argument looks like a flag and is none of `flags`."""
    rewritten = []
    rest = iter(arguments)
    for argument in rest:
        flag, has_value, value = argument.partition("=")
        name = flag[2:].replace("-", "_")
        is_other = flag.startswith("--") and name not in flags
        if is_other and (own := own_flags().get(name)):
            is_switch = own[0] is bool
            rewritten += ["--set", f"{name}={value if has_value else is_switch or next(rest, '')}"]
        else:
            rewritten.append(argument)
    return rewritten
