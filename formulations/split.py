"""`split`: the paper's Problem (1), with two non-negative flows on each pipe."""

import numpy as np

from valvebench.common.arrays import Floats, Ints
from valvebench.problem.placement import DIRECTION, open_pipes
from valvebench.problem.problem import Problem, Solution
from valvebench.spec.formulation import Formulation, Model

from .equations import Equations

# (1c) and (1d) leave the feasible set no interior, so IPOPT works in the sliver that it makes by
# relaxing each bound by 1e-8. Scaling the rows down widens the sliver and saves iterations.
SCALE_1C = 0.05
SCALE_1D = 0.01


def build(problem: Problem, at_most: bool = False) -> Model:
    equations, limits, law = Equations(problem), problem.limits, problem.law
    is_split = open_pipes(problem.network)
    pipes, others = np.flatnonzero(is_split), np.flatnonzero(~is_split)
    scale = limits.flow_scale[pipes]
    a, b = law.quadratic[:, pipes] * scale**2, law.linear[:, pipes] * scale

    # (1b) and (1h)
    forward = equations.flows("forward", pipes, 0, limits.flow_max[:, pipes])
    backward = equations.flows("backward", pipes, 0, -limits.flow_min[:, pipes], direction=-1)
    # The paper has only pipes. Pumps, valves and switched pipes get one signed flow.
    signed, _ = equations.signed_links(others)
    z = equations.binaries(pipes, at_most)

    labels = equations.by_link(pipes)
    parts = zip(("forward", "backward"), (forward, backward), DIRECTION, strict=True)
    for (name, q, direction), valve, big_m in zip(parts, z, equations.big_m(pipes), strict=True):
        # (1c): q·(drop − a·q² − b·q) ≥ 0
        rows = equations.constraints(f"{name}_at_least_friction", q.shape, lower=0, labels=labels)
        equations.add_drop(rows, pipes, SCALE_1C * direction, q)
        equations.add(rows, -SCALE_1C * a, q, q, q)
        equations.add(rows, -SCALE_1C * b, q, q)
        # (1d): drop − a·q² − b·q − M·z ≤ 0
        rows = equations.constraints(f"{name}_at_most_friction", q.shape, upper=0, labels=labels)
        equations.add_drop(rows, pipes, SCALE_1D * direction)
        equations.add(rows, -SCALE_1D * a, q, q)
        equations.add(rows, -SCALE_1D * b, q)
        equations.add(rows, -SCALE_1D * big_m, valve)

    def encode(solution: Solution) -> Floats:
        x, flow = equations.vector(solution, z, pipes), solution.flow / limits.flow_scale
        x[forward], x[backward] = np.maximum(flow[:, pipes], 0), np.maximum(-flow[:, pipes], 0)
        x[signed] = flow[:, others]
        return x

    def decode(x: Floats) -> Solution:
        flow = np.empty(limits.flow_max.shape)
        flow[:, pipes], flow[:, others] = x[forward] - x[backward], x[signed]
        return equations.solution(x, flow, z, pipes)

    def leaks(solution: Solution) -> Ints:
        # (1c) bounds only flow times head error, so a trickle can run uphill through a valve.
        holding = DIRECTION[:, None, None] * problem.network.drop(solution.head)[:, pipes] > 0
        placed = solution.placement[:, None, pipes] > 0.5
        return np.array([backward, forward])[holding & placed]

    return Model(equations.spec, encode, decode, leaks)


SPLIT = Formulation("the paper's Problem (1): two flows a pipe", ("quadratic",), build)
