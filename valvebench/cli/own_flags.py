"""A part's own settings as flags: `--rho 50` stands for `--set rho=50`."""

from collections.abc import Collection


def as_settings(arguments: list[str], flags: Collection[str]) -> list[str]:
    """The parts are loaded only if an argument looks like a flag and is none of `flags`."""
    strangers = [each for each in arguments if each.startswith("--") and _flag(each) not in flags]
    if not strangers:
        return arguments
    from ..methods.configure import own_setting

    rewritten, rest = [], iter(arguments)
    for argument in rest:
        name = _flag(argument)[2:].replace("-", "_")
        if argument not in strangers or (setting := own_setting(name)) is None:
            rewritten.append(argument)
        elif "=" in argument:
            rewritten += ["--set", f"{name}={argument.partition('=')[2]}"]
        else:
            rewritten += ["--set", f"{name}={setting.kind is bool or next(rest, '')}"]
    return rewritten


def _flag(argument: str) -> str:
    return argument.partition("=")[0]
