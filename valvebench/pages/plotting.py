"""The look that all charts share."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

_WIDE_FONTS = "Noto Sans CJK JP", "Noto Sans", "Arial Unicode MS", "Microsoft YaHei", "Yu Gothic"
"""For names in scripts that matplotlib's own font lacks, if the system has any of these."""
STYLE: Any = {
    "font.family": ["DejaVu Sans", *sorted(set(get_font_names()).intersection(_WIDE_FONTS))],
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "svg.hashsalt": "valvebench",
}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
MOST_LINES = 14
WIDTH = 10.0


def panels(count: int, height: float = 3.2, columns: int = 3) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, height * rows + 0.2), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def line_style(index: int) -> dict[str, Any]:
    dashes = ("-", "--", "-.", ":")
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": dashes[index % len(dashes)],
        "linewidth": 1.7,
        "zorder": 2 + index % len(dashes) / 10,  # where lines coincide, the sparser is on top
    }


def short(label: str, width: int = 45) -> str:
    return textwrap.fill(label, width, max_lines=3, placeholder="…")


def only_the_best(shown: int, total: int) -> str:
    """For the caption of a figure that may have no room for every solver."""
    return f" Only the best {shown} of {total} solvers are drawn." if shown < total else ""


def legend(figure: Figure, labels: Iterable[str]) -> None:
    key(figure, [Line2D([], [], label=short(x, 36), **line_style(k)) for k, x in enumerate(labels)])


def key(figure: Figure, handles: Sequence[Line2D]) -> None:
    labels = [str(handle.get_label()) for handle in handles]
    drawn = figure.legend(handles, labels, loc="outside right upper", handlelength=3)
    needed = drawn.get_window_extent().height / figure.dpi + 0.3
    figure.set_figheight(max(figure.get_figheight(), needed))


def log_scale(axes: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers. Call it after plotting."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    narrow = which == "x" and axes.get_position().width < 0.25
    if high / low < 3:
        axis.set_major_locator(MaxNLocator(4))
    elif high / low < (30 if narrow else 300):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
