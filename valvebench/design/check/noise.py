"""Tell what a design does from what EPANET's own error does.

EPANET stops iterating at the file's ACCURACY. The error that is left moves the instant at which a
tank switches a pump, and that drift grows over a week. So two runs of the very same network can
differ by metres. Solving both more accurately cures it, but some models do not converge then.
"""

from collections.abc import Callable
from dataclasses import replace

from ...epanet.simulate import Halted
from ...epanet.toolkit import Option, open_project
from ...problem.problem import Problem
from .days import DAYS
from .judge import DayModel, Judge

_ACCURACY, _TRIALS = 1e-5, 500
"""The finest that EPANET takes from a file, and enough trials to reach that."""
ACCURATE = f"ACCURACY {_ACCURACY:.5f}", f"TRIALS {_TRIALS}"
_LOOSE = 1.5e-3
"""EPANET's own default is 0.001. A model at that accuracy is taken on trust until a check fails."""


def accurate_judge(make: Callable[[tuple[str, ...]], Judge], usual: Judge) -> Judge | None:
    """One that solves every run accurately; or None if EPANET then copes less well."""
    try:
        judge = make(ACCURATE)
    except Halted:
        return None
    copes = all(
        new.rules.horizon >= old.rules.horizon
        and len(new.rules.base.unbalanced) <= len(old.rules.base.unbalanced)
        for new, old in zip(judge.days, usual.days, strict=False)
    )
    return judge if copes else None


def options_for(
    problem: Problem, tick: Callable[[int], object], models: dict[str, DayModel] | None = None
) -> tuple[str, ...]:
    """ACCURATE, if the model breaks the rules against itself when it is solved accurately.

    `models` gains the runs that this took, for a judge to use again.
    """
    if not len(problem.network.tanks.nodes):
        return ()
    with open_project(problem.network.inp) as project:
        accuracy = project.get("getoption", Option.ACCURACY, kinds="d")
    if accuracy < _LOOSE:
        return ()
    no_fire = problem.options.model_copy(update={"fire_flow": None, "hydrants": ()})
    plain = replace(problem, options=no_fire)
    usual = Judge(plain, DAYS, tick, models=models)
    judge = accurate_judge(
        lambda options: Judge(plain, DAYS, tick, options=options, models=models), usual
    )
    return ACCURATE if judge and usual.rules.violations(judge.rules.base) else ()


def noise_warning(consequence: str) -> str:
    lines = " and ".join(ACCURATE)
    return f"EPANET's own error is too large at this model's settings, so {consequence} {lines}"
