"""A genetic algorithm from pymoo, with every design judged by a run of EPANET.

A valve has three genes: its pipe, and how far it lowers its outlet at the lowest demand and at
the highest. Other steps lie between those two, by their demand.
"""

import time
from typing import Any

import numpy as np

from ..common.arrays import Floats, Mask
from ..common.settings import Setting
from ..methods.method import Method
from ..methods.result import Round
from ..methods.run import Finish, Run
from ..networks.position import Position, placement_of, positions
from ..problem.placement import DIRECTION
from ..problem.problem import Problem
from ..setpoints.best import best_settings
from .check.overruns import at_steps
from .model.export import Exporter, Prv
from .model.trace import Tracer

_SLACK = 0.01
"""Metres, and metres a second: EPANET's own error."""
_UNSOLVABLE = 1e6
"""The score of a design that EPANET cannot run: worse than any that it can."""
_JUMP = 0.3
"""The share of children in which a valve moves to any other pipe."""
_FINALISTS = 5


class Fitness:
    """Turns genes into valves, and runs those in EPANET."""

    def __init__(self, problem: Problem) -> None:
        self.problem, network, limits = problem, problem.network, problem.limits
        self._exporter, self._tracer = Exporter(network), Tracer(network, problem.weights)
        flow = DIRECTION[:, None] * network.epanet_flow.mean(axis=0)
        useful = problem.allowed & ((flow >= 0) | ~problem.allowed[::-1]) & ~problem.fixed
        # Pipes that follow each other in the network have like genes.
        self._choices = sorted(positions(useful), key=lambda x: problem.layout.link_place[x.link])
        self._fixed = positions(problem.fixed)
        demand = network.demand.sum(axis=1)
        self._busy = (demand - demand.min()) / (np.ptp(demand) or 1)
        floor = np.minimum(limits.required_head, network.epanet_head)
        self._floor, self._top = map(network.with_sources, (floor, network.epanet_head))
        self._fastest = np.maximum(limits.flow_scale, np.abs(network.epanet_flow).max(axis=0))
        self.best: dict[tuple[Position, ...], tuple[float, float]] = {}
        """Each placement's least violation, and then its least AZP."""

    def __call__(self, genes: Floats) -> tuple[float, float]:
        """The violation of the limits, and the AZP."""
        network, valves = self.problem.network, self._valves(genes.reshape(-1, 3))
        model, written = self._exporter.write(valves), self._exporter.written(valves)
        trace = self._tracer.run(model, written, int(network.times[-1]))
        score, junctions = (_UNSOLVABLE, _UNSOLVABLE), network.n_junctions
        if trace.complete and np.isfinite(trace.head).all():
            overruns = at_steps(network, trace, self._floor[:, :junctions], self._fastest)
            violation = sum(np.maximum(x.max(axis=1) - _SLACK, 0).mean() for x, _ in overruns)
            score = float(violation), self.problem.azp(trace.head[:, :junctions])
        placement = tuple(sorted(valve.position for valve in valves))
        self.best[placement] = min(score, self.best.get(placement, score))
        return score

    def _valves(self, genes: Floats) -> list[Prv]:
        network, valves = self.problem.network, dict[int, Prv]()
        size = len(self._choices)
        picks = np.minimum(genes[len(self._fixed) :, 0] * size, size - 1).astype(int)
        places = [*self._fixed, *(self._choices[pick] for pick in picks)]
        for place, (_, quiet, busy) in zip(places, genes, strict=True):
            outlet = place.ends(network)[1]
            share = quiet + (busy - quiet) * self._busy
            head = (1 - share) * self._top[:, outlet] + share * self._floor[:, outlet]
            valves.setdefault(place.link, Prv.holding(place, head))
        return list(valves.values())

    def ranking(self) -> list[Mask]:
        leaders = sorted(self.best, key=self.best.__getitem__)[: 10 * _FINALISTS]
        return [placement_of(each, self.problem.network.n_links) for each in leaders]


def _algorithm(run: Run) -> Any:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.config import Config
    from pymoo.core.problem import Problem as Genes
    from pymoo.core.termination import NoTermination
    from pymoo.operators.mutation.pm import PM

    Config.warnings["not_compiled"] = False
    valves, chance = run.problem.valves, np.random.default_rng(run.seed)

    class Mutation(PM):
        def _do(self, *arguments: Any, **settings: Any) -> Floats:
            genes = super()._do(*arguments, **settings)
            pipes = genes[:, ::3]
            jumps = chance.random(pipes.shape) < _JUMP / valves
            pipes[jumps] = chance.random(int(jumps.sum()))
            return genes

    # The more valves lower at random, the less likely it is that any design is feasible.
    first = chance.random((run.options.population, 3 * valves))
    first[:, np.arange(3 * valves) % 3 > 0] *= chance.random((len(first), 1))
    algorithm = GA(run.options.population, sampling=first, mutation=Mutation(eta=10))
    genes = Genes(n_var=3 * valves, n_obj=1, n_ieq_constr=1, xl=0.0, xu=1.0)
    return algorithm.setup(genes, termination=NoTermination(), seed=run.seed % 2**32)


def solve(run: Run) -> Finish:
    problem, options = run.problem, run.options
    with run.building():
        fitness, algorithm = Fitness(problem), _algorithm(run)
    reserve, record, stale = min(0.1 * run.seconds_left, 30), (np.inf, np.inf), 0
    for generation in range(options.generations):
        clock, children, scores = time.perf_counter(), algorithm.ask(), []
        if children is None or not len(children):
            break
        for genes in children.get("X"):
            if run.seconds_left <= max(reserve, 0):
                return _finish(run, fitness, timed_out=True)
            scores.append(fitness(genes))
        children.set("G", np.array(scores)[:, :1], "F", np.array(scores)[:, 1:])
        algorithm.tell(infills=children)
        violation, azp = best = min(fitness.best.values())
        stale = stale + 1 if (violation, azp + 1e-3) >= record else 0
        record = record if stale else best
        seconds, status = time.perf_counter() - clock, "infeasible" if violation else "feasible"
        run.record(Round(generation, 0.0, azp, len(scores), seconds, status), None)
        if stale >= options.patience:
            break
    return _finish(run, fitness, timed_out=False)


def _finish(run: Run, fitness: Fitness, timed_out: bool) -> Finish:
    """EPANET's answer is too rough for the verifier, so the leaders get optimal settings."""
    for place, placement in enumerate(fitness.ranking()):
        if run.best_solution is None or (place < _FINALISTS and run.seconds_left > 0):
            run.offer(best_settings(run.problem, placement))
    if timed_out:
        return Finish("time_limit", message="the time limit was reached")
    if run.best_solution is None:
        return Finish("infeasible", message="no placement that was tried meets the limits")
    return Finish("solved", run.best_solution)


GENETIC = Method(
    "pymoo's genetic algorithm, with EPANET in the loop",
    solve,
    {
        "population": Setting(int, 50, "Designs in a generation", 4, 100_000),
        "generations": Setting(int, 200, "At most this many", 1, 1_000_000),
        "patience": Setting(int, 30, "Stop after this many without a gain of 1 mm", 1, 1_000_000),
    },
    requires=("pymoo",),
    install="pip install pymoo",
    runs_epanet=True,
)
