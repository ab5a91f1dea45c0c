"""The round trip for an outside solver: write the problem, and verify its answer."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.best_known import best_known_by_key
from ..common.errors import InputError
from ..common.overwriting import check_replaceable, check_writable, write_output
from ..common.reading import read_text
from ..design.options import DesignOptions
from ..design.result import Result
from ..methods.nlp import judged, subproblem_of
from ..methods.result import BOUND_TOLERANCE
from ..methods.run import Finish, Run
from ..methods.subproblems import Subproblem
from ..problem.problem import Problem
from ..problem.verify import verify
from ..solving.resolve import resolve
from ..solving.task import Task, problem_key
from ..spec.formulation import FORMULATIONS, Model
from ..spec.nl_file import NlFile
from ..spec.sol_file import Sol, is_ampl, read_ampl, read_named
from ..spec.spec import ProblemSpec

_SAME_FLAGS = "give the network and flags that `write` had"


def _task_for(network: str | Path, valves: int | None, settings: dict[str, Any]) -> Task:
    given = {name: value for name, value in settings.items() if value is not None}
    usual = {} if "subproblem" in given else {"formulation": "signed"}
    return resolve(network, {"valves": valves, **usual, **given}, DesignOptions)


def _run_of(task: Task) -> Run:
    shown = task.problem.model_dump(mode="json") | {"formulation": task.solver.formulation}
    if subproblem := task.solver.given().get("subproblem"):
        shown["subproblem"] = subproblem
    run = Run(task.build(), task.solver, settings=shown)
    run.prefers_no_valves = False
    return run


def _model(run: Run) -> Model:
    formulation = FORMULATIONS[str(run.options.formulation)]
    return formulation.model(run.problem, False, run.options.given())


def _nl_of(subproblem: Subproblem) -> NlFile:
    return NlFile.of(subproblem.spec, subproblem.start, [subproblem.parameter])


def write(
    network: str | Path,
    valves: int | None,
    out: str | Path,
    *,
    formulation: str | None = None,
    subproblem: str | None = None,
    warn: Callable[[str], None] = warnings.warn,
    overwrite: bool = False,
    **settings: Any,
) -> ProblemSpec:
    """Write the mixed-integer problem, or a subproblem, as an AMPL `.nl` file, for any solver.

    Args:
        network: An `.inp` file, a network's name, or an instance's name.
        valves: How many to place, or None for an instance.
        out: The `.nl` file. Its names go beside it, in a `.col` and a `.row` file.
        formulation: Which equations: by default `signed`, or `paired` for a subproblem.
        subproblem: The name of a smooth subproblem to write instead, with its start.
        warn: Called with each of the problem's warnings.
        overwrite: As for `solve`.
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
    paths = out, out.with_suffix(".col"), out.with_suffix(".row")
    chosen = {"formulation": formulation, "subproblem": subproblem}
    task = _task_for(network, valves, settings | chosen)
    for path in paths:
        check_writable(path, *task.inputs)
        check_replaceable(path, overwrite)
    run = _run_of(task)
    nl = _nl_of(subproblem_of(run)) if subproblem else NlFile.of(_model(run).spec)
    for warning in run.problem.warnings:
        warn(warning)
    for path, content in zip(paths, nl.by_suffix().values(), strict=True):
        write_output(path, content, overwrite)
    return nl.spec


def verify_file(
    network: str | Path,
    valves: int | None,
    sol: str | Path,
    *,
    formulation: str | None = None,
    subproblem: str | None = None,
    **settings: Any,
) -> Result:
    """Verify an outside solver's answer to the problem that `write` gives for the same arguments.

    Args:
        network: As `write` had it.
        valves: As `write` had it.
        sol: The answer: an AMPL `.sol` file, or lines of a variable's name and its value.
        formulation: As `write` had it.
        subproblem: As `write` had it.
        **settings: As `write` had them.

    Returns:
        A `Result`, which is `verified` if the answer meets every equation and limit; or for a
        subproblem, if the KKT judge passes it.

    Raises:
        InputError: If the file is not an answer to this problem.

    Example:
        >>> _ = valvebench.export_instances("nytun_v2_t1", "library")
        >>> valvebench.verify_file("nytun_v2_t1", None, "library/nytun_v2_t1.sol").verified
        True
    """
    text = read_text(Path(sol)).text
    chosen = {"formulation": formulation, "subproblem": subproblem}
    run = _run_of(_task_for(network, valves, settings | chosen))
    smooth = subproblem_of(run) if subproblem else None
    model = _model(run)
    nl = _nl_of(smooth) if smooth else NlFile.of(model.spec)
    answer = _answer_in(Path(sol), text, nl.column_names)
    run.solver_version = answer.message
    if not len(answer.x):
        return Result("failed", f"{sol} holds no point; the solver says: {answer.message}")
    if smooth:
        point = answer.point(smooth.start, nl.columns, nl.rows, smooth.spec.n_constraints)
        return Result.of(run.finish(Finish("solved", kkt=judged(run, smooth, point))))
    x = np.clip(0.0, model.spec.lower, model.spec.upper)
    x[nl.columns[nl.columns >= 0]] = answer.x[nl.columns >= 0]
    result = Result.of(run.finish(Finish("solved", model.decode(x))))
    return _beside_the_best_known(run.problem, result)


def _answer_in(path: Path, text: str, names: list[str]) -> Sol:
    """Read an answer, with its values in the order of `names`. It may have none."""
    try:
        answer = read_ampl(text) if is_ampl(text) else Sol("", read_named(text, names), np.zeros(0))
    except ValueError as error:
        raise InputError(f"{path} is not an answer to this problem: {error}") from None
    if len(answer.x) not in (0, len(names)):
        raise InputError(
            f"{path} has {len(answer.x):,} values, but this problem has {len(names):,} variables; "
            + _SAME_FLAGS
        )
    beside = path.with_suffix(".col")
    listed = read_text(beside).text.split() if beside.is_file() else names
    if listed == " ".join(names).split() or listed == names or not len(answer.x):
        return answer
    if sorted(listed) != sorted(names):
        raise InputError(f"{beside} names other variables than this problem has; {_SAME_FLAGS}")
    if not is_ampl(text):
        return answer
    # An instance's other files have the same variables in another order, and other rows.
    by_name = dict(zip(listed, answer.x, strict=True))
    return Sol(answer.message, np.array([by_name[name] for name in names]), np.zeros(0))


def _beside_the_best_known(problem: Problem, result: Result) -> Result:
    inp = problem.network.inp
    best = best_known_by_key({inp.name}).get(problem_key(inp, problem.options))
    if best is None or result.azp is None or result.solution is None:
        return result
    message = f"the best known AZP is {best:.4f} m"
    if result.azp < best - BOUND_TOLERANCE and not verify(problem, result.solution).backwards:
        message = f"this beats the best known AZP, {best:.4f} m, by {best - result.azp:.4f} m"
    return replace(result, message=message)
