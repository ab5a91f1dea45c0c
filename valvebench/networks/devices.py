"""Record how pumps, valves and switched pipes ran in the no-valve simulation."""

import numpy as np

from ..common.arrays import Floats, Ints
from ..epanet.toolkit import Project
from ..epanet.units import MINOR_LOSS, Units
from .network import Devices, Kind, Mode

# EPANET's link states: up to CLOSED the link carries nothing.
_CLOSED, _ACTIVE = 2, 4
_CONSTANT_POWER, _POWER_FUNCTION = 0, 1
_TRICKLE = 1e-7
_NO_DROP = 1e-3
"""Metres."""
_DEAD_END_FLOW = 1e-6
"""m³/s. Less than this is only what EPANET lets leak through a closed link."""
_LEAST_PUMP_FLOW = 1e-4
"""m³/s. A pump against a dead end takes its slope from here; a constant-power one has none at 0."""


def freeze_devices(
    project: Project,
    units: Units,
    links: Ints,
    epanet_links: Ints,
    kind: Ints,
    diameter: Floats,
    state: Ints,
    setting: Floats,
    flow: Floats,
    drop: Floats,
    held_head: Floats,
) -> Devices:
    """All arrays are over `links`. `held_head` is the setting as a head, for PRVs and PSVs."""
    closed = state <= _CLOSED
    # An FCV that is set to just the demand behind it holds nothing back, whatever EPANET calls it.
    active = (state == _ACTIVE) & ~((kind == Kind.FCV) & (np.abs(drop) < _NO_DROP))
    mode = np.select(
        [closed, *(active & (kind == valve) for valve in (Kind.FCV, Kind.PRV, Kind.PSV))],
        [Mode.CLOSED, Mode.HOLDS_FLOW, Mode.HOLDS_OUTLET, Mode.HOLDS_INLET],
        Mode.FREE,
    )
    # EPANET reports a setting of zero for a valve that is forced open or shut.
    regulates = np.isin(kind, (Kind.PRV, Kind.PSV, Kind.FCV)) & (active | (setting != 0))
    target = np.where(kind == Kind.FCV, setting * units.flow, held_head)
    target = np.where(regulates, target, np.nan)
    automatic = regulates | (kind == Kind.CHECK_VALVE) | ((kind == Kind.PUMP) & ~closed)

    quadratic, linear, offset = np.zeros((3, *flow.shape))
    throttles = (kind == Kind.TCV) & (setting > 0)
    quadratic[throttles] = (MINOR_LOSS * setting / np.where(diameter, diameter, 1) ** 4)[throttles]
    by_curve = np.isin(kind, (Kind.GPV, Kind.PCV)) & (np.abs(flow) > _TRICKLE)
    quadratic[by_curve] = np.abs(drop[by_curve]) / flow[by_curve] ** 2
    breaks = np.broadcast_to(kind == Kind.PBV, flow.shape)
    offset[breaks] = drop[breaks]
    for pump in np.flatnonzero(kind == Kind.PUMP):
        running = ~closed[:, pump]
        q, gain, speed = flow[running, pump], -drop[running, pump], setting[running, pump]
        q = np.where(q < _DEAD_END_FLOW, 0, q)
        a, b = _pump_curve(
            project,
            units,
            int(epanet_links[pump]) + 1,
            np.maximum(q, _LEAST_PUMP_FLOW),
            gain,
            speed,
        )
        quadratic[running, pump], linear[running, pump] = a, b
        offset[running, pump] = -gain - (a * q + b) * q
    # A throttle valve's setting replaces its minor loss even at zero, unless it is forced open.
    own_loss = (quadratic != 0) | (offset != 0) | ((kind == Kind.TCV) & active)
    return Devices(links, mode, target, automatic, quadratic, linear, offset, own_loss)


def _pump_curve(
    project: Project, units: Units, index: int, flow: Floats, gain: Floats, speed: Floats
) -> tuple[Floats, Floats]:
    """Quadratic and linear coefficients that give the pump's slope at its operating points."""
    zero = np.zeros_like(flow)
    pump_type = project.get("getpumptype", index)
    if pump_type == _CONSTANT_POWER:
        return zero, np.abs(gain) / flow
    curve = project.get("getheadcurveindex", index)
    points = range(1, project.get("getcurvelen", curve) + 1)
    x, y = np.array([project.get("getcurvevalue", curve, point, kinds="dd") for point in points]).T
    x, y = x * units.flow, y * units.length
    if pump_type == _POWER_FUNCTION:
        shutoff, exponent, middle = 4 / 3 * y[0], 2.0, len(x) // 2
        if len(x) > 1:
            shutoff = y[0]
            exponent = np.log((y[0] - y[2]) / (y[0] - y[1])) / np.log(x[2] / x[1])
        # From the curve, as at a low flow EPANET's gain is too near shut-off to give a slope.
        fall = speed**2 * (shutoff - y[middle]) * (flow / speed / x[middle]) ** exponent
        return exponent * fall / (2 * flow**2), zero
    segment = np.clip(np.searchsorted(x, flow / speed) - 1, 0, len(x) - 2)
    return zero, -speed * (np.diff(y) / np.diff(x))[segment]
