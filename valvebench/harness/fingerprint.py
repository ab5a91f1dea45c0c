"""Hash the code that can change a run, so that a stored run never outlives what made it."""

import sys
from functools import cache
from modulefinder import ModuleFinder
from pathlib import Path

from ..isolation.provenance import code_hash, files_hash, versions
from ..methods.method import METHODS
from ..solving.task import Task
from ..spec.backend import BACKENDS
from ..spec.complementarity import TREATMENTS
from ..spec.formulation import FORMULATIONS

_CORE_PACKAGES = ("epyt", "numba", "numpy", "scipy")


def fingerprint(task: Task) -> dict[str, str]:
    """Hash valvebench and each plug-in that a task uses, and give its packages' versions."""
    found = {"valvebench": code_hash()}
    packages = set(_CORE_PACKAGES)
    for registry in (METHODS, BACKENDS, FORMULATIONS, TREATMENTS):
        if name := task.solver.given().get(registry.kind):
            packages.update(x.partition(".")[0] for x in getattr(registry[name], "requires", ()))
            if plugin := registry.plugins.get(name):
                found[f"{registry.kind} {name}"] = _source_hash(plugin.module.partition(".")[0])
    return found | versions(*sorted(packages))


@cache
def _source_hash(module: str) -> str:
    """Hash a package; or a single file, with the helpers that it imports from beside it."""
    file = Path(str(sys.modules[module].__file__))
    if file.stem == "__init__":
        return files_hash(file.parent.rglob("*.py"))
    finder = ModuleFinder([] if "site-packages" in file.parts else [str(file.parent)])
    finder.load_file(str(file))
    return files_hash(Path(x) for each in finder.modules.values() if (x := vars(each)["__file__"]))
