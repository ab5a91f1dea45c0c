"""Spend EPANET runs on whichever of several repairs promises most."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from ...common.errors import count
from ..check.judge import Judge
from ..check.overruns import PRESSURE_TOLERANCE
from ..check.trial import Trial
from .raising import Repair
from .trials import WORTHWHILE, worth_a_run

_ABREAST = 2
"""Repairs that take a step at a time. It is the same for any `--jobs`, and so is the answer. More
would spread the runs too thinly for any repair to finish."""


def race(
    judge: Judge,
    started: list[Repair],
    newcomers: Iterator[Repair],
    beat: float,
    limit: float,
    found: Callable[[Trial], object],
    patience: float = math.inf,
    width: int = _ABREAST,
) -> bool:
    """Run the most promising repairs next, until the judge's work reaches `limit`.

    `width` repairs take a step at a time. `started` gains each newcomer that runs, and `found` is
    given each new best trial with an AZP under `beat`. No newcomer joins after `patience` of work
    without a gain. Returns whether all were tried.
    """
    last_gain = judge.work
    while judge.work < limit:
        alive = [each for each in started if not each.done and each.best_case < beat]
        alive.sort(key=lambda each: each.best_case)
        abreast = [each for each in alive[:width] if each.best_case < beat - worth_a_run(judge)]
        is_open = judge.work < last_gain + patience
        if is_open:
            hopeful = (each for each in newcomers if each.best_case < beat)
            joining = list(islice(hopeful, width - len(abreast)))
            started += joining
            abreast = [*abreast, *joining] or alive[:width]
        if not abreast:
            return is_open
        judge.side_by_side([partial(repair.step, beat) for repair in abreast])
        for best in sorted(filter(None, (x.best for x in abreast)), key=lambda trial: trial.azp):
            if best.azp < beat:
                if best.azp < beat - worth_a_run(judge):
                    last_gain = judge.work
                beat = best.azp - WORTHWHILE
                found(best)
    return False


def why_fewer(size: int, best: Trial, tried: list[Repair], exhausted: bool) -> str:
    """Why a race for `size` new valves ended with fewer; empty if it did not."""
    if (placed := best.new_valves) >= size:
        return ""
    ends = Counter[str]()
    for last in (repair.last for repair in tried):
        rules = last and [rule for rule in last.spare_violations if rule != "unfinished"]
        ends[f"broke the {rules[0]} rule" if rules else "gained nothing"] += 1
    have = f"{placed} of {count(size, 'valve')} placed" if placed else "no valve placed"
    parts = [f"{have}: no design found with more both holds and lowers AZP"]
    if reasons := ", ".join(f"{number} {end}" for end, number in ends.most_common()):
        parts.append(f"of {len(tried)} tried, {reasons}")
    rules_today, trace = best.days[0]
    if tight := int((rules_today.pressure.shortfall(trace)[0] > -PRESSURE_TOLERANCE).sum()):
        parts.append(f"at {count(tight, 'junction')} there is no pressure to spare")
    return "; ".join(parts if exhausted else [*parts, "a higher --effort tries more"])
