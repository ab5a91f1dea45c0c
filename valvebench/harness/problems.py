"""Expand a study's `[[problems]]` tables into problems, and check that each can be built.

A table has the problem's flags of `solve`, with underscores, and either `network` or `instances`.
Paths and patterns start from the study file; write Windows paths in single quotes. `formulation`
and `subproblem` are for solvers that name none, and `held_out = true` asks for a separate mean.

`candidates`, `exclude`, `fix`, `scenario` and `hydrants` are lists already, so a grid of them is a
list of lists.
"""

import glob
import os
import re
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ..common.errors import InputError, count, place, unknown
from ..common.settings import Setting
from ..epanet.inp_file import InpFile
from ..methods.options import SolverOptions
from ..methods.subproblems import SUBPROBLEM
from ..networks.instances import find_instance, select
from ..networks.reader import read_network
from ..problem.options import ProblemOptions
from ..problem.problem import build_problem
from ..solving.resolve import resolve_problem
from ..solving.task import problem_key, subproblem_key
from .grid import check_size, grid, size
from .subject import Subject
from .tables import check_placement, describe

_TABLE_KEYS = ("network", "instances", "encoding", "formulation", "subproblem", "held_out")
"""What a [[problems]] table holds beside a problem's settings."""
_USUAL_FORMULATION = "paired"
"""That of a subproblem which names none."""


@dataclass(frozen=True)
class PlannedProblem:
    """One problem of a study, with its label and its model's text."""

    label: str
    network: str
    inp: InpFile
    options: ProblemOptions
    files: dict[str, Any]
    """The settings that name files, as the study gave them."""
    folder: Path
    """Where their paths start from."""
    formulation: str | None = None
    subproblem: str | None = None
    held_out: bool = False
    skip: str = ""
    """Why it cannot be used, if it is a file that a pattern found."""

    @cached_property
    def key(self) -> str:
        key = problem_key(self.inp, self.options)
        if self.subproblem is None:
            return key
        return subproblem_key(key, self.formulation or _USUAL_FORMULATION, self.subproblem)

    @property
    def handed_down(self) -> tuple[str | None, str | None]:
        """Give the formulation and subproblem for solvers that name none of their own."""
        return self.formulation, self.subproblem

    def as_solved_by(self, solver: SolverOptions) -> "PlannedProblem":
        """Return the subproblem of this problem that a solver names, or else the problem."""
        if (name := solver.subproblem) is None:
            return self
        words = [self.label.removesuffix(f", {self.subproblem}"), name]
        if solver.formulation not in (None, _USUAL_FORMULATION):
            words.append(solver.formulation)
        label = ", ".join(words)
        return replace(self, label=label, formulation=solver.formulation, subproblem=name)


def plan_problems(
    tables: tuple[dict[str, Any], ...],
    path: Path,
    subject: Subject,
    runs_each: int,
    heading: str = "problems",
) -> list[PlannedProblem]:
    """`runs_each` is how many runs a problem will get. All are counted before any is made."""
    kind = subject.problem_options
    valid = [*_TABLE_KEYS, *kind.model_fields]
    total = 0
    listed = {}
    for number, table in enumerate(tables, 1):
        with place(where := f"{path}, [[{heading}]] table {number}"):
            check_placement(table, SolverOptions.model_fields.keys() - valid, "solvers")
            for key in (key for key in table if key not in valid):
                raise unknown("key", key, valid)
            networks = _networks(table, path.parent)
            others = {key: value for key, value in table.items() if key != "instances"}
            listed[where] = others | {"network": list(networks)}, networks
            total += size(listed[where][0]) * runs_each
    with place(str(path)):
        check_size(total)
    read = cache(read_network)
    planned: list[PlannedProblem] = []
    for where, (table, is_found) in listed.items():
        own = []
        names: dict[str, str] = {}
        with place(where):
            for settings in grid(table):
                name = settings["network"]
                try:
                    problem = _plan_problem(settings, kind, path.parent)
                    options = problem.options
                    build_problem(read(problem.inp, options.window, options.frozen), options)
                    twin = names.setdefault(problem.inp.content_hash, name)
                    if is_found[name] and twin != name:
                        raise InputError(f"it is the same model as {twin}")
                except InputError as error:
                    if not is_found[name]:
                        raise
                    # Reports set the file's name beside the reason.
                    why = str(error).removeprefix(str(path.parent / name)).lstrip(":, ")
                    problem = _unusable(name, why, kind)
                own.append(problem)
            if all(problem.skip for problem in own):
                raise InputError(f"none of its files can be used; {own[0].label}: {own[0].skip}")
        planned += own
    return planned


def _networks(table: dict[str, Any], folder: Path) -> dict[str, bool]:
    """Name each network or instance of a table, and say whether a pattern found it."""
    keys = [key for key in ("network", "instances") if key in table]
    if not keys:
        raise InputError("network is missing")
    if len(keys) > 1:
        raise InputError("give either network or instances; the other can have a table of its own")
    choices = [str(each[keys[0]]) for each in grid({keys[0]: table[keys[0]]})]
    if "instances" in table:
        return {each.name: False for choice in choices for each in select(choice)}
    networks = {}
    for choice in choices:
        if not re.search(r"[*?[]", choice) or (folder / choice).exists():
            networks[choice] = False
            continue
        # Models that come from Windows often end in .INP.
        pattern = re.sub(r"(?i)\.inp$", ".[iI][nN][pP]", os.path.expanduser(choice))
        found = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
        if not found:
            raise InputError(f"no file matches {choice!r}, from the folder {folder.resolve()}")
        networks |= dict.fromkeys(found, True)
    return networks


def _unusable(name: str, why: str, kind: type[ProblemOptions]) -> PlannedProblem:
    """Stand in for a problem, so that its runs are stored as skipped with the reason."""
    inp = InpFile(name, f"; {name}: {why}")
    return PlannedProblem(name, name, inp, kind.parse({"valves": 0}), {}, Path(), skip=why)


def _plan_problem(
    settings: dict[str, Any], kind: type[ProblemOptions], folder: Path
) -> PlannedProblem:
    name = str(settings.pop("network"))
    encoding = str(settings.pop("encoding", ""))
    held_out = Setting(bool).check("held_out", settings.pop("held_out", False))
    solver = SolverOptions.parse({"formulation": settings.pop("formulation", None)})
    if subproblem := settings.pop("subproblem", None):
        subproblem = SUBPROBLEM.check("subproblem", subproblem)
    options, reader = resolve_problem(name, settings, kind, encoding, folder)
    files = {key: settings[key] for key in kind.FROM_FILES if key in settings}
    changed = options.model_dump(include=set(settings) - {"valves"})
    changed |= {key: str(value) for key, value in files.items()}
    instance = find_instance(name)
    valves = None if instance else count(options.valves, "valve")
    label = ", ".join(filter(None, [name, valves, *describe(changed), subproblem]))
    network = instance.network if instance else name
    return PlannedProblem(
        label, network, reader.inp, options, files, folder, solver.formulation, subproblem, held_out
    )
