"""Check and type a solver's options: as declared, or by IPOPT's and BONMIN's documentation."""

import contextlib
import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ..common.errors import InputError, unknown
from ..common.settings import Setting, declared, defaults_of
from .backend import Backend, OptionValue
from .option_files import with_file_read, with_full_paths

_NUMBER = re.compile(r"^(\w+) +(\S+) (<=?) +\( *(\S+)\) (<=?) +(\S+) *$", re.MULTILINE)
_STRING = re.compile(r'^(\w+) *\(".*"\)\n((?:.+\n)*)', re.MULTILINE)
_CHOICE = re.compile(r"^ +- (\S+)", re.MULTILINE)
_INTEGER = re.compile(r"<strong>(\w+)</strong>(?:(?!<strong>).)*?this integer option", re.DOTALL)
_BONMIN_REAL = re.compile(
    r"time_limit|_tol|_gap|cutoff|_factor|_radius|perturbation|on_small|threshold|_element"
    r"|_relax|_frequency|_frac|maxmin_crit"
)
"""BONMIN's documentation does not say which of its own numbers are integers. All but these are."""
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d+$)")
"""IPOPT reads 1d-3 as 1e-3."""
_STOPS = re.compile(r"(?<!piv)tol|acceptable|max_?it|iteration|gap|node_?limit|nodes", re.I)
"""How the names of options that end a solve look, in any solver."""
MOST_ITERATIONS = 3000
"""IPOPT's own limit, which other solvers are given too where they are compared with it."""


@dataclass(frozen=True)
class _Number:
    integer: bool
    lower: float
    upper: float
    excluded: tuple[float, ...]


@cache
def _documentation(program: str, mode: str) -> str:
    import casadi

    x, text = casadi.SX.sym("x"), io.StringIO()
    options = {"print_options_documentation": "yes", "print_advanced_options": "yes"}
    with contextlib.redirect_stdout(text):
        settings = {program: {**options, "print_options_mode": mode, "option_file_name": ""}}
        casadi.nlpsol("probe", program, {"x": x, "f": x * x}, settings)(x0=1)
    return text.getvalue()


@cache
def catalogue(program: str) -> dict[str, _Number | tuple[str, ...]]:
    """Return the range or the choices of each option of IPOPT, or of BONMIN and IPOPT."""
    text = _documentation(program, "text")
    integers = set(_INTEGER.findall(_documentation("ipopt", "doxygen")))
    if program == "bonmin":
        integers = {
            match[0] for match in _NUMBER.findall(text) if not _BONMIN_REAL.search(match[0])
        }
    found: dict[str, _Number | tuple[str, ...]] = {"sb": ("yes", "no")}  # undocumented
    for name, lower, above, _, below, upper in _NUMBER.findall(text):
        strict = tuple(float(end) for end, sign in ((lower, above), (upper, below)) if sign == "<")
        found[name] = _Number(name in integers, float(lower), float(upper), strict)
    for name, body in _STRING.findall(text):
        listed = re.search(r"Possible values: (.+)", body)
        found[name] = tuple(listed[1].split(", ") if listed else _CHOICE.findall(body))
    if program == "bonmin":
        own = {name: rule for name, rule in found.items() if name not in catalogue("ipopt")}
        return {**own, **catalogue("ipopt")}
    return found


def checked_options(
    backend: Backend, options: Mapping[str, Any], folder: Path = Path()
) -> dict[str, OptionValue]:
    """Check a user's options for this backend, and give each its type.

    Paths start from `folder`. They come back in full, as a solver runs in another folder.
    """
    if backend.follows_ipopt:
        options = with_file_read(options, folder)
    if backend.options is None and backend.outside:
        return with_full_paths(_for_a_program(backend, options), folder)
    if backend.takes_ipopt_options:
        return with_full_paths(typed(backend.program, options), folder)
    rules, checked = declared(backend.options or {}), {}
    solver = "solver" if backend.program == "ipopt" else backend.program
    for name, value in options.items():
        if not rules:
            raise InputError(f"unknown option {name!r}: this backend declares no solver options")
        if name not in rules:
            raise unknown(f"{solver} option", name, rules)
        checked[name] = rules[name].check(f"{solver} option {name}", value, folder)
    return checked


def _for_a_program(backend: Backend, options: Mapping[str, Any]) -> dict[str, OptionValue]:
    """Type the options that the bundled solver knows too, and pass on the others as they are.

    Only the program can say which options it has, and `probe.py` asks it.
    """
    passed_on: dict[str, OptionValue] = {}
    for name, value in options.items():
        if not re.fullmatch(r"\w[\w.:/-]*", name):
            raise InputError(f"{name!r} cannot be the name of a {backend.program} option")
        if backend.takes_ipopt_options:
            with contextlib.suppress(InputError):
                passed_on |= typed(backend.program, {name: value})
                continue
        passed_on[name] = value
    return passed_on


def hessian_options(backend: Backend, exact: bool) -> dict[str, OptionValue]:
    """Return IPOPT's options for one kind of Hessian, such that nothing else changes with it."""
    if exact:
        return {"hessian_approximation": "exact"}
    options: dict[str, OptionValue] = {"hessian_approximation": "limited-memory"}
    # Left alone, IPOPT and POUNCE also switch to the adaptive barrier rule. BONMIN never switches.
    if backend.program != "bonmin":
        options["mu_strategy"] = "monotone"
    # By default, L-BFGS spans only the nonlinear variables where the interface lists those.
    if backend.program != "pounce":
        options["hessian_approximation_space"] = "all-variables"
    return options


def base_options(
    backend: Backend, exact_hessian: bool, stock: bool = False, seconds: float = math.inf
) -> dict[str, OptionValue]:
    """Return the options that every solve gets: the declared defaults, or a quiet IPOPT."""
    if backend.follows_ipopt:
        options = {"print_level": 0, **hessian_options(backend, exact_hessian)}
        if backend.takes_ipopt_options:
            options["sb"] = "yes"
        else:
            # At `max_iter`, POUNCE would start again with the other barrier rule.
            options["mu_strategy_fallback"] = "no"
        if math.isfinite(seconds):
            options["time_limit" if backend.program == "bonmin" else "max_wall_time"] = seconds
        return options
    defaults = {} if stock else defaults_of(backend.options or {})
    return {name: value for name, value in defaults.items() if value is not None}


def _ipopt_accuracy(residual: float) -> dict[str, OptionValue]:
    """Return the options that ask IPOPT for unscaled residuals of this size."""
    return {
        **dict.fromkeys(("tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol"), residual),
        "acceptable_iter": 0,  # or it settles for less
        "bound_relax_factor": residual / 100,  # times a bound, which may be 100 m
        "max_iter": MOST_ITERATIONS,
    }


def accuracy_options(backend: Backend, residual: float) -> dict[str, OptionValue]:
    """Return the options that ask a backend for residuals of this size, if any are known."""
    if backend.accuracy is not None:
        return dict(backend.accuracy(residual))
    return _ipopt_accuracy(residual) if backend.follows_ipopt or backend.ipopt_names else {}


def stopping_rule(options: Mapping[str, OptionValue]) -> str:
    """List, as words, the options that say when a solve ends, but for its time limit."""
    shown = {name: f"{x:g}" if isinstance(x, float) else x for name, x in options.items()}
    words = (f"{name}={shown[name]}" for name in sorted(shown) if _STOPS.search(name))
    return " ".join(words) or "the solver's own defaults"


def typed(program: str, options: Mapping[str, Any]) -> dict[str, OptionValue]:
    """Convert options from text, TOML or Python to the types that the solver wants."""
    checked: dict[str, OptionValue] = {}
    for given, value in options.items():
        name = given.removeprefix(f"{program}.")
        rule = catalogue(program).get(name.removeprefix("resto."))
        if rule is None:
            raise unknown(f"{program.upper()} option", given, catalogue(program))
        convert = _number if isinstance(rule, _Number) else _word
        checked[name] = convert(f"{program.upper()} option {name}", value, rule)
    return checked


def _word(label: str, value: Any, choices: Any) -> str:
    word = {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)
    if "*" in choices:
        return word
    for choice in choices:
        if choice.lower() == word.lower():
            return choice
    raise unknown(f"value for {label}:", word, choices)


def _number(label: str, value: Any, rule: Any) -> int | float:
    kind, upper = (int, min(rule.upper, 2**31 - 1)) if rule.integer else (float, rule.upper)
    plain = _FORTRAN_EXPONENT.sub("e", value) if isinstance(value, str) else value
    number = Setting(kind, low=rule.lower, high=upper).check(label, plain)
    if number in rule.excluded:
        raise InputError(f"{label} must be between {rule.lower:g} and {upper:g}, not {value!r}")
    return number
