"""Which files a command may replace: only unchanged outputs of ours, unless the user says so.

An empty file may be replaced too. `--overwrite` lifts the rule, but an input is never replaced.
A solver writes its own `output_file`, and replaces any log of that name.

An output is known again by its SHA-256, which is noted in `~/.cache/valvebench`. A folder of
outputs also lists them in `.valvebench-outputs`, so that it can be taken to another machine.
"""

import hashlib
import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from .errors import InputError
from .writing import make_folder, user_cache, write_file

RECORD = ".valvebench-outputs"
"""A folder's list, in the format of `sha256sum`."""


def may_replace(path: Path, known: Collection[str] = ()) -> bool:
    """Whether nothing would be lost. `known` has the checksums of more outputs of ours."""
    try:
        if not path.is_file() or not (data := path.read_bytes()):
            return True
        checksum = _checksum(data)
        return checksum in known or bool((note := _note_of(checksum)) and note.exists())
    except OSError:
        return False


def check_replaceable(path: Path, overwrite: bool, known: Collection[str] = ()) -> None:
    if not (overwrite or may_replace(path, known)):
        raise InputError(
            f"{path} is not from valvebench, or has been changed since; "
            "move it, choose another name, or give --overwrite"
        )


def check_writable(path: Path, *inputs: Path) -> None:
    """Refuse an output that could not be written, or that is an input."""
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is the input, which is never overwritten; choose another name")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: {path.parent} is not a writable folder")


def write_output(
    path: Path, content: str | bytes, overwrite: bool, known: Collection[str] = ()
) -> str:
    """Write a file for the user, and return its checksum."""
    check_replaceable(path, overwrite, known)
    write_file(path, data := content.encode() if isinstance(content, str) else content)
    if note := _note_of(checksum := _checksum(data)):
        with suppress(OSError):  # without the note, the file only counts as someone else's
            note.parent.mkdir(parents=True, exist_ok=True)
            note.touch()
    return checksum


def recorded(folder: Path) -> dict[str, str]:
    """The checksum of each output in a folder, by its name."""
    with suppress(OSError):
        lines = (folder / RECORD).read_text("utf-8", "replace").splitlines()
        return {name: checksum for checksum, _, name in (x.partition("  ") for x in lines)}
    return {}


def check_in_folder(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    known = set(recorded(folder).values())
    for name in names:
        check_replaceable(folder / name, overwrite, known)


def write_in_folder(folder: Path, files: Mapping[str, str | bytes], overwrite: bool) -> None:
    """If one of the files may not be replaced, none is written."""
    check_in_folder(folder, files, overwrite)
    record = recorded(folder)
    for name, content in files.items():
        make_folder((folder / name).parent)
        record[name] = write_output(folder / name, content, overwrite=True)
    lines = (f"{record[name]}  {name}\n" for name in sorted(record) if (folder / name).exists())
    write_file(folder / RECORD, "".join(lines))


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _note_of(checksum: str) -> Path | None:
    return (cache := user_cache()) and cache / "outputs" / checksum
