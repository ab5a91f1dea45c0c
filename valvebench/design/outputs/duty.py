"""The flows and pressures that a design's valves meet, from which to order them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import named
from ...common.sentences import amount
from ...epanet.inp_file import InpFile
from ...epanet.simulate import Halted, simulate
from ...epanet.toolkit import Count, LinkValue, NodeValue, Time, open_project
from ...epanet.units import Units
from ...networks.reader import pressure_unit_of
from .findings import Duty

MOST_RATIO = 3
"""Of inlet to outlet pressure. Makers warn of cavitation above it."""
_TRICKLE = 1e-5
"""m³/s. A shut valve leaks less than this in EPANET."""
_LEAST_FLOW, _LEAST_SPEED = 1e-4, 0.02
"""m³/s, and m/s in its own bore. A valve that never passes both has almost nothing to control."""


@dataclass(frozen=True, eq=False)
class Readings:
    """One valve at each instant of a run, in SI units. Its setting is NaN while it has none."""

    name: str
    place: Floats
    diameter: float
    times: Ints
    flow: Floats
    inlet: Floats
    outlet: Floats
    setting: Floats

    @property
    def passes(self) -> np.ndarray:
        return self.flow > _TRICKLE

    def rows_at(self, times: Ints) -> Ints:
        return np.searchsorted(self.times, times, "right") - 1


def read_valves(model: InpFile, names: Sequence[str], horizon: int) -> Iterator[Readings]:
    """Nothing, if EPANET cannot solve even the first instant."""
    if not names:
        return
    with open_project(model) as project:
        project.set_time(Time.DURATION, horizon)
        units, links = (
            Units.of(project.get("getflowunits")),
            [project.index("link", x) for x in names],
        )
        ends = np.array([project.get("getlinknodes", link + 1, kinds="ii") for link in links]) - 1
        places = project.coordinates(project.get("getcount", Count.NODES))[ends]
        ground, sizes = project.nodes(NodeValue.ELEVATION), project.links(LinkValue.DIAMETER)
        wanted = NodeValue.HEAD, NodeValue.PRESSURE, LinkValue.FLOW, LinkValue.SETTING
        batches = []
        with suppress(Halted):
            for batch in simulate(project, horizon, wanted):
                metres = (batch.values["HEAD"] - ground) * units.length
                unit = pressure_unit_of(batch.values["PRESSURE"][0], metres[0])
                flow, setting = (batch.values[name][:, links] for name in ("FLOW", "SETTING"))
                batches.append((batch.times, flow * units.flow, metres[:, ends], setting / unit))
    if batches:
        times, flow, pressure, setting = map(np.concatenate, zip(*batches, strict=True))
        setting = np.where(setting > 0, setting, np.nan)
        for k, name in enumerate(names):
            place, size = np.where(np.isnan(places[k, 0]), *places[k, ::-1]), sizes[links[k]]
            series = flow[:, k], pressure[:, k, 0], pressure[:, k, 1], setting[:, k]
            yield Readings(name, place, size * units.diameter, times, *series)


def _range(values: Floats) -> tuple[float, float] | None:
    return (float(values.min()), float(values.max())) if len(values) else None


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def duty_of(link: str, valve: Readings, before: Readings | None) -> Duty:
    """`before` is the same valve in the original, if it is there."""
    inlet, outlet, most = valve.inlet[valve.passes], valve.outlet[valve.passes], valve.flow.max()
    ratio = float((inlet / np.maximum(outlet, 1e-3)).max()) if len(inlet) else None
    warnings = []
    if ratio and ratio > MOST_RATIO:
        warnings.append(
            f"its inlet pressure is over {MOST_RATIO} times its outlet's, so it may cavitate"
        )
    if most < max(_LEAST_FLOW, _LEAST_SPEED * np.pi / 4 * valve.diameter**2):
        warnings.append("it passes almost nothing, at most " + amount("flow", 1000 * most, 2))
    return Duty(
        link,
        valve.name,
        _known(valve.place[0]),
        _known(valve.place[1]),
        float(1000 * valve.diameter),
        (1000 * max(float(valve.flow.min()), 0), 1000 * max(float(most), 0)),
        _range(inlet),
        _range(outlet),
        ratio,
        _known(np.fmax.reduce(before.setting)) if before else None,
        tuple(warnings),
    )


def duty_warnings(duties: Sequence[Duty]) -> list[str]:
    return [f"the valve on {named('link', x.link)}: " + text for x in duties for text in x.warnings]


def duties(
    original: InpFile, model: InpFile, valves: dict[str, str], existing: Sequence[str], horizon: int
) -> tuple[Duty, ...]:
    """`valves` has each one's link by its name in `model`, and `existing` those that were reset."""
    before = {each.name: each for each in read_valves(original, existing, horizon)}
    readings = read_valves(model, list(valves), horizon)
    return tuple(duty_of(valves[each.name], each, before.get(each.name)) for each in readings)
