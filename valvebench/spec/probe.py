"""Find out, before any run, whether a solver can work with some options.

    python -m valvebench.spec.probe '["BACKEND", {SETTINGS}, {OPTIONS}]'

solves a tiny problem, in a process of its own because a solver may answer by exiting.
"""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..common.errors import InputError, telling_line
from ..common.loader import loader_paths
from .backend import BACKENDS, Backend, OptionValue, Point, Request
from .spec import OBJECTIVE, SpecBuilder

_HSL = (
    "the HSL library, libhsl.so, which is licensed separately (hsl.rl.ac.uk): put it on "
    "LD_LIBRARY_PATH, or give its path as the option hsllib"
)
_LIBRARIES = {
    **dict.fromkeys(("ma27", "ma28", "ma57", "ma77", "ma86", "ma97", "mc19"), _HSL),
    "equilibration-based": _HSL,
    "pardiso": "the Pardiso library, libpardiso.so: give its path as the option pardisolib",
    "spral": "the SPRAL library, with OMP_CANCELLATION=TRUE and OMP_PROC_BIND=TRUE exported",
    **{
        name.lower(): f"the {name} library: build the solver with it, and run that with --program"
        for name in ("PardisoMKL", "WSMP", "CPLEX", "filterSQP")
    },
    "custom": "a linear solver of your own: build it in, and run that build with --program",
}
_SOUND: set[str] = set()


def refuse_unworkable(name: str, backend: Backend, options: Mapping[str, OptionValue]) -> None:
    """Raise `InputError` if the solver cannot start with these options.

    Options that may need a library are tried on a tiny problem. With a user's own program, all are.
    """
    suspects = [
        option
        for option, value in options.items()
        if backend.outside or (backend.takes_ipopt_options and str(value).lower() in _LIBRARIES)
    ]
    key = repr((name, backend.identity, sorted(options.items())))
    if not suspects or key in _SOUND:
        return
    said = _failure(name, backend, options)
    kept = {option: value for option, value in options.items() if option not in suspects}
    if said and not _failure(name, backend, kept):
        helpers = {
            option: options[option] for option in ("hsllib", "pardisolib") if option in options
        }
        for option in suspects:
            if why := _failure(name, backend, {**kept, **helpers, option: options[option]}):
                library = _LIBRARIES.get(str(options[option]).lower())
                cause = f"it needs {library}" if library else f"the solver says: {why}"
                raise InputError(f"option {option} = {options[option]} cannot work here; {cause}")
        raise InputError(f"options {', '.join(suspects)} cannot work together: {said}")
    _SOUND.add(key)


def _failure(name: str, backend: Backend, options: Mapping[str, OptionValue]) -> str:
    """Try the options on a tiny problem, and return the solver's complaint, if it has one."""
    command = [sys.executable, "-m", __name__, json.dumps([name, backend.resolved, options])]
    python_path = os.pathsep.join(map(os.path.abspath, sys.path))
    env = {**os.environ, **loader_paths(), "PYTHONPATH": python_path}
    with TemporaryDirectory(prefix="valvebench-") as folder:
        try:
            done = subprocess.run(
                command, capture_output=True, errors="replace", cwd=folder, env=env, timeout=60
            )
        except subprocess.TimeoutExpired:
            return ""
    if done.returncode == 0 and done.stdout.endswith("started\n"):
        return ""
    return telling_line(done.stdout + done.stderr) or "nothing, and stops"


def _solve(name: str, settings: dict[str, Any], options: dict[str, OptionValue]) -> None:
    builder = SpecBuilder()
    x, y = builder.variables("sides", np.full(2, 0.1), 10)
    builder.add(OBJECTIVE, 1, [x, y])
    builder.add(builder.constraints("area", (1,), 4, 4), 1, x, y)
    spec, backend = builder.spec, BACKENDS[name].using(settings)
    solver = backend.compile(spec, True, **backend.own_settings(settings))
    try:
        outcome = solver.solve(Request(Point(np.ones(2)), [], spec.lower, spec.upper, options, 20))
    except ChildProcessError as error:
        sys.exit(str(error))
    # A library that loads but cannot work, such as SPRAL without its variables, fails only later.
    needs_library = any(str(value).lower() in _LIBRARIES for value in options.values())
    started = outcome.iterations and not needs_library
    print("started" if outcome.status != "failed" or started else outcome.message)


if __name__ == "__main__":
    _solve(*json.loads(sys.argv[1]))
