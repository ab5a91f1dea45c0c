"""Where the system's loader looks for a solver's libraries."""

import os
import re


def loader_paths() -> dict[str, str]:
    """Return the loader's variables with absolute paths, for a process in another folder."""
    paths = {}
    if folders := os.environ.get("LD_LIBRARY_PATH"):
        paths["LD_LIBRARY_PATH"] = ":".join(map(_absolute, folders.split(":")))
    if preloaded := os.environ.get("LD_PRELOAD"):
        # The loader searches for a library that has no slash in its name.
        files = re.split("[: ]", preloaded)
        paths["LD_PRELOAD"] = ":".join(_absolute(x) if "/" in x else x for x in files)
    return paths


def _absolute(path: str) -> str:
    """The loader itself expands a path that starts with a token such as $ORIGIN."""
    return path if path.startswith("$") else os.path.abspath(path)
