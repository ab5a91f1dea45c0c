"""The settings that turn a network into a problem."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..common.errors import InputError
from ..common.options import Options
from ..epanet.window import DAY, HOUR, Window
from .control import CONTROLS, Control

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
    """The defaults suit a user's own file; a named network brings its own."""

    valves: int = Field(ge=0)
    min_pressure: float = 15.0
    no_demand_pressure: float | None = None
    max_velocity: float = Field(default=2.0, gt=0)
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
    frozen: bool = True
    """The benchmark problem alone, with no check in EPANET. `solve` turns this off by default."""
    tank_drop: float = Field(default=10.0, ge=0, le=100)
    horizon: Span | None = None
    leakage: float | None = Field(default=None, gt=0, le=100)
    leak_exponent: float = Field(default=1.0, gt=0, le=3)

    @model_validator(mode="after")
    def _only_a_check_has_rules(self) -> Self:
        if self.frozen and (self.horizon or self.tank_drop != 10 or self.leakage):
            which = "leakage belongs" if self.leakage else "tank_drop and horizon belong"
            raise InputError(
                f"{which} to the check in EPANET, which a frozen run skips; "
                "drop --frozen, or in a study set frozen = false"
            )
        if self.leak_exponent != 1 and self.leakage is None:
            raise InputError("leak_exponent is for the estimate from leakage, so give that too")
        return self

    @property
    def control_kind(self) -> Control:
        return CONTROLS[self.control]

    @property
    def window(self) -> Window:
        duration = seconds(self.duration) if self.duration else None
        return Window(seconds(self.window_start), duration, seconds(self.step))
