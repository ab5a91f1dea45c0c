"""A report's table for a paper."""

import re

from .document import Table
from .outputs import MARK

_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "×": r"$\times$"},
    **{"α": r"$\alpha$", "β": r"$\beta$", "δ": r"$\delta$", "ρ": r"$\rho$", "−": "$-$"},
}


def _escape(text: str) -> str:
    return re.sub(r".", lambda found: _SPECIAL.get(found[0], found[0]), " ".join(text.split()))


def to_latex(table: Table) -> str:
    header, *rows = (" & ".join(map(_escape, row)) + r" \\" for row in (table.header, *table.rows))
    columns = "".join("r" if right else "l" for right in table.numeric)
    lines = [f"% {MARK}. It needs the booktabs package.", rf"\begin{{tabular}}{{{columns}}}"]
    lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""]
    return "\n".join(lines)
