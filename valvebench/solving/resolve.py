"""Turn what a user gave into a `Task`. Every default is chosen here, or in `configure`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..epanet.window import DAY, clock
from ..methods.configure import check_keys, check_suits, configure
from ..methods.options import SolverOptions
from ..methods.own_code import own_code_of, with_parts_named
from ..networks.instances import find_instance
from ..networks.library import find_network, input_file
from ..problem.lists.side_files import SideFiles
from ..problem.options import ProblemOptions
from ..spec.formulation import FORMULATIONS
from .task import RunOptions, Task


def resolve(
    network: str | Path, settings: Mapping[str, Any], kind: type[ProblemOptions] = ProblemOptions
) -> Task:
    """`settings` are those of the command or the API, where None stands for the default.

    A client with problem settings of its own gives their class as `kind`.
    """
    not_the_solvers = ["encoding", *kind.model_fields, *RunOptions.model_fields]
    settings = with_parts_named(settings)
    check_keys(settings, not_the_solvers, "setting")
    given = {key: value for key, value in settings.items() if value is not None}
    of_solver = {key: value for key, value in given.items() if key not in not_the_solvers}
    of_problem = {key: value for key, value in given.items() if key in kind.model_fields}
    of_run = {key: value for key, value in given.items() if key in RunOptions.model_fields}

    solver = configure(SolverOptions.parse(of_solver))
    problem, files = resolve_problem(network, of_problem, kind, given.get("encoding"))
    if solver.formulation and "headloss" not in given and not find_instance(network):
        laws = FORMULATIONS[solver.formulation].laws
        if problem.headloss not in laws:
            problem = problem.model_copy(update={"headloss": laws[0]})
    check_suits(solver, problem)
    if solver.effort == math.inf and "time_limit" not in given:
        raise InputError("effort = inf never stops by itself, so give a time_limit too")
    inputs = [input_file(network), *files.paths]
    if option_file := given.get("options", {}).get("option_file_name"):
        inputs.append(Path(option_file))
    run = RunOptions.parse(of_run)
    return Task(
        files.inp, problem, solver, run, tuple(files.lists), tuple(inputs), own_code_of(of_solver)
    )


def resolve_problem(
    network: str | Path,
    given: dict[str, Any],
    kind: type[ProblemOptions],
    encoding: str | None = None,
    folder: Path = Path(),
) -> tuple[ProblemOptions, SideFiles]:
    """Return a problem's settings, and the reader of its files. Paths start from `folder`."""
    inp, defaults = find_network(network, encoding, folder)
    files = SideFiles(inp, encoding, folder)
    given = kind.with_files_read(given, files)
    if "valves" not in {**defaults, **given}:
        raise InputError(f"say how many valves to place in {network}, as with --valves 3")
    options = kind.parse({**defaults, **given})
    if instance := find_instance(network):
        own = kind.parse(defaults)
        for key in given:
            if key != "frozen" and getattr(own, key) != getattr(options, key):
                raise InputError(
                    f"instance {instance.name} is a fixed problem; "
                    f"for another {key}, name its network, {instance.network}"
                )
        # An instance keeps its own steps, where a client would lengthen the window to a day.
        duration = instance.steps * options.window.step
        if not options.frozen and duration < DAY:
            options = kind.parse({**defaults, **given, "duration": clock(duration)})
    return options, files
