"""Complete a choice of solver, and refuse combinations that cannot work."""

from typing import Any

from ..common.errors import InputError, Unsupported
from ..spec.backend import BACKENDS
from ..spec.formulation import FORMULATIONS
from ..spec.solver_options import typed
from .defaults import default_hessian
from .method import METHODS
from .options import SolverOptions


def implied_method(given: dict[str, Any]) -> str:
    if "method" in given:
        return given["method"]
    if "alpha" in given or "beta" in given:
        return "penalty"
    if "factor" in given:
        return "relaxation"
    if "backend" in given and BACKENDS[given["backend"]].integers:
        return "bonmin"
    return "pen2" if given.keys() - {"effort"} else "search"


def settings_of(method: str) -> set[str]:
    return {"method", *METHODS[method].settings}


def configure(options: SolverOptions) -> SolverOptions:
    """Every setting that the method uses, and no other. Raises `Unsupported` or `InputError`."""
    given = options.given()
    name = given["method"] = implied_method(given)
    method = METHODS[name]
    for key, value in given.items():
        if key not in settings_of(name) and method.fixed.get(key) != value:
            takers = [other for other in METHODS if key in settings_of(other)]
            raise Unsupported(f"method {name} takes no {key}; {', '.join(takers)} would")
    chosen = {**method.settings, **method.fixed, **given}
    if "backend" in chosen:
        _configure_backend(chosen, method.integers)
    return SolverOptions.parse(chosen)


def _configure_backend(chosen: dict[str, Any], integers: bool) -> None:
    name = chosen["backend"]
    backend = BACKENDS[name]
    FORMULATIONS[chosen["formulation"]]
    if integers and not backend.integers:
        raise Unsupported(
            f"method {chosen['method']} needs integer variables, which the {name} backend lacks"
        )
    if chosen.get("warm_start") == "primal-dual" and not backend.duals:
        raise Unsupported(f"the {name} backend returns no multipliers for a primal-dual warm start")
    backend.require(name)
    chosen["options"] = typed(backend.program, chosen.get("options") or {})
    if "hessian_approximation" in chosen["options"]:
        raise InputError("choose the Hessian with the hessian setting, not hessian_approximation")
    chosen["hessian"] = chosen.get("hessian") or default_hessian(chosen["formulation"])


def check_law(options: SolverOptions, headloss: str) -> None:
    if options.formulation and headloss not in (laws := FORMULATIONS[options.formulation].laws):
        raise Unsupported(
            f"formulation {options.formulation} takes {' or '.join(laws)} head loss, not {headloss}"
        )
