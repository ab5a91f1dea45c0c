"""Carry a design's edits over from the original to another model of the same pipes.

EPANET says what each file means, and converts between their units. It then loads the result, and
whatever that lacks is refused by name.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ...common.errors import InputError, some
from ...epanet.inp_file import InpFile, quoted
from ...epanet.toolkit import open_project
from .contents import CONVERGENCE, STEPS, ModelContents, Part, convert, differences, same, units_of
from .edits import Edits

_NAMING_A_LINK = {"PIPES": 0, "VALVES": 0, "PUMPS": 0, "STATUS": 0, "LEAKAGE": 0, "VERTICES": 0}
_NAMING_A_LINK |= {"TAGS": 1, "ENERGY": 1}
"""The sections with rows that must go with their link, and the word that names it."""
_METRES, _FEET = 2, 4
"""EPANET's codes for the units of pressure that the specific gravity does not scale."""
_Changes = dict[Part, dict[str, Any] | None]


class _Order(NamedTuple):
    """A control or a rule: what it means, its lines, and what to call it."""

    meaning: tuple[Any, ...]
    lines: list[str]
    name: str


def _line(*words: object) -> str:
    return " ".join(quoted(x) if isinstance(x, str) else f"{x:.12g}" for x in words if x != "")


def _controls(model: InpFile, own: ModelContents, converted: ModelContents) -> Iterator[_Order]:
    rows = (row for _, row in model.rows("CONTROLS"))
    for row, was, now in zip(rows, own.controls, converted.controls, strict=True):
        numbers = {word: now[k] for word, k in ((2, 1), (7, 3)) if now[k] != was[k]}
        line = _line(*(numbers.get(place, word) for place, word in enumerate(row)))
        yield _Order(now, [line], f"the controls of link {now[0]}")


def _rules(model: InpFile, own: ModelContents, converted: ModelContents) -> Iterator[_Order]:
    blocks: list[list[list[Any]]] = []
    for _, row in model.rows("RULES"):
        blocks += [[]] if row[0].upper().startswith("RULE") else []
        blocks[-1].append(row)
    for rows, was, now, label in zip(blocks, own.rules, converted.rules, own.labels, strict=True):
        for row, before, after in zip(rows[1:], was[2:], now[2:], strict=False):
            row[-1] = after[-1] if after[-1] != before[-1] else row[-1]
        yield _Order(now, [_line(*row) for row in rows], f"rule {label}")


def _matches(these: Sequence[_Order], those: Sequence[_Order]) -> dict[int, int]:
    """For each of `these` that `those` have too, and in the same order: its place there."""
    found, start = {}, 0
    for place, order in enumerate(these):
        equal = (k for k in range(start, len(those)) if same(order.meaning, those[k].meaning))
        if (match := next(equal, None)) is not None:
            found[place], start = match, match + 1
    return found


def _both(
    original: list[_Order], design: list[_Order], other: list[_Order], refuse: Callable[[str], None]
) -> list[_Order]:
    """The other's, without those that the design drops, and with those that it adds."""
    kept = _matches(design, original)
    shared = {
        k: next((j for j, x in enumerate(other) if same(order.meaning, x.meaning)), None)
        for k, order in enumerate(original)
    }
    added = [order for place, order in enumerate(design) if place not in kept]
    own = [order for place, order in enumerate(other) if place not in shared.values()]
    dropped = [k for k in shared if k not in kept.values()]
    for name in (original[k].name for k in dropped if shared[k] is None):
        if any(order.name == name for order in (*own, *added)):
            refuse(f"both change {name}")
    # Order settles a tie, so each new one stays ahead of the next that all three have.
    places: list[tuple[float, int, _Order]] = []
    gone, ahead_of = {shared[k] for k in dropped}, len(other)
    for place, order in reversed(list(enumerate(design))):
        if place not in kept:
            places.append((ahead_of - 0.5, place, order))
        elif (theirs := shared[kept[place]]) is not None:
            ahead_of = theirs
    places += ((place, 0, order) for place, order in enumerate(other) if place not in gone)
    return [order for _, _, order in sorted(places, key=lambda each: each[:2])]


def _write_link(edits: Edits, name: str, link: dict[str, Any] | None, old_kind: str | None) -> None:
    def section(kind: str | None) -> str:
        return {"CV": "PIPES", "PIPE": "PIPES", "PUMP": "PUMPS"}.get(kind or "", "VALVES")

    stays = bool(link and old_kind and section(link["kind"]) == section(old_kind))
    rows = {
        index: title
        for title, word in _NAMING_A_LINK.items()
        if old_kind
        for index, row in edits.inp.rows(title)
        if row[word : word + 1] == [name] and (not word or row[0].upper() in ("LINK", "PUMP"))
    }
    for index, title in rows.items():
        if not stays or title in ("STATUS", "LEAKAGE"):
            edits.replace_line(index, "")
    if link is None:
        return
    kind, ends, status = link["kind"], (name, link["start"], link["end"]), link["status"]
    if (home := section(kind)) == "PIPES":
        sizes = (link[each] for each in ("length", "diameter", "roughness", "minor loss"))
        line = _line(*ends, *sizes, "CV" if kind == "CV" else status)
    else:
        setting, curve = (link["curve"], "") if kind == "GPV" else (link["setting"], link["curve"])
        line = _line(*ends, link["diameter"], kind, setting, link["minor loss"], curve)
    if home != "PUMPS" and stays:
        edits.replace_line(next(index for index, title in rows.items() if title == home), line)
    elif home != "PUMPS":
        edits.add(home, line)
    if link["leak area"] or link["leak expansion"]:
        edits.add("LEAKAGE", _line(name, link["leak area"], link["leak expansion"]))
    if kind != "CV" and (kind == "PUMP" or status != "ACTIVE" or old_kind):
        regulated = status == "ACTIVE" or (kind, status) == ("PUMP", "OPEN")
        edits.add("STATUS", _line(name, link["setting"] if regulated else status))


def _write(edits: Edits, other: ModelContents, changes: _Changes) -> None:
    """As much of `changes` as can be carried over. `other` then has all of them."""
    for (kind, name), changed in changes.items():
        old = other.parts.pop((kind, name), {})
        if changed is not None:
            other.parts[kind, name] = changed if "kind" in changed else old | changed
        now = other.parts.get((kind, name))
        if kind == "link":
            _write_link(edits, name, now, old.get("kind"))
        elif kind == "node" and now and not old and now["kind"] == "junction":
            edits.add("JUNCTIONS", _line(name, now["elevation"]))
            edits.add("DEMANDS", *(_line(name, *each) for each in now["demand"]))
            edits.add("EMITTERS", *[_line(name, now["emitter"])] * bool(now["emitter"]))
        elif kind == "curve" and now:
            for index in (index for index, row in edits.inp.rows("CURVES") if row[0] == name):
                edits.replace_line(index, "")
            edits.add("CURVES", *(_line(name, *point) for point in now["points"]))
        elif kind == "option" and now and name in STEPS:
            edits.add("TIMES", f"{name} {now['value']} SEC")
        elif kind == "option" and now and name == "UNBALANCED":
            extra = now["value"]
            edits.add("OPTIONS", f"{name} {'STOP' if extra == '-1' else f'CONTINUE {extra}'}")
        elif kind == "option" and now and name in CONVERGENCE:
            edits.add("OPTIONS", f"{name} {now['value']}")


def _read(model: InpFile, units: tuple[int, int]) -> tuple[ModelContents, dict[str, list[_Order]]]:
    """In those units."""
    with open_project(model) as project:
        own = contents = ModelContents(project)
        if units_of(project) != units:
            convert(project, units)
            contents = ModelContents(project)
    try:
        controls, rules = (list(read(model, own, contents)) for read in (_controls, _rules))
    except ValueError:
        raise InputError(
            f"{model.name}: EPANET does not read [CONTROLS] and [RULES] line by line; "
            "shorten any line of over 1,000 characters there"
        ) from None
    return contents, {"CONTROLS": controls, "RULES": rules}


@lru_cache(maxsize=1)
def merged(original: InpFile, design: InpFile, other: InpFile) -> InpFile:
    """`other`, with the design's new junctions and its links, curves, controls and rules."""

    def refuse(why: str) -> None:
        raise InputError(f"cannot carry {design.name} over to scenario {other.name}: {why}")

    with open_project(other) as project:
        units = units_of(project)
    (before, old), (after, new), (wanted, own) = (
        _read(x, units) for x in (original, design, other)
    )
    changes = differences(before, after)
    # A curve or a pattern that the design no longer needs may still serve the scenario.
    changes = {k: x for k, x in changes.items() if x or k[0] not in ("curve", "pattern")}
    for part, changed in changes.items():
        theirs = wanted.parts.get(part) if part not in before.parts else None
        if changed and theirs and not same(tuple(changed.items()), tuple(theirs.items())):
            refuse(f"each has its own {' '.join(part)}")
    needs = {"HEADLOSS": any("roughness" in (x or ()) for x in changes.values())}
    needs["SPECIFIC GRAVITY"] = units[1] not in (_METRES, _FEET)
    for name in (name for name, needed in needs.items() if needed):
        if after.parts["option", name] != wanted.parts["option", name]:
            refuse(f"they differ in the option {name}")

    _write(edits := Edits(other), wanted, changes)
    orders = {name: _both(old[name], new[name], own[name], refuse) for name in own}
    for section, each in orders.items():
        for index, _ in other.rows(section):
            edits.replace_line(index, "")
        edits.add(section, *(line for order in each for line in order.lines))
    try:
        loaded, found = _read(result := edits.result(), units)
    except InputError as error:
        refuse(f"EPANET refuses the two together, saying: {str(error).partition(': ')[2]}")
    lost = [
        f"{kind} {name}" + (f" ({', '.join(wrong)})" if wrong and kind != "option" else "")
        for (kind, name), wrong in differences(loaded, wanted).items()
        if name not in STEPS or kind != "option"  # which EPANET may shorten
    ]
    for section, each in orders.items():
        if not same(*(tuple(order.meaning for order in x) for x in (each, found[section]))):
            lost.append(f"[{section}]")
    if lost:
        refuse(f"it changes {some(lost)}; make that change in the original and the scenario too")
    return result
