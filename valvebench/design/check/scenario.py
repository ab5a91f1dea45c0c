"""Another model of the same pipes, in the numbering of the first."""

from dataclasses import replace

import numpy as np

from ...common.arrays import Ints
from ...common.errors import InputError, some
from ...epanet.inp_file import InpFile
from ...networks.network import Network, Tanks
from ...networks.reader import read_network

_SAME_GROUND = 0.01
"""Metres. A program that saves a model again may round its elevations."""


def places_in(other: tuple[str, ...], ids: tuple[str, ...]) -> Ints:
    """Where each of `ids` is among the `other`s, or -1."""
    place = {name: index for index, name in enumerate(other)}
    return np.array([place.get(name, -1) for name in ids], np.int64)


def renumbered(network: Network, scenario: InpFile) -> tuple[Network, int]:
    """`network` with the scenario's text to run in place of its own; and that one's duration."""
    other = read_network(scenario, frozen=False)

    def refuse(why: str, names: list[str]) -> None:
        if names:
            raise InputError(
                f"scenario {scenario.name} must have the same pipes as {network.inp.name}, "
                f"but {why} {some(names)}"
            )

    for kind, ours, theirs in (
        ("node", network.node_ids, other.node_ids),
        ("link", network.link_ids, other.link_ids),
    ):
        refuse(f"it lacks {kind}", sorted(set(ours) - set(theirs)))
        refuse(f"it also has {kind}", sorted(set(theirs) - set(ours)))
    nodes, links = (
        places_in(other.node_ids, network.node_ids),
        places_in(other.link_ids, network.link_ids),
    )
    back, junctions = np.argsort(nodes), np.arange(len(nodes)) < network.n_junctions
    moved = (back[other.tail[links]] != network.tail) | (back[other.tip[links]] != network.tip)
    moved |= other.is_pipe[links] != network.is_pipe
    refuse("the ends or the kind differ for link", np.array(network.link_ids)[moved].tolist())
    changed = junctions & (np.abs(other.elevation[nodes] - network.elevation) > _SAME_GROUND)
    changed |= junctions != (nodes < other.n_junctions)
    refuse(
        "the elevation or the kind differs for node", np.array(network.node_ids)[changed].tolist()
    )
    if other.start_clock != network.start_clock:
        raise InputError(
            f"scenario {scenario.name} must have the same START CLOCKTIME as the model"
        )
    return replace(
        network,
        inp=scenario,
        units=other.units,
        pressure_unit=other.pressure_unit,
        diameter=other.diameter[links],
        epanet_nodes=other.epanet_nodes[nodes],
        epanet_links=other.epanet_links[links],
        tanks=Tanks(back[other.tanks.nodes], other.tanks.bottom, other.tanks.top),
        full_supply_pressure=other.full_supply_pressure,
        sucking_emitters=tuple(back[list(other.sucking_emitters)].tolist()),
    ), other.duration
