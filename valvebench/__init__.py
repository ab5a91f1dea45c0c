"""Place pressure control valves in water networks, and benchmark the methods that do.

The public names are imported on first use, so that `import valvebench` loads no solver.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.stored_runs import load_results
    from .api.designs import check_design, solve, sweep
    from .api.instance_files import export_instances
    from .api.problems import build_spec, load_problem
    from .api.round_trip import load, verify_file, write
    from .api.studies import compare, history, run, tune
    from .common.errors import InputError
    from .design.result import Result
    from .methods.posed import PosedProblem
    from .problem.problem import Problem
    from .problem.verify import verify
    from .spec.spec import ProblemSpec

__version__ = "2.0.0"

# `backends` and `formulations` install inside this folder, but stand beside it in a checkout.
if not Path(__file__).with_name("backends").is_dir():
    __path__.append(str(Path(__file__).parents[1]))

_NAMES = {
    "analysis.stored_runs": ["load_results"],
    "common.errors": ["InputError"],
    "api.designs": ["check_design", "solve", "sweep"],
    "api.problems": ["build_spec", "load_problem"],
    "api.instance_files": ["export_instances"],
    "design.result": ["Result"],
    "api.round_trip": ["load", "verify_file", "write"],
    "methods.posed": ["PosedProblem"],
    "problem.problem": ["Problem"],
    "problem.verify": ["verify"],
    "spec.spec": ["ProblemSpec"],
    "api.studies": ["compare", "history", "run", "tune"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
