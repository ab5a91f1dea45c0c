"""What code, packages and machine produced a run."""

import json
import os
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import PackageNotFoundError, distribution, version
from pathlib import Path
from typing import Any

from .. import __version__
from ..common.arrays import files_hash

_PACKAGES = ("casadi", "pyomo", "cyipopt", "epyt", "numba", "numpy", "scipy", "pyscipopt")


@cache
def versions(*names: str) -> dict[str, str]:
    found = {}
    for name in names:
        for each in (name, f"{name}-wheels"):
            with suppress(PackageNotFoundError):
                found[each] = version(each)
    return found


@cache
def code_hash() -> str:
    """Hash valvebench's source, and the option files that it gives to solvers."""
    package = Path(__file__).parents[1]
    # In a checkout, these two stand beside the package.
    parts = (Path(*import_module(f"valvebench.{x}").__path__) for x in ("formulations", "backends"))
    folders = [package, *(folder for folder in parts if folder.parent != package)]
    files = (file for folder in folders for file in folder.rglob("*"))
    return files_hash(file for file in files if file.suffix in (".py", ".opt"))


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
        "packages": versions(*_PACKAGES),
        "system": f"{platform.system()} {platform.machine()}",
        "cpu": _cpu(),
        "cores": os.cpu_count(),
        "threads": 1,
    }
