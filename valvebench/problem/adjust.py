"""Existing PRVs whose settings may change. Each becomes an open link with a fixed valve."""

from dataclasses import replace

import numpy as np

from ..common.arrays import Ints
from ..common.errors import InputError, some, unknown
from ..epanet.inp_file import InpFile
from ..networks.network import Kind, Mode, Network


def driven_links(inp: InpFile) -> set[str]:
    """Those that the model's own controls or rules act on, unless those are disabled."""
    driven = {row[1] for _, row in inp.rows("CONTROLS") if len(row) > 1 and not _disables(row[-1])}
    rules: list[set[str]] = [set()]
    acting = False
    for _, row in inp.rows("RULES"):
        word = row[0].upper()
        acting = word in ("THEN", "ELSE") or (acting and word == "AND")
        if word == "RULE":
            rules.append(set())
        elif _disables(word):
            rules[-1].clear()
        rules[-1].update(row[2:3] if acting else ())
    return driven.union(*rules)


def _disables(word: str) -> bool:
    return word.upper().startswith("DISABLED")


def working_prvs(network: Network) -> dict[str, int]:
    """The PRVs that pass water at some step, by ID."""
    devices = network.devices
    working = (network.kind[devices.links] == Kind.PRV) & (devices.mode != Mode.CLOSED).any(axis=0)
    return {network.link_ids[link]: link for link in devices.links[working].tolist()}


def adjustable(network: Network, names: tuple[str, ...]) -> Ints:
    """The links of these PRVs, or of all."""
    if not names:
        return np.zeros(0, np.int64)
    prvs, where = working_prvs(network), network.inp.name
    if names == ("all",) and "all" not in prvs:
        if not prvs:
            raise InputError(f"{where}: there is no PRV to adjust that is ever open")
        names = tuple(prvs)
    for name in names:
        if name not in network.link_ids:
            raise unknown("PRV to adjust", name, prvs)
        if name not in prvs:
            is_prv = network.kind[network.link_ids.index(name)] == Kind.PRV
            why = "is shut at every step" if is_prv else "is not a PRV"
            raise InputError(f"{where}: link {name!r} {why}, so it cannot be adjusted")
    driven = driven_links(network.inp)
    if refused := [name for name in names if name in driven]:
        others = [name for name in prvs if name not in driven]
        raise InputError(
            f"{where}: the model's own controls or rules drive PRV {some(refused, 20)}, so a new "
            "setting would not last" + (f"; {some(others, 20)} can be adjusted" if others else "")
        )
    return np.unique([prvs[name] for name in names])


def released(network: Network, links: Ints) -> Network:
    """With these PRVs wide open, but for the steps at which they were shut."""
    if not len(links):
        return network
    devices = network.devices
    free = np.isin(devices.links, links) & (devices.mode != Mode.CLOSED)
    mode, target = np.where(free, Mode.FREE, devices.mode), np.where(free, np.nan, devices.target)
    automatic = devices.automatic & ~free
    return replace(network, devices=replace(devices, mode=mode, target=target, automatic=automatic))
