"""The round trip for an outside solver: write the problem, and verify its answer."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .analysis.best_known import best_known_by_key
from .common.errors import InputError
from .common.files import check_output, write_file
from .epanet.inp_file import read_inp
from .methods.result import BOUND_TOLERANCE, Result
from .methods.run import Finish, Run
from .networks.library import input_file
from .problem.problem import Problem
from .problem.verify import verify
from .solving.side_files import files_named
from .solving.task import make_task, problem_key
from .spec.formulation import FORMULATIONS, Model
from .spec.nl_file import NlFile
from .spec.sol_file import is_ampl, read_ampl, read_named
from .spec.spec import ProblemSpec

_SAME_FLAGS = "give the network and flags that `write` had"


def _written(
    network: str | Path, valves: int | None, settings: dict[str, Any]
) -> tuple[Run, Model, NlFile]:
    task = make_task(network, {"valves": valves, **settings})
    problem = task.build()
    model = FORMULATIONS[str(task.solver.formulation)].model(problem, False, task.solver.given())
    shown = {**task.problem.model_dump(mode="json"), "formulation": task.solver.formulation}
    return Run(problem, task.solver, settings=shown), model, NlFile.of(model.spec)


def write(
    network: str | Path,
    valves: int | None,
    out: str | Path,
    *,
    formulation: str = "signed",
    warn: Callable[[str], None] = warnings.warn,
    **settings: Any,
) -> ProblemSpec:
    """Write the mixed-integer problem as an AMPL `.nl` file, for any solver.

    Args:
        network: An `.inp` file, a network's name, or an instance's name.
        valves: How many to place, or None for an instance.
        out: The `.nl` file. Its names go beside it, in a `.col` and a `.row` file.
        formulation: Which equations.
        warn: Called with each of the problem's warnings.
        **settings: The problem's settings, as `solve` takes them.

    Returns:
        The `ProblemSpec` that was written.

    Raises:
        InputError: For a file or a setting that is wrong.

    Example:
        >>> valvebench.write("nytun_v2_t1", None, "problem.nl").n_variables
        103
    """
    out = Path(out)
    if out.suffix in (".col", ".row"):
        raise InputError(f"{out} would be overwritten by its own names; end the name with .nl")
    check_output(out, *(inputs := [input_file(network), *files_named(settings)]))
    paths = out, out.with_suffix(".col"), out.with_suffix(".row")
    for path in paths[1:]:
        check_output(path, *inputs)
    run, model, nl = _written(network, valves, {"formulation": formulation, **settings})
    for warning in run.problem.warnings:
        warn(warning)
    for path, content in zip(paths, nl.by_suffix().values(), strict=True):
        write_file(path, content)
    return model.spec


def verify_file(
    network: str | Path,
    valves: int | None,
    sol: str | Path,
    *,
    formulation: str = "signed",
    **settings: Any,
) -> Result:
    """Verify an outside solver's answer to the problem that `write` gives for the same arguments.

    Args:
        network: As `write` had it.
        valves: As `write` had it.
        sol: The answer: an AMPL `.sol` file, or lines of a variable's name and its value.
        formulation: As `write` had it.
        **settings: As `write` had them.

    Returns:
        A `Result`, which is `verified` if the answer meets every equation and limit.

    Raises:
        InputError: If the file is not an answer to this problem.

    Example:
        >>> _ = valvebench.export_instances("nytun_v2_t1", "library")
        >>> valvebench.verify_file("nytun_v2_t1", None, "library/nytun_v2_t1.sol").verified
        True
    """
    text = read_inp(Path(sol)).text
    run, model, nl = _written(network, valves, {"formulation": formulation, **settings})
    names, beside, said = nl.column_names, Path(sol).with_suffix(".col"), ""
    try:
        if is_ampl(text):
            answer = read_ampl(text)
            values, said = answer.x, answer.message
        else:
            values = read_named(text, names)
    except ValueError as error:
        raise InputError(f"{sol} is not an answer to this problem: {error}") from None
    if not len(values):
        return Result("failed", f"{sol} holds no point; the solver says: {said}")
    if len(values) != len(names):
        raise InputError(
            f"{sol} has {len(values):,} values, but this problem has {len(names):,} variables; "
            + _SAME_FLAGS
        )
    if beside.is_file() and (listed := read_inp(beside).text.split()) != " ".join(names).split():
        if sorted(listed) != sorted(names):
            raise InputError(f"{beside} names other variables than this problem has; {_SAME_FLAGS}")
        # An instance's subproblems have the same variables in another order.
        if is_ampl(text):
            values = np.array([*map(dict(zip(listed, values, strict=True)).get, names)])
    x = np.clip(0.0, model.spec.lower, model.spec.upper)
    x[nl.columns[nl.columns >= 0]] = values[nl.columns >= 0]
    run.solver_version = said
    return _beside_the_best_known(run.problem, run.finish(Finish("solved", model.decode(x))))


def _beside_the_best_known(problem: Problem, result: Result) -> Result:
    inp = problem.network.inp
    best = best_known_by_key({inp.name}).get(problem_key(inp, problem.options))
    if best is None or result.azp is None or result.solution is None:
        return result
    message = f"the best known AZP is {best:.4f} m"
    if result.azp < best - BOUND_TOLERANCE and not verify(problem, result.solution).backwards:
        message = f"this beats the best known AZP, {best:.4f} m, by {best - result.azp:.4f} m"
    return replace(result, message=message)
