"""Hash just the code that can change one run, so that other edits leave it stored.

That is the modules which the run's parts import or start, and the files beside those that they
name. Comments, docstrings and registry lines do not count.
"""

import ast
import re
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from ..common.arrays import digest
from ..common.registry import Registry
from ..methods.method import METHODS
from ..methods.safeguards.settings import needs_passes
from ..solving.task import CHECK, TOOLS, Task
from ..spec.backend import BACKENDS
from ..spec.complementarity import TREATMENTS
from ..spec.formulation import FORMULATIONS
from .provenance import versions

_CORE = "valvebench.solving.task"
_CORE_PACKAGES = ("epyt", "numba", "numpy", "scipy")
_REGISTRIES: dict[str, Registry[Any]] = {
    "METHODS": METHODS,
    "BACKENDS": BACKENDS,
    "FORMULATIONS": FORMULATIONS,
    "TREATMENTS": TREATMENTS,
    "TOOLS": TOOLS,
}
_MODULE_NAME = re.compile(r"valvebench(\.\w+){2,}")
_FILE_NAME = re.compile(r"[\w-]{1,80}\.\w{1,8}")
Skipped = frozenset[tuple[str, str]]
"""Imports that a run never uses: the importing module, and how the imported ones begin."""


def fingerprint(task: Task) -> dict[str, str]:
    """Hash each piece of code, and each package, whose change means that a task must run again."""
    modules, packages = _used_by(task)
    return {name: _hash(own) for name, own in modules.items()} | versions(*packages)


def files_of(task: Task) -> set[Path | None]:
    """Name the source files that a task's fingerprint covers."""
    return {_file(module) for own in _used_by(task)[0].values() for module in own}


def _used_by(task: Task) -> tuple[dict[str, frozenset[str]], tuple[str, ...]]:
    solver = task.solver
    parts = solver.method, solver.backend, solver.formulation, solver.given().get("treatment")
    uses = task.searches, bool(solver.reduce), needs_passes(solver)
    return _used((*parts, None if task.problem.frozen else CHECK), *uses)


@cache
def _used(
    parts: tuple[str | None, ...], searches: bool, reduces: bool, passes: bool
) -> tuple[dict[str, frozenset[str]], tuple[str, ...]]:
    """Find the modules of each part of a run, and the packages that they need."""
    unused = {
        # A model's text is in the key as it is, and so is the backend that a program implies.
        ("valvebench.networks.library", "valvebench.networks.generator"): True,
        ("valvebench.methods.configure", "valvebench.backends"): True,
        ("valvebench.methods.starts", "valvebench.methods.search"): not searches,
        ("valvebench.methods.solve", "valvebench.methods.coarse"): not reduces,
        ("valvebench.methods.safeguards", "valvebench.methods.safeguards.passes"): not passes,
    }
    skipped = frozenset(edge for edge, skip in unused.items() if skip)
    core = _reach(_CORE, skipped)
    found, packages = {"valvebench's core": frozenset(core)}, set(_CORE_PACKAGES)
    for registry, name in zip(_REGISTRIES.values(), parts, strict=True):
        if name is not None:
            own = _reach(registry.module_of(name), skipped) - core
            found[f"{registry.kind} {name}"] = frozenset(own)
            packages |= {each.partition(".")[0] for each in getattr(registry[name], "requires", ())}
    return found, tuple(sorted(packages))


@cache
def _hash(modules: frozenset[str]) -> str:
    return digest(*(_read(module)[0] for module in sorted(modules)))[:16]


def _reach(root: str, skipped: Skipped) -> set[str]:
    """Follow the imports from `root`, through our modules and those of its own package."""
    found, waiting = set[str](), [root]
    while waiting:
        if (module := waiting.pop()) not in found and _is_followed(module, root):
            found.add(module)
            waiting += [module.rpartition(".")[0]] * ("." in module)
            waiting += (
                each
                for each in _read(module)[1]
                if not any(module == by and each.startswith(what) for by, what in skipped)
            )
    return found


@cache
def _file(module: str) -> Path | None:
    # A name in a plain module is no module, and `find_spec` would import the whole to learn that.
    if "." in module and (parent := _file(module.rpartition(".")[0])) and parent.stem != "__init__":
        return None
    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin) if spec and spec.origin and Path(spec.origin).is_file() else None


def _is_followed(module: str, root: str) -> bool:
    top, own = module.partition(".")[0], root.partition(".")[0]
    if top not in ("valvebench", own):
        # A plug-in that is a single file may have helpers beside it.
        other, mine = _file(top), _file(own)
        if not other or not mine or other.parent != mine.parent or "site-packages" in mine.parts:
            return False
    return _file(module) is not None


@cache
def _read(module: str) -> tuple[str, tuple[str, ...]]:
    """Hash what a module does, without its comments, and list the names that it may import."""
    file = _file(module)
    assert file is not None
    if file.suffix != ".py":
        return digest(file.read_bytes()), ()
    tree = ast.parse(file.read_bytes())
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    imported, data = list[str](), list[bytes]()
    tree.body = [each for each in tree.body if not _is_for_readers(each)]
    for node in ast.walk(tree):
        imported += _imports(node, package)
        name = node.value if isinstance(node, ast.Constant) else None
        if isinstance(name, str) and _FILE_NAME.fullmatch(name) and file.with_name(name).is_file():
            data.append(file.with_name(name).read_bytes())
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Registry":
            node.args = []
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = (each for each in body if not _is_docstring(each))
    return digest(ast.dump(tree), data), tuple(imported)


def _is_for_readers(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"


def _is_docstring(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    match node:
        case ast.Import(names):
            yield from (alias.name for alias in names)
        case ast.ImportFrom(module, names, level):
            base = resolve_name("." * level + (module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in names))
        case ast.Constant(str(text)) if _MODULE_NAME.fullmatch(text):
            yield text  # such as a program that is started with `python -m`
        case ast.Subscript(ast.Name(registry), ast.Constant(str(name))):
            if name in _REGISTRIES.get(registry, ()):
                yield _REGISTRIES[registry].module_of(name)
