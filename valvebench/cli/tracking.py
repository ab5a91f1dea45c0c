"""`valvebench compare` and `history`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import flags
from .output import note, print_blocks, say

_THRESHOLDS = {
    "Worsening that is tolerated": {
        "max_success_drop": (float, "Percentage points; default 0."),
        "max_azp_increase": (float, "Metres; default 0.005."),
        "max_iteration_increase": (float, "Percent; default 2."),
        "max_instruction_increase": (float, "Percent; default 2."),
        "max_time_increase": (float, "Percent, beyond noise; default 25."),
    }
}


@flags.with_flags(_THRESHOLDS, _THRESHOLDS)
def compare(
    base: Annotated[
        str,
        Argument(
            help="From before a change: a results folder or results.csv; or with --study, a solver "
            "program or a Python environment."
        ),
    ],
    new: Annotated[str, Argument(help="The one from after it.")],
    study: Annotated[str | None, Option(help="Run this study on both sides, interleaved.")] = None,
    seeds: flags.Seeds = None,
    budget: Annotated[
        float | None, Option(help="Seconds after which no pair is added; 600.")
    ] = None,
    measure: flags.Measure = None,
    allow_missing: Annotated[
        bool, Option("--allow-missing", help="Pass even if one side lacks a solver or a problem.")
    ] = False,
    markdown: Annotated[bool, Option("--markdown", help="Print Markdown.")] = False,
    **thresholds: float | None,
) -> int:
    """Judge a change; exit with 1 on a regression, or if something cannot be compared."""
    from ..analysis.sections.comparison import comparison
    from ..api import studies
    from ..pages.document import to_markdown

    found = studies.compare(
        base,
        new,
        study=study,
        seeds=seeds,
        budget=budget,
        measure=measure,
        progress=note,
        **thresholds,
    )
    blocks = list(comparison(found, allow_missing))
    if markdown:
        say(to_markdown("Benchmark comparison", blocks))
    else:
        print_blocks(blocks)
    return int(found.regressed or found.empty or (bool(found.missing) and not allow_missing))


def history(
    sources: Annotated[
        list[Path], Argument(help="Results folders or results.csv files, the oldest first.")
    ],
    out: Annotated[Path, Option(help="The folder for the page.")] = Path("results/history"),
    overwrite: flags.Overwrite = False,
) -> None:
    """Draw results over many labels, and mark where they changed."""
    from ..analysis.tracking.history_page import FOR_GITHUB, PAGE, changes
    from ..api import studies

    print_blocks(changes(studies.history(sources, out, overwrite=overwrite)))
    say(f"\nPage: {out / PAGE}\nFor github-action-benchmark: {out / FOR_GITHUB}")
