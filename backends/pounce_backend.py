"""POUNCE, an interior point solver written in Rust, as the program in its makers' package."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from valvebench.common.errors import Unsupported
from valvebench.spec.backend import Backend
from valvebench.spec.spec import ProblemSpec

from .ampl_backend import AMPL, AmplSolver

_INSTALL = "pip install pounce-solver"


def _program() -> str:
    """Find POUNCE's binary. The command of the same name starts Python first, and is slower."""
    package = find_spec("pounce")
    folder = Path(package.origin or "").parent / "bin" if package else Path()
    if package is None or not (found := sorted(folder.glob("pounce*"))):
        raise Unsupported(f"the pounce backend finds no program; install it with `{_INSTALL}`")
    return str(found[0])


def _compile(spec: ProblemSpec, exact_hessian: bool) -> AmplSolver:
    return AmplSolver("pounce", spec, exact_hessian, _program())


def _adapt(_: Mapping[str, Any]) -> Backend:
    """Describe the installed program. There is no setting for it, so `--program` leaves it."""
    found = AMPL.using({"program": _program()})
    return replace(found, compile=_compile, settings={}, resolved={}, adapt=_adapt)


POUNCE = Backend(
    "an AMPL .nl file, solved by POUNCE",
    _compile,
    ("pyomo.environ", "pounce"),
    _INSTALL,
    program="pounce",
    pairs=True,
    duals=False,
    adapt=_adapt,
)
