"""Read a study file."""

import codecs
import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator, model_validator

from ..common.errors import InputError, unknown
from ..common.options import Options
from .task import Megabytes

BUNDLED = Path(__file__).parent / "studies"


class Study(Options):
    name: str = ""
    description: str = ""
    seeds: tuple[Annotated[int, Field(ge=0, lt=2**63)], ...] = Field(default=(0,), min_length=1)
    time_limit: float = Field(default=600.0, gt=0)
    memory_limit: Megabytes | None = None
    frozen: bool = True
    """For the problems that do not say."""
    problems: tuple[dict[str, Any], ...] = Field(min_length=1)
    solvers: tuple[dict[str, Any], ...] = Field(min_length=1)
    tune: dict[str, Any] | None = None

    @field_validator("seeds", mode="before")
    @classmethod
    def _a_count_or_a_list(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return value
        if type(value) is not int or not 1 <= value <= 100_000:
            raise ValueError("should be a count from 1 to 100,000, or a list of seeds")
        return range(value)

    @field_validator("problems", "solvers", mode="before")
    @classmethod
    def _one_table_or_several(cls, value: Any) -> Any:
        return [value] if isinstance(value, dict) else value

    @model_validator(mode="before")
    @classmethod
    def _hand_down_frozen(cls, values: dict[str, Any]) -> dict[str, Any]:
        tables = values.get("problems")
        tables = [tables] if isinstance(tables, dict) else tables
        if values.get("frozen") is not False or not isinstance(tables, list):
            return values
        handed = [{"frozen": False, **each} if isinstance(each, dict) else each for each in tables]
        return {**values, "problems": handed}


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def load_study(study: str | Path, **overrides: Any) -> tuple[Study, Path]:
    """A bundled study or a file, and where it is. None in `overrides` keeps the file's value."""
    path = bundled_studies().get(study, Path(study)) if isinstance(study, str) else study
    if not path.exists() and not path.suffix:
        raise InputError(f"{unknown('study', study, bundled_studies())}, and no such file")
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        values = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a"))
        given = {key: value for key, value in overrides.items() if value is not None}
        return Study.parse({"name": path.stem, **values, **given}), path
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: the file is not UTF-8, which TOML requires") from None
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None
