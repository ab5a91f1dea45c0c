"""What code, packages and machine produced a run."""

import json
import os
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .. import __version__
from ..common.arrays import digest
from ..common.sources import code_files
from ..methods.method import METHODS
from ..spec.backend import BACKENDS
from ..spec.formulation import FORMULATIONS

_PACKAGES = ("casadi", "pyomo", "cyipopt", "epyt", "numba", "numpy", "scipy", "pyscipopt")


def versions(*names: str) -> dict[str, str]:
    found = {}
    for name in names:
        for each in (name, f"{name}-wheels"):
            with suppress(PackageNotFoundError):
                found[each] = version(each)
    return found


@cache
def packages() -> dict[str, str]:
    return versions(*_PACKAGES)


@cache
def code_hash() -> str:
    """Hash all the code that can change a result, with plug-ins but without the reports."""
    files = code_files("common", "epanet", "networks", "hydraulics", "problem", "spec")
    files += code_files("formulations", "backends", "setpoints", "methods", "design", "solving")
    files += code_files("harness")
    for registry in (FORMULATIONS, BACKENDS, METHODS):
        for name in sorted(registry.plugins):
            spec = find_spec(registry.plugins[name].module.partition(".")[0])
            if spec is not None and spec.origin is not None:
                origin = Path(spec.origin)
                files += (
                    sorted(origin.parent.rglob("*.py")) if origin.stem == "__init__" else [origin]
                )
    return digest(*(file.read_bytes().replace(b"\r\n", b"\n") for file in files))[:16]


@cache
def code_key() -> str:
    return digest(code_hash(), packages())


def _commit() -> str:
    """Name the commit of the checkout, or of the git URL that was installed.

    It ends in `-dirty` if any file outside `reports/` has changed.
    """
    checkout = Path(__file__).resolve().parents[2]

    def git(*arguments: str) -> str:
        done = subprocess.run(["git", *arguments], cwd=checkout, capture_output=True, text=True)
        return done.stdout.strip()

    with suppress(OSError, ValueError):
        if (checkout / ".git").exists():
            changed = git("--no-optional-locks", "status", "--porcelain", "-uno", "--", ":!reports")
            return git("describe", "--always") + ("-dirty" if changed else "")
        origin = json.loads(distribution("valvebench").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id", "")[:7]
    return ""


def _cpu() -> str:
    with suppress(OSError):
        if name := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return name[1]
    return platform.processor() or platform.machine()


@cache
def provenance() -> dict[str, Any]:
    return {
        "valvebench": __version__,
        "code": code_hash(),
        "commit": _commit(),
        "python": platform.python_version(),
        "packages": packages(),
        "system": f"{platform.system()} {platform.machine()}",
        "cpu": _cpu(),
        "cores": os.cpu_count(),
        "threads": 1,
    }
