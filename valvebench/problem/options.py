"""The settings that turn a network into a problem."""

import re
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from ..common.errors import InputError
from ..common.options import Options
from ..epanet.quantities import Pressure, Speed
from ..epanet.window import DAY, HOUR, Window
from .control import CONTROLS, Control
from .lists.side_files import SideFiles, as_list, is_file

LINK_LISTS = "candidates", "exclude", "fix", "adjust"
_UNITS = {"s": 1, "m": 60, "h": HOUR, "d": DAY}
_AMOUNT = re.compile(r"(\d+\.?\d*|\.\d+) *(s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?)?")


def _as_clock(value: Any) -> str:
    """Read a time as EPANET does (`1.5` hours, `1:30`, `90 min`), and write it one way."""
    text = str(value).strip().lower()
    if re.fullmatch(r"\d+(:[0-5]\d){1,2}", text):
        total = seconds(text)
    elif match := _AMOUNT.fullmatch(text):
        total = round(float(match[1]) * _UNITS[(match[2] or "h")[0]])
    else:
        raise ValueError("should be a time such as 6 (hours), 1:30, 15min or 2days")
    return f"{total // HOUR}:{total // 60 % 60:02d}:{total % 60:02d}"


def _as_span(value: Any) -> str:
    text = _as_clock(value)
    if not seconds(text):
        raise ValueError("should be longer than zero")
    return text


def seconds(text: str) -> int:
    return sum(int(part) * 60 ** (2 - place) for place, part in enumerate(text.split(":")))


def _as_ids(value: Any) -> Any:
    if isinstance(value, str):
        return tuple(part.strip() for part in value.split(",") if part.strip())
    return (value,) if isinstance(value, int) else value


Clock = Annotated[str, BeforeValidator(_as_clock)]
Span = Annotated[str, BeforeValidator(_as_span)]
Ids = Annotated[tuple[str, ...], BeforeValidator(_as_ids)]


class ProblemOptions(Options):
    """All that the frozen problem reads. A named network brings its own defaults.

    A client of the core may add settings of its own, in a subclass.
    """

    FROM_FILES: ClassVar[tuple[str, ...]] = ("min_pressure_at",)
    """The settings that are given as files, and held as those files' content."""

    valves: int = Field(ge=0)
    min_pressure: Pressure = 15.0
    no_demand_pressure: Pressure | None = None
    max_velocity: Speed = Field(default=2.0, gt=0)
    strict_limits: bool = False
    headloss: Literal["quadratic", "exact"] = "exact"
    window_start: Clock = "0:00:00"
    duration: Span | None = None
    step: Span = "1:00:00"
    candidates: Ids | None = None
    exclude: Ids = ()
    fix: Ids = ()
    control: Literal[*CONTROLS] = "hourly"  # type: ignore[valid-type]
    adjust: Ids = ()
    min_pressure_at: tuple[tuple[str, Pressure], ...] = ()
    """Junctions with limits of their own, as `with_files_read` gives them."""
    frozen: bool = True
    """Whether the frozen problem is all that is asked, or only the start of a client's work."""

    @classmethod
    def with_files_read(cls, given: dict[str, Any], files: SideFiles) -> dict[str, Any]:
        """Return settings as `parse` takes them: with their lists read, and in metres of head."""
        read = dict(given)
        for key in given.keys() & {"min_pressure", "no_demand_pressure"}:
            read[key] = files.in_metres(given[key])
        if "min_pressure_at" in given:
            limits = files.junctions("min_pressure_at", given["min_pressure_at"], files.pressure)
            for place, name, limit in limits:
                if limit is None:
                    raise InputError(f"{place}: junction {name} has no pressure")
            read["min_pressure_at"] = [(name, files.in_metres(x)) for _, name, x in limits]
        for key in LINK_LISTS:
            if any(map(is_file, as_list(given.get(key)))):
                read[key] = list(files.links(key, given[key]))
        return read

    def shown(self) -> dict[str, Any]:
        """Return the settings as a result has them."""
        return self.model_dump(mode="json")

    @property
    def control_kind(self) -> Control:
        return CONTROLS[self.control]

    @property
    def window(self) -> Window:
        duration = seconds(self.duration) if self.duration else None
        return Window(seconds(self.window_start), duration, seconds(self.step))
