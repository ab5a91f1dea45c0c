"""Run an exported model in EPANET, and see the result as the original network."""

from dataclasses import fields, replace

import numpy as np

from ...epanet.inp_file import InpFile
from ...epanet.window import Window
from ...networks.network import Devices, Network
from ...networks.reader import read_network


def replay(network: Network, exported: InpFile) -> Network:
    """`network`, with all that EPANET simulates taken from a run of `exported`."""
    window = Window(int(network.times[0]), network.n_steps * network.step, network.step)
    run = read_network(exported, window)
    nodes, links = _places(network.node_ids, run.node_ids), _places(network.link_ids, run.link_ids)
    junctions = nodes[: network.n_junctions]
    original = np.isin(run.devices.links, links)
    devices = {
        each.name: getattr(run.devices, each.name)[..., original] for each in fields(Devices)
    }
    # The new lines come after the old ones of their section, so the old links keep their order.
    devices["links"] = np.searchsorted(links, devices["links"])
    return replace(
        network,
        demand=run.demand[:, junctions],
        source_head=run.with_sources(run.epanet_head)[:, nodes[network.n_junctions :]],
        devices=Devices(**devices),
        epanet_head=run.epanet_head[:, junctions],
        epanet_flow=run.epanet_flow[:, links],
        epanet_lowest=run.epanet_lowest[junctions],
        warnings=tuple(each for each in run.warnings if "not converge" in each),
    )


def _places(names: tuple[str, ...], among: tuple[str, ...]) -> list[int]:
    index = {name: place for place, name in enumerate(among)}
    return [index[name] for name in names]
