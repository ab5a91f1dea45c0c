"""The round trip for an outside solver: write the problem, and verify its answer."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from .common.arrays import Ints
from .common.errors import InputError
from .common.files import check_output, write_file
from .epanet.inp_file import read_inp
from .methods.result import Result
from .methods.run import Finish, Run
from .networks.library import input_file
from .problem.problem import Problem
from .solving.task import make_task
from .spec.formulation import FORMULATIONS, Model
from .spec.pyomo_model import build_model, write_nl
from .spec.sol_file import is_ampl, read_ampl, read_named
from .spec.spec import ProblemSpec, names_of

_SAME_FLAGS = "give the network and flags that `write` had"


@dataclass(frozen=True, eq=False)
class _Written:
    run: Run
    model: Model
    nl: bytes
    columns: Ints
    rows: Ints
    """The spec's index of each variable and constraint in the file."""

    @property
    def column_names(self) -> list[str]:
        names = names_of(self.model.spec.variables)
        return [names[column] for column in self.columns]


def _written(network: str | Path, valves: int, settings: dict[str, Any]) -> _Written:
    task = make_task(network, {"valves": valves, **settings})
    problem: Problem = task.build()
    model = FORMULATIONS[str(task.solver.formulation)].model(problem, False, task.solver.given())
    with TemporaryDirectory(prefix="valvebench-") as folder:
        order = write_nl(build_model(model.spec), draft := Path(folder, "problem.nl"))
        shown = {**task.problem.model_dump(mode="json"), "formulation": task.solver.formulation}
        return _Written(
            Run(problem, task.solver, settings=shown), model, draft.read_bytes(), *order
        )


def write(
    network: str | Path,
    valves: int,
    out: str | Path,
    *,
    formulation: str = "signed",
    warn: Callable[[str], None] = warnings.warn,
    **settings: Any,
) -> ProblemSpec:
    """`warn` is given each of the problem's warnings."""
    out = Path(out)
    if out.suffix in (".col", ".row"):
        raise InputError(f"{out} would be overwritten by its own names; end the name with .nl")
    check_output(out, input_file(network))
    paths = out, out.with_suffix(".col"), out.with_suffix(".row")
    for path in paths[1:]:
        check_output(path, input_file(network))
    written = _written(network, valves, {"formulation": formulation, **settings})
    for warning in written.run.problem.warnings:
        warn(warning)
    constraints = names_of(written.model.spec.constraints)
    rows = [*(constraints[row] for row in written.rows), "total_azp"]
    write_file(out, written.nl)
    for path, names in zip(paths[1:], (written.column_names, rows), strict=True):
        write_file(path, "".join(f"{name}\n" for name in names))
    return written.model.spec


def verify_file(
    network: str | Path,
    valves: int,
    sol: str | Path,
    *,
    formulation: str = "signed",
    **settings: Any,
) -> Result:
    """Verify an answer to the problem that `write` gives for the same arguments."""
    text = read_inp(Path(sol)).text
    written = _written(network, valves, {"formulation": formulation, **settings})
    names, beside, said = written.column_names, Path(sol).with_suffix(".col"), ""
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
    if beside.is_file() and read_inp(beside).text.split() != " ".join(names).split():
        raise InputError(f"{beside} names other variables than this problem has; {_SAME_FLAGS}")
    spec = written.model.spec
    x = np.clip(0.0, spec.lower, spec.upper)
    x[written.columns] = values
    written.run.solver_version = said
    return written.run.finish(Finish("solved", written.model.decode(x)))
