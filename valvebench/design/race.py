"""Spend EPANET runs on whichever of several repairs promises most."""

from collections import Counter
from collections.abc import Callable, Iterator

from ..check.judge import Judge, Trial
from ..check.limits import PRESSURE_TOLERANCE
from ..common.errors import count
from .repair import Repair
from .trials import WORTHWHILE

_NEWCOMERS = 0.3
"""The share of the work that goes to first runs, as a valve's worth is unknown until it has one."""
_DOUBT_A_TRIAL = 0.75
"""What is left of a repair's promise after each whole trial's work. Most best cases are never met,
and without this the repair with the wildest one would take all the runs."""
_DOUBT_A_RUN = 0.9
"""The same for each run, however early it is cut short."""


def race(
    judge: Judge,
    started: list[Repair],
    newcomers: Iterator[Repair],
    beat: float,
    limit: float,
    found: Callable[[Trial], object],
) -> None:
    """Run the most promising repair next, until the judge's work reaches `limit`.

    `started` gains each newcomer that runs, and `found` is given each new best under `beat`.
    """
    began, on_newcomers = judge.work, 0

    def promise(repair: Repair) -> float:
        doubted = (beat - repair.best_case) * _DOUBT_A_TRIAL ** (repair.work / judge.run_work)
        return doubted * _DOUBT_A_RUN**repair.runs

    while judge.work < limit:
        alive = [each for each in started if not each.done and each.best_case < beat]
        wanted = not alive or on_newcomers < _NEWCOMERS * (judge.work - began)
        if wanted and (repair := next(newcomers, None)):
            started.append(repair)
            repair.finish(1, beat)
            on_newcomers += repair.work
        elif alive:
            repair = max(alive, key=promise)
            repair.step(beat)
        else:
            return
        if repair.best and repair.best.azp < beat:
            beat = repair.best.azp - WORTHWHILE
            found(repair.best)


def why_fewer(size: int, best: Trial, tried: list[Repair], exhausted: bool) -> str:
    """Why a race for `size` new valves ended with fewer; empty if it did not."""
    if (placed := best.new_valves) >= size:
        return ""
    ends = Counter[str]()
    for last in (repair.last for repair in tried):
        rules = [rule for rule in (last.spare_violations if last else ()) if rule != "unfinished"]
        ends[f"broke the {rules[0]} rule" if rules else "gained nothing"] += 1
    have = f"{placed} of {count(size, 'valve')} placed" if placed else "no valve placed"
    parts = [f"{have}: no design found with more both holds and lowers AZP"]
    if reasons := ", ".join(f"{number} {end}" for end, number in ends.most_common()):
        parts.append(f"of {len(tried)} tried, {reasons}")
    rules_today, trace = best.days[0]
    if tight := int((rules_today.pressure.shortfall(trace)[0] > -PRESSURE_TOLERANCE).sum()):
        parts.append(f"at {count(tight, 'junction')} there is no pressure to spare")
    return "; ".join(parts if exhausted else [*parts, "a higher --effort tries more"])
