"""Bounds on heads and flows: the user's limits, and what keeps each device in its state."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Floats, Ints, Mask
from ..common.errors import count, some
from ..common.sentences import amount, metres
from ..hydraulics.circuit import anchors
from ..hydraulics.headloss import Law
from ..hydraulics.simulate import State
from ..networks.checks import cut_off
from ..networks.network import Kind, Mode, Network
from .ceiling import head_ceiling
from .options import ProblemOptions
from .requirements import Requirements

# An eased limit sits this far beyond the no-valve value, so that the feasible set has an interior.
HEAD_MARGIN = 1e-4
FLOW_MARGIN = 1e-8
# A head beside a tank hardly moves, so with only those margins it holds back others by metres.
# Where EPANET has the last word, a limit leaves this much: a small share of that check's tolerance.
_HEAD_ROOM = 9e-4
_FLOW_ROOM = 9e-7


@dataclass(frozen=True, eq=False)
class Limits:
    """All but `flow_scale` and `violations` have the time step first."""

    required_head: Floats
    """The pressure limit alone. `head_min` adds what keeps the devices in their states."""
    head_min: Floats
    head_max: Floats
    """The lower of `device_head_max` and the ceiling, over which no best design goes."""
    flow_min: Floats
    flow_max: Floats
    surplus_min: Floats
    surplus_max: Floats
    """Over `Network.held`: the head drop beyond what the link's law loses."""
    flow_scale: Floats
    """The paper's Qmax for a pipe, and a like magnitude for other links."""
    violations: tuple[str, ...]
    """Where the network breaks the user's limits before any valve is added."""
    device_head_max: Floats | float = np.inf
    """What keeps the devices in their states, and infinite elsewhere. The verifier uses this."""


def set_limits(
    network: Network, options: ProblemOptions, law: Law, baseline: State, operating: State
) -> Limits:
    """Limits are eased to `baseline`. The devices' states are those of `operating`."""
    required = Requirements(network, options)
    lowest, fastest = required.lowest_head(network.has_demand), required.most_flow
    peak = np.abs(baseline.flow).max(axis=0)
    short, fast = baseline.head < lowest, peak > fastest
    times = np.broadcast_to(network.times[:, None], short.shape)
    supplied = _while_supplied(network, baseline, options)
    violations = broken_limits(network, supplied, lowest, fast, times)

    head_min = np.tile(lowest, (network.n_steps, 1))
    if not options.strict_limits:
        head_min[short] = baseline.head[short] - HEAD_MARGIN
        fastest = np.where(fast, peak * (1 + 1e-6) + FLOW_MARGIN, fastest)
    limits = limits_from(network, options, law, operating, head_min, fastest, peak)
    return replace(limits, violations=violations)


def limits_from(
    network: Network,
    options: ProblemOptions,
    law: Law,
    operating: State,
    head_min: Floats,
    fastest: Floats,
    peak: Floats | None = None,
) -> Limits:
    """From the lowest heads and the greatest flows allowed. `peak` is the flow to scale by."""
    peak = np.abs(operating.flow).max(axis=0) if peak is None else peak
    flow_max = np.tile(fastest, (network.n_steps, 1))
    surplus = np.zeros((network.n_steps, len(network.held)))
    at_top_speed = Requirements(network, options).flow_at_top_speed
    typical = np.maximum(np.maximum(2 * peak, 1e-3), at_top_speed)
    limits = Limits(
        required_head=head_min.copy(),
        head_min=head_min,
        head_max=np.full(head_min.shape, np.inf),
        flow_min=-flow_max,
        flow_max=flow_max,
        surplus_min=surplus,
        surplus_max=surplus.copy(),
        flow_scale=np.where(network.is_pipe, fastest, typical),
        violations=(),
    )
    _keep_device_states(network, law, operating, limits)
    bounds = limits.head_min, limits.flow_min, limits.flow_max, limits.surplus_min
    ceiling = head_ceiling(network, law, operating.head, *bounds)
    head_max = np.minimum(limits.head_max, ceiling[:, None])
    limits = replace(limits, head_max=head_max, device_head_max=limits.head_max)
    if options.frozen:
        return limits
    return replace(
        limits,
        head_min=_lowered(limits.head_min, limits.head_max, operating.head, _HEAD_ROOM),
        flow_min=_lowered(limits.flow_min, limits.flow_max, operating.flow, _FLOW_ROOM),
        flow_max=-_lowered(-limits.flow_max, -limits.flow_min, -operating.flow, _FLOW_ROOM),
    )


def _lowered(least: Floats, most: Floats, without_valves: Floats, room: float) -> Floats:
    """Lower each limit that is within `room` of the network's own value. Equal limits stay."""
    allowed = room * (least < most)
    return np.clip(without_valves - allowed, least - allowed, least)


def _keep_device_states(network: Network, law: Law, baseline: State, limits: Limits) -> None:
    """Tighten `limits` so that no check valve, pump or control valve would change its state."""
    devices, held = network.devices, network.held
    links, mode, target = devices.links, devices.mode, devices.target
    kind, flow = network.kind[links], baseline.flow[:, links]
    head = network.with_sources(baseline.head)
    inlet, outlet = head[:, network.tail[links]], head[:, network.tip[links]]
    is_open, shut = (devices.automatic & (mode == state) for state in (Mode.FREE, Mode.CLOSED))

    forward = devices.automatic & (kind != Kind.FCV)
    low = np.where(forward, np.minimum(flow, 0) - FLOW_MARGIN, -np.inf)
    high = np.where(is_open & (kind == Kind.FCV), np.fmax(flow, target) + FLOW_MARGIN, np.inf)
    pinned = (mode == Mode.CLOSED) | (mode == Mode.HOLDS_FLOW)
    low[pinned] = high[pinned] = np.where(mode == Mode.CLOSED, 0, target)[pinned]
    limits.flow_min[:, links] = np.maximum(limits.flow_min[:, links], low)
    limits.flow_max[:, links] = np.minimum(limits.flow_max[:, links], high)

    # A shut regulator stays shut for either of two reasons; keep the one with more in hand.
    in_hand = np.where(kind == Kind.PRV, outlet - target, target - inlet)
    by_setting = shut & np.isin(kind, (Kind.PRV, Kind.PSV)) & (in_hand > outlet - inlet)
    for valve, node, level, holds, above, below in (
        (Kind.PRV, network.tip[links], outlet, Mode.HOLDS_OUTLET, by_setting, is_open),
        (Kind.PSV, network.tail[links], inlet, Mode.HOLDS_INLET, is_open, by_setting),
    ):
        floor = np.where(above, np.minimum(level, target) - HEAD_MARGIN, -np.inf)
        roof = np.where(below, np.maximum(level, target) + HEAD_MARGIN, np.inf)
        for bound, tighten, values in (
            (limits.head_min, np.maximum, floor),
            (limits.head_max, np.minimum, roof),
        ):
            values = np.where(mode == holds, target, values)
            tighten.at(bound.T, node[kind == valve], values[:, kind == valve].T)
    anchored = anchors(network)
    limits.head_min[anchored] = limits.head_max[anchored] = network.epanet_head[anchored]

    column = np.searchsorted(links, held)
    surplus = (network.drop(baseline.head) - law.loss(baseline.flow))[:, held]
    state, blocked = mode[:, column], (shut & ~by_setting)[:, column]
    least = np.where(state == Mode.CLOSED, -np.inf, np.minimum(surplus, 0) - HEAD_MARGIN)
    most = np.where(blocked, np.maximum(surplus, 0) + HEAD_MARGIN, np.inf)
    limits.surplus_min[:] = np.where(state == Mode.FREE, 0, least)
    limits.surplus_max[:] = np.where(state == Mode.FREE, 0, most)


def _while_supplied(network: Network, baseline: State, options: ProblemOptions) -> State:
    """Without the heads of customers who are cut off, which have a warning of their own."""
    if not network.unsupplied or options.strict_limits:
        return baseline
    dry = np.array([cut_off(network, step) for step in range(network.n_steps)])
    return replace(baseline, head=np.where(dry[:, : network.n_junctions], np.inf, baseline.head))


def broken_limits(
    network: Network, baseline: State, lowest: Floats, fast: Mask, times: Ints
) -> tuple[str, ...]:
    """In words. `times` has the time of each of the heads."""
    found, short = [], baseline.head < lowest
    if short.any():
        deficit = (lowest - baseline.head).max(axis=0)
        nodes = np.argsort(-deficit)[: short.any(axis=0).sum()]
        worst, step = nodes[0], baseline.head[:, nodes[0]].argmin()
        pressure = baseline.head[step, worst] - network.elevation[worst]
        found.append(
            f"{count(len(nodes), 'junction')} under the pressure limit "
            f"({some([network.node_ids[node] for node in nodes], 10)}); the worst is "
            f"{network.node_ids[worst]}, "
            + metres(pressure, 2)
            + f" at {network.when(times[step, worst])}"
        )
    if fast.any():
        pipes = np.flatnonzero(fast)
        speed = np.abs(baseline.flow[:, pipes]).max(axis=0) / network.area[pipes]
        names = [network.link_ids[pipe] for pipe in pipes[np.argsort(-speed)]]
        found.append(
            f"{count(len(pipes), 'pipe')} over the velocity limit ({some(names, 10)}); "
            f"the worst is {names[0]}, " + amount("speed", speed.max(), 2)
        )
    return tuple(found)
