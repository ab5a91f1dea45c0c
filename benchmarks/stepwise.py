"""The backend `stepwise` beside IPOPT, and how the cost of its iterations grows."""

from statistics import geometric_mean
from typing import Any

import valvebench
from valvebench.analysis.best_known import best_known_for
from valvebench.networks.instances import select

from .regret import missed

DAY_LONG = "net25_v3_t24,net3_v3_t24,bwsn1_v3_t24,generated-100_v3_t24,generated-300_v3_t24"
_BACKENDS = "casadi", "stepwise"
_ITERATIONS = 60
"""Of the subproblem `penalty`, which no solver ends so soon."""


def speed(choices: str = DAY_LONG, methods: str = "penalty,relaxation") -> None:
    """Time whole schedules on IPOPT and on stepwise, interleaved, building included."""
    print("| Instance | Method | IPOPT (s) | `stepwise` (s) | Ratio | Missed gain |")
    print("|---|---|--:|--:|--:|--:|")
    for method in methods.split(","):
        ratios = []
        for instance in (each for choice in choices.split(",") for each in select(choice)):
            runs = [valvebench.solve(instance.name, method=method, backend=x) for x in _BACKENDS]
            slow, quick = (each.seconds.total for each in runs)
            ratios.append(slow / quick)
            best = best_known_for(instance).azp
            quality = " and ".join(
                f"{missed(x, best):.0%}" if x.status == "solved" else x.status for x in runs
            )
            cells = f"`{instance.name}`", f"`{method}`", f"{slow:.1f}", f"{quick:.2f}"
            print("|", " | ".join([*cells, f"{ratios[-1]:.0f}", quality]), "|", flush=True)
        print(f"| Geometric mean | `{method}` | | | {geometric_mean(ratios):.1f} | |")


def growth(pipes: str = "100,1000,10000", steps: str = "24,240") -> None:
    """Measure one iteration of stepwise on towns of more pipes, and with more time steps."""
    sizes = [int(each) for each in pipes.split(",")]
    counts = [int(each) for each in steps.split(",")]
    cases = [(size, count) for count in counts for size in sizes if size * count <= 240_000]
    print("| Pipes | Steps | An iteration (ms) | Added memory (MB) |\n|--:|--:|--:|--:|")
    for size, count in cases:
        settings: dict[str, Any] = {
            "step": f"{86_400 // count}s",
            "options": {"max_iter": _ITERATIONS},
        }
        run = valvebench.solve(
            f"generated-{size}", 3, backend="stepwise", subproblem="penalty", **settings
        )
        each, added = run.seconds.solve / run.iterations, run.peak_memory_mb - run.start_memory_mb
        print(f"| {size:,} | {len(run.times)} | {1000 * each:.1f} | {added:.0f} |", flush=True)
