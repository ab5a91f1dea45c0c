"""Edit a model's text so that its demands are larger, or come at another time.

EPANET says what the model holds before the edit, and confirms what it holds afterwards.
"""

from math import gcd, isclose

import numpy as np

from ...common.errors import InputError, some
from ...epanet.inp_file import InpFile, quoted
from ...epanet.patterns import patterns_of
from ...epanet.toolkit import Count, LinkValue, NodeValue, Option, Time, open_project
from .contents import LINK_KINDS
from .edits import Edits

_PER_LINE = 12
"""Multipliers. EPANET reads at most 40 words of a line."""
_Factors = tuple[float, ...]


def _multiplier(inp: InpFile) -> float:
    with open_project(inp) as project:
        return float(project.get("getoption", Option.DEMAND_MULTIPLIER, kinds="d"))


def scale_demands(edits: Edits, factor: float) -> None:
    wanted = _multiplier(edits.inp) * factor
    edits.add("OPTIONS", f"DEMAND MULTIPLIER {wanted!r}")
    if not isclose(_multiplier(edits.result()), wanted):
        raise InputError(f"{edits.inp.name}: cannot scale the demands; check its DEMAND MULTIPLIER")


def _patterns(inp: InpFile) -> tuple[int, dict[str, _Factors], dict[tuple[str, str], _Factors]]:
    """The patterns' step; their factors; and those of each reservoir and pump that has some."""
    with open_project(inp) as project:
        patterns, users = patterns_of(project), dict[tuple[str, str], _Factors]()
        nodes, sources, links = (
            project.get("getcount", each) for each in (Count.NODES, Count.SOURCES, Count.LINKS)
        )
        pumps = (
            k + 1 for k in range(links) if LINK_KINDS[project.get("getlinktype", k + 1)] == "PUMP"
        )
        factors = list(patterns.values())
        for noun, kind, indices, what in (
            ("reservoir", "node", range(nodes - sources + 1, nodes + 1), NodeValue.PATTERN),
            ("pump", "link", pumps, LinkValue.PATTERN),
        ):
            for index in indices:
                if pattern := int(project.get(f"get{kind}value", index, what, kinds="d")):
                    users[noun, project.id(kind, index)] = factors[pattern - 1]
        return project.get("gettimeparam", Time.PATTERN_STEP, kinds="l"), patterns, users


def shift_demands(edits: Edits, earlier: int) -> None:
    """By that many seconds. Reservoirs and pumps get copies of their patterns, which stay.

    A model whose demands are the same at all times is left as it is.
    """
    inp, (step, patterns, users) = edits.inp, _patterns(edits.inp)
    if all(len(set(values)) <= 1 for values in patterns.values()):
        return
    if (finer := gcd(step, earlier)) < step:
        edits.add("TIMES", f"PATTERN TIMESTEP {finer} SEC")

    def write(name: str, values: _Factors, shift: int) -> _Factors:
        moved = np.roll(np.repeat(values or [1.0], step // finer), -shift // finer).tolist()
        lines = (moved[first : first + _PER_LINE] for first in range(0, len(moved), _PER_LINE))
        edits.add("PATTERNS", *(" ".join([quoted(name), *map(repr, line)]) for line in lines))
        return tuple(moved)

    for index, _ in inp.rows("PATTERNS"):
        edits.replace_line(index, "")  # EPANET would read the end of a very long comment as data
    moved = {name: write(name, values, earlier) for name, values in patterns.items()}
    # A source is a reservoir or a tank by its number of words, in either section.
    words = {
        ("reservoir", row[0]): (k, 2) for x in ("RESERVOIRS", "TANKS") for k, row in inp.rows(x)
    }
    for index, row in inp.rows("PUMPS"):
        places = (k for k in range(4, len(row), 2) if row[k - 1].upper().startswith("PATT"))
        words["pump", row[0]] = index, max(places, default=0)
    for number, user in enumerate(users):
        users[user] = write(kept := f"valvebench-kept-{number}", users[user], 0)
        if user in words:
            edits.replace_word(*words[user], kept)

    step, patterns, loaded = _patterns(edits.result())
    wrong = [f"pattern {name}" for name in moved if patterns.get(name) != moved[name]]
    wrong += [" ".join(user) for user in {*users, *loaded} if users.get(user) != loaded.get(user)]
    if wrong := wrong + ["PATTERN TIMESTEP"] * (step != finer):
        raise InputError(f"{inp.name}: cannot shift the demands, as EPANET misreads {some(wrong)}")
