"""The best design on a map, and its valves' schedules."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ...epanet.inp_file import InpFile
from ...harness.store import Store
from ...networks.reader import read_network
from ...pages.document import Block, Chart, Heading, Text
from ...pages.maps import MAP_CAPTION, pressure_map, schedules
from ...problem.options import ProblemOptions
from ...problem.problem import build_problem

_MOST_NETWORKS = 3


def designs(runs: pd.DataFrame, store: Store) -> Iterator[Block]:
    """For each of the first few networks, the best run with the most valves."""
    good = runs[runs.verified & (runs.placement != "")]
    best = good.sort_values(["valves", "azp"], ascending=[False, True]).drop_duplicates("network")
    best = best.set_index("network").reindex(good.network.unique()[:_MOST_NETWORKS])
    for number, run in enumerate(best.itertuples(), 1):
        about, solution = store.note(f"problem:{run.problem_key}"), store.solution(run.key)
        if solution is None or about is None or store.note(about["model"]) is None:
            yield Text(f"The stored design of {run.problem} is damaged; run the study again.")
            continue
        # A store may hold settings of the design tool, and some that no longer exist.
        known = about["options"].keys() & ProblemOptions.model_fields.keys()
        options = ProblemOptions.parse({key: about["options"][key] for key in known})
        inp = InpFile(run.Index, store.note(about["model"]), about["encoding"])
        duration = len(run.times) * options.window.step
        window = replace(options.window, duration=duration, reach=0 if options.frozen else duration)
        problem = build_problem(read_network(inp, window, options.frozen), options)
        yield Heading(f"Best design: {run.problem}")
        yield Text(
            f"AZP falls from {run.azp_without_valves:.3f} m to {run.azp:.3f} m. "
            f"Found by {run.solver}."
        )
        yield Chart(
            f"map-{number}",
            MAP_CAPTION,
            pressure_map(problem, solution["head"], solution["placement"]),
        )
        yield Chart(
            f"schedules-{number}", "Each valve's outlet pressure.", schedules(run.times, run.design)
        )
