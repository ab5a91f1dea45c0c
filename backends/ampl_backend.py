"""A Pyomo model goes to a solver program as `.nl`, and comes back as `.sol`."""

import math
import os
import re
import subprocess
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from valvebench.common.arrays import Floats, Ints
from valvebench.common.errors import telling_line
from valvebench.common.settings import Setting
from valvebench.spec.backend import Backend, OptionValue, Outcome, Point, Request, SolverStatus
from valvebench.spec.sol_file import Sol, read_ampl
from valvebench.spec.solver_options import catalogue, ipopt_accuracy
from valvebench.spec.spec import ProblemSpec

from . import ipopt_log
from .programs import BUNDLED, Program, find_program
from .statuses import status_of

_SECONDS = re.compile(r"^(?:Total (?:seconds|CPU secs) in|Driver seconds in).*= *(\S+)", re.M)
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
_KNOWN = ("ipopt", "bonmin")
_COUNTS = {"ipopt": _IPOPT_ITERATIONS, "pounce": _IPOPT_ITERATIONS, "bonmin": _BONMIN_ITERATIONS}
_OF_BOUNDS = "ipopt_zL_out", "ipopt_zU_out"
"""The suffixes of a `.sol` file that hold the multipliers of the bounds."""
_SUMMARY, _EACH_ITERATION = 3, 5
"""The print levels at which IPOPT gives its counts and times, and a line for each iteration."""


class AmplSolver:
    """Solves a spec by writing a `.nl` file and running a solver's program on it."""

    def __init__(
        self, usual: str, spec: ProblemSpec, exact_hessian: bool, program: str | None = None
    ) -> None:
        from pyomo.environ import Suffix

        from valvebench.spec.pyomo_model import build_model

        self._program, self._spec = find_program(program, usual), spec
        self._model, self._exact_hessian = build_model(spec), exact_hessian
        if self._program.family == "ipopt":
            for name in ("dual", "ipopt_zL_in", "ipopt_zU_in"):
                self._model.add_component(name, Suffix(direction=Suffix.EXPORT))

    def solve(self, request: Request) -> Outcome:
        from valvebench.spec.pyomo_model import set_variables, write_nl

        model, program = self._model, self._program
        set_variables(model, request.start.x, request.lower, request.upper)
        model.p.store_values(dict(enumerate(request.parameters)))
        if program.family == "ipopt":
            self._send_duals(request.start)
        with TemporaryDirectory(prefix="valvebench-") as folder:
            columns, rows = write_nl(model, Path(folder, "problem.nl"))

            def pass_on(values: Floats) -> None:
                if request.found is not None:
                    sol = Sol("", values, np.zeros(0))
                    request.found(self._point(sol, request.start, columns, rows).x)

            sol, log, elapsed = _run(program, self._options(request), Path(folder), pass_on)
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
            self._point(sol, request.start, columns, rows),
            # A solver that has not started has done none. One that has may just not say.
            sum(map(int, counts)) if counts or status == "failed" else None,
            _seconds(log, elapsed),
            f"{name}, {program.route}",
            evaluations=ipopt_log.evaluations(log),
            trace=tuple(ipopt_log.iterates(log)) if request.trace and is_one_solve else (),
        )

    def _options(self, request: Request) -> dict[str, OptionValue]:
        options, program = dict(request.options), self._program
        if program.family == "pounce":
            hessian = "exact" if self._exact_hessian else "limited-memory"
            limit = {"max_wall_time": request.seconds} if math.isfinite(request.seconds) else {}
            return {"hessian_approximation": hessian, **limit, **options}
        if program.family not in _KNOWN:
            return options
        if program.ipopt and program.ipopt < (3, 14) and "max_wall_time" in options:
            options.setdefault("max_cpu_time", options.pop("max_wall_time"))
        if request.trace and not self._spec.binary.any():
            options["print_level"] = max(int(options.get("print_level", 0)), _EACH_ITERATION)
        if program.family == "ipopt":
            if program.ipopt >= (3, 14):
                options.setdefault("timing_statistics", "yes")
            level = int(options.get("print_level", _EACH_ITERATION))
            return {**options, "print_level": max(level, _SUMMARY)}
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
                if variable.index() in self._written:
                    (model.ipopt_zL_in if value < 0 else model.ipopt_zU_in)[variable] = -value

    @cached_property
    def _written(self) -> set[int]:
        """Name the variables that the file has. One that is in no term is left out of it."""
        return {c for terms in self._spec.terms for each in terms.columns for c in each.tolist()}

    def _point(self, sol: Sol, start: Point, columns: Ints, rows: Ints) -> Point:
        if len(sol.x) != len(columns):
            return start
        x = start.x.copy()
        x[columns] = sol.x
        # A solver that has no multipliers may fill their place with zeros.
        if len(sol.duals) != len(rows) or not (sol.duals.any() or self._program.family == "ipopt"):
            return Point(x)
        duals, bounds = np.zeros(self._spec.n_constraints), np.zeros(len(x))
        duals[rows] = -sol.duals
        if self._program.family != "ipopt" and not sol.suffixes.keys() & {*_OF_BOUNDS}:
            return Point(x, duals)
        for name in _OF_BOUNDS:
            values = sol.suffixes.get(name, {})
            bounds[columns[list(values)]] -= list(values.values())
        return Point(x, duals, bounds)


def _run(
    program: Program,
    options: Mapping[str, OptionValue],
    folder: Path,
    found: Callable[[Floats], None],
) -> tuple[Sol, str, float]:
    """Run a program on the `.nl` file in `folder`. Return its answer, its log and its seconds.

    It raises `ChildProcessError` if the program gives no answer.
    """
    command, env = [*program.command, "problem.nl", "-AMPL"], dict(os.environ)
    if program.family in _KNOWN:
        # As AMPL keywords these programs take only a short list. Their option file takes all.
        lines = (f"{name} {_quoted(value)}\n" for name, value in options.items())
        (folder / f"{program.family}.opt").write_text("".join(lines), encoding="utf-8")
        env.pop(f"{program.family}_options", None)
    else:
        command += (f"{name}={_quoted(value)}" for name, value in options.items())
    began = time.perf_counter()
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with (
        (folder / "problem.found").open("a+b") as points,
        subprocess.Popen(
            command, cwd=folder, env=env, stdin=subprocess.DEVNULL, errors="replace", **pipes
        ) as done,
    ):
        log, unread = None, b""
        try:
            while log is None:
                with suppress(subprocess.TimeoutExpired):
                    log = done.communicate(timeout=0.5)[0]
                elapsed = time.perf_counter() - began
                *whole, unread = (unread + points.read()).split(b"\n")
                for line in whole:
                    found(np.array(line.split(), float))
        finally:
            done.kill()
    try:
        return read_ampl((folder / "problem.sol").read_text(errors="replace")), log, elapsed
    except (OSError, ValueError) as error:
        print(log)
        name = program.route if program.path == BUNDLED else program.path
        how = f"signal {-done.returncode}" if done.returncode < 0 else f"status {done.returncode}"
        why = (
            f"its .sol file is bad: {error}" if isinstance(error, ValueError) else telling_line(log)
        )
        raise ChildProcessError(
            f"{name} ended with {how} and no answer: {why or 'it said nothing'}"
        ) from None


def _quoted(value: OptionValue) -> str:
    text = " ".join(str(value).replace('"', "").split())
    return f'"{text}"' if " " in text or not text else text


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


def _seconds(log: str, elapsed: float) -> float:
    """Read the time inside the solver from its log. A program that gives none is charged all."""
    times = [float(seconds) for seconds in _SECONDS.findall(log)]
    if "Driver seconds" in log:
        return times[-1]
    return min(sum(times) or 1e-3, elapsed) if times else elapsed


def _backend(description: str, usual: str) -> Backend:
    """Make a backend that runs the program `usual`, unless the user names another."""

    def adapt(settings: Mapping[str, Any]) -> Backend:
        program = find_program(settings.get("program"), usual)
        is_pounce = program.family == "pounce"
        known = program.family in _KNOWN or is_pounce
        return replace(
            backend,
            program=program.family,
            integers=program.family not in ("ipopt", "pounce"),
            accuracy=ipopt_accuracy if is_pounce else None,
            duals=program.family == "ipopt",
            hessians=backend.hessians if known else ("exact",),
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
