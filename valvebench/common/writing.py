"""Write files whole or not at all."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from .errors import InputError


def write_file(path: Path, content: str | bytes) -> None:
    """If the write fails, as on a full disk, whatever was at `path` is still there.

    A file that is replaced keeps its mode, and a link to it stays a link.
    """
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        try:
            with partial.open("wb") as file:
                with suppress(OSError):  # there is none yet, or the disk keeps no modes
                    shutil.copymode(target, partial)
                file.write(data)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None


def user_cache() -> Path | None:
    """Our folder in the user's cache, which need not exist yet. None if the user has no home."""
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "valvebench")
    except RuntimeError:
        return None
