"""Write reference.md from the code: python docs/reference.py. A test holds the page to it."""

import ast
import inspect
from collections.abc import Iterable, Iterator
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

import typer

from valvebench.cli.flags import GROUPS
from valvebench.cli.main import command_line
from valvebench.harness.study import bundled_studies, load_study
from valvebench.methods.configure import implied_method, own_settings
from valvebench.methods.own_code import REGISTRIES

PAGE = Path(__file__).with_suffix(".md")
_OPENING = """# Reference

<!-- Made from the code by `python docs/reference.py`. -->

A flag's name in a study file or in Python has underscores: `--min-pressure` is `min_pressure`.
A setting that the method does not take is an error. [The API page](api.md) has the functions."""
_RESULTS = {
    "methods.result": ["FrozenResult", "Valve", "Round", "Seconds"],
    "spec.work": ["Evaluations", "Iterate"],
    "spec.kkt": ["Kkt"],
    "spec.stationarity": ["Stationarity"],
    "problem.lists.side_files": ["ListRead"],
    "design.outputs.findings": [
        *("Check", "Tank", "Junction", "Water", "Fragility", "Fire", "Duty", "Payback"),
        *("Resetting", "Replay"),
    ],
}
_FOR_PLUG_INS = {
    "common.settings": ["Setting"],
    "methods.method": ["Method"],
    "spec.backend": ["Backend", "Request", "Outcome"],
    "spec.formulation": ["Formulation", "Model"],
    "spec.complementarity": ["Treatment"],
    "spec.spec": ["ProblemSpec", "Terms"],
}
_FORMATS = {
    "Models that are read": "networks.reader",
    "Units": "epanet.quantities",
    "Lists": "problem.lists.tables",
    "The exported model": "design.model.export",
    "The table of valves": "design.outputs.valve_schedule",
    "The table of junctions": "design.outputs.junctions",
    "AMPL files": "spec.nl_file",
    "Exported instances": "api.instance_files",
    "The table of runs": "analysis.results",
    "The store": "harness.store",
    "PAVER": "analysis.paver",
    "Files that are replaced": "common.overwriting",
}
"""The module whose docstring describes each."""


def _table(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    cells = ([" ".join(str(cell).split()).replace("|", "\\|") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *cells))


def _details(module: str) -> str:
    """A module's docstring, less its first line."""
    return inspect.getdoc(import_module(f"valvebench.{module}")).partition("\n\n")[2]


def _fields(module: str, name: str) -> str:
    """A class's fields, each with the docstring under it."""
    source = inspect.getsource(getattr(import_module(f"valvebench.{module}"), name))
    rows = []
    for field, following in pairwise([*ast.parse(source).body[0].body, None]):
        if isinstance(field, ast.AnnAssign):
            meaning = following.value.value if isinstance(following, ast.Expr) else ""
            rows.append([f"`{field.target.id}`", f"`{ast.unparse(field.annotation)}`", meaning])
    return _table(["Field", "Type", "Meaning"], rows)


def _classes(homes: dict[str, list[str]]) -> Iterator[str]:
    for module, names in homes.items():
        for name in names:
            yield f"### `{name}`"
            yield inspect.getdoc(getattr(import_module(f"valvebench.{module}"), name))
            yield _fields(module, name)


def _commands(group: Any, prefix: str = "") -> Iterator[str]:
    of_solve = {name for flags in GROUPS.values() for name in flags}
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{name} ")
            continue
        yield f"### `{prefix}{name}`"
        yield command.help
        in_groups = name in ("solve", "check", "write", "verify")
        shared = [each for each in command.params if in_groups and each.name in of_solve]
        own = [each for each in command.params if each not in shared]
        labels = [x.opts[0] if x.opts[0].startswith("-") else x.name.upper() for x in own]
        rows = ([f"`{label}`", x.help or ""] for label, x in zip(labels, own, strict=True))
        yield _table(["Argument", "Meaning"], rows)
        if name == "solve":
            for title, flags in GROUPS.items():
                rows = ([f"`--{x.replace('_', '-')}`", text] for x, (_, text) in flags.items())
                yield _table([title, "Meaning"], rows)
            yield inspect.getdoc(implied_method)
        elif shared:
            yield f"As for `solve`: {', '.join(f'`{x.opts[0]}`' for x in shared)}."


def _parts() -> Iterator[str]:
    takers: dict[tuple[str, str], list[str]] = {}
    for kind, registry in REGISTRIES.items():
        parts = {name: registry[name] for name in registry if name not in registry.own}
        yield _table(
            [kind.capitalize(), "Is"], ([f"`{k}`", x.description] for k, x in parts.items())
        )
        for name, part in parts.items():
            for key, setting in own_settings(part).items():
                default = "unset" if setting.default is None else setting.default
                takers.setdefault((key, setting.help), []).append(f"`{name}` ({default})")
    yield "These have settings of their own, which are flags too, or `--set KEY=VALUE`:"
    rows = ([f"`{key}`", text, ", ".join(names)] for (key, text), names in takers.items())
    yield _table(["Setting", "Meaning", "Taken by (default)"], rows)


def page() -> str:
    studies = ([f"`{name}`", load_study(name)[0].description] for name in bundled_studies())
    parts = [_OPENING, "## Commands", _details("cli.main")]
    parts += _commands(typer.main.get_command(command_line(with_own_flags=False)))
    parts += ["## Parts", *_parts()]
    parts += ["## Study files", "These keys go above the first table:"]
    parts += [_fields("harness.study", "Study"), _details("harness.problems")]
    parts += [_details("harness.plan"), "A `[tune]` table has these:"]
    parts += [
        _fields("harness.tuning.plan", "TuneOptions"),
        _table(["Bundled study", "Is"], studies),
    ]
    parts += [
        "## The result",
        "`--json` prints a `FrozenResult`, with a `check` and a `replay` that may be null. A sweep "
        'prints `{"sweep": [...]}`. There, `from_node` and `to_node` are `from` and `to`.',
        *_classes(_RESULTS),
    ]
    parts += ["## Formats"]
    for title, module in _FORMATS.items():
        parts += [f"### {title}", _details(module)]
    parts += ["## Objects for plug-ins", *_classes(_FOR_PLUG_INS)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
