"""Pyomo and BONMIN: a Pyomo model goes to a solver program as `.nl`, and comes back as `.sol`."""

import re
import shutil
import sys
import time
from functools import partial
from typing import Any

import numpy as np

from valvebench.spec.backend import Backend, OptionValue, Outcome, Point, Request, SolverStatus
from valvebench.spec.solver_options import catalogue
from valvebench.spec.spec import ProblemSpec

from .statuses import status_of

_SECONDS = re.compile(r"^(?:Total (?:seconds|CPU secs) in|Driver seconds in).*= *(\S+)", re.M)
_IPOPT_ITERATIONS = re.compile(r"^Number of Iterations\.*: *(\d+)", re.M)
_BONMIN_ITERATIONS = re.compile(r"^NLP0014I.{1,16}\d+ +[A-Z_]+ +\S+ +(\d+)", re.M)
_VERSION = re.compile(r"(?:This is )?(ipopt|bonmin) (?:version )?(\d[\d.]*\d)", re.I)
# BONMIN changes these to suit a tree search. Without integers it runs IPOPT as IPOPT comes.
_IPOPT_DEFAULTS: dict[str, OptionValue] = {
    "mu_strategy": "monotone",
    "mu_oracle": "quality-function",
    "expect_infeasible_problem": "no",
    "gamma_theta": 1e-5,
    "required_infeasibility_reduction": 0.9,
}


def _interface(program: str) -> tuple[Any, str]:
    """Pyomo's AMPL interface to the user's program, or else to the bundled driver."""
    from pyomo.solvers.plugins.solvers.ASL import ASL

    found = shutil.which(program)
    command = [found] if found else [sys.executable, "-m", f"{__package__}.ampl_driver", program]

    class Interface(ASL):
        def _default_executable(self) -> str:
            return command[0]

        def available(self, exception_flag: bool = True) -> bool:
            return True

        def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
            line = super().create_command_line(executable, problem_files)
            line.cmd[:1] = command
            return line

    interface = Interface()
    interface.options.solver = program
    return interface, f"{program} program" if found else "bundled AMPL driver"


class AmplSolver:
    def __init__(self, program: str, spec: ProblemSpec, exact_hessian: bool) -> None:
        from pyomo.environ import Suffix

        from valvebench.spec.pyomo_model import build_model

        self._program, self._spec = program, spec
        self._interface, self._route = _interface(program)
        self._model = model = build_model(spec)
        if program == "ipopt":
            model.dual = Suffix(direction=Suffix.IMPORT_EXPORT)
            for side in ("zL", "zU"):
                model.add_component(f"ipopt_{side}_in", Suffix(direction=Suffix.EXPORT))
                model.add_component(f"ipopt_{side}_out", Suffix(direction=Suffix.IMPORT))

    def solve(self, request: Request) -> Outcome:
        from pyomo.common.errors import ApplicationError

        from valvebench.spec.pyomo_model import set_variables

        model, interface = self._model, self._interface
        set_variables(model, request.start.x, request.lower, request.upper)
        model.p.store_values(dict(enumerate(request.parameters)))
        if self._program == "ipopt":
            self._send_duals(request.start)
        began = time.perf_counter()
        try:
            results = interface.solve(model, options=self._options(request), load_solutions=False)
        except ApplicationError:
            log = (interface._log or "").strip()
            raise ChildProcessError(f"the {self._route} died: {log[-2000:]}") from None
        elapsed, log = time.perf_counter() - began, interface._log
        if request.options.get("print_level"):
            print(log)

        message = " ".join(str(results.solver.message).replace("\\x3a", ":").split())
        status = _status(results.solver.id, message)
        point = request.start
        if len(results.solution):
            results.solver.status = "ok"  # Pyomo refuses, or warns about, any other point
            model.solutions.load_from(results)
            point = self._point()
        pattern = _IPOPT_ITERATIONS if self._program == "ipopt" else _BONMIN_ITERATIONS
        iterations = sum(map(int, pattern.findall(log)))
        version = _VERSION.search(f"{message}\n{log}")
        name = f"{version[1].upper()} {version[2]}" if version else self._program.upper()
        return Outcome(
            status, message, point, iterations, _seconds(log, elapsed), f"{name}, {self._route}"
        )

    def _options(self, request: Request) -> dict[str, Any]:
        options = dict(request.options)
        if self._program == "ipopt":
            # The iteration count and the time come from the summary that level 3 prints.
            return {**options, "print_level": max(int(options.get("print_level", 5)), 3)}
        options.setdefault("nlp_log_level", 1)
        if not self._spec.binary.any():
            options = {**_IPOPT_DEFAULTS, **options}
        shared = catalogue("ipopt")
        return {name if name in shared else f"bonmin.{name}": options[name] for name in options}

    def _send_duals(self, start: Point) -> None:
        # AMPL's multipliers have the opposite sign to ours.
        model = self._model
        for suffix in (model.dual, model.ipopt_zL_in, model.ipopt_zU_in):
            suffix.clear()
        if start.rows is not None and start.bounds is not None:
            model.dual.update((row, -float(start.rows[index])) for index, row in model.g.items())
            for variable, value in zip(model.x.values(), start.bounds.tolist(), strict=True):
                if not variable.stale:
                    (model.ipopt_zL_in if value < 0 else model.ipopt_zU_in)[variable] = -value

    def _point(self) -> Point:
        model = self._model
        x = np.array([variable.value for variable in model.x.values()], float)
        if self._program != "ipopt":
            return Point(x)
        rows = np.zeros(self._spec.n_constraints)
        rows[list(model.g)] = [-model.dual.get(row, 0) for row in model.g.values()]
        lower, upper = model.ipopt_zL_out, model.ipopt_zU_out
        bounds = [-lower.get(each, 0) - upper.get(each, 0) for each in model.x.values()]
        return Point(x, rows, np.array(bounds, float))


def _status(code: int, message: str) -> SolverStatus:
    """From AMPL's solve_result_num, whose hundreds give the kind of result."""
    if code // 100 == 4:
        return "time_limit" if status_of(message) == "time_limit" else "iteration_limit"
    kinds: dict[int, SolverStatus] = {0: "converged", 1: "converged", 2: "infeasible"}
    return kinds.get(code // 100, "failed")


def _seconds(log: str, elapsed: float) -> float:
    """The driver's own measure, or else IPOPT's; a program that gives none is charged the call."""
    times = [float(seconds) for seconds in _SECONDS.findall(log)]
    if "Driver seconds" in log:
        return times[-1]
    return min(sum(times), elapsed) if times else elapsed


_MODULES = ("pyomo.environ", "casadi")
PYOMO = Backend(
    "a Pyomo model, solved by an ipopt program or the bundled AMPL driver",
    partial(AmplSolver, "ipopt"),
    _MODULES,
    "pip install pyomo casadi",
)
BONMIN = Backend(
    "an AMPL .nl file, solved by a bonmin program or the bundled AMPL driver",
    partial(AmplSolver, "bonmin"),
    _MODULES,
    "pip install pyomo casadi",
    program="bonmin",
    integers=True,
    duals=False,
)
