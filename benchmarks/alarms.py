"""How often `compare --study` raises an alarm, on a simulated machine whose truth is known."""

import random
from dataclasses import dataclass

import numpy as np

from valvebench.analysis.compare import Comparison, Thresholds
from valvebench.analysis.tracking.interleaved import Interleaved
from valvebench.design.result import Result
from valvebench.methods.result import Seconds

SOLVERS, PROBLEMS, SEEDS = 6, 2, 4
"""As in the `regression` study. A run takes about a second."""
NOISE = 0.25
DRIFT, MEMORY = 0.3, 0.98
"""The machine's speed wanders by this much, and keeps this share of it from run to run."""
SPIKES, SPIKE = 0.05, (2, 6)
"""The share of runs that are slowed, and by what factors."""


class Machine:
    """Wall and CPU time share the drift, the spikes and most of the noise."""

    def __init__(self, seed: int, noise: float) -> None:
        self.chance, self.noise, self.now = np.random.default_rng(seed), noise, 0.0
        self.level = self.chance.normal(0, DRIFT)

    def spend(self, work: float) -> tuple[float, float]:
        chance = self.chance
        self.level = MEMORY * self.level + chance.normal(0, DRIFT * np.sqrt(1 - MEMORY**2))
        spike = chance.uniform(*SPIKE) if chance.random() < SPIKES else 1
        cpu = work * spike * chance.lognormal(self.level, self.noise)
        self.now += (wall := cpu * (1 + chance.exponential(0.05)))
        return wall, cpu


@dataclass
class Simulated:
    """A side whose first solver takes `one` times as long on one problem, and `every` on all."""

    machine: Machine
    one: float = 1
    every: float = 1
    name: str = "simulated"

    def __post_init__(self) -> None:
        self.plan = [
            {
                "problem_key": f"p{p}",
                "problem": f"p{p}",
                "network": "n",
                "solver": f"s{s}",
                "seed": k,
            }
            for k in range(SEEDS)
            for p in range(PROBLEMS)
            for s in range(SOLVERS)
        ]

    def run(self, index: int, seed: int | None = None) -> dict:
        labels, is_slowed = self.plan[index], index % (SOLVERS * PROBLEMS) == 0
        wall, cpu = self.machine.spend(self.every * (self.one if is_slowed else 1))
        result = Result("solved", azp=30, seconds=Seconds(total=wall), cpu_seconds=cpu)
        return result.to_dict() | labels


def simulate(
    seed: int, noise: float = NOISE, budget: float = 600, one: float = 1, every: float = 1
) -> Comparison:
    machine = Machine(seed, noise)
    sides = Simulated(machine), Simulated(machine, one, every)
    trial = Interleaved(sides, Thresholds(), coin=random.Random(seed), clock=lambda: machine.now)
    return trial.compare(budget)


def report(draws: int) -> None:
    cases = {"no change": (1, 1), "all 25% slower": (1, 1.25), "all 50% slower": (1, 1.5)}
    cases |= {"one 50% slower": (1.5, 1), "one twice as slow": (2, 1)}
    for noise in (0.1, NOISE):
        for name, (one, every) in cases.items():
            found = [simulate(seed, noise, one=one, every=every) for seed in range(draws)]
            passed = [each.smallest_slowdown for each in found if not each.regressed]
            wrong = sum(each < one * every - 1 - 1e-9 for each in passed)
            print(
                f"noise {noise:.0%}, {name:18} alarms {1 - len(passed) / draws:6.1%}, "
                f"undecided {np.mean([each.undecided for each in found]):6.1%}, "
                f"wrongly ruled out {wrong / draws:5.1%}, "
                f"pairs {np.median([each.timed_pairs for each in found]):.0f}",
                flush=True,
            )
