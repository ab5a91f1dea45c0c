"""What the check in EPANET says of a design: whether it holds, and its fire, duty and cost."""

from dataclasses import dataclass, field
from math import inf

from ...common.arrays import Floats, Mask
from ...common.sentences import metres
from ...methods.result import UNPRINTED, Valve

FRAGILE_PERCENT = 10
"""Every design is also measured on a day with this much more demand."""
FRAGILE_SHIFT = 3600
"""And on days with the demand this many seconds earlier and later."""


@dataclass(frozen=True)
class Fragility:
    """Metres by which the worst customer is short.

    It is infinite if customers are cut off, and None if EPANET cannot finish that day.
    """

    more_demand: float | None
    shifted: float | None

    @property
    def warnings(self) -> tuple[str, ...]:
        return ("on another day, " + self.words,) if inf in (self.more_demand, self.shifted) else ()

    @property
    def words(self) -> str:
        more, shifted = map(_shortfall, (self.more_demand, self.shifted))
        return more + f" with {FRAGILE_PERCENT}% more demand; " + shifted + " with an hour's shift"


def _shortfall(short: float | None) -> str:
    if short == inf:
        return "customers are cut off"
    return "no answer from EPANET" if short is None else metres(short, 1) + " short"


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
    flow: float | None = None
    """The L/s that were tried, at each hydrant without a flow of its own."""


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
    """In the user's own currency, for all the valves together. None is for never."""

    cost: float
    yearly_saving: float
    years: float | None
    own_saving: float | None = None
    own_years: float | None = None
    """The same for the last valve by itself: what this design adds to that with one valve fewer."""
    recommended_valves: int | None = None
    """Of the counts that were solved, the one that gains most, net, in `payback_years`."""


@dataclass(frozen=True)
class Resetting:
    """What resetting these existing PRVs gives, with no new valve."""

    links: tuple[str, ...]
    azp: float
    saved: float
    """Cubic metres a day."""
    payback: Payback


@dataclass(frozen=True)
class Tank:
    """A tank's levels over the check, in metres, with and without the valves."""

    id: str
    lowest_level: float
    lowest_level_without_valves: float
    levels: tuple[float, ...] = field(default=(), repr=False)
    levels_without_valves: tuple[float, ...] = field(default=(), repr=False)
    """At evenly spaced times, from the start of the horizon to its end."""


@dataclass(frozen=True)
class Junction:
    """A junction that the valves bring to its limit. All values are pressures, in metres."""

    id: str
    limit: float
    lowest: float
    lowest_without_valves: float
    limits: tuple[float, ...] = field(repr=False)
    pressures: tuple[float, ...] = field(repr=False)
    pressures_without_valves: tuple[float, ...] = field(repr=False)
    """For each step: the lowest while that step's setting applies, on any day."""
    eased_from: float | None = None
    """The limit that was asked for, if the junction is under that even without valves."""
    day: str = ""
    """Words for the day that these values are of, unless it is the modelled one."""


@dataclass(frozen=True, eq=False)
class ByJunction:
    """Every junction's pressures on the modelled day, in metres. NaN stands for none."""

    ids: tuple[str, ...]
    has_demand: Mask
    before: Floats
    after: Floats
    """Three rows each: the lowest, the mean and the highest, without valves and with them."""
    limit: Floats
    eased_limit: Floats
    """The lowest that is allowed, where the junction misses its limit even without valves."""
    fire_flow: Floats
    """The L/s that are wanted of a hydrant."""
    hydrant: tuple[str, ...]
    """`able` or `weak` for a hydrant, and else nothing."""
    fire: tuple[str, ...]
    """`holds` or `fails` where the fire rule gave a verdict, and else nothing."""


@dataclass(frozen=True)
class Water:
    """Cubic metres a day."""

    saved: float
    leakage: float
    leakage_without_valves: float
    estimated: bool
    """Whether it comes from the `leakage` setting, and not from leaks in the model."""


@dataclass(frozen=True)
class Check:
    """A design over the whole horizon, in EPANET."""

    holds: bool
    horizon: int
    """Seconds; 0 for a snapshot."""
    azp: float | None
    azp_without_valves: float
    """Weighted by time."""
    valves: tuple[Valve, ...]
    """With the settings that were checked, which are those of an export."""
    tanks: tuple[Tank, ...]
    pump_kwh: float
    pump_kwh_without_valves: float
    lowest_pressure: float
    lowest_at: str
    violations: tuple[str, ...]
    epanet_runs: int
    repaired: bool = False
    """Whether the design differs from the frozen optimum."""
    adjusted: tuple[Valve, ...] = ()
    water: Water | None = None
    critical: tuple[Junction, ...] = ()
    checked_for: str = ""
    """The days, and whether for fire, in words."""
    fragility: Fragility | None = None
    """None only if the time limit left no time for it."""
    fire: Fire | None = None
    duties: tuple[Duty, ...] = ()
    payback: Payback | None = None
    resetting: Resetting | None = None
    """If costs were given, and the model has PRVs that are not reset here."""
    lowest_reason: str = ""
    """Why the lowest pressure may be under the limit, if it is."""
    tanks_followed: int = 0
    """The seconds for which the tanks were followed, if that went past the horizon."""
    by_junction: ByJunction | None = field(
        default=None, repr=False, compare=False, metadata=UNPRINTED
    )


@dataclass(frozen=True)
class Replay:
    """What EPANET makes of an exported design."""

    passed: bool
    exact_azp: float
    """With the settings re-optimised under the exact law."""
    valves: tuple[Valve, ...]
    """With those settings."""
    azp: float | None = None
    lowest_pressure: float | None = None
    lowest_at: str = ""
    violations: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    model: bytes = field(default=b"", repr=False, metadata=UNPRINTED)
    """The exported `.inp` file."""
    adjusted: tuple[Valve, ...] = ()
    lowest_reason: str = ""
    path: str = ""
    """Where it was written: under another name than was asked for, if it fails."""
