"""A problem and its equations, for code of the user's own."""

from pathlib import Path
from typing import Any

from ..design.options import DesignOptions
from ..methods.configure import check_suits, configure
from ..methods.options import SolverOptions
from ..problem.problem import Problem
from ..solving.resolve import resolve
from ..spec.formulation import FORMULATIONS
from ..spec.spec import ProblemSpec


def load_problem(network: str | Path, valves: int | None = None, **settings: Any) -> Problem:
    """Read a network, and set up its frozen problem.

    Args:
        network: An `.inp` file, a network's name, or an instance's name.
        valves: How many to place. An instance has its own number.
        **settings: The problem's settings, as `solve` takes them.

    Returns:
        The `Problem`, for `build_spec` or `verify`.

    Raises:
        InputError: For a file or a setting that is wrong.

    Example:
        >>> valvebench.load_problem("net25", 3).network.n_links
        37
    """
    return resolve(network, {"valves": valves, **settings}, DesignOptions).build()


def build_spec(
    problem: Problem, formulation: str = "signed", at_most: bool = False, **settings: Any
) -> ProblemSpec:
    """Write a problem as equations.

    Args:
        problem: From `load_problem`.
        formulation: Which equations: `signed`, `split`, `paired` or a plug-in's.
        at_most: Whether fewer valves may be placed. If not, the number is exact.
        **settings: The formulation's own settings.

    Returns:
        The `ProblemSpec` of the whole mixed-integer problem.

    Raises:
        InputError: If the formulation is unknown, or cannot take this problem.

    Example:
        >>> valvebench.build_spec(valvebench.load_problem("net25", 3)).size()["binary"]
        74
    """
    options = configure(SolverOptions.parse({"formulation": formulation, **settings}))
    check_suits(options, problem.options)
    return FORMULATIONS[formulation].model(problem, at_most, options.given()).spec
