"""Nonlinear functions of one variable that a spec's terms may use.

A curve is written once, as an expression that NumPy, CasADi and Pyomo can each evaluate. Its
derivatives are written out for the one backend that has no automatic differentiation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..common.arrays import Floats


@dataclass(frozen=True)
class Maths:
    """The functions that operators do not cover, from one modelling layer."""

    abs: Callable[[Any], Any]
    log: Callable[[Any], Any]


NUMPY = Maths(np.abs, np.log)


class Curve(Protocol):
    """`shape` holds the constants that differ from term to term."""

    def value(self, x: Any, shape: Sequence[Any], maths: Maths) -> Any: ...

    def derivatives(self, x: Floats, shape: Sequence[Floats]) -> tuple[Floats, Floats]: ...

    def rescaled(self, unit: Floats, shape: Sequence[Floats]) -> tuple[Floats, Sequence[Floats]]:
        """The factor and shape with value(unit·x, shape) = factor·value(x, new shape)."""


@dataclass(frozen=True)
class SignedSquare:
    """x·|x|."""

    def value(self, x: Any, shape: Sequence[Any], maths: Maths) -> Any:
        return x * maths.abs(x)

    def derivatives(self, x: Floats, shape: Sequence[Floats]) -> tuple[Floats, Floats]:
        return 2 * np.abs(x), 2 * np.sign(x)

    def rescaled(self, unit: Floats, shape: Sequence[Floats]) -> tuple[Floats, Sequence[Floats]]:
        return unit**2, shape


@dataclass(frozen=True)
class SignedPower:
    """x·(x² + δ²)^((n − 1)/2): sign(x)·|x|ⁿ, smoothed within about δ = shape[0] of zero."""

    exponent: float

    def value(self, x: Any, shape: Sequence[Any], maths: Maths) -> Any:
        return x * (x * x + shape[0] ** 2) ** ((self.exponent - 1) / 2)

    def derivatives(self, x: Floats, shape: Sequence[Floats]) -> tuple[Floats, Floats]:
        n, delta2 = self.exponent, shape[0] ** 2
        square = x * x + delta2
        power = square ** ((n - 3) / 2)
        first = power * (n * x * x + delta2)
        return first, (n - 1) * x * power / square * (n * x * x + 3 * delta2)

    def rescaled(self, unit: Floats, shape: Sequence[Floats]) -> tuple[Floats, Sequence[Floats]]:
        return unit**self.exponent, [shape[0] / unit]


LAMINAR, TURBULENT = 2000.0, 4000.0
_SWAMEE_JAIN = np.log(10) ** 2 / 4


@dataclass(frozen=True)
class Darcy:
    """x·Re·f(Re) with Re = shape[0]·|x|, for EPANET's Darcy-Weisbach friction factor f.

    f is 64/Re in laminar flow, Swamee and Jain's formula in turbulent flow, and between them
    the cubic that meets both with their slopes. shape[1] is ε/3.7D; shape[2:] is that cubic.
    """

    @staticmethod
    def shape(reynolds: Floats, relative_roughness: Floats) -> tuple[Floats, ...]:
        rough = relative_roughness / 3.7
        end, slope, _ = _turbulent(np.full_like(rough, TURBULENT), rough)
        start, slope = 64 / LAMINAR, slope * LAMINAR
        # In u = Re/2000 − 1: f = start·(1 − u) + c2·u² + c3·u³.
        return reynolds, rough, 3 * end - slope - start, slope + start - 2 * end

    def value(self, x: Any, shape: Sequence[Any], maths: Maths) -> Any:
        per_x, rough, c2, c3 = shape
        reynolds = per_x * maths.abs(x)
        # The three ranges are joined with max(a, b) = (a + b + |a − b|)/2, which .nl can carry.
        high = (reynolds + TURBULENT + maths.abs(reynolds - TURBULENT)) / 2
        middle = (reynolds + LAMINAR + maths.abs(reynolds - LAMINAR)) / 2 - high + TURBULENT
        u = middle / LAMINAR - 1
        transitional = middle * (64 / LAMINAR * (1 - u) + u * u * (c2 + c3 * u))
        turbulent = high * _SWAMEE_JAIN / maths.log(rough + 5.74 * high**-0.9) ** 2
        return x * (transitional + turbulent - TURBULENT * (c2 + c3))

    def derivatives(self, x: Floats, shape: Sequence[Floats]) -> tuple[Floats, Floats]:
        per_x, rough, c2, c3 = shape
        re = np.maximum(per_x * np.abs(x), LAMINAR)
        u = re / LAMINAR - 1
        cubic = (
            64 / LAMINAR * (1 - u) + u * u * (c2 + c3 * u),
            (-64 / LAMINAR + u * (2 * c2 + 3 * c3 * u)) / LAMINAR,
            (2 * c2 + 6 * c3 * u) / LAMINAR**2,
        )
        f, df, ddf = np.where(re > TURBULENT, _turbulent(re, rough), cubic)
        second = np.sign(x) * per_x * (2 * f + re * (4 * df + re * ddf))
        return re * (2 * f + re * df), np.where(re > LAMINAR, second, 0.0)

    def rescaled(self, unit: Floats, shape: Sequence[Floats]) -> tuple[Floats, Sequence[Floats]]:
        return unit, [shape[0] * unit, *shape[1:]]


def _turbulent(re: Floats, rough: Floats) -> tuple[Floats, Floats, Floats]:
    """Swamee and Jain's friction factor, and its first two derivatives in Re."""
    viscous = 5.74 * re**-0.9
    y = rough + viscous
    log, dlog = np.log(y), -0.9 * viscous / (re * y)
    ddlog = 0.9 * 1.9 * viscous / (re * re * y) - dlog**2
    f = _SWAMEE_JAIN / log**2
    return f, -2 * f * dlog / log, f * (6 * (dlog / log) ** 2 - 2 * ddlog / log)
