"""Read a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator, model_validator

from ..common.errors import InputError, place, unknown
from ..common.options import Options
from ..methods.own_code import with_parts_named
from ..solving.task import Megabytes, RunOptions
from .study_text import read_toml

BUNDLED = Path(__file__).parent / "studies"
MARGIN = 5.0
"""Points of missed gain, within which two solvers are equivalent unless a study says otherwise."""


class Study(Options):
    """A study file's content: the problems, solvers and seeds to combine, and the limits."""

    name: str = ""
    description: str = ""
    seeds: tuple[Annotated[int, Field(ge=0, lt=2**63)], ...] = Field(
        default=(0,), min_length=1, max_length=100_000
    )
    """A count, or a list of seeds."""
    time_limit: float = Field(default=600.0, gt=0)
    """Seconds for each run."""
    memory_limit: Megabytes | None = None
    """For each run: megabytes, or text such as "4GB"."""
    frozen: bool = True
    """If false, each design is checked and repaired in EPANET. A problem table may say so too."""
    trace: bool = False
    """Whether every run keeps its iterations."""
    controls: bool | None = None
    """Whether each schedule is also run with parts turned off. None does so if methods differ."""
    baseline: str = ""
    """The solver that the others are judged against, if not the first."""
    margin: float = Field(default=MARGIN, gt=0, le=100)
    """The points of missed gain within which two solvers are equivalent."""
    problems: tuple[dict[str, Any], ...] = Field(min_length=1)
    solvers: tuple[dict[str, Any], ...] = Field(min_length=1)
    tune: dict[str, Any] | None = None

    def limits(self, seed: int, cap: float | None = None) -> RunOptions:
        """Return the seed and limits of one run. `cap` is a time limit to use if it is shorter."""
        time_limit = min(cap or self.time_limit, self.time_limit)
        memory = self.memory_limit and f"{self.memory_limit:f}MB"
        return RunOptions.parse({"seed": seed, "time_limit": time_limit, "memory_limit": memory})

    @field_validator("seeds", mode="before")
    @classmethod
    def _a_count_or_a_list(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, str) and value.isdecimal():
            value = int(value[:18])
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


def load_study(study: str | Path | Mapping[str, Any], **overrides: Any) -> tuple[Study, Path]:
    """Read a bundled study, a study file, or the content of one, and return it with its path.

    Each value in `overrides` replaces the study's, unless it is None.
    """
    if isinstance(study, Mapping):
        # Its own paths start from the current folder, as those of a file there would.
        path, values = Path("study"), study
    else:
        path = bundled_studies().get(study, Path(study)) if isinstance(study, str) else study
        if not path.exists() and not path.suffix:
            raise InputError(f"{unknown('study', study, bundled_studies())}, and no such file")
        values = read_toml(path)
    given = {key: value for key, value in overrides.items() if value is not None}
    with place(str(path)):
        values = with_parts_named(values, path.parent)
        return Study.parse({"name": path.stem, **values, **given}), path
