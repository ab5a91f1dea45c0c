"""A report's table for a paper."""

import pandas as pd

from ..pages.document import MARK, Table

_SYMBOLS = {
    **{"α": r"$\alpha$", "β": r"$\beta$", "δ": r"$\delta$", "ρ": r"$\rho$"},
    **{"×": r"$\times$", "−": "$-$", "<": "$<$", ">": "$>$", "|": "$|$"},
    **{character: f"{{{character}}}" for character in "[]*"},
}
"""What pandas leaves unescaped, and LaTeX would misprint or take as an option of `\\\\`."""


def to_latex(table: Table) -> str:
    sides = "".join("r" if is_numeric else "l" for is_numeric in table.numeric)
    frame = pd.DataFrame(table.rows, columns=table.header)
    text = frame.to_latex(index=False, escape=True, longtable=True, column_format=sides)
    packages = "It needs the packages booktabs and longtable."
    return f"% {MARK}. {packages}\n{text.translate(str.maketrans(_SYMBOLS))}"
