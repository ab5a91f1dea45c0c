"""Tell the no-break spaces that belong to an ID from those that a word processor pasted.

EPANET splits a line at spaces and tabs alone, so `Zone<no-break space>2` is one ID to it.
"""

import re
from collections import defaultdict

_ODD = re.compile("[\u00a0\u202f\f]")
_WORD = re.compile(r"[^ \t\n;]+")
# At a word's edge it is a separator, unless it is half of a character of a multi-byte code page.
_EDGE = re.compile("(?<![^\x00-\x7f])[\u00a0\u202f]+$|^[\u00a0\u202f]+(?![^\x00-\x7f])|\f")
_NODES = ("JUNCTIONS", "RESERVOIRS", "TANKS")
_LINKS = ("PIPES", "PUMPS", "VALVES")
_TABLES = ("PATTERNS", "CURVES")


def mend_spaces(text: str) -> str:
    """Make each no-break space an ordinary one, but for those inside an ID."""
    if not _ODD.search(text):
        return text
    ids = _ids(text)
    return _WORD.sub(lambda word: word[0] if word[0] in ids else _ODD.sub(" ", word[0]), text)


def _ids(text: str) -> set[str]:
    """The words that work as IDs just as they are written."""
    rows: dict[str, list[list[str]]] = defaultdict(list)
    section = ""
    for line in text.split("\n"):
        words = _WORD.findall(line.partition(";")[0])
        if words and words[0].startswith("["):
            section = words[0].strip("[]\u00a0\u202f").upper()
        elif len(words) > 1:
            rows[section].append(words)

    def defined(sections: tuple[str, ...]) -> set[str]:
        return {row[0] for name in sections for row in rows[name]}

    links = [row for name in _LINKS for row in rows[name]]
    used = {word for table in rows.values() for row in table for word in row[1:]}
    nodes = defined(_NODES) & {word for row in links for word in row[1:3]}
    ends = {_ODD.sub(" ", word).split(" ")[0] for word in defined(_NODES)} | nodes
    found = nodes | {row[0] for row in links if len(row) > 3 and set(row[1:3]) <= ends}
    # A table that nothing uses keeps its name too, unless its first part is a name in use.
    for name in defined(_TABLES):
        if name in used or _ODD.split(name)[0] not in {*used, "1"}:
            found.add(name)
    found |= {row[1] for row in rows["RULES"] if row[0].upper() == "RULE"}
    return {word for word in found if not _EDGE.search(word)}
