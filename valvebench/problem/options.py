"""The settings that turn a network into a problem."""

import re
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..common.errors import InputError, some
from ..common.options import Options
from ..epanet.quantities import Flow, Pressure, Speed
from ..epanet.window import DAY, HOUR, Window
from .control import CONTROLS, Control

_UNITS = {"s": 1, "m": 60, "h": HOUR, "d": DAY}
_AMOUNT = re.compile(r"(\d+\.?\d*|\.\d+) *(s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?)?")
_OF_THE_CHECK = ["leakage", "demand_margin", "time_shift", "scenario", "fire_flow", "hydrants"]
_OF_THE_CHECK += ["water_cost", "round_to"]
LONGEST_DAYS = 3660
"""Of a horizon. A run keeps something of each step, and every design that is tried needs a run."""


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


class FrozenOptions(Options):
    """All that the frozen problem reads. A named network brings its own defaults."""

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

    @property
    def control_kind(self) -> Control:
        return CONTROLS[self.control]

    @property
    def window(self) -> Window:
        duration = seconds(self.duration) if self.duration else None
        return Window(seconds(self.window_start), duration, seconds(self.step))


class CheckOptions(Options):
    """What only the design tool reads: its rules, its other days, fire and costs."""

    frozen: bool = True
    """The benchmark problem alone, with no check in EPANET. `solve` turns this off by default."""
    tank_drop: float = Field(default=10.0, ge=0, le=100)
    horizon: Clock | None = None
    leakage: float | None = Field(default=None, gt=0, le=100)
    leak_exponent: float = Field(default=1.0, gt=0, le=3)
    hydrants: tuple[tuple[str, Flow | None], ...] = ()
    """Each with its own flow in L/s, or None for `fire_flow`."""
    scenario: tuple[tuple[str, str, str], ...] = ()
    """Each model's name, text and encoding."""
    demand_margin: float = Field(default=0.0, ge=0, le=1000)
    time_shift: Span | None = None
    fire_flow: Flow | None = Field(default=None, gt=0, le=10_000)
    fire_pressure: Pressure = 14.0
    fire_at: Literal["customers", "hydrant"] = "customers"
    weak_share: float = Field(default=90.0, ge=0, le=100)
    valve_cost: float | None = Field(default=None, ge=0)
    water_cost: float | None = Field(default=None, gt=0)
    energy_cost: float | None = Field(default=None, ge=0)
    payback_years: float = Field(default=10.0, gt=0)
    round_to: Pressure | None = Field(default=None, ge=0.001, le=100)
    """The step in which a valve can be set."""

    @model_validator(mode="after")
    def _only_a_check_has_rules(self) -> Self:
        asked = [x for x in _OF_THE_CHECK if getattr(self, x) != type(self).model_fields[x].default]
        if self.frozen and (self.horizon or self.tank_drop != 10 or asked):
            which = f"{asked[0]} belongs" if asked else "tank_drop and horizon belong"
            raise InputError(
                f"{which} to the check in EPANET, which a frozen run skips; "
                "drop --frozen, or in a study set frozen = false"
            )
        if self.leak_exponent != 1 and self.leakage is None:
            raise InputError("leak_exponent is for the estimate from leakage, so give that too")
        return self

    @model_validator(mode="after")
    def _each_has_what_it_needs(self) -> Self:
        if self.fire_flow is None and (lacking := [x for x, flow in self.hydrants if flow is None]):
            raise InputError(f"hydrant {some(lacking)} has no flow of its own, so give fire_flow")
        for name in ("fire_pressure", "fire_at", "weak_share"):
            if not self.has_fire and getattr(self, name) != type(self).model_fields[name].default:
                raise InputError(f"{name} is for a fire, so give fire_flow too")
        costs = self.valve_cost, self.water_cost
        if None in costs and (*costs, self.energy_cost) != (None, None, None):
            raise InputError("a payback needs both valve_cost and water_cost")
        if None in costs and self.payback_years != type(self).model_fields["payback_years"].default:
            raise InputError("payback_years needs both valve_cost and water_cost")
        if seconds(self.horizon or "0") > LONGEST_DAYS * DAY:
            raise InputError(f"horizon is at most {LONGEST_DAYS} days")
        if seconds(self.time_shift or "0") > DAY // 2:
            raise InputError("time_shift is at most 12 hours; a bare number is hours, not minutes")
        return self

    @property
    def has_fire(self) -> bool:
        return bool(self.fire_flow or self.hydrants)


class ProblemOptions(CheckOptions, FrozenOptions):
    """Both kinds together, as a result's `settings` and a stored run's key have them."""

    @property
    def window(self) -> Window:
        """A checked design needs settings for the whole day, or for as much as is checked."""
        checked = DAY if self.horizon is None else seconds(self.horizon)
        return replace(super().window, reach=0 if self.frozen else min(checked, DAY))

    def shown(self) -> dict[str, Any]:
        """As a result has them, with each scenario by its name alone."""
        return self.model_dump(mode="json") | {"scenario": [name for name, _, _ in self.scenario]}
