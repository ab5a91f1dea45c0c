"""What the words above a list say of its columns and units."""

import re
from dataclasses import dataclass
from unicodedata import normalize

from ...epanet.quantities import spells
from ...epanet.units import FLOW_UNITS, PRESSURE_UNITS


@dataclass(frozen=True)
class Quantity:
    """What a list's numbers are. `units` has the size of each in the first, which is ours."""

    noun: str
    words: str
    """A pattern for the words that name it."""
    units: dict[str, float]

    @property
    def unit(self) -> str:
        return next(iter(self.units))


PRESSURE = Quantity(
    "pressure", r"press\w*|presi\w+|\w*druc?k|tlak|head|limits?|min|minimum", PRESSURE_UNITS
)
FLOW = Quantity("flow", r"\w*flows?|flowrate|q|debit|caudal|portata|vazao|\w*fluss", FLOW_UNITS)
JUNCTIONS = r"junctions?|junc|jct|nodes?|nodeid|junctionid|knoten|noeud|nodo|nudo|knoop|uzel|wezel"
LINKS = r"links?|pipes?|valves?|prvs?|candidates?|linkid|pipeid"
NAMES = r"ids?|names?|labels?|h[yi]drant\w*|idrant\w"
"""These may head the IDs, or the user's own names for the same places."""
ASKED = r"min|minimum|limits?|required|needed|target|fire"
"""These tell the column that is meant from others of its kind."""
_COUNTERS = r"no|nr|num|number|index|row|line|#"
_NOT_A_LIMIT = r"total|hgl|max|maximum"
_AMOUNT = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) *([^\d\s.,].*)?", re.IGNORECASE)
_OTHER = (
    r"zone|dma|district|area|notes?|comments?|remarks?|why|x|y|z"
    r"|elev\w*|level|height|dia\w*|length|demand|floors?|storeys|street|address"
    r"|easting|northing|type|year|priority|units?"
)
_FILLER = r"in|at|of|the|required|needed|min|minimum|fire|optional|gauge|g"


def words_of(text: str) -> list[str]:
    """In lower case and without accents. `MinPressure_psi` has three, and `L / s` one."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", normalize("NFKD", text)).lower()
    text = re.sub(r"\s*/\s*|\s+per\s+", "/", re.sub(r"[\u0300-\u036f^.]", "", text))
    words = []
    for word in re.findall(r"[^\W_]+(?:/[^\W_]+)*|[%#]", text):
        # "Pressure/bar" is a quantity over its unit.
        quantity, _, unit = word.partition("/")
        words += [quantity, unit] if _unit(unit) and not _unit(word) else [word]
    return words


def has(text: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(text))


def _unit(word: str) -> str | None:
    return next((name for name in (*PRESSURE.units, *FLOW.units) if spells(word, name)), None)


def units_in(text: str) -> set[str]:
    return set(filter(None, map(_unit, words_of(text))))


def amount_in(cell: str) -> tuple[float, set[str]] | None:
    """Read a number with a decimal point or comma, and its unit if it has one."""
    match = _AMOUNT.fullmatch(cell)
    after = match and match[2]
    if not match or (after and not (units_in(after) and len(words_of(after)) == 1)):
        return None
    return float(match[1].replace(",", ".")), units_in(after or "")


def unknown_unit(text: str) -> str | None:
    """Words in brackets, after "in" or with a stroke, that are no unit which we know."""
    expected = "|".join([_FILLER, PRESSURE.words, FLOW.words])
    places = re.findall(r"[(\[](.*?)[)\]]|\bin (.+)|(\S+/\S+)", text)
    for said in (each for match in places for each in match if each):
        if not all(_unit(word) or re.fullmatch(expected, word) for word in words_of(said)):
            return said
    return None


def role_of(heading: str, quantity: Quantity, ids: str = JUNCTIONS) -> str:
    """A column is of "ids", "names", "values" or "other" things; or nothing is known of it."""
    rival = FLOW if quantity.noun == PRESSURE.noun else PRESSURE
    units = units_in(heading)
    if has(heading, _NOT_A_LIMIT) or units - {*quantity.units}:
        return "other"
    if has(heading, quantity.words) and not has(heading, f"(?!{ASKED})(?:{rival.words})"):
        return "values"
    if has(heading, _OTHER) or has(heading, rival.words):
        return "other"
    if units:
        return "values"
    if has(heading, ids):
        return "ids"
    if has(heading, NAMES):
        return "names"
    return "other" if has(heading, _COUNTERS) else ""
