"""Rewrite the forms of EPANET 1 that 2.2 still reads and 2.3 does not.

Every line keeps its number, so that later errors name the right one.
"""

import re
from dataclasses import replace
from itertools import count

from ..common.errors import InputError, some
from .inp_file import InpFile, keep_words

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def modernise(inp: InpFile) -> InpFile:
    lines = inp.text.split("\n")
    curves, pumps = _inline_pumps(inp, lines)
    options = _multiplier(inp, lines)
    warnings = []
    if pumps:
        warnings.append(f"pump {some(pumps)}: EPANET 1's inline curve is rewritten for EPANET 2.3")
    if options is not None:
        warnings.append("MULTIPLY in [DEMANDS] is rewritten as the DEMAND MULTIPLIER option")
    if not warnings:
        return inp
    end = max(header + len(body) for _, header, body in inp.sections()) + 1
    lines[end:end] = [*(["[CURVES]", *curves, ""] if curves else []), *(options or [])]
    return replace(inp, text="\n".join(lines), warnings=(*inp.warnings, *warnings))


def _inline_pumps(inp: InpFile, lines: list[str]) -> tuple[list[str], list[str]]:
    """A power; a head and a flow; or the shut-off head and two more heads and flows."""
    curves: list[str] = []
    pumps = []
    taken = {row[0].upper() for _, row in inp.rows("CURVES")}
    names = (name for n in count(1) if (name := f"PUMP_CURVE{n}") not in taken)
    for index, row in inp.rows("PUMPS"):
        numbers = row[3:]
        if not numbers or not all(map(_NUMBER.fullmatch, numbers)):
            continue
        if len(numbers) == 1:
            words = f"POWER {numbers[0]}"
        elif len(numbers) == 2 or len(numbers) >= 5:
            name = next(names)
            values = numbers if len(numbers) == 2 else [numbers[0], "0", *numbers[1:5]]
            points = zip(values[::2], values[1::2], strict=True)
            curves += (f"{name} {flow} {head}" for head, flow in points)
            words = f"HEAD {name}"
        else:
            raise InputError(
                f"{inp.name}, line {index + 1}: pump {row[0]} has {len(numbers)} numbers, but "
                "an inline curve takes 1, 2, 5 or 6"
            )
        lines[index] = keep_words(lines[index], 3, words)
        pumps.append(row[0])
    return curves, pumps


def _multiplier(inp: InpFile, lines: list[str]) -> list[str] | None:
    """The lines to add, or None without a MULTIPLY. The last multiplier in the file counts."""
    rows = [
        (index, row)
        for index, row in inp.rows("DEMANDS")
        if row[0].upper().startswith("MULT") and len(row) > 1 and _NUMBER.fullmatch(row[1])
    ]
    junctions = {row[0] for _, row in inp.rows("JUNCTIONS")} if rows else set()
    if not (rows := [(index, row) for index, row in rows if row[0] not in junctions]):
        return None
    for index, _ in rows:
        lines[index] = f";{lines[index]}"
    last, row = rows[-1]
    for index, option in inp.rows("OPTIONS"):
        if index > last and " ".join(option).upper().startswith("DEMAND MULT"):
            return []
    return ["[OPTIONS]", f"DEMAND MULTIPLIER {row[1]}", ""]
