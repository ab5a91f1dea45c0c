"""What each further valve of a sweep adds."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...methods.result import Result
from .findings import Payback


@dataclass(frozen=True)
class CurvePoint:
    """Metres of AZP, and cubic metres a day. `further` is over the point before."""

    valves: int
    azp: float | None
    fall: float | None
    further_fall: float | None
    saved: float | None
    further_saved: float | None
    payback: Payback | None = None


def over_horizon(results: Sequence[Result]) -> bool:
    """Once one design's AZP is over the horizon all must be, or a curve would mix two measures."""
    return any(result.check and result.check.repaired for result in results)


def _less(a: float | None, b: float | None) -> float | None:
    return None if a is None or b is None else a - b


def curve_of(results: Sequence[Result], in_epanet: bool) -> list[CurvePoint]:
    """`in_epanet` takes the AZPs over the horizon, of the designs that were checked."""
    points = [CurvePoint(0, None, None, None, None, None)]
    for result in results:
        check = result.check if result.verified else None
        shown = check if in_epanet and check else result
        fall, last = _less(shown.azp_without_valves, shown.azp), points[-1]
        saved = check.water.saved if check and check.water else None
        further = _less(fall, last.fall), saved, _less(saved, last.saved)
        points.append(
            CurvePoint(
                result.settings["valves"],
                shown.azp,
                fall,
                *further,
                check.payback if check else None,
            )
        )
    return points[1:]


def payback_cells(payback: Payback | None) -> list[str]:
    """The yearly saving and the years, as text."""
    if payback is None:
        return ["-", "-"]
    never = "never" if payback.cost else "-"
    return [
        f"{payback.yearly_saving:z,.0f}",
        never if payback.years is None else f"{payback.years:.1f}",
    ]
