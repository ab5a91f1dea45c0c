"""For a solver of the user's own: load or write the problem, and judge the answer."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.best_known import best_known_by_key
from ..common.errors import InputError
from ..common.reading import read_text
from ..design.options import DesignOptions
from ..design.result import Result
from ..methods.posed import PosedProblem
from ..methods.result import BOUND_TOLERANCE, FrozenResult
from ..methods.run import Run
from ..problem.problem import Problem
from ..problem.verify import verify
from ..solving.resolve import resolve
from ..solving.task import Task, problem_key
from ..spec.forms import Forms, nl_paths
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
    if subproblem := task.solver.subproblem:
        shown["subproblem"] = subproblem
    run = Run(task.build(), task.solver, task.run.seed, settings=shown)
    run.prefers_no_valves = False
    return run


def _model(run: Run) -> Model:
    formulation = FORMULATIONS[str(run.options.formulation)]
    return formulation.model(run.problem, False, run.options.given())


class _Loaded(PosedProblem):
    """Gives the user a whole `Result`, where a function in a run gets the core's part of one."""

    def judge(self, x: Any, multipliers: Any = None) -> Result:
        return _beside_the_best_known(self._run.problem, super().judge(x, multipliers))


def load(
    network: str | Path,
    valves: int | None = None,
    *,
    formulation: str | None = None,
    subproblem: str | None = None,
    **settings: Any,
) -> PosedProblem:
    """Load a problem for a solver of your own, just as a study would give it to your function.

    Args:
        network: An instance's name, a network's name, or an `.inp` file.
        valves: The most to place. An instance has its own number.
        formulation: Which equations: by default `signed`, or `paired` for a subproblem.
        subproblem: The name of a smooth subproblem, in place of the whole problem.
        **settings: The problem's settings, as `solve` takes them, and `seed`.

    Returns:
        A `PosedProblem`, with its data, functions, compiled forms and `judge`.

    Raises:
        InputError: For a file or a setting that is wrong.

    Example:
        >>> problem = valvebench.load("nytun_v2_t1")
        >>> problem.jacobian(problem.x0).shape, problem.judge(problem.x0).verified
        ((146, 103), True)
    """
    chosen = {"formulation": formulation, "subproblem": subproblem}
    return _Loaded(_run_of(_task_for(network, valves, settings | chosen)))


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
    chosen = {"formulation": formulation, "subproblem": subproblem}
    task = _task_for(network, valves, settings | chosen)
    nl_paths(Path(out), overwrite, *task.inputs)
    run = _run_of(task)
    forms = PosedProblem(run) if subproblem else Forms(_model(run).spec)
    for warning in run.problem.warnings:
        warn(warning)
    forms.write(out, overwrite)
    return forms.spec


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
    problem = PosedProblem(run)
    written = problem if subproblem else Forms(_model(run).spec)
    nl = NlFile.of(written.spec, written.x0, written.parameters or ())
    answer = _answer_in(Path(sol), text, nl.column_names)
    if not len(answer.x):
        return Result("failed", f"{sol} holds no point; the solver says: {answer.message}")
    point = answer.point(written.x0, nl.columns, nl.rows, written.spec.n_constraints)
    result = replace(problem.judge_answer(point), solver_version=answer.message)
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


def _beside_the_best_known(problem: Problem, judged: FrozenResult) -> Result:
    result = Result.of(judged)
    inp = problem.network.inp
    best = best_known_by_key({inp.name}).get(problem_key(inp, problem.options))
    if best is None or result.azp is None or result.solution is None:
        return result
    message = f"the best known AZP is {best:.4f} m"
    if result.azp < best - BOUND_TOLERANCE and not verify(problem, result.solution).backwards:
        message = f"this beats the best known AZP, {best:.4f} m, by {best - result.azp:.4f} m"
    return replace(result, message=message)
