"""Junctions whose heads mean nothing even without valves, and would distort AZP."""

import numpy as np

from ...common.errors import some
from ...common.sentences import metres
from ...networks.checks import ABSURD
from ...networks.network import Network
from ..model.trace import Trace, Tracer


def absurd_pressure(network: Network, base: Trace) -> list[str]:
    """Behind a pump of constant power with nowhere to send its water, heads have no bound."""
    junctions = network.n_junctions
    pressure = base.extremes.highest[:junctions] - network.elevation[:junctions]
    highest = np.where(base.has_demand, pressure, 0)
    if highest.max() <= ABSURD:
        return []
    name = network.node_ids[int(highest.argmax())]
    reaches = f"without valves, junction {name} reaches " + metres(highest.max(), 0)
    return [reaches + ", so AZP means little; check the model's pumps"]


def leave_out_of_azp(tracer: Tracer, zones: frozenset[int]) -> list[str]:
    """Junctions that are cut off without valves, whose heads are then nonsense. Gives a warning."""
    network = tracer.network
    counted = [node for node in sorted(zones) if tracer.weights[node]]
    weights = np.where(np.isin(np.arange(network.n_junctions), counted), 0, tracer.weights)
    # Under pressure-driven demand, EPANET's heads there stay near the ground.
    if not counted or network.full_supply_pressure is not None:
        return []
    if not weights.any():
        return [
            "without valves, every junction is cut off for a time, and then counts as zero in AZP"
        ]
    tracer.weights = weights / weights.sum()
    names = [network.node_ids[node] for node in counted]
    cut_off = f"junction {some(names)} is cut off for part of the horizon"
    return [f"without valves, {cut_off}, and is left out of AZP over it"]
