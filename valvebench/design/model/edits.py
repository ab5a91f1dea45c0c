"""Edit a model's text in place. EPANET's own writer would drop comments and round every number."""

from collections import defaultdict
from copy import copy, deepcopy
from dataclasses import replace

from ...epanet.inp_file import InpFile, replace_word

DEFINING = ("JUNCTIONS", "PIPES", "VALVES")
"""The sections in which edits may define new IDs, in the order that EPANET needs them."""


class Edits:
    """Changes to one model, which leave every other line as it was. Lines count from 0."""

    def __init__(self, inp: InpFile) -> None:
        self.inp, self._lines = inp, inp.text.split("\n")
        self._spans = [
            (name, header, header + max((k for k, x in enumerate(body, 1) if x.strip()), default=0))
            for name, header, body in inp.sections()
        ]
        self._added: dict[str, list[str]] = {}
        self._first_edit = len(self._lines)

    def fork(self) -> "Edits":
        """These edits, to be added to apart. That is quicker than reading the text again."""
        other = copy(self)
        other._lines, other._added = self._lines.copy(), deepcopy(self._added)
        return other

    def comment_out(self, line: int) -> None:
        self._lines[line] = f";{self._lines[line]}"

    def replace_word(self, line: int, position: int, word: str) -> None:
        self.replace_line(line, replace_word(self._lines[line], position, word))

    def replace_line(self, line: int, text: str) -> None:
        self._lines[line] = text
        if text:
            self._first_edit = min(self._first_edit, line)

    def add(self, section: str, *lines: str) -> None:
        self._added.setdefault(section, []).extend(lines)

    def result(self) -> InpFile:
        """New lines end their section if the file has it in a usable place, or else start one.

        EPANET needs an ID defined above any line that uses it.
        """
        above = [span for span in self._spans if span[1] < self._first_edit]
        ends = {name: end for name, _, end in self._spans if name != "JUNCTIONS"}
        ends |= {name: end for name, _, end in above if name == "JUNCTIONS"}
        insertions, lines, defined = defaultdict[int, list[str]](list), self._lines.copy(), 0
        for name in dict.fromkeys([*DEFINING, "STATUS", "CONTROLS", "OPTIONS", *self._added]):
            exists = ends.get(name, -1) >= defined
            starts = {"JUNCTIONS": above[-1][1] - 1, "VALVES": defined}
            place = ends[name] if exists else starts.get(name, self._spans[-1][2])
            if added := self._added.get(name):
                header = [] if exists and not insertions[place] else ["", f"[{name}]"]
                insertions[place] += [*header, "; Added by valvebench", *added]
            if name in DEFINING:
                defined = place
        for place in sorted(insertions, reverse=True):
            lines[place + 1 : place + 1] = insertions[place]
        return replace(self.inp, text="\n".join(lines))


def export_of(inp: InpFile, holds: bool) -> bytes:
    """A design that fails says so in the first line of its title, which is all that some show."""
    title = "[TITLE]\nThis design FAILS its check in EPANET. Do not build it.\n\n"
    return (inp if holds else replace(inp, text=title + inp.text)).to_bytes()


def with_options(inp: InpFile, options: tuple[str, ...]) -> InpFile:
    """With these lines added to [OPTIONS]."""
    if not options:
        return inp
    (edits := Edits(inp)).add("OPTIONS", *options)
    return edits.result()
