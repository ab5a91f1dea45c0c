"""What a check says of a design beyond whether it holds: its fragility, fire, duty and cost."""

from dataclasses import dataclass

FRAGILE_PERCENT, FRAGILE_SHIFT = 10, 3600
"""The other days on which every design is measured: more demand, and seconds earlier or later."""


@dataclass(frozen=True)
class Fragility:
    """Metres by which the worst customer is short. None if EPANET cannot finish that day."""

    more_demand: float | None
    shifted: float | None

    def __str__(self) -> str:
        more, shifted = (
            "no answer from EPANET" if short is None else f"{short:.1f} m short"
            for short in (self.more_demand, self.shifted)
        )
        return f"{more} with {FRAGILE_PERCENT}% more demand; {shifted} with an hour's shift"


@dataclass(frozen=True)
class WeakHydrant:
    """One that cannot give its fire flow even without valves. Flows are in L/s."""

    id: str
    wanted: float
    flow: float
    flow_without_valves: float


@dataclass(frozen=True)
class CostlyHydrant:
    """`azp` estimates the metres that keeping it alone adds to the best design without fire."""

    id: str
    azp: float


@dataclass(frozen=True)
class Fire:
    """`able` hydrants keep `pressure` in a fire without valves, and so must with them."""

    pressure: float
    able: int
    weak: tuple[WeakHydrant, ...] = ()
    costly: tuple[CostlyHydrant, ...] = ()
    at: str = "customers"
    """Who keeps it: customers too, or the hydrant alone."""
    weak_share: float = 90.0
    """The percent of its flow that a weak hydrant keeps."""


@dataclass(frozen=True)
class Duty:
    """What one valve meets on the modelled day, in L/s and metres. Each pair is a range.

    The pressures and their `ratio` are from when it passes water, and None if it never does.
    """

    link: str
    name: str
    """The valve's own ID in the design's file."""
    x: float | None
    y: float | None
    diameter: float
    """Millimetres."""
    flow: tuple[float, float]
    inlet: tuple[float, float] | None
    outlet: tuple[float, float] | None
    ratio: float | None
    old_setting: float | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Payback:
    """In the user's own currency. `years` is None if nothing is saved."""

    cost: float
    yearly_saving: float
    years: float | None


@dataclass(frozen=True)
class Resetting:
    """What resetting these existing PRVs gives, with no new valve."""

    links: tuple[str, ...]
    azp: float
    saved: float
    """Cubic metres a day."""
    payback: Payback


@dataclass(frozen=True)
class ListRead:
    """How many `entries` a setting's `file` gave, with `notes` on its headings and units."""

    setting: str
    file: str
    entries: int
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        number = f"{self.entries:,} {'entry' if self.entries == 1 else 'entries'}"
        notes = f" ({'; '.join(self.notes)})" if self.notes else ""
        return f"{number} for --{self.setting.replace('_', '-')} from {self.file}{notes}"
