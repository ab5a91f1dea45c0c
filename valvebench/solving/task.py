"""One run, with everything needed to do it on any machine."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ..common.arrays import digest
from ..common.options import Options
from ..epanet.inp_file import InpFile
from ..methods.options import SolverOptions
from ..methods.own_code import OwnCode
from ..networks.reader import read_network
from ..problem.lists.side_files import ListRead
from ..problem.options import ProblemOptions
from ..problem.problem import Problem, build_problem
from ..problem.stored_designs import FROM_A_DESIGN, stored_losses


def _as_megabytes(value: Any) -> Any:
    match = re.fullmatch(r"([\d.]+) *(?:([mg])i?b?)?", str(value).strip().lower())
    if not match:
        raise ValueError("should be a size such as 500 (MB) or 4GB")
    if not match[2] and 0 < float(match[1]) < 100:
        size = f"{float(match[1]):g}"
        raise ValueError(
            f'a bare number is megabytes, too few for any run; did you mean "{size}GB"?'
        )
    return float(match[1]) * (1024 if match[2] == "g" else 1)


Megabytes = Annotated[float, BeforeValidator(_as_megabytes), Field(gt=0)]


class RunOptions(Options):
    """The settings of a run that belong to neither the problem nor the solver."""

    seed: int = Field(default=0, ge=0, lt=2**63)
    time_limit: float | None = Field(default=None, gt=0)
    memory_limit: Megabytes | None = None


@dataclass(frozen=True)
class Task:
    """A run that is explicit and complete: a model's text, with every setting.

    It is hashable, and can be sent to another process.
    """

    inp: InpFile
    problem: ProblemOptions
    solver: SolverOptions
    run: RunOptions
    lists: tuple[ListRead, ...] = ()
    """What was read from the files that the settings name."""
    inputs: tuple[Path, ...] = ()
    """The files that it was read from, which no output may replace."""
    own_code: tuple[OwnCode, ...] = ()
    """The user's own among the parts that `solver` names."""

    @property
    def settings(self) -> dict[str, Any]:
        settings = {**self.problem.shown(), **self.solver.given(), **self.run.model_dump()}
        # JSON has no infinity.
        return settings | {"effort": "inf"} if self.solver.effort == math.inf else settings

    @property
    def searches(self) -> bool:
        """Whether its method first runs `search`, for a start or for a subproblem's design."""
        if (subproblem := self.solver.subproblem) is None:
            return self.solver.start == "search"
        return subproblem in FROM_A_DESIGN and not stored_losses(self.inp, self.problem)

    def build(self) -> Problem:
        network = read_network(self.inp, self.problem.window, self.problem.frozen)
        return build_problem(network, self.problem)


def problem_key(inp: InpFile, options: ProblemOptions) -> str:
    """The same for the same problem, whatever its file is called and wherever it is."""
    return digest(inp.content_hash, sorted(options.changed.items()))[:24]


def subproblem_key(key: str, formulation: str, subproblem: str) -> str:
    """A subproblem counts as a problem of its own. `key` is that of the problem it is made from."""
    return digest(key, formulation, subproblem)[:24]
