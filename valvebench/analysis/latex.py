"""A report's table for a paper."""

import re
import textwrap
from collections.abc import Iterator, Sequence

from ..pages.document import MARK, Table

_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "×": r"$\times$"},
    **{"α": r"$\alpha$", "β": r"$\beta$", "δ": r"$\delta$", "ρ": r"$\rho$", "−": "$-$"},
}
_PAGE_WIDTH, _PAGE_LINES = 78, 50
"""The characters and lines of \\footnotesize that fit the page of LaTeX's own `article`."""
_WIDEST_CELL, _BETWEEN = 24, 1
"""In characters: where a cell is wrapped, and the space between two columns."""


def _escape(text: str) -> str:
    return re.sub(r".", lambda found: _SPECIAL.get(found[0], found[0]), " ".join(text.split()))


def _lines(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False) or [""]


def _row(cells: Sequence[list[str]], right: Sequence[bool]) -> str:
    """A cell of several lines is a small table of its own."""
    parts = []
    for lines, side in zip(cells, right, strict=True):
        text = r" \\ ".join(map(_escape, lines))
        stack = rf"\begin{{tabular}}[t]{{@{{}}{'r' if side else 'l'}@{{}}}}{text}\end{{tabular}}"
        parts.append(stack if len(lines) > 1 else text)
    return " & ".join(parts) + r" \\"


def _filled(sizes: Sequence[int], room: int) -> Iterator[list[int]]:
    """The places of `sizes` in order, in groups that each fit in `room`."""
    group: list[int] = []
    for place, size in enumerate(sizes):
        if group and size + sum(sizes[each] for each in group) > room:
            yield group
            group = []
        group.append(place)
    yield group


def to_latex(table: Table) -> str:
    """Long cells are wrapped. A table that is still too wide or too long is cut into several.

    Each of those repeats the heading, and the columns of text that the table starts with.
    """
    right = table.numeric
    rows = [[_lines(cell, _WIDEST_CELL) for cell in row] for row in table.rows]
    widths = [
        max(map(len, [*title.split(), *(line for row in rows for line in row[column])]), default=0)
        for column, title in enumerate(table.header)
    ]
    header = [_lines(*each) for each in zip(table.header, (max(x, 1) for x in widths), strict=True)]
    labels = 2 if len(right) > 2 and not right[1] else 1
    sizes = [width + _BETWEEN for width in widths]
    heights = [max(map(len, row)) for row in rows]
    lines = [f"% {MARK}. It needs the booktabs package."]
    for columns in _filled(sizes[labels:], _PAGE_WIDTH - sum(sizes[:labels])):
        shown = [*range(labels), *(labels + column for column in columns)]
        sides = [right[column] for column in shown]
        top, *body = (_row([row[column] for column in shown], sides) for row in (header, *rows))
        for places in _filled(heights, _PAGE_LINES - max(map(len, header))):
            lines += [r"\par\noindent{\footnotesize\setlength{\tabcolsep}{3pt}%"]
            lines += [rf"\begin{{tabular}}{{{''.join('r' if side else 'l' for side in sides)}}}"]
            lines += [r"\toprule", top, r"\midrule", *(body[place] for place in places)]
            lines += [r"\bottomrule", r"\end{tabular}}\par\medskip"]
    return "\n".join([*lines, ""])
