"""The days on which a design must hold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from ...common.sentences import amount
from ...epanet.inp_file import InpFile
from ...epanet.window import HOUR
from ...problem.options import seconds
from ..model.demands import scale_demands, shift_demands
from ..model.edits import Edits
from ..options import DesignOptions


@dataclass(frozen=True)
class Day:
    """The model with some edits, such as higher demands. They may not add or remove a part.

    A design holds on a day if the rules hold between it and the original, both run on that day.
    """

    name: str
    """Words that go before a violation, such as "with 10% more demand"."""
    edit: Callable[[Edits], None] | None = None
    scenario: InpFile | None = None
    """The user's own model of that day, in place of any edit."""

    def applied_to(self, model: InpFile) -> InpFile:
        if self.edit is None:
            return self.scenario or model
        self.edit(edits := Edits(model))
        return edits.result()

    def says(self, text: str) -> str:
        return f"{self.name}, " + text if self.name else text


DAYS = (Day(""),)
"""The first is the model as it is, on which AZP is measured."""


def _span(length: int) -> str:
    return f"{length / 60:g} min" if length % HOUR else f"{length // HOUR} h"


def _edit(percent: float, earlier: int, edits: Edits) -> None:
    if percent:
        scale_demands(edits, 1 + percent / 100)
    if earlier:
        shift_demands(edits, earlier)


def other_demand(percent: float, earlier: int) -> Day:
    """That much more demand, that many seconds earlier."""
    when = f" {_span(abs(earlier))} {'earlier' if earlier > 0 else 'later'}" * bool(earlier)
    name = f"with {percent:g}% more demand{when}" if percent else f"with demand{when}"
    return Day(name, partial(_edit, percent, earlier))


def days_for(options: DesignOptions) -> Iterator[Day]:
    """The modelled day first. A shift of several steps brings the smaller shifts with it."""
    yield from DAYS
    most, step = seconds(options.time_shift or "0"), seconds(options.step)
    sizes = [*range(step, most, step), most]
    shifts = dict.fromkeys([0, *(sign * size for size in sizes for sign in (1, -1))])
    for percent in dict.fromkeys([options.demand_margin, 0]):
        yield from (other_demand(percent, shift) for shift in shifts if percent or shift)
    for name, text, encoding in options.scenario:
        yield Day(f"in {name}", scenario=InpFile(name, text, encoding))


def checked_for(options: DesignOptions) -> str:
    """The days and the fire, in words."""
    parts = ["the modelled day"]
    if options.demand_margin:
        parts.append(f"{options.demand_margin:g}% more demand")
    if options.time_shift:
        parts.append(f"demand up to {_span(seconds(options.time_shift))} earlier or later")
    if options.demand_margin and options.time_shift:
        parts.append("both at once")
    parts += (name for name, _, _ in options.scenario)
    if options.has_fire:
        days = "the modelled day" if len(parts) == 1 else "each of those days"
        flows = sorted({flow or options.fire_flow or 0 for _, flow in options.hydrants})
        low, *high = flows or [options.fire_flow or 0]
        size = amount("flow", low) + (" to " + amount("flow", high[-1]) if high else "")
        return f"{', '.join(parts)}, and a fire of " + size + f" on {days}"
    alone = " alone" if len(parts) == 1 else ""
    return f"{', '.join(parts)}{alone}, and not for fire"
