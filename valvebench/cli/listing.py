"""`valvebench list`."""

from typing import Annotated

from typer import Argument

from ..common.errors import Unsupported, unknown
from .output import say, table


def _networks() -> None:
    from ..networks.library import CASES, GENERATED, GENERATED_SETTINGS, licence_for

    limits = "{min_pressure} m, {max_velocity} m/s, {headloss}".format_map
    rows = [
        [name, f"{c.pipes:,}", limits(c.settings), c.description, licence_for(name), c.credit]
        for name, c in CASES.items()
    ]
    rows.append(
        [GENERATED, "", limits(GENERATED_SETTINGS), "Seeded, looped, any size, 24 h", "", ""]
    )
    table(["network", "pipes", "limits", "description", "licence", "credit"], rows)


def _backends() -> None:
    from ..spec.backend import BACKENDS

    rows = []
    for name in BACKENDS:
        try:
            backend = BACKENDS[name]
            backend.require(name)
            rows.append([name, "ready", backend.description])
        except Unsupported as error:
            rows.append([name, "missing", str(error)])
    table(["backend", "state", "description"], rows)


def _methods() -> None:
    from ..methods.method import METHODS

    table(["method", "description"], ([name, METHODS[name].description] for name in METHODS))


def _formulations() -> None:
    from ..spec.formulation import FORMULATIONS

    rows = ([name, FORMULATIONS[name].description] for name in FORMULATIONS)
    table(["formulation", "description"], rows)


def _treatments() -> None:
    from ..spec.complementarity import TREATMENTS

    table(["treatment", "description"], ([x, TREATMENTS[x].description] for x in TREATMENTS))


def _settings() -> None:
    from ..common.settings import declared
    from ..methods.configure import every_part, own_settings

    rows = []
    for label, part in every_part():
        options = declared(getattr(part, "options", None) or {})
        own = {**own_settings(part), **{f"options.{name}": x for name, x in options.items()}}
        for name, setting in own.items():
            kind = " or ".join(setting.choices) or setting.kind.__name__.lower()
            default = "" if setting.default is None else setting.default
            rows.append([label, name, kind, default, setting.help])
    table(["part", "own setting", "type", "default", "meaning"], rows)


def _studies() -> None:
    from ..harness.study import bundled_studies, load_study

    rows = ([name, load_study(name)[0].description] for name in bundled_studies())
    table(["study", "description"], rows)


_LISTS = {
    "networks": _networks,
    "backends": _backends,
    "methods": _methods,
    "formulations": _formulations,
    "treatments": _treatments,
    "settings": _settings,
    "studies": _studies,
}


def show(what: Annotated[str | None, Argument(help=f"One of {', '.join(_LISTS)}.")] = None) -> None:
    """List the named networks, the parts of a solver, their own settings, and the studies."""
    if what is not None and what not in _LISTS:
        raise unknown("list", what, _LISTS)
    for number, name in enumerate([what] if what else _LISTS):
        if number:
            say()
        _LISTS[name]()
