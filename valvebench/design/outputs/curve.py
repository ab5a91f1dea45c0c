"""What each further valve of a sweep adds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...common.errors import count
from ...pages.display import Display
from ..result import Result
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


def _less(a: float | None, b: float | None) -> float | None:
    return None if a is None or b is None else a - b


def curve_of(results: Sequence[Result]) -> list[CurvePoint]:
    points = [CurvePoint(0, None, None, None, None, None)]
    for result in results:
        check = result.check if result.verified else None
        fall, last = _less(result.azp_without_valves, result.azp), points[-1]
        saved = check.water.saved if check and check.water else None
        further = _less(fall, last.fall), saved, _less(saved, last.saved)
        points.append(
            CurvePoint(
                result.settings["valves"],
                result.azp,
                fall,
                *further,
                check.payback if check else None,
            )
        )
    return points[1:]


def _payback(result: Result) -> Payback | None:
    return result.check.payback if result.check and result.verified else None


def with_own_paybacks(results: Sequence[Result]) -> list[Result]:
    """Add what each count's last valve pays back by itself, and the count to buy."""
    paybacks = {x.settings["valves"]: own for x in results if (own := _payback(x))}
    if not paybacks:
        return list(results)
    paybacks = {0: Payback(0, 0, None)} | paybacks
    years = results[-1].settings["payback_years"]
    # Not the last valve that pays by itself: two may pay together where neither does alone.
    best = max(sorted(paybacks), key=lambda n: years * paybacks[n].yearly_saving - paybacks[n].cost)

    def told(result: Result) -> Result:
        if not (result.check and (own := _payback(result))):
            return result
        own = replace(own, recommended_valves=best)
        if fewer := paybacks.get(result.settings["valves"] - 1):
            cost, saving = own.cost - fewer.cost, own.yearly_saving - fewer.yearly_saving
            own = replace(own, own_saving=saving, own_years=cost / saving if saving > 0 else None)
        return replace(result, check=replace(result.check, payback=own))

    return [told(result) for result in results]


def payback_cells(payback: Payback | None) -> list[str]:
    """The yearly saving and the years, as text."""
    if payback is None:
        return ["-", "-"]
    never = "never" if payback.cost else "-"
    return [
        f"{payback.yearly_saving:z,.0f}",
        never if payback.years is None else f"{payback.years:.1f}",
    ]


def own_years(payback: Payback | None) -> str:
    """The years in which the last valve pays for itself, as text."""
    if payback is None or payback.own_saving is None:
        return "-"
    return "never" if payback.own_years is None else f"{payback.own_years:.1f}"


def recommendation(result: Result) -> str:
    """Say how many valves to buy, if that is known. `result` is of the largest count."""
    if not (payback := _payback(result)) or (best := payback.recommended_valves) is None:
        return ""
    years, most = f"{result.settings['payback_years']:g} years", result.settings["valves"]
    if not best:
        return f"Buy no valve: no count up to {most} pays for itself in {years}."
    more = " That is the most that was tried, so try more." if best == most else ""
    return f"Buy {count(best, 'valve')}: that gains most in {years}, after the cost.{more}"


def curve_table(
    results: Sequence[Result], display: Display
) -> tuple[list[str], list[tuple[CurvePoint, list[str], list[str]]]]:
    """Give the headings of a sweep's figures, and each row's point, figures and links.

    Where resetting the existing PRVs has a row, that comes first, with -1 valves.
    """
    links = [[valve.link for valve in result.valves] for result in results]
    points, last = curve_of(results), results[-1].check
    if last and (alone := last.resetting):
        fall = last.azp_without_valves - alone.azp
        points.insert(0, CurvePoint(-1, alone.azp, fall, None, alone.saved, None, alone.payback))
        links.insert(0, list(alone.links))

    def pressures(values: list[float | None]) -> list[str]:
        return [display.pressure.figure(x, 3) for x in values]

    columns = [
        (f"AZP ({display.pressure.name})", pressures([x.azp for x in points])),
        ("fall", pressures([x.fall for x in points])),
        ("last valve", pressures([x.further_fall for x in points])),
    ]
    if any(point.saved is not None for point in points):
        volume = display.volume
        columns.append((f"saved ({volume.name}/day)", [volume.figure(x.saved, 1) for x in points]))
        columns.append(("last valve", [volume.figure(x.further_saved, 1) for x in points]))
    if any(point.payback for point in points):
        columns.append(("saving a year", [payback_cells(x.payback)[0] for x in points]))
        columns.append(("payback (years)", [payback_cells(x.payback)[1] for x in points]))
        columns.append(("last valve", [own_years(x.payback) for x in points]))
    rows = map(list, zip(*(cells for _, cells in columns), strict=True))
    return [name for name, _ in columns], list(zip(points, rows, links, strict=True))
