"""A design with its runs in EPANET: what it violates, and the AZP that it gives."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Floats
from ...epanet.inp_file import InpFile
from ..model.export import Prv, WrittenPrv
from ..model.trace import Trace
from .fire_results import Fires
from .overruns import Violations
from .rules import SPARE, Rules
from .year import LongRun


@dataclass(frozen=True, eq=False)
class Trial:
    """A design, and what EPANET made of it. A design that fails may not be run on every day."""

    valves: tuple[Prv, ...]
    options: tuple[str, ...]
    """The lines that were added to the model's [OPTIONS]."""
    written: list[WrittenPrv]
    model: InpFile
    days: list[tuple[Rules, Trace]]
    fires: tuple[Fires, ...] = ()
    """On each of the days, as far as they were tried."""
    long_run: LongRun | None = None
    """Of the model's own day, if its tanks were followed past the horizon."""

    @property
    def trace(self) -> Trace:
        """Of the model's own day."""
        return self.days[0][1]

    @property
    def new_valves(self) -> int:
        return sum(not prv.existing for prv in self.written)

    def _violations(self, spare: bool) -> Violations:
        found = {
            rule: rules.day.says(text)
            for rules, trace in reversed(self.days)
            for rule, text in rules.violations(trace, spare).items()
        }
        for fires in reversed(self.fires):
            found |= fires.violations(SPARE if spare else 1)
        if self.long_run:
            found = self.long_run.violations(spare) | found
        return found

    @cached_property
    def violations(self) -> Violations:
        """None at all means that the design holds."""
        return self._violations(spare=False)

    @cached_property
    def spare_violations(self) -> Violations:
        """Of rules that leave a little to spare, which is what a search keeps to."""
        return self._violations(spare=bool(self.valves))

    @cached_property
    def azp(self) -> float:
        return self.trace.mean_azp() if self.trace.times else math.nan

    @property
    def heads(self) -> Floats:
        """Valves × periods: the settings, as heads."""
        return np.array([prv.head for prv in self.written])

    @property
    def outlets(self) -> Floats:
        """Valves × periods: the lowest head that each outlet had."""
        lowest = self.trace.extremes.lowest[:-1, self.trace.head.shape[1] :].T
        return np.where(np.isfinite(lowest), lowest, self.heads)

    def gain_over(self, other: "Trial") -> float:
        """The fall in AZP, for as long as this trial ran."""
        if self.trace.complete:
            return other.azp - self.azp
        if not self.trace.times:
            return math.inf
        return other.trace.mean_azp(self.trace.times[-1] + self.trace.spans[-1]) - self.azp
