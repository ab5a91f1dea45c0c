"""Complete a choice of solver, and refuse combinations that cannot work."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..common.errors import InputError, Unsupported, unknown
from ..common.registry import Registry, require
from ..common.settings import Setting, declared, defaults_of
from ..problem.options import ProblemOptions
from ..spec.backend import BACKENDS, Backend
from ..spec.complementarity import TREATMENTS
from ..spec.formulation import FORMULATIONS
from ..spec.probe import refuse_unworkable
from ..spec.solver_options import checked_options
from .defaults import default_hessian
from .method import METHODS, Method
from .options import SolverOptions
from .own_code import REGISTRIES
from .result import FrozenResult
from .subproblems import SUBPROBLEM

_SHARED = SolverOptions.model_fields
_REGISTRIES: tuple[Registry[Any], ...] = tuple(REGISTRIES.values())
_RESERVED = {*ProblemOptions.model_fields, *FrozenResult.__dataclass_fields__, "seed", "time_limit"}
_RESERVED |= {"report", "problem", "check", "replay"}
_RESERVED |= {"memory_limit", "encoding", "name", "max_seeds", "max_seconds", "network", "solver"}
_RESERVED |= {"key", "gap", "export", "isolate", "progress", "json", "option", "set", "out"}


def own_settings(part: Any) -> dict[str, Setting]:
    """Return the settings that a method, backend or formulation declares for itself."""
    return {name: each for name, each in declared(part.settings).items() if name not in _SHARED}


def every_part(registries: Iterable[Registry[Any]] = _REGISTRIES) -> Iterator[tuple[str, Any]]:
    """Yield each part with its kind and name. A plug-in that fails to load is passed over."""
    for registry in registries:
        for name in (*registry.own, *registry):
            with suppress(Unsupported):
                yield f"{registry.kind} {name}", registry[name]


def own_setting(name: str) -> Setting | None:
    """Find the part that declares a setting, and load no part that comes after it."""
    found = (own_settings(part).get(name) for _, part in every_part(reversed(_REGISTRIES)))
    return next(filter(None, found), None)


def check_keys(keys: Iterable[str], others: Iterable[str], noun: str = "key") -> None:
    """Refuse any key that is neither among `others` nor a setting that some part takes."""
    known = [*others, *_SHARED]
    for key in keys:
        if key not in known and own_setting(key) is None:
            every = (name for _, part in every_part() for name in part.settings)
            raise unknown(noun, key, dict.fromkeys([*known, *every]))


def _implied_backend(given: Mapping[str, Any]) -> str | None:
    """Return the backend that is named, or else the one that suits the named program."""
    if "backend" in given or "program" not in given:
        return given.get("backend")
    if given["program"] == "bundled":
        return "bonmin" if "method" in given and METHODS[given["method"]].integers else "pyomo"
    family = BACKENDS["ampl"].using(given).program
    return {"ipopt": "pyomo", "bonmin": "bonmin"}.get(family, "ampl")


def located(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Make the path of `program` definite, as the backend and method follow from it."""
    if "program" not in given:
        return dict(given)
    return {**given, "program": Setting(Path).check("program", given["program"], folder)}


def implied_method(given: Mapping[str, Any]) -> str:
    """Without a `method`, the first of these that fits chooses it.

    - `subproblem` gives `nlp`.
    - `alpha` or `beta` gives `penalty`, and `factor` gives `relaxation`.
    - The backend `scip` gives `scip`, and `gap` or `scheduler` gives `prove`.
    - BONMIN gives `bonmin`, and another backend or program with integers gives `minlp`.
    - Any other solver setting but `effort`, `jobs`, `reduce` and `trace` gives `penalty`.
    - Otherwise it is `search`.
    """
    if "method" in given:
        return given["method"]
    if "subproblem" in given:
        return "nlp"
    if "alpha" in given or "beta" in given:
        return "penalty"
    if "factor" in given:
        return "relaxation"
    if given.get("backend") == "scip":
        return "scip"
    if given.keys() & {"gap", "scheduler"}:
        return "prove"
    if (name := _implied_backend(given)) and (backend := BACKENDS[name].using(given)).integers:
        return "bonmin" if backend.takes_ipopt_options else "minlp"
    return "penalty" if given.keys() - {"effort", "reduce", "jobs", "trace"} else "search"


def _parts(given: Mapping[str, Any]) -> dict[str, Any]:
    """Look up the method that `given` names, and the backend and formulation that it will use."""
    method = METHODS[given["method"]]
    chosen = {**defaults_of(method.settings), **method.fixed}
    parts: dict[str, Any] = {"method": method}
    if "backend" in chosen:
        parts["backend"] = BACKENDS[_implied_backend(given) or chosen["backend"]]
    if "formulation" in chosen:
        parts["formulation"] = FORMULATIONS[given.get("formulation") or chosen["formulation"]]
    if "treatment" in chosen and given.get("treatment") is not None:
        parts["treatment"] = TREATMENTS[str(given["treatment"])]
    return parts


def settings_of(method: str, given: Mapping[str, Any] | None = None) -> set[str]:
    """Name the settings that a method takes; with `given`, those of its other parts too."""
    parts = _parts({**given, "method": method}).values() if given else [METHODS[method]]
    return {"method", "reduce", "trace", *(name for part in parts for name in part.settings)}


def configure(options: SolverOptions, folder: Path = Path()) -> SolverOptions:
    """Fill in every setting that the chosen parts use, and refuse any other.

    A combination that cannot work raises `Unsupported`, and a wrong value `InputError`.

    Paths start from `folder`.
    """
    given = located(options.given(), folder)  # parsing `options` has checked the shared settings
    name = given["method"] = implied_method(given)
    if "subproblem" in given:
        SUBPROBLEM.check("subproblem", given["subproblem"])
        given.setdefault("formulation", "paired")
    parts = _parts(given)
    method, taken = parts["method"], settings_of(name, given)
    for key, value in given.items():
        if key not in taken and method.fixed.get(key) != value:
            raise _not_taken(key, given)
    require(f"the {name} method", method.requires, method.install)
    chosen = SolverOptions.parse({**_defaults(name, parts), **method.fixed}).given() | given
    for kind, part in parts.items():
        for key, setting in own_settings(part).items():
            if key in _RESERVED or hasattr(SolverOptions, key):
                # A study skips a broken plug-in, but the user can mend a function.
                error = InputError if part in REGISTRIES[kind].own.values() else Unsupported
                raise error(f"the {kind}'s setting {key!r} has a name that valvebench uses")
            value = chosen.get(key, setting.default)
            # A part's own setting that is unset stays, as None, for the part to read.
            chosen[key] = None if value is None else setting.check(key, value, folder)
    if chosen.get("restarts") and not FORMULATIONS[chosen["formulation"]].pairs:
        raise Unsupported(f"restarts needs pairs, which formulation {chosen['formulation']} lacks")
    if "backend" in parts:
        chosen["backend"] = _implied_backend(given) or chosen["backend"]
        _configure_backend(chosen, method, folder)
    return SolverOptions.model_construct(**chosen)


def _defaults(name: str, parts: Mapping[str, Any]) -> dict[str, Any]:
    method, usual = parts["method"], defaults_of(parts["method"].settings)
    if "formulation" not in parts or not parts["formulation"].pairs:
        return usual | {key: 0 for key in usual if key == "restarts"}
    if method.integers:
        raise Unsupported(f"method {name} cannot solve pairs; use signed or split, or a schedule")
    # A random point has a loss on every pipe, from which no good placement comes back.
    return usual | {key: "hydraulic" for key in usual if key == "start"} | dict(method.on_pairs)


def _not_taken(key: str, given: Mapping[str, Any]) -> InputError:
    takers = [label for label, part in every_part() if key in part.settings]
    if not takers:
        check_keys([key], (), "setting")
    who = f"method {given['method']}"
    if "backend" in given and takers[0].startswith("backend"):
        who = f"backend {given['backend']}"
    return InputError(f"{who} takes no {key}; {', '.join(takers).replace('method ', '')} would")


def backend_of(options: SolverOptions) -> Backend:
    """Return the backend that these configured options choose, adapted to their program."""
    return BACKENDS[str(options.backend)].using(options.given())


def _configure_backend(chosen: dict[str, Any], method: Method, folder: Path) -> None:
    name = chosen["backend"]
    BACKENDS[name].require(name)
    backend = BACKENDS[name].using(chosen)
    chosen |= backend.resolved
    who = f"the {name} backend" + (f" with {backend.program}" if backend.outside else "")
    if method.integers and not backend.integers:
        raise Unsupported(f"method {chosen['method']} needs integer variables, which {who} lacks")
    if method.sets_bonmin_options and not backend.takes_ipopt_options:
        raise Unsupported(f"method {chosen['method']} is BONMIN's; with {who}, use minlp")
    if method.refuses and (lacking := method.refuses(chosen, backend)):
        raise Unsupported(f"method {chosen['method']} needs {lacking}, which {who} lacks")
    has_pairs = FORMULATIONS[chosen.get("formulation", "signed")].pairs
    has_capped_rounds = has_pairs and not chosen.get("subproblem")
    if has_capped_rounds and not backend.gives_last_iterate:
        raise Unsupported(
            f"a schedule on pairs goes on from rounds that end at an iteration limit, where {who} "
            "returns no point; use the program bundled, or the formulation signed"
        )
    if chosen.get("warm_start") == "primal-dual" and not backend.duals:
        raise Unsupported(f"{who} returns no multipliers for a primal-dual warm start")
    usual = default_hessian(chosen.get("formulation", "")) if backend.takes_ipopt_options else ""
    chosen["hessian"] = chosen.get("hessian") or (
        usual if usual in backend.hessians else backend.hessians[0]
    )
    if chosen["hessian"] not in backend.hessians:
        raise Unsupported(f"{who} takes no hessian = {chosen['hessian']}")
    chosen["options"] = checked_options(backend, chosen.get("options") or {}, folder)
    if backend.follows_ipopt and "hessian_approximation" in chosen["options"]:
        raise InputError("choose the Hessian with the hessian setting, not hessian_approximation")
    refuse_unworkable(name, backend, chosen["options"])


def check_suits(options: SolverOptions, problem: ProblemOptions) -> None:
    for key in (options.model_extra or {}).keys() & type(problem).model_fields.keys():
        raise Unsupported(f"the solver's setting {key!r} has a name that valvebench uses")
    laws = FORMULATIONS[options.formulation].laws if options.formulation else ()
    if laws and problem.headloss not in laws:
        raise Unsupported(
            f"formulation {options.formulation} takes {' or '.join(laws)} head loss, "
            f"not {problem.headloss}"
        )
    if options.subproblem:
        if options.reduce or not problem.frozen:
            what = "reduce" if options.reduce else "check in EPANET"
            raise Unsupported(f"method {options.method} gives no design, so it takes no {what}")
        if problem.valves == 0:
            raise Unsupported(f"method {options.method} needs at least one valve")
    wanted = {f"control = {problem.control}": problem.control_kind.shares, "adjust": problem.adjust}
    asked = [name for name, is_wanted in wanted.items() if is_wanted]
    if asked and not METHODS[str(options.method)].controls:
        who = (
            f"method {options.method} and its equations" if options.formulation else options.method
        )
        raise Unsupported(f"{who} cannot do {' or '.join(asked)}; search can")
    if problem.adjust and options.reduce:
        raise Unsupported("reduce cannot do adjust; search needs no reduce, even on large networks")
