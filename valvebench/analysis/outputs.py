"""Write a report's files, and never over one that valvebench did not write."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..common.errors import InputError
from ..common.files import is_foreign, write_file
from ..pages.document import MARK

_REPORT = {
    "report.md": r"# Study: ",
    "report.html": r"<!doctype html>.*<title>Study: ",
    "results.csv": r"\W*network.valves.method.backend.seed.status.",
}
_TUNING = {"tuning.md": r"# Tuning: ", "tuned.toml": r'\Z|\[\[solvers\]\]\s+name = "tuned"'}
"""How each of our files begins."""


def _refuse(path: Path) -> InputError:
    return InputError(
        f"{path} is not from valvebench, and would be overwritten; move it, or use another folder"
    )


def check_folder(folder: Path, tuning: bool = False) -> None:
    for name, beginning in (_REPORT | (_TUNING if tuning else {})).items():
        if is_foreign(folder / name, beginning):
            raise _refuse(folder / name)


def _last_reports_parts(folder: Path) -> set[Path]:
    """The figures that the last report shows, and the figures and tables that carry our mark."""
    found = set()
    with suppress(OSError):
        markdown = (folder / "report.md").read_text(encoding="utf-8", errors="replace")
        names = re.findall(r"^!\[.*\]\((figures/[\w-]+\.png)\)$", markdown, re.MULTILINE)
        found = {folder / name for name in names}
    for pattern in ("figures/*.png", "figures/*.pdf", "tables/*.tex"):
        for path in folder.glob(pattern):
            with suppress(OSError):
                found |= {path} if MARK.encode() in path.read_bytes() else set()
    return found


def write_outputs(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Also removes those parts of the last report that the new one lacks."""
    check_folder(folder)
    ours, paths = _last_reports_parts(folder), {folder / name for name in files}
    for path in sorted(paths - ours):
        if path.parent != folder and path.exists():
            raise _refuse(path)
    for name, content in files.items():
        with suppress(OSError):  # writing into it gives the error
            (folder / name).parent.mkdir(exist_ok=True)
        write_file(folder / name, content)
    for path in ours - paths:
        path.unlink(missing_ok=True)
