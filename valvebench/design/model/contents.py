"""What EPANET loads from a model, by ID. Two files mean the same if their contents are the same."""

import math
from collections.abc import Iterator
from ctypes import c_double, create_string_buffer
from typing import Any

from ...epanet.patterns import patterns_of
from ...epanet.toolkit import Count, LinkValue, NodeValue, Option, Project

Part = tuple[str, str]
"""A kind, such as "link", and an ID."""
LINK_KINDS = "CV", "PIPE", "PUMP", "PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV"
_STATUSES = "CLOSED", "OPEN", "ACTIVE"
_OF_A_LINK = {"diameter": 0, "length": 1, "roughness": 2, "minor loss": 3, "setting": 5}
_OF_A_LINK |= {"power": 18, "leak area": 26, "leak expansion": 27}
_CURVE_OF = {"PUMP": 19, "GPV": 24, "PCV": 25}
_OF_A_TANK = {"level": 8, "diameter": 17, "lowest level": 20, "highest level": 21, "overflow": 26}
_OPTIONS = {"TRIALS": 0, "ACCURACY": 1, "HEADERROR": 5, "FLOWCHANGE": 6, "UNBALANCED": 14}
_OPTIONS |= {"CHECKFREQ": 15, "MAXCHECK": 16, "DAMPLIMIT": 17}
CONVERGENCE = tuple(_OPTIONS)
_OPTIONS |= {"EMITTER EXPONENT": 3, "DEMAND MULTIPLIER": 4, "HEADLOSS": 7, "VISCOSITY": 13}
_OPTIONS |= {"SPECIFIC GRAVITY": 12, "BACKFLOW ALLOWED": 24}
_TIMES = {"HYDRAULIC TIMESTEP": 1, "REPORT TIMESTEP": 5, "RULE TIMESTEP": 7}
STEPS = tuple(_TIMES)
_TIMES |= {"PATTERN TIMESTEP": 3, "PATTERN START": 4, "START CLOCKTIME": 10}
"""EPANET's codes for each of those."""
_NODE, _LINK, _VOLUME_CURVE = 6, 7, 19
_RELATIVE, _ABSOLUTE = 2e-5, 6e-5
"""A program that saves a model again keeps six digits, or four decimals."""


def same(one: Any, other: Any) -> bool:
    """But for rounding. An ID is text, even if it looks like a number."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(same, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
    return bool(one == other)


def units_of(project: Project) -> tuple[int, int]:
    """EPANET's codes for its units of flow and of pressure."""
    pressure = project.get("getoption", Option.PRESSURE_UNITS, kinds="d")
    return project.get("getflowunits"), int(pressure)


def convert(project: Project, units: tuple[int, int]) -> None:
    """From now on, it gives every number in these units."""
    project.call("setflowunits", units[0])
    project.call("setoption", Option.PRESSURE_UNITS, c_double(units[1]))


class ModelContents:
    """`parts` has each part's properties. `controls` and `rules` are in the file's order.

    A control is its link, setting, node, level, type and whether it is on. A rule is its priority,
    whether it is on, and its clauses, each of which ends with its number. `labels` names the rules.
    """

    def __init__(self, project: Project) -> None:
        self._project, count = project, lambda what: project.get("getcount", what)
        # Each list starts with no ID, as EPANET counts from 1 and gives 0 for none.
        self._nodes, self._links, self._patterns, self._curves = (
            ("", *project.ids(kind, count(getattr(Count, f"{kind.upper()}S"))))
            for kind in ("node", "link", "pattern", "curve")
        )
        self.parts: dict[Part, dict[str, Any]] = dict(self._settings())
        self.parts |= {("node", x): self._node(k) for k, x in enumerate(self._nodes) if k}
        self.parts |= {("link", x): self._link(k) for k, x in enumerate(self._links) if k}
        self.parts |= {("curve", x): self._curve(k) for k, x in enumerate(self._curves) if k}
        self.parts |= {("pattern", x): {"factors": v} for x, v in patterns_of(project).items()}
        self.controls = [self._control(k + 1) for k in range(count(Count.CONTROLS))]
        self.rules = [self._rule(k + 1) for k in range(count(Count.RULES))]
        self.labels = [self._label(k + 1) for k in range(len(self.rules))]

    def _number(self, getter: str, *arguments: int) -> float:
        return float(self._project.get(f"get{getter}", *arguments, kinds="d"))

    def _settings(self) -> Iterator[tuple[Part, dict[str, Any]]]:
        for name, code in _OPTIONS.items():  # as text, since any change of a tolerance counts
            yield ("option", name), {"value": f"{self._number('option', code):.6g}"}
        for name, code in _TIMES.items():
            yield ("option", name), {"value": self._project.get("gettimeparam", code, kinds="l")}
        driven, *pressures = self._project.get("getdemandmodel", kinds="iddd")
        yield ("option", "DEMAND MODEL"), {"value": tuple(pressures) if driven else ()}

    def _node(self, index: int) -> dict[str, Any]:
        project, kind = self._project, self._project.get("getnodetype", index)
        found: dict[str, Any] = {"kind": ("junction", "reservoir", "tank")[kind]}
        found["elevation"] = self._number("nodevalue", index, NodeValue.ELEVATION)
        if found["kind"] == "reservoir":
            pattern = self._number("nodevalue", index, NodeValue.PATTERN)
            return found | {"pattern": self._patterns[int(pattern)]}
        if found["kind"] == "tank":
            found["curve"] = self._curves[int(self._number("nodevalue", index, _VOLUME_CURVE))]
            return found | {x: self._number("nodevalue", index, k) for x, k in _OF_A_TANK.items()}
        usual = int(self._number("option", Option.DEMAND_PATTERN))
        found["demand"] = tuple(
            (base, self._patterns[project.get("getdemandpattern", index, k) or usual])
            for k in range(1, project.get("getnumdemands", index) + 1)
            if (base := self._number("basedemand", index, k))
        )
        return found | {"emitter": self._number("nodevalue", index, NodeValue.EMITTER)}

    def _link(self, index: int) -> dict[str, Any]:
        kind = LINK_KINDS[self._project.get("getlinktype", index)]
        start, end = self._project.get("getlinknodes", index, kinds="ii")
        found: dict[str, Any] = {"kind": kind, "start": self._nodes[start], "end": self._nodes[end]}
        found |= {name: self._number("linkvalue", index, code) for name, code in _OF_A_LINK.items()}
        found["status"] = _STATUSES[int(self._number("linkvalue", index, LinkValue.FIRST_STATUS))]
        curve = int(self._number("linkvalue", index, _CURVE_OF[kind])) if kind in _CURVE_OF else 0
        pattern = self._number("linkvalue", index, LinkValue.PATTERN) if kind == "PUMP" else 0
        found |= {"curve": self._curves[curve], "pattern": self._patterns[int(pattern)]}
        if kind in ("CV", "PIPE", "GPV") or (kind, found["status"]) == ("PUMP", "CLOSED"):
            found["setting"] = 1.0  # it has none, but EPANET keeps something else there
        return found

    def _curve(self, index: int) -> dict[str, Any]:
        points = range(1, self._project.get("getcurvelen", index) + 1)
        read = (self._project.get("getcurvevalue", index, k, kinds="dd") for k in points)
        return {"points": tuple(map(tuple, read))}

    def _control(self, index: int) -> tuple[Any, ...]:
        kind, link, setting, node, level = self._project.get("getcontrol", index, kinds="iidid")
        on = self._project.get("getcontrolenabled", index)
        return (
            self._links[link],
            setting,
            self._nodes[node],
            level if node else int(level),
            kind,
            on,
        )

    def _rule(self, index: int) -> tuple[Any, ...]:
        project, clauses = self._project, list[tuple[Any, ...]]()
        ifs, thens, elses, priority = project.get("getrule", index, kinds="iiid")
        for number in range(1, ifs + 1):
            word, kind, part, *test = project.get("getpremise", index, number, kinds="iiiiiid")
            name = {_NODE: self._nodes, _LINK: self._links}[kind][part] if kind <= _LINK else ""
            clauses.append((word, kind, name, *test))
        for side, actions in (("then", thens), ("else", elses)):
            for number in range(1, actions + 1):
                link, *action = project.get(f"get{side}action", index, number, kinds="iid")
                clauses.append((side, self._links[link], *action))
        return priority, project.get("getruleenabled", index), *clauses

    def _label(self, index: int) -> str:
        self._project.call("getruleID", index, label := create_string_buffer(64))
        return label.value.decode(self._project.inp.encoding, "replace")


def differences(before: ModelContents, after: ModelContents) -> dict[Part, dict[str, Any] | None]:
    """The properties that have changed: all of a new part's, and None for one that is gone."""
    found: dict[Part, dict[str, Any] | None] = dict.fromkeys(before.parts.keys() - after.parts)
    for part, now in after.parts.items():
        was = before.parts.get(part, {})
        whole = was.get("kind") != now.get("kind")
        if changed := {k: x for k, x in now.items() if whole or not same(was.get(k), x)}:
            found[part] = changed
    return dict(sorted(found.items()))
