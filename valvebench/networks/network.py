"""A water network over a window of time, in SI units."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from ..common.arrays import Floats, Ints, Mask
from ..epanet.inp_file import InpFile
from ..epanet.units import Units
from ..epanet.window import moment


class Kind(IntEnum):
    """EPANET's link types."""

    CHECK_VALVE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


class Mode(IntEnum):
    """What determines a link's flow at one step."""

    FREE = 0
    """Its head loss law."""
    CLOSED = 1
    HOLDS_FLOW = 2
    HOLDS_OUTLET = 3
    HOLDS_INLET = 4


@dataclass(frozen=True, eq=False)
class Devices:
    """Every link but the plain pipes that are always open, as the no-valve simulation ran them.

    Arrays are steps × devices. A pump or valve loses `(quadratic·|q| + linear)·q + offset`.
    """

    links: Ints
    mode: Ints
    target: Floats
    """The flow or head that the device holds when it is active; NaN if it has none."""
    automatic: Mask
    """Whether the hydraulics decide its state, rather than a control or the file."""
    quadratic: Floats
    linear: Floats
    offset: Floats
    own_loss: Mask
    """Whether those three stand in for the link's minor loss."""


@dataclass(frozen=True, eq=False)
class Tanks:
    """The nodes that are tanks, and how far each can empty and fill."""

    nodes: Ints
    bottom: Floats
    top: Floats
    """Heads at the lowest and the highest level allowed."""


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes are the junctions, then the sources (reservoirs and tanks)."""

    inp: InpFile
    units: Units
    formula: str
    """`H-W`, `D-W` or `C-M`."""
    viscosity: float
    pressure_unit: float
    """The file's pressure units in one metre of head."""
    duration: int
    """How many seconds the model simulates; the window may be shorter."""
    times: Ints
    step: int

    node_ids: tuple[str, ...]
    elevation: Floats
    """A reservoir has no ground level, so its lowest head stands in."""
    coordinates: Floats
    demand: Floats
    """Steps × junctions: all that leaves, with emitters and leaks."""
    has_demand: Mask
    source_head: Floats

    link_ids: tuple[str, ...]
    kind: Ints
    tail: Ints
    tip: Ints
    """Positive flow runs from `tail` to `tip`."""
    length: Floats
    diameter: Floats
    roughness: Floats
    minor_loss: Floats
    devices: Devices

    epanet_head: Floats
    epanet_flow: Floats
    epanet_lowest: Floats
    """Each junction's lowest head at any moment of the window, between the steps too."""
    warnings: tuple[str, ...]

    start_clock: int
    """The time of day, in seconds, at which the model starts."""
    tanks: Tanks
    full_supply_pressure: float | None
    """With pressure-driven demand: the metres under which customers get less."""
    frozen: tuple[str, ...]
    """A line on each kind of part that is kept as it ran without valves."""
    epanet_nodes: Ints
    epanet_links: Ints
    """Places in EPANET's order, from 0. They skip any dry island."""
    unsupplied: tuple[int, ...] = ()
    """The junctions of any zone with demand that is cut off at some step."""
    sucking_emitters: tuple[int, ...] = ()
    """The junctions whose emitters take water in if the pressure is negative."""

    def full_supply_head(self, customers: Mask) -> Floats:
        """By junction: the head under which customers get less real water; or minus infinity."""
        pressure = np.full(self.n_junctions, -np.inf)
        pressure[list(self.sucking_emitters)] = 0
        if self.full_supply_pressure is not None:
            pressure[customers] = self.full_supply_pressure
        return self.elevation[: self.n_junctions] + pressure

    def when(self, seconds: int) -> str:
        return moment(seconds, self.start_clock)

    @property
    def n_steps(self) -> int:
        return len(self.times)

    @property
    def n_junctions(self) -> int:
        return self.demand.shape[1]

    @property
    def n_links(self) -> int:
        return len(self.link_ids)

    @property
    def is_pipe(self) -> Mask:
        return self.kind <= Kind.PIPE

    @property
    def area(self) -> Floats:
        return np.pi / 4 * self.diameter**2

    @property
    def pipe_area(self) -> Floats:
        """With 1 for the other links, which may have no diameter."""
        return np.where(self.is_pipe, self.area, 1.0)

    @property
    def reacts_to_valves(self) -> bool:
        """Whether the model has parts that react to valves in ways that freezing hides."""
        return bool(self.frozen or len(self.held))

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Links × nodes: −1 at the tail and +1 at the tip."""
        rows = np.tile(np.arange(self.n_links), 2)
        signs = np.repeat([-1.0, 1.0], self.n_links)
        shape = (self.n_links, len(self.node_ids))
        return sparse.csr_array((signs, (rows, np.r_[self.tail, self.tip])), shape=shape)

    @cached_property
    def held(self) -> Ints:
        """The links that are closed or regulating at some step."""
        return self.devices.links[(self.devices.mode != Mode.FREE).any(axis=0)]

    def with_sources(self, head: Floats) -> Floats:
        """Steps × nodes, from the junctions' heads."""
        return np.hstack([head, self.source_head])

    def drop(self, head: Floats) -> Floats:
        """Steps × links: the head at the tail less the head at the tip."""
        everywhere = self.with_sources(head)
        return everywhere[:, self.tail] - everywhere[:, self.tip]
