"""Keep the import paths and names that a release had, from the tables in `aliases.toml`."""

import sys
import tomllib
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

_TABLES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
ALIASES, RENAMED = _TABLES["modules"], _TABLES["names"]


def _renamed(module: str, name: str) -> Any:
    if name not in RENAMED[module]:
        raise AttributeError(f"module 'valvebench.{module}' has no attribute {name!r}")
    home, _, new = RENAMED[module][name].rpartition(":")
    return getattr(import_module(f"valvebench.{home or module}"), new)


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_renamed, self.name.partition(".")[2])


class _Finder(MetaPathFinder, Loader):
    """Makes an old path import the very same module as the new one."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        name = fullname.partition(".")[2] if fullname.startswith("valvebench.") else ""
        if name in RENAMED and (spec := PathFinder.find_spec(fullname, path)):
            spec.loader = _WithOldNames(fullname, str(spec.origin))
            return spec
        return ModuleSpec(fullname, self) if name in ALIASES else None

    def exec_module(self, module: ModuleType) -> None:
        new = ALIASES[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = import_module(f"valvebench.{new}")


def install() -> None:
    sys.meta_path.insert(0, _Finder())
