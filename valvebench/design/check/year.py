"""Follow a design's tanks past the horizon, as one can take months to drain."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...epanet.window import DAY, YEAR
from ..model.trace import Trace, Tracer
from .horizon import WEEK, sound_horizon
from .overruns import Violations, unsolvable
from .rules import Rules

GO_ON = ("UNBALANCED CONTINUE 10",)
"""For [OPTIONS]. Few models get through a year without one step that EPANET cannot balance."""
_TIMES_AS_MANY, _MOST_INSTANTS = 5, 600_000
"""A year may take this many times the instants a day that the horizon takes without valves, and
at most one a minute. Beyond that a full tank is opening and shutting, and it would take hours."""
Runner = Callable[[Tracer, int, Callable[[Trace], bool]], Trace]
"""Runs one model, with `GO_ON`: with this tracer, for these seconds, while the function says so."""


class LongRun(NamedTuple):
    """A design's run past the horizon, and the rules that it is held to."""

    rules: Rules
    trace: Trace
    stuck: bool = False
    """Whether EPANET's steps grew too short to go on, while a tank was still falling."""

    def violations(self, spare: bool) -> Violations:
        """All count as storage, since no one period's setting is their cause."""
        rules, trace, base = self.rules, self.trace, self.rules.base
        before = frozenset[int]().union(*base.cut_off(base.has_demand).values())
        cut_off = {t: x - before for t, x in trace.cut_off(base.has_demand).items() if x - before}
        found = [
            *rules.storage(trace, spare),
            *unsolvable(rules.network, [], cut_off, trace.halted),
        ]
        if self.stuck:
            found += rules.unfinished(trace).items()
        return {"storage": found[0][1]} if found else {}

    @property
    def seconds(self) -> int:
        return self.trace.times[-1] if self.trace.times else 0


class Year:
    """The storage rule for a year, or for as long as the model works without valves.

    `rules` are those over the horizon, and the model's patterns repeat after `cycle` seconds.
    """

    def __init__(self, rules: Rules, cycle: int, tracer: Tracer) -> None:
        self.rules, self.cycle, self.tracer = rules, cycle, tracer
        usual = len(rules.base.times) * YEAR / max(rules.horizon, DAY)
        self._most_instants = min(_TIMES_AS_MANY * usual, _MOST_INSTANTS)
        self._year_rules: Rules | None = None

    def is_falling(self, trace: Trace) -> bool:
        """Whether a tank still falls at the end of a design's run over the horizon."""
        return _is_falling(self.rules, trace, max(self.cycle, DAY))

    def follow(self, design: Runner, without_valves: Runner, whole: bool) -> LongRun:
        """Run a design while a tank still falls, or else for the `whole` year."""

        def run(rules: Rules, end: int) -> LongRun:
            go_on = partial(_is_sound, rules) if whole else partial(self._is_in_doubt, rules)
            trace = self._run(design, end, go_on)
            stuck = len(trace.times) >= self._most_instants
            return LongRun(rules, trace, stuck and _is_falling(rules, trace, self._review))

        # The horizon's rules are the stricter, so keeping them spares the year without valves.
        first = run(self.rules, YEAR)
        if not first.violations(spare=True):
            return first
        rules = self._year_rules = self._year_rules or self._rules_from(without_valves)
        second = first._replace(rules=rules)
        if first.seconds <= rules.horizon and second.violations(spare=False):
            return second
        return run(rules, rules.horizon)

    def _rules_from(self, without_valves: Runner) -> Rules:
        def sound(base: Trace) -> int:
            return sound_horizon(self.rules.network, base, YEAR, self.rules.horizon, YEAR)[0]

        base = self._run(without_valves, YEAR, lambda so_far: sound(so_far) == YEAR)
        if not base.complete or sound(base) < YEAR:
            base = self._run(without_valves, min(sound(base), base.times[-1]), lambda _: True)
        return replace(self.rules, horizon=base.times[-1], base=base)

    def _is_in_doubt(self, rules: Rules, trace: Trace) -> bool:
        too_soon = trace.times[-1] < self.rules.horizon + self._review
        return _is_sound(rules, trace) and (too_soon or _is_falling(rules, trace, self._review))

    @property
    def _review(self) -> int:
        """The seconds between two looks at a run. Pumps' cycles can take days to repeat."""
        return max(self.cycle, WEEK)

    def _run(self, runner: Runner, end: int, go_on: Callable[[Trace], bool]) -> Trace:
        review = self.rules.horizon + DAY

        def at_reviews(trace: Trace) -> bool:
            nonlocal review
            if len(trace.times) >= self._most_instants:
                return False
            if (now := trace.times[-1]) < review:
                return True
            review = now + min(self._review, now - self.rules.horizon)  # often, at first
            return go_on(trace)

        return runner(self.tracer, end, at_reviews)


def _is_sound(rules: Rules, trace: Trace) -> bool:
    return not LongRun(rules, trace).violations(spare=False)


def _is_falling(rules: Rules, trace: Trace, span: int) -> bool:
    """Whether a tank would be too low within the year, if it fell on as in the last `span`."""
    now, lowest = trace.times[-1], rules.lowest_tank_heads(trace)
    earlier = trace.tank_heads[: np.searchsorted(trace.times, now - span, "right")]
    fall = np.min([rules.lowest_tank_heads(rules.base), *earlier], axis=0) - lowest
    return bool((lowest - fall * (YEAR - now) / span < rules.tank_floor(spare=True)).any())
