"""Messages that keep their quantities as data, so that they can be printed in other units."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, Self

_SI = {"pressure": "m", "level": "m", "flow": "L/s", "speed": "m/s", "volume": "m³"}


class Amount(NamedTuple):
    """A quantity in our own unit. Without `digits`, it is one that the user gave."""

    kind: str
    value: float
    digits: int | None

    def __str__(self) -> str:
        style = "g" if self.digits is None else f"z,.{self.digits}f"
        return f"{self.value:{style}} {_SI[self.kind]}"


class Sentence(str):
    """Text in SI units, made of `parts` that are words or amounts. `+` keeps those parts."""

    parts: tuple[object, ...]

    def __new__(cls, *parts: object) -> Self:
        sentence = super().__new__(cls, "".join(map(str, parts)))
        sentence.parts = tuple(each for part in parts for each in getattr(part, "parts", [part]))
        return sentence

    def __add__(self, other: str) -> "Sentence":
        return Sentence(self, other)

    def __radd__(self, other: str) -> "Sentence":
        return Sentence(other, self)


def amount(kind: str, value: float | None, digits: int | None = None) -> str:
    """Write a quantity with its unit, or a dash for none."""
    return "-" if value is None else Sentence(Amount(kind, float(value), digits))


metres = partial(amount, "pressure")
"""Writes metres of pressure head."""


def listed(clauses: Iterable[str | None], separator: str = "; ") -> str:
    """Join clauses, leaving out any that is empty."""
    return Sentence(*[part for each in clauses if each for part in (separator, each)][1:])


def joined(*clauses: str | None) -> str:
    return listed(clauses)
