"""`paired`: a valve's loss is paired with the lack of a whole valve, so no big-M is needed.

Each candidate has a share z of a valve, and a loss η at each step. The pair (1 − z)·η = 0 says that
a loss needs a whole valve. A pipe has a candidate in each direction, as valves can turn a flow.
"""

from collections.abc import Iterator

import numpy as np

from valvebench.common.arrays import Floats, Mask
from valvebench.problem.placement import DIRECTION
from valvebench.problem.problem import Problem, Solution
from valvebench.problem.verify import FLOW_TOLERANCE, HEAD_TOLERANCE
from valvebench.spec.formulation import Branch, Formulation, Model

from .equations import Equations

_PUMPING = 1e-3
"""Metres times scaled flow, by which a loss may drive the water. With none, a pipe that stands
still would leave the feasible set no interior. With 0.1, losses act as pumps and mislead."""
_BACKFLOW = 0.03
"""Of a pipe's flow limit: what may run against half a valve. With 1, this row would be a big-M,
and nearly all of a valve could sit on a pipe whose flow turns round."""
_IDLE = HEAD_TOLERANCE / 10
"""Metres. A valve that never loses more is no valve."""
_WORKING = 0.01
"""Metres. A round is solved too roughly to tell a smaller loss from none."""


def build(problem: Problem, at_most: bool = True) -> Model:
    """Write the problem with pairs. It always allows fewer valves, whatever `at_most` says."""
    equations, network = Equations(problem), problem.network
    side, links = np.nonzero(problem.allowed)
    pipes, pipe_of = np.unique(links, return_inverse=True)
    sign, fixed = DIRECTION[side], problem.fixed[side, links]
    steps, ids = equations.by_link(links)
    names = [(("forward", "backward")[way], str(name)) for way, name in zip(side, ids, strict=True)]
    by_pipe, shape = equations.by_link(pipes), (network.n_steps, len(pipes))

    # drop − loss(q) − η = 0. The most that a valve can lose is only a bound here.
    flow, energy = equations.signed_links(np.arange(network.n_links))
    most = equations.big_m(links)[side, :, np.arange(len(links))].T
    loss = equations.variables("valve_loss", 0, most, labels=(steps, names))
    equations.add(energy[:, links], -sign, loss)
    z = equations.variables("valve", fixed, 1, labels=[names])
    equations.pairs("needs_a_valve", (z, -1, 1), (loss, 1, 0), (steps, names))
    equations.add(equations.constraints("valve_count", (1,), upper=problem.valves), 1, z)
    rows = equations.constraints("one_per_pipe", pipes.shape, upper=1, labels=by_pipe[1:])
    equations.add(rows[pipe_of], 1, z)
    # A loss never drives the water: ±η·q ≥ 0.
    rows = equations.constraints("no_pumping", shape, lower=-_PUMPING, labels=by_pipe)
    equations.add(rows[:, pipe_of], sign, loss, flow[:, links])
    # No water runs against a whole valve: ±z·q ≥ −ε·(1 − z), with q scaled to the pipe's limit.
    rows = equations.constraints("no_backflow", shape, lower=-_BACKFLOW, labels=by_pipe)
    equations.add(rows[:, pipe_of], sign, z, flow[:, links])
    equations.add(rows[:, pipe_of], -_BACKFLOW, z)
    spec = equations.spec

    def encode(solution: Solution) -> Floats:
        x = np.zeros(spec.n_variables)
        surplus = network.drop(solution.head) - problem.law.loss(solution.flow)
        x[equations.pressure] = problem.pressure(solution.head)
        x[flow], x[z] = solution.flow / equations.scale, solution.placement[side, links]
        x[loss] = np.maximum(sign * surplus[:, links], 0)
        return x

    def decode(x: Floats) -> Solution:
        placement = np.zeros(problem.allowed.shape)
        placement[side, links] = x[z] * (fixed | (x[loss].max(axis=0) > _IDLE))
        head = x[equations.pressure] + network.elevation[: network.n_junctions]
        return Solution(head, x[flow] * equations.scale, placement)

    def with_only(placed: Mask, start: Floats) -> Branch:
        lower, upper = spec.lower.copy(), spec.upper.copy()
        lower[z] = upper[z] = placed
        upper[loss[:, ~placed]] = 0
        return Branch(np.clip(start, lower, upper), lower, upper)

    def along(flows: Floats) -> Mask:
        return (sign * flows[:, links] > -FLOW_TOLERANCE).all(axis=0)

    def branches(x: Floats) -> Iterator[Branch]:
        """Yield placements to fix: the largest z that have a loss, and then safer ones.

        The last has only the valves that need no flow to turn round.
        """
        working = x[loss].max(axis=0) > _WORKING
        score = np.where(fixed, np.inf, np.nan_to_num(x[z]) * working)
        order = np.argsort(-score, kind="stable")
        order = order[np.sort(np.unique(links[order], return_index=True)[1])][: problem.valves]
        placed = np.isin(np.arange(len(z)), order) & (score > 0)
        yield with_only(placed, x)
        # A rough round lets a trickle run against a valve, which may be a zone's only supply.
        if (against := placed & ~fixed & ~along(decode(x).flow)).any():
            yield with_only(placed & ~against, x)
        idle = encode(problem.without_valves())
        yield with_only(placed & (fixed | along(problem.baseline.flow)), idle)

    return Model(spec, encode, decode, branches=branches)


PAIRED = Formulation(
    "each valve's loss paired with its absence, and no big-M",
    ("quadratic", "exact"),
    build,
    pairs=True,
)
