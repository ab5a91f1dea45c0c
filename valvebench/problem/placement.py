"""Where valves may go. A placement is 2 × links: row 0 points along a link, row 1 against it."""

import numpy as np

from ..common.arrays import Floats, Mask
from ..common.errors import InputError, count, unknown
from ..networks.network import Kind, Network
from .options import ProblemOptions

DIRECTION = np.array([1.0, -1.0])


def open_pipes(network: Network) -> Mask:
    """The pipes that are open at every step, which are those that can take a valve."""
    mask = network.is_pipe
    mask[network.held] = False
    return mask


def choices(network: Network, options: ProblemOptions, flow: Floats) -> tuple[Mask, Mask]:
    """The valves that are allowed and those that are fixed. `flow` is the no-valve flow."""
    index = {name: link for link, name in enumerate(network.link_ids)}
    usable = open_pipes(network)

    def find(name: str, role: str, must_be_usable: bool = True) -> int:
        if name not in index:
            raise unknown(f"{role} link", name, index)
        if must_be_usable and not usable[index[name]]:
            raise InputError(f"{role} link {name!r} is not a pipe that is open at every step")
        return index[name]

    allowed = np.tile(usable, (2, 1))
    if options.candidates is not None:
        allowed[:] = False
        allowed[:, [find(name, "candidate") for name in options.candidates]] = True
    excluded = [find(name, "excluded", must_be_usable=False) for name in options.exclude]
    allowed[:, excluded] = False
    allowed[1, network.kind == Kind.CHECK_VALVE] = False

    fixed = np.zeros_like(allowed)
    for text in options.fix:
        name, _, origin = (
            (text, "", "") if text in index or ":" not in text else text.rpartition(":")
        )
        link = find(name, "fixed")
        ends = [network.node_ids[network.tail[link]], network.node_ids[network.tip[link]]]
        if origin and origin not in ends:
            raise InputError(f"fixed link {name!r} joins {' and '.join(ends)}, not {origin!r}")
        if link in excluded or fixed[:, link].any():
            raise InputError(f"link {name!r} is fixed, and also excluded or fixed again")
        fixed[ends.index(origin) if origin else int(flow[:, link].sum() < 0), link] = True
        allowed[:, link] = fixed[:, link]

    if fixed.sum() > options.valves:
        raise InputError(f"{count(fixed.sum(), 'valve')} fixed, but valves = {options.valves}")
    if options.valves > (pipes := allowed.any(axis=0).sum()):
        raise InputError(
            f"cannot place {count(options.valves, 'valve')} on {count(pipes, 'candidate pipe')}"
        )
    return (fixed if fixed.sum() == options.valves else allowed), fixed
