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
    # A function's settings are known only once its file has been read.
    has_function = any(".py:" in argument for argument in arguments)
    rewritten, rest = [], arguments.copy()
    while rest:
        argument = rest.pop(0)
        flag, has_value, value = argument.partition("=")
        name = flag[2:].replace("-", "_")
        is_other = flag.startswith("--") and name not in flags
        if is_other and ((own := own_flags().get(name)) or has_function):
            is_switch = own[0] is bool if own else not rest or rest[0].startswith("--")
            if not has_value:
                value = "True" if is_switch else rest.pop(0) if rest else ""
            rewritten += ["--set", f"{name}={value}"]
        else:
            rewritten.append(argument)
    return rewritten
