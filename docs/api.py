"""Write api.md from the docstrings: python docs/api.py. A test holds the page to them."""

import ast
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import valvebench

PAGE = Path(__file__).with_suffix(".md")
FOR_PLUG_INS = {
    "common.settings": ["Setting"],
    "methods.method": ["Method"],
    "methods.run": ["Run", "Finish"],
    "methods.rounds": ["Rounds", "NLP_SETTINGS", "SCHEDULE_SETTINGS"],
    "methods.tightening": ["tighten", "treatment_of"],
    "methods.safeguards": ["guarded"],
    "methods.safeguards.settings": ["ALL_SAFEGUARDS_ON"],
    "methods.conformance": ["MethodConformance"],
    "spec.backend": ["Backend", "BACKENDS", "Request", "Outcome", "Point"],
    "spec.work": ["Evaluations", "Iterate"],
    "spec.conformance": ["BackendConformance"],
    "spec.spec": ["OBJECTIVE"],
    "spec.pyomo_model": ["build_model"],
    "backends.casadi_backend": ["expressions"],
    "hydraulics.curves": ["Maths"],
    "spec.formulation": ["Formulation", "Model"],
    "formulations.equations": ["Equations"],
    "spec.complementarity": ["Treatment", "penalised", "without_pairs", "add_products"],
}
_OPENING = """# The Python API

<!-- Made from the docstrings by `python docs/api.py`. -->

Everything on this page is **public**: it keeps working in every later release, with these import
paths and arguments. So do the [commands, flags and `--json` keys](reference.md). Every other name
is internal, and may change.

The examples follow `import valvebench`. In them, `mine.toml` is a [study](studies.md) of `search`
on one problem, with a `[tune]` table."""
_PLUG_INS = """## For plug-ins

[Your own solver](solvers.md#plug-ins) shows how these fit together. In the examples, `run` is
the `Run` that a method is given."""


def public() -> dict[str, Any]:
    """Each public object by its import path."""
    homes = {"valvebench": valvebench.__all__}
    homes |= {f"valvebench.{module}": names for module, names in FOR_PLUG_INS.items()}
    return {f"{m}.{x}": getattr(import_module(m), x) for m, names in homes.items() for x in names}


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [x.replace(annotation=x.empty) for x in signature.parameters.values()]
    text = str(inspect.Signature(bare)).replace("<built-in function warn>", "warnings.warn")
    return f"{name}{text}"


def _section(title: str, body: str) -> str:
    body = inspect.cleandoc(f"\n{body}")
    if title == "Example":
        return f"```pycon\n{body}\n```"
    entries = [" ".join(each.split()) for each in re.split(r"\n(?=\S)", body)]
    if title == "Returns":
        return f"**Returns** {' '.join(entries)}"
    pairs = [entry.split(": ", 1) for entry in entries]
    if title == "Raises":
        return " ".join(f"**Raises** `{name}`. {why}" for name, why in pairs)
    return "\n".join(f"- `{name}`: {meaning}" for name, meaning in pairs)


def _of_a_constant(path: str) -> str:
    module, _, name = path.rpartition(".")
    body = ast.parse(inspect.getsource(import_module(module))).body
    place = next(k for k, x in enumerate(body) if re.match(rf"{name}\b", ast.unparse(x)))
    return inspect.cleandoc(body[place + 1].value.value)


def _entry(path: str, thing: Any) -> Iterator[str]:
    yield f"### `{path}`"
    if inspect.isfunction(thing):
        yield f"`{_call(path.rpartition('.')[2], thing)}`"
    text = inspect.getdoc(thing) if callable(thing) else _of_a_constant(path)
    opening, *sections = re.split(r"\n\n(Args|Returns|Raises|Example):\n", text)
    yield opening
    yield from map(_section, sections[::2], sections[1::2])


def page() -> str:
    parts = [_OPENING, "## Functions and results"]
    for path, thing in public().items():
        parts += [_PLUG_INS] * (path.count(".") > 1 and _PLUG_INS not in parts)
        parts += _entry(path, thing)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
