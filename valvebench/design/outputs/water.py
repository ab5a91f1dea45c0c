"""How much less a network leaks with a design."""

import numpy as np

from ...epanet.window import DAY
from ..check.judge import Judge
from ..check.trial import Trial
from ..model.trace import Trace
from .findings import Water


def water_saved(judge: Judge, trial: Trial) -> Water | None:
    """From EPANET if the model has leaks, else from the user's figure, else nothing."""
    base, options = judge.rules.base, judge.settings
    if not trial.trace.complete:
        return None

    def a_day(volume: float, trace: Trace) -> float:
        return volume / sum(trace.spans) * DAY

    if base.leaked is not None and trial.trace.leaked is not None:
        before, after = a_day(base.leaked, base), a_day(trial.trace.leaked, trial.trace)
        return Water(before - after, after, before, estimated=False)
    if options.leakage is None:
        return None
    before = options.leakage / 100 * a_day(base.supplied, base)
    levels = (np.maximum(each.azp, 0) ** options.leak_exponent for each in (trial.trace, base))
    spans = trial.trace.spans, base.spans
    now, then = (np.average(x, weights=w) for x, w in zip(levels, spans, strict=True))
    after = before * float(now / then) if then else before
    return Water(before - after, after, before, estimated=True)
