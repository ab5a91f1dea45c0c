"""The design tool's own settings: its rules, its other days, fire and costs."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self, cast

from pydantic import Field, model_validator

from ..common.errors import InputError, some
from ..epanet.inp_file import read_inp
from ..epanet.legacy import modernise
from ..epanet.quantities import Flow, Pressure
from ..epanet.window import DAY, Window
from ..problem.lists.headings import FLOW, amount_in
from ..problem.lists.side_files import SideFiles, as_list, is_file
from ..problem.options import Clock, ProblemOptions, Span, seconds

LONGEST_DAYS = 3660
"""Of a horizon. A run keeps something of each step, and every design that is tried needs a run."""
_MOST_SCENARIOS = 100
"""Each is one more run of every design that is tried."""
_OF_THE_CHECK = (
    *("leakage", "demand_margin", "time_shift", "scenario", "fire_flow", "hydrants"),
    *("water_cost", "round_to", "tank_drop", "horizon"),
)


class DesignOptions(ProblemOptions):
    """A problem's settings, and those of its check in EPANET."""

    FROM_FILES = (*ProblemOptions.FROM_FILES, "scenario", "hydrants")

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
    def _each_has_what_it_needs(self) -> Self:
        changed = self.changed
        for name in _OF_THE_CHECK:
            if self.frozen and name in changed:
                raise InputError(
                    f"{name} belongs to the check in EPANET, which a frozen run skips; "
                    "drop --frozen, or in a study set frozen = false"
                )
        if "leak_exponent" in changed and self.leakage is None:
            raise InputError("leak_exponent is for the estimate from leakage, so give that too")
        without_flow = [name for name, flow in self.hydrants if flow is None]
        if without_flow and self.fire_flow is None:
            raise InputError(
                f"hydrant {some(without_flow)} has no flow of its own, so give fire_flow"
            )
        for name in ("fire_pressure", "fire_at", "weak_share"):
            if name in changed and not self.has_fire:
                raise InputError(f"{name} is for a fire, so give fire_flow too")
        if None in (self.valve_cost, self.water_cost):
            if changed.keys() & {"valve_cost", "water_cost", "energy_cost"}:
                raise InputError("a payback needs both valve_cost and water_cost")
            if "payback_years" in changed:
                raise InputError("payback_years needs both valve_cost and water_cost")
        if seconds(self.horizon or "0") > LONGEST_DAYS * DAY:
            raise InputError(f"horizon is at most {LONGEST_DAYS} days")
        if seconds(self.time_shift or "0") > DAY // 2:
            raise InputError("time_shift is at most 12 hours; a bare number is hours, not minutes")
        return self

    @property
    def has_fire(self) -> bool:
        return bool(self.fire_flow or self.hydrants)

    @property
    def window(self) -> Window:
        """A checked design needs settings for the whole day, or for as much as is checked."""
        checked = DAY if self.horizon is None else seconds(self.horizon)
        return replace(super().window, reach=0 if self.frozen else min(checked, DAY))

    def shown(self) -> dict[str, Any]:
        """As a result has them, with each scenario by its name alone."""
        return super().shown() | {"scenario": [name for name, _, _ in self.scenario]}

    @classmethod
    def with_files_read(cls, given: dict[str, Any], files: SideFiles) -> dict[str, Any]:
        read = super().with_files_read(given, files)
        for key in given.keys() & {"fire_pressure", "round_to"}:
            read[key] = files.in_metres(given[key])
        estimates_leaks = given.get("leakage")
        if given.get("water_cost") and not (estimates_leaks or files.ids("EMITTERS", "LEAKAGE")):
            raise InputError(
                f"{files.inp.name} has no leaks or emitters, so water_cost needs --leakage"
            )
        if "scenario" in given:
            read["scenario"] = list(_scenarios(given["scenario"], files))
        if "hydrants" in given:
            read["hydrants"] = list(_hydrants(given["hydrants"], files))
        return read


def design_options(options: ProblemOptions) -> DesignOptions:
    """The design tool is given only problems that were resolved with its settings."""
    return cast(DesignOptions, options)


def _scenarios(given: Any, files: SideFiles) -> Iterator[tuple[str, str, str]]:
    paths = dict.fromkeys(map(str, as_list(given)))
    if len(paths) > _MOST_SCENARIOS:
        raise InputError(f"{len(paths):,} scenarios are over the limit of {_MOST_SCENARIOS}")
    for path in paths:
        model = modernise(read_inp(files.path(path), files.encoding))
        yield Path(path).name, model.text, model.encoding


def _hydrants(given: Any, files: SideFiles) -> Iterator[tuple[str, float | None]]:
    """Beside files and mappings, hydrants may be given as text: `ID,ID:FLOW`."""
    junctions = files.ids("JUNCTIONS")
    sources = []
    for each in as_list(given):
        if is_file(each) or isinstance(each, dict):
            sources.append(each)
            continue
        for word in filter(None, map(str.strip, str(each).split(","))):
            name, _, flow = word.rpartition(":")
            if word in junctions or not name:
                sources.append({word: None})
                continue
            number, units = amount_in(flow) or (None, ())
            size = FLOW.units.get(min(units, default=FLOW.unit))
            if number is None or size is None:
                raise InputError(f"hydrants: {flow!r}, after junction {name}, is no flow")
            sources.append({name: number * size})
    for place, name, value in files.junctions("hydrants", sources, FLOW):
        if isinstance(value, int | float) and value <= 0:
            raise InputError(f"{place}: the flow at junction {name} must be above 0")
        yield name, value
