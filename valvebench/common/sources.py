"""The package's own source files, for hashes that must change when the code does."""

from importlib.util import find_spec
from pathlib import Path


def code_files(*folders: str) -> list[Path]:
    files: list[Path] = []
    for folder in folders:
        spec = find_spec(f"..{folder}", __package__)
        if spec is not None and spec.origin is not None:
            files += sorted(Path(spec.origin).parent.rglob("*.py"))
    return files
