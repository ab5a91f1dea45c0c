"""Say when something cheaper would do: resetting the existing PRVs, or valves without timers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...common.errors import InputError, some
from ...common.sentences import metres
from ...problem.adjust import driven_links, working_prvs
from ...problem.problem import Problem, build_problem
from ..check.judge import Judge
from ..check.trial import Trial
from ..repair.trials import Cutoff, try_out
from ..result import Result

_WORTH_SAYING = 0.05
"""Metres of AZP: a smaller difference is lost in the error of any real model."""


def resetting_alone(problem: Problem) -> Problem | None:
    """With no new valve, and every PRV that can be adjusted; unless some are adjusted already."""
    network, prvs = problem.network, working_prvs(problem.network)
    names = tuple(sorted(prvs.keys() - driven_links(network.inp), key=prvs.__getitem__))
    if problem.options.adjust or not names:
        return None
    alone = problem.options.model_copy(update={"adjust": names, "valves": 0, "fix": ()})
    try:
        return build_problem(network, alone)
    except InputError:
        return None


def resetting_advice(problem: Problem, result: Result, reset: Result) -> tuple[str, bool]:
    """What `reset`, the answer to `resetting_alone`, gains; and whether that beats `result`."""
    own, alone = result.check, reset.check
    if reset.status != "solved" or alone is None or alone.azp is None:
        return "", False
    if (gain := alone.azp_without_valves - alone.azp) <= _WORTH_SAYING:
        return "", False
    beats = bool(result.valves and own and alone.azp < (own.azp or -np.inf))
    names = [valve.link for valve in reset.adjusted]
    flag = "all" if len(names) == len(working_prvs(problem.network)) else ",".join(names)
    words = f"resetting the existing PRV {some(names)} lowers AZP by " + metres(gain, 3)
    words += " to " + metres(alone.azp, 3) + (", which beats these new valves" if beats else "")
    return words + f", with nothing to buy: try --valves 0 --adjust {flag}", beats


def fixed_advice(judge: Judge, trial: Trial) -> Iterator[str]:
    """If the design holds and is nearly as good with each valve at its highest setting all day."""
    if not trial.valves or not judge.problem.usual_groups.any():
        return
    all_day = np.zeros(judge.network.n_steps, np.int64)
    valves, most = [replace(x, groups=all_day) for x in trial.valves], trial.azp + _WORTH_SAYING
    fixed = try_out(judge, valves, trial.options, Cutoff(judge, trial, most + _WORTH_SAYING))
    if not fixed.violations and fixed.azp <= most:
        yield (
            "with one setting all day these valves also hold, lose at most "
            + metres(_WORTH_SAYING)
            + " of AZP, and need no controller: try --control fixed"
        )
