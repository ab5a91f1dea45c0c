"""Write a report's files in place of the last report's."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from ..common.errors import InputError, StoreWarning
from ..common.overwriting import RECORD, check_in_folder, may_replace, recorded, write_in_folder
from ..harness.store import FILE
from ..pages.document import MARK

REPORT = "report.md", "report.html", "results.csv"
TUNING = "tuning.md", "tuned.toml"
_SET_ASIDE = "earlier-report"


def check_folder(folder: Path, overwrite: bool, names: tuple[str, ...] = REPORT) -> None:
    if not overwrite:
        _set_aside_unlisted_report(folder)
    check_in_folder(folder, names, overwrite)


def write_outputs(folder: Path, files: Mapping[str, str | bytes], overwrite: bool) -> None:
    """Also removes the last report's figures and tables that the new one lacks, if unchanged."""
    check_folder(folder, overwrite)
    known = set(recorded(folder).values())
    write_in_folder(folder, files, overwrite)
    for path in _parts(folder):
        if path.relative_to(folder).as_posix() not in files and may_replace(path, known):
            path.unlink()


def _parts(folder: Path) -> Iterator[Path]:
    """The figures and tables that carry our mark."""
    for pattern in ("figures/*.png", "figures/*.pdf", "tables/*.tex"):
        yield from (x for x in folder.glob(pattern) if x.is_file() and _has(x, MARK))


def _has(path: Path, text: str) -> bool:
    try:
        return text.encode() in path.read_bytes()
    except OSError:
        return False


def _set_aside_unlisted_report(folder: Path) -> None:
    """A store of release 1.0.0 has its report beside it, and no list to tell if that was edited."""
    report, aside = folder / "report.md", folder / _SET_ASIDE
    unlisted = (folder / FILE).exists() and not (folder / RECORD).exists() and not aside.exists()
    if not (unlisted and _has(report, "# Study: ")) or may_replace(report):
        return
    try:
        for path in [*(folder / name for name in (*REPORT, *TUNING)), *_parts(folder)]:
            if path.is_file():
                (moved := aside / path.relative_to(folder)).parent.mkdir(
                    parents=True, exist_ok=True
                )
                path.rename(moved)
    except OSError as error:
        raise InputError(f"cannot move the last report to {aside}: {error.strerror}") from None
    warnings.warn(f"the last report is kept in {aside}", StoreWarning, stacklevel=2)
