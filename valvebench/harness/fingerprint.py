"""Hash the code that can change a run, so that a stored run never outlives what made it."""

import sys
from functools import cache
from pathlib import Path

from ..common.arrays import files_hash
from ..isolation.provenance import code_hash, versions
from ..methods.own_code import REGISTRIES, helpers_of
from ..solving.task import Task

_CORE_PACKAGES = ("epyt", "numba", "numpy", "scipy")
_FOR_OWN_CODE = ("casadi", "cyipopt", "pyomo")
"""A user's function may ask for any compiled form."""


def fingerprint(task: Task) -> dict[str, str]:
    """Hash valvebench and each other part that a task uses, and give its packages' versions."""
    found = {"valvebench": code_hash()}
    found |= {f"{own.kind} {own.name}": own.checksum for own in task.own_code}
    packages = {*_CORE_PACKAGES, *(_FOR_OWN_CODE if task.own_code else ())}
    for kind, registry in REGISTRIES.items():
        name = task.solver.given().get(kind)
        if name and f"{kind} {name}" not in found:
            packages.update(x.partition(".")[0] for x in getattr(registry[name], "requires", ()))
            if plugin := registry.plugins.get(name):
                found[f"{kind} {name}"] = _source_hash(plugin.module.partition(".")[0])
    return found | versions(*sorted(packages))


@cache
def _source_hash(module: str) -> str:
    """Hash a package; or a single file, with the helpers that it imports from beside it."""
    file = Path(str(sys.modules[module].__file__))
    if file.stem == "__init__":
        return files_hash(file.parent.rglob("*.py"))
    return files_hash([file, *helpers_of(file).values()])
