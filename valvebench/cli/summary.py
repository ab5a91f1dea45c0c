"""A study's results in the terminal: a row for each solver, and the report's first screen."""

from pathlib import Path

import pandas as pd

from ..analysis.findings import findings_of
from ..analysis.sections.answer import answer
from ..analysis.sections.appendix import skipped
from ..pages.document import Text
from .output import figure, print_blocks, say, table


def print_summary(frame: pd.DataFrame, folder: Path) -> None:
    for found in findings_of(frame):
        rows = (
            [
                name,
                f"{solved}/{runs}",
                figure(loss, 1),
                found.verdict(name),
                figure(iterations, 0),
                figure(seconds, 2),
            ]
            for name, loss, solved, runs, seconds, iterations in found.table.itertuples()
        )
        measure = f"{found.measure.lower()} %"
        say()
        table(["solver", "solved", measure, "verdict", "iterations", "seconds"], rows)
        say()
        print_blocks(answer(found))
    print_blocks(block for block in skipped(frame) if isinstance(block, Text))
    say(f"\nReport: {folder / 'report.html'}")
