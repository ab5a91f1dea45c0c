"""Read a solver's answer: an AMPL `.sol` file, or lines of a variable's name and its value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Floats, Ints
from .backend import Point

_OF_BOUNDS = "ipopt_zL_out", "ipopt_zU_out"
"""The suffixes that hold the multipliers of the bounds."""


@dataclass(frozen=True, eq=False)
class Sol:
    """In the order of the `.nl` file. `x` and `duals` are empty if the solver gave none."""

    message: str
    x: Floats
    duals: Floats
    code: int | None = None
    """AMPL's solve_result_num."""
    suffixes: dict[str, dict[int, float]] = field(default_factory=dict)

    def point(self, start: Floats, columns: Ints, rows: Ints, n_rows: int) -> Point:
        """Return the answer in a spec's order, with our sign for the multipliers.

        `columns` and `rows` give the spec's index of each variable and row of the `.nl` file.
        A variable that the file lacks keeps its value from `start`. Pairs add variables and rows,
        whose index is −1, and the multipliers are then left out.
        """
        x = start.copy()
        x[columns[columns >= 0]] = self.x[columns >= 0]
        has_bounds = bool(self.suffixes.keys() & {*_OF_BOUNDS})
        # A solver that has no multipliers may fill their place with zeros.
        if len(self.duals) != len(rows) or (rows < 0).any() or not (self.duals.any() or has_bounds):
            return Point(x)
        of_rows = np.zeros(n_rows)
        of_rows[rows] = -self.duals
        if not has_bounds:
            return Point(x, of_rows)
        of_bounds = np.zeros(len(x))
        for name in _OF_BOUNDS:
            values = self.suffixes.get(name, {})
            of_bounds[columns[list(values)]] -= list(values.values())
        return Point(x, of_rows, of_bounds)


def is_ampl(text: str) -> bool:
    return bool(re.search(r"^Options\s*$", text, re.MULTILINE))


def read_ampl(text: str) -> Sol:
    """Read the text of an AMPL `.sol` file. A `ValueError` says what is wrong, and where."""
    lines = [line.strip() for line in text.splitlines()]
    if "Options" not in lines:
        raise ValueError("it has no Options line")
    place = lines.index("Options")
    message = " ".join(" ".join(lines[:place]).replace("\b", "").split())

    def numbers(size: float) -> list[float]:
        nonlocal place
        if not 0 <= size < len(lines) - place:
            raise ValueError(f"it is cut short at line {len(lines)}")
        found = []
        for place in range(place + 1, place + 1 + int(size)):  # noqa: B020
            try:
                found.append(float(lines[place]))
            except ValueError:
                raise ValueError(f"line {place + 1}, {lines[place]!r}, is not a number") from None
        return found

    (size,) = numbers(1)
    # More than four options mean two fewer, and a tolerance after the counts.
    numbers(size - 2 if size > 4 else size)
    _, n_duals, _, n_values, *_ = numbers(5 if size > 4 else 4)
    duals, x = np.array(numbers(n_duals)), np.array(numbers(n_values))
    rest = "\n".join([*lines[place + 1 :], ""])
    code = re.search(r"^objno +\d+ +(-?\d+)", rest, re.MULTILINE)
    suffixes = {
        name: {int(line.split()[0]): float(line.split()[1]) for line in body.splitlines()}
        for name, body in re.findall(r"^suffix .*\n(\w+)\n((?:\d+ \S+\n)*)", rest, re.MULTILINE)
    }
    return Sol(message, x, duals, int(code[1]) if code else None, suffixes)


def read_named(text: str, names: Sequence[str]) -> Floats:
    """Read lines of a name and a value, as SCIP and Gurobi write. Others are taken as zero."""
    places, x, found = {name: place for place, name in enumerate(names)}, np.zeros(len(names)), 0
    for number, line in enumerate(text.splitlines(), 1):
        name, value, *_ = *line.split(), "", ""
        if name in places:
            try:
                x[places[name]], found = float(value), found + 1
            except ValueError:
                raise ValueError(f"line {number}: {value!r} is not a number") from None
        elif re.fullmatch(r"\w+\[.*\]", name):
            raise ValueError(f"line {number}: this problem has no variable {name}")
    if not found:
        raise ValueError("it is neither in AMPL's format nor a list of the .col file's names")
    return x
