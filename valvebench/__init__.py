"""Place pressure control valves in water networks, and benchmark the methods that do.

The public names are imported on first use, so that `import valvebench` loads no solver.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.sources import load_results
    from .common.errors import InputError
    from .functions import build_spec, check_design, load_problem, solve, sweep
    from .instance_files import export_instances
    from .methods.result import Result
    from .outside import verify_file, write
    from .problem.problem import Problem
    from .problem.verify import verify
    from .spec.spec import ProblemSpec
    from .studies import compare, history, run, tune

__version__ = "1.0.0"

# `backends` and `formulations` install inside this folder, but stand beside it in a checkout.
if not Path(__file__).with_name("backends").is_dir():
    __path__.append(str(Path(__file__).parents[1]))

_NAMES = {
    "analysis.sources": ["load_results"],
    "common.errors": ["InputError"],
    "functions": ["build_spec", "check_design", "load_problem", "solve", "sweep"],
    "instance_files": ["export_instances"],
    "methods.result": ["Result"],
    "outside": ["verify_file", "write"],
    "problem.problem": ["Problem"],
    "problem.verify": ["verify"],
    "spec.spec": ["ProblemSpec"],
    "studies": ["compare", "history", "run", "tune"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
