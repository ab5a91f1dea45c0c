"""Heads and flows over all time steps."""

from dataclasses import dataclass

from ..common.arrays import Floats
from ..common.errors import InputError
from ..common.jit import kernel
from ..networks.network import Network
from .circuit import Circuit, Layout
from .newton import Workspace, new_workspace, solve_step


@dataclass(frozen=True, eq=False)
class State:
    """The heads at the junctions and the flows in the links, with the step first."""

    head: Floats
    """Steps × junctions."""
    flow: Floats
    """Steps × links."""


def to_circuit(network: Network, layout: Layout, state: State) -> tuple[Floats, Floats]:
    head = layout.to_nodes(network.with_sources(state.head))
    return head, layout.to_links(state.flow * layout.link_sign)


def from_circuit(network: Network, layout: Layout, head: Floats, flow: Floats) -> State:
    junctions = layout.from_nodes(head)[:, : network.n_junctions]
    return State(junctions, layout.from_links(flow) * layout.link_sign)


def simulate(network: Network, layout: Layout, guess: State | None = None) -> State:
    """The state without valves, starting from EPANET's unless another guess is given."""
    guess = guess or State(network.epanet_head, network.epanet_flow)
    head, flow = to_circuit(network, layout, guess)
    failed = _solve_steps(layout.circuit, new_workspace(layout.circuit), head, flow)
    if failed >= 0:
        raise InputError(
            f"{network.inp.name}: the network cannot be balanced at "
            f"{network.when(network.times[failed])} with its pumps and valves as EPANET runs them"
        )
    return from_circuit(network, layout, head, flow)


@kernel
def _solve_steps(circuit: Circuit, work: Workspace, head: Floats, flow: Floats) -> int:
    for step in range(len(head)):
        if solve_step(circuit, work, step, head[step], flow[step]) < 0:
            return step
    return -1
