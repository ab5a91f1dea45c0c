"""Head loss laws: EPANET's own, and the paper's quadratic fit to them."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Floats
from ..epanet.units import CUBIC_FOOT, FOOT, GRAVITY, MINOR_LOSS
from ..networks.network import Kind, Network
from .curves import NUMPY, Curve, Darcy, SignedPower

HAZEN_WILLIAMS = 1.852
# The Hazen-Williams constant in SI units: EPANET's, and the rounder one that the paper fits.
EPANET_CONSTANT = 4.727 * FOOT**4.871 / CUBIC_FOOT**HAZEN_WILLIAMS
PAPER_CONSTANT = 10.67
SMOOTHING_VELOCITY = 0.002
"""m/s. Hazen-Williams is smoothed below about this speed, where its curvature is unbounded."""


@dataclass(frozen=True, eq=False)
class Law:
    """loss(q) = resistance·curve(q) + (quadratic·|q| + linear)·q + offset.

    The last three are steps × links, as pumps and valves change through the day.
    """

    name: str
    curve: Curve | None
    resistance: Floats
    shape: tuple[Floats, ...]
    quadratic: Floats
    linear: Floats
    offset: Floats

    def loss(self, flow: Floats) -> Floats:
        loss = (self.quadratic * np.abs(flow) + self.linear) * flow + self.offset
        if self.curve is not None:
            loss += self.resistance * self.curve.value(flow, self.shape, NUMPY)
        return loss


def exact_law(network: Network) -> Law:
    """EPANET's formulas, with its constants converted from feet and cubic feet."""
    pipe, length = network.is_pipe, network.length
    diameter = np.where(network.kind == Kind.PUMP, 1.0, network.diameter)
    roughness = np.where(pipe, network.roughness, 1.0)
    area = np.pi / 4 * diameter**2
    minor = MINOR_LOSS * network.minor_loss / diameter**4
    curve: Curve | None
    shape: tuple[Floats, ...]
    if network.formula == "H-W":
        resistance = EPANET_CONSTANT * length / (roughness**HAZEN_WILLIAMS * diameter**4.871)
        curve, shape = SignedPower(HAZEN_WILLIAMS), (SMOOTHING_VELOCITY * area,)
    elif network.formula == "D-W":
        reynolds = diameter / (area * network.viscosity)
        resistance = length / (2 * GRAVITY * diameter * area**2 * reynolds)
        curve, shape = Darcy(), Darcy.shape(reynolds, np.where(pipe, roughness / diameter, 0.0))
    else:
        minor += length * (roughness / (1.49 * FOOT * area)) ** 2 * (diameter / FOOT / 4) ** -1.333
        curve, resistance, shape = None, np.zeros_like(length), ()

    devices = network.devices
    quadratic, linear, offset = np.zeros((3, network.n_steps, network.n_links))
    quadratic[:] = minor
    quadratic[:, devices.links] = np.where(
        devices.own_loss, devices.quadratic, minor[devices.links]
    )
    linear[:, devices.links], offset[:, devices.links] = devices.linear, devices.offset
    return Law("exact", curve, resistance, shape, quadratic, linear, offset)


def quadratic_law(network: Network, max_flow: Floats) -> Law:
    """The a·q² + b·q that minimises ∫ (a·q² + b·q − friction(q))² dq from 0 to `max_flow`."""
    exact = exact_law(network)
    if exact.curve is None:
        return replace(exact, name="quadratic")
    top = np.where(network.is_pipe, max_flow, 1.0)
    if network.formula == "H-W":
        moments = np.outer(
            [1 / (HAZEN_WILLIAMS + 3), 1 / (HAZEN_WILLIAMS + 2)], top**HAZEN_WILLIAMS
        )
        moments *= PAPER_CONSTANT / EPANET_CONSTANT
    else:
        points, weights = np.polynomial.legendre.leggauss(32)
        share = (points + 1) / 2
        friction = exact.curve.value(np.outer(share, top), exact.shape, NUMPY)
        moments = (np.array([share**2, share]) * weights / 2) @ friction
    a, b = exact.resistance * np.linalg.solve([[1 / 5, 1 / 4], [1 / 4, 1 / 3]], moments)
    quadratic, linear = exact.quadratic + a / top**2, exact.linear + np.maximum(b, 0) / top
    return Law("quadratic", None, np.zeros_like(top), (), quadratic, linear, exact.offset)
