"""A Pyomo model goes to a solver program as `.nl`, and comes back as `.sol`."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from valvebench.common.arrays import Floats
from valvebench.common.errors import telling_line
from valvebench.common.settings import Setting
from valvebench.spec.backend import Backend, OptionValue, Outcome, Point, Request, SolverStatus
from valvebench.spec.sol_file import Sol
from valvebench.spec.solver_options import catalogue
from valvebench.spec.spec import ProblemSpec

from . import ipopt_log
from .ampl_run import run_program
from .programs import BUNDLED, find_program
from .statuses import status_of

_IPOPT_ITERATIONS = re.compile(r"^Number of Iterations\.*: *(\d+)", re.M)
_BONMIN_ITERATIONS = re.compile(r"^NLP0014I.{1,16}\d+ +[A-Z_]+ +\S+ +(\d+)", re.M)
_ITERATIONS = re.compile(r"(\d+) (?:\w+ )?iterations", re.I)
_VERSION = re.compile(r"(?:This is )?(ipopt|bonmin) (?:version )?(\d[\d.]*\d)", re.I)
# BONMIN changes these to suit a tree search. Without integers it runs IPOPT as IPOPT comes.
_IPOPT_DEFAULTS: dict[str, OptionValue] = {
    "mu_strategy": "monotone",
    "mu_oracle": "quality-function",
    "expect_infeasible_problem": "no",
    "gamma_theta": 1e-5,
    "required_infeasibility_reduction": 0.9,
}
_COUNTS = {"ipopt": _IPOPT_ITERATIONS, "pounce": _IPOPT_ITERATIONS, "bonmin": _BONMIN_ITERATIONS}
"""The solvers that are built on IPOPT or follow it, and how each prints its iterations."""
_WITHOUT_PAIRS = "ipopt", "bonmin", "scip"
"""These refuse, or drop, the complementarity constraints of a `.nl` file."""
_SUMMARY, _EACH_ITERATION = 3, 5
"""The print levels at which IPOPT gives its counts and times, and a line for each iteration."""


class AmplSolver:
    """Solves a spec by writing a `.nl` file and running a solver's program on it."""

    def __init__(
        self, usual: str, spec: ProblemSpec, exact_hessian: bool, program: str | None = None
    ) -> None:
        from pyomo.environ import Suffix

        from valvebench.spec.pyomo_model import build_model, to_ampl_pairs

        self._program = find_program(program, usual)
        if self._program.family in _WITHOUT_PAIRS:
            spec.refuse_pairs(self._program.family)
        self._spec = spec
        self._model = build_model(spec)
        if spec.pairs:
            to_ampl_pairs(self._model)
        if self._program.family == "ipopt":
            for name in ("dual", "ipopt_zL_in", "ipopt_zU_in"):
                self._model.add_component(name, Suffix(direction=Suffix.EXPORT))

    def solve(self, request: Request) -> Outcome:
        from valvebench.spec.pyomo_model import set_variables, spec_indices, start_pairs, write_nl

        model, program = self._model, self._program
        set_variables(model, request.start.x, request.lower, request.upper)
        start_pairs(model, self._spec)
        model.p.store_values(dict(enumerate(request.parameters)))
        if program.family == "ipopt":
            self._send_duals(request.start)
        with TemporaryDirectory(prefix="valvebench-") as folder:
            columns, rows = spec_indices(model, write_nl(model, Path(folder, "problem.nl")))

            def point_of(sol: Sol) -> Point:
                if len(sol.x) != len(columns):
                    return request.start
                return sol.point(request.start.x, columns, rows, self._spec.n_constraints)

            def pass_on(values: Floats) -> None:
                if request.found is not None:
                    request.found(point_of(Sol("", values, np.zeros(0))).x)

            found_early = pass_on if self._spec.binary.any() else None
            sol, log, elapsed = run_program(
                program, self._options(request), request.optional, Path(folder), found_early
            )
        if request.options.get("print_level"):
            print(log)

        pattern = _COUNTS.get(program.family)
        counts = pattern.findall(log) if pattern else _ITERATIONS.findall(sol.message)
        # Another solver that was ported from IPOPT may well print its count as that does.
        counts = counts or ([] if pattern else _IPOPT_ITERATIONS.findall(log))
        found = _VERSION.search(f"{sol.message}\n{log}") if pattern else None
        name = program.version or (f"{found[1].upper()} {found[2]}" if found else program.family)
        status = _status(sol, elapsed, request)
        message, is_one_solve = sol.message, not self._spec.binary.any()
        if status == "failed" and not sum(map(int, counts)):
            message = "; ".join(dict.fromkeys(filter(None, [message, telling_line(log)])))
        return Outcome(
            status,
            message,
            point_of(sol),
            # A solver that has not started has done none. One that has may just not say.
            sum(map(int, counts)) if counts or status == "failed" else None,
            ipopt_log.solver_seconds(log, elapsed),
            f"{name}, {program.route}",
            evaluations=ipopt_log.evaluations(log),
            trace=tuple(ipopt_log.iterates(log)) if request.trace and is_one_solve else (),
        )

    def _options(self, request: Request) -> dict[str, OptionValue]:
        options, program = dict(request.options), self._program
        if program.family == "scip" and math.isfinite(request.seconds):
            options.setdefault("limits/time", request.seconds)
        if program.family not in _COUNTS:
            return options
        if program.ipopt and program.ipopt < (3, 14) and "max_wall_time" in options:
            options.setdefault("max_cpu_time", options.pop("max_wall_time"))
        if request.trace and not self._spec.binary.any():
            options["print_level"] = max(int(options.get("print_level", 0)), _EACH_ITERATION)
        if program.family != "bonmin":
            level = int(options.get("print_level", _EACH_ITERATION))
            return {**options, "print_level": max(level, _SUMMARY)}
        options.setdefault("nlp_log_level", 1)
        if not self._spec.binary.any():
            options = {**_IPOPT_DEFAULTS, **options}
        own = catalogue("bonmin").keys() - catalogue("ipopt").keys()
        return {f"bonmin.{name}" if name in own else name: x for name, x in options.items()}

    def _send_duals(self, start: Point) -> None:
        # AMPL's multipliers have the opposite sign to ours.
        model = self._model
        for suffix in (model.dual, model.ipopt_zL_in, model.ipopt_zU_in):
            suffix.clear()
        if start.rows is not None and start.bounds is not None:
            model.dual.update((row, -float(start.rows[index])) for index, row in model.g.items())
            for variable, value in zip(model.x.values(), start.bounds.tolist(), strict=True):
                if variable.index() in self._written:
                    (model.ipopt_zL_in if value < 0 else model.ipopt_zU_in)[variable] = -value

    @cached_property
    def _written(self) -> set[int]:
        """Name the variables that the file has. One that is in no term is left out of it."""
        return {c for terms in self._spec.terms for each in terms.columns for c in each.tolist()}


def _status(sol: Sol, elapsed: float, request: Request) -> SolverStatus:
    """Read our status from AMPL's solve_result_num, whose hundreds give the kind of result."""
    if sol.code is None:
        return status_of(sol.message)
    # BONMIN says only "interrupted on limit", whichever limit it was.
    timed_out = elapsed >= 0.95 * float(request.options.get("time_limit", request.seconds))
    if sol.code // 100 == 4:
        named = status_of(sol.message) == "time_limit"
        return "time_limit" if named or timed_out else "iteration_limit"
    kinds: dict[int, SolverStatus] = {0: "converged", 1: "converged", 2: "infeasible"}
    return kinds.get(sol.code // 100, "failed")


def _backend(description: str, usual: str) -> Backend:
    """Make a backend that runs the program `usual`, unless the user names another."""

    def adapt(settings: Mapping[str, Any]) -> Backend:
        program = find_program(settings.get("program"), usual)
        return replace(
            backend,
            program=program.family,
            integers=program.family not in ("ipopt", "pounce"),
            duals=program.family == "ipopt",
            pairs=program.family not in _WITHOUT_PAIRS,
            hessians=backend.hessians if program.family in _COUNTS else ("exact",),
            gives_last_iterate=program.family != "bonmin" or program.path == BUNDLED,
            outside=program.path != BUNDLED,
            resolved={"program": program.path},
            identity=f"{program.family} {program.version} {program.checksum}",
        )

    backend = Backend(
        description,
        partial(AmplSolver, usual),
        ("pyomo.environ", "casadi"),
        "pip install pyomo casadi",
        program=usual,
        integers=usual == "bonmin",
        duals=usual == "ipopt",
        settings={"program": Setting(Path, None, "An AMPL solver executable, or bundled")},
        adapt=adapt,
    )
    return backend


PYOMO = _backend("a Pyomo model, solved by an ipopt program or the bundled AMPL driver", "ipopt")
BONMIN = _backend("an AMPL .nl file, solved by a bonmin program or the bundled driver", "bonmin")
AMPL = _backend("an AMPL .nl file, solved by any --program", "bonmin")
