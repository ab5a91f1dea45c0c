"""Work on one problem. docs/reference.md lists the settings that these functions take."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .common.errors import InputError
from .common.files import check_output, write_file
from .formulations.formulation import FORMULATIONS
from .formulations.problem import Problem
from .formulations.spec import ProblemSpec
from .harness.pool import run_isolated
from .harness.task import RunOptions, Task, make_task
from .methods.configure import check_law
from .methods.method import METHODS
from .methods.options import SolverOptions
from .methods.result import Result
from .networks.library import input_file


def solve(
    network: str | Path,
    valves: int,
    *,
    export: str | Path | None = None,
    isolate: bool = True,
    **settings: Any,
) -> Result:
    """Place `valves` valves in a named network or an `.inp` file.

    The solve runs in a child process, unless `isolate` is false. Bad input raises `InputError`;
    every other failure is a `Result` with its status. `export` names an `.inp` file for a
    verified design, and the result's `replay` then says whether EPANET confirms it.
    """
    task = make_task(network, {"valves": valves, **settings})
    if export is not None:
        check_output(Path(export), input_file(network))
    execute = run_isolated if isolate else Task.execute
    result = execute(task)
    if export is None or result.solution is None:
        return result
    exported = execute(replace(task, run=RunOptions(), export=result.solution))
    if exported.replay is None:
        return replace(
            result, warnings=(*result.warnings, f"the export failed: {exported.message}")
        )
    write_file(Path(export), exported.replay.model)
    return replace(result, replay=exported.replay)


def sweep(
    network: str | Path, valves: Iterable[int], *, isolate: bool = True, **settings: Any
) -> list[Result]:
    """A result for each number of valves, in increasing order.

    `search` finds them all in one run, which the time limit covers, and each result's time is the
    time so far. Other methods solve each problem on its own.
    """
    if isinstance(valves, range) and valves:
        load_problem(
            network, max(valves[0], valves[-1]), **settings
        )  # before a huge range is listed
    if not (counts := sorted(set(valves))):
        raise InputError("valves holds no valve count")
    first, last = (make_task(network, {"valves": n, **settings}) for n in (counts[0], counts[-1]))
    if not METHODS[str(last.solver.method)].sweeps:
        return [solve(network, n, isolate=isolate, **settings) for n in counts]
    first.build()
    whole = (run_isolated if isolate else Task.execute)(replace(last, sweep=True))
    reached = {each.settings["valves"]: each for each in whole.sweep}
    return [
        reached.get(n) or replace(whole, settings={**whole.settings, "valves": n}, sweep=())
        for n in counts
    ]


def load_problem(network: str | Path, valves: int, **settings: Any) -> Problem:
    return make_task(network, {"valves": valves, **settings}).build()


def build_spec(problem: Problem, formulation: str = "signed", at_most: bool = False) -> ProblemSpec:
    """The MINLP, with Σz ≤ n_v in place of Σz = n_v if `at_most`."""
    check_law(SolverOptions(formulation=formulation), problem.options.headloss)
    return FORMULATIONS[formulation].build(problem, at_most).spec


def write(
    network: str | Path,
    valves: int,
    out: str | Path,
    *,
    formulation: str = "signed",
    warn: Callable[[str], None] = warnings.warn,
    **settings: Any,
) -> ProblemSpec:
    """Write the MINLP as an AMPL `.nl` file."""
    from .backends.pyomo_model import build_model, write_nl

    check_output(Path(out), input_file(network))
    problem = load_problem(network, valves, formulation=formulation, **settings)
    for warning in problem.warnings:
        warn(warning)
    spec = build_spec(problem, formulation)
    with TemporaryDirectory(prefix="valvebench-") as folder:
        draft = Path(folder, "problem.nl")
        write_nl(build_model(spec), draft)
        write_file(Path(out), draft.read_bytes())
    return spec
