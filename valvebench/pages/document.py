"""A report's content, and its HTML and Markdown forms. All text is escaped here, and only here."""

import base64
import html
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import jinja2

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARK = "Written by valvebench"
MARKDOWN_ROWS = 200
_NUMBER = r"[-+]?[\d,]*\.?\d*(e[-+]?\d+)?"
_NUMERIC = re.compile(rf"{_NUMBER}(/\d+|%| to {_NUMBER}| \({_NUMBER} to {_NUMBER}\))?|closed")
"""A cell that is aligned right and sorted by its value. A version such as 3.14.9 is not one."""


@dataclass(frozen=True)
class Heading:
    """A section's title in a report."""

    text: str

    @property
    def anchor(self) -> str:
        """As GitHub makes it."""
        return re.sub(r"[^\w\- ]", "", self.text.lower()).replace(" ", "-")


@dataclass(frozen=True)
class Picker:
    """The HTML page's controls."""

    problems: Sequence[str]
    solvers: Sequence[str] = ()
    has_all: bool = True
    """Whether the first choice is that of all problems together."""


@dataclass(frozen=True)
class Text:
    """A paragraph of a report. `lead` goes first, in bold."""

    text: str
    lead: str = ""
    """Opening words, in bold."""


@dataclass(frozen=True)
class Table:
    """A table of a report, whose cells are plain text."""

    header: Sequence[str]
    rows: list[list[str]]
    name: str = ""
    """A table with a name is also written as LaTeX."""
    title: str = ""
    """A table with a title is a detail. The page folds it, and the Markdown has it at the end."""
    view: Literal["", "all", "one"] = ""
    """Whether the page shows it only for all problems together, or only for one that is picked."""

    @classmethod
    def of(
        cls,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        name: str = "",
        title: str = "",
        view: Literal["", "all", "one"] = "",
    ) -> "Table":
        return cls(header, [[str(cell) for cell in row] for row in rows], name, title, view)

    @property
    def numeric(self) -> list[bool]:
        columns = range(len(self.header))
        return [all(_NUMERIC.fullmatch(row[k]) for row in self.rows) for k in columns]


@dataclass(frozen=True)
class Chart:
    """A figure of a report, with its caption."""

    name: str
    caption: str
    figure: "Figure"
    problem: str | None = None
    """If given, the page shows it only while that problem is picked."""

    def render(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        metadata: Any = {
            "png": {"Software": MARK},
            "pdf": {"Creator": MARK, "CreationDate": None},
            "svg": {"Date": None},
        }
        if engine := self.figure.get_layout_engine():
            # Once for every format: `savefig` would lay it out, and draw it twice, for each.
            engine.execute(self.figure)
            self.figure.set_layout_engine(None)
        self.figure.savefig(buffer, format=kind, dpi=140, metadata=metadata[kind])
        return buffer.getvalue()

    @property
    def data_url(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.render('svg')).decode()}"


@dataclass(frozen=True)
class Zoomable:
    """A Plotly figure that the reader can zoom and hover over. Only an HTML page can have one."""

    name: str
    caption: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]


def hover(*lines: str) -> str:
    """Plotly reads a little HTML, so names are escaped."""
    return "<br>".join(html.escape(line, quote=False) for line in lines)


Block = Heading | Text | Table | Chart | Zoomable | Picker


def number(value: float | None, digits: int = 3) -> str:
    """With `digits` decimals, or a dash for none."""
    return "-" if value is None or math.isnan(value) else f"{value:z.{digits}f}"


def seconds(value: float) -> str:
    """To about three significant figures."""
    return number(value, 0 if value >= 100 else 1 if value >= 10 else 2 if value >= 1 else 3)


def to_html(title: str, blocks: Sequence[Block]) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    kinds = [(type(block).__name__, block) for block in blocks]
    maps = {b.name: [b.traces, b.layout] for b in blocks if isinstance(b, Zoomable)}
    plotly = files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8")
    return environment.get_template("report.html").render(
        title=title,
        blocks=kinds,
        maps=maps,
        plotly=plotly,
    )


def _escape(text: str) -> str:
    text = re.sub(
        r"([\\`*\[\]|~$#]|(?<!\w)_|_(?!\w)|(?<=\w):(?=//)|(?<=www)\.)",
        r"\\\1",
        " ".join(text.split()),
    )
    return (
        text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("@", "&#64;")
    )


def to_markdown(title: str, blocks: Sequence[Block]) -> str:
    parts = [f"# {_escape(title)}"]
    for block in sorted(blocks, key=lambda each: isinstance(each, Table) and bool(each.title)):
        match block:
            case Heading(text):
                parts.append(f"## {_escape(text)}")
            case Text(text, lead):
                parts.append(f"**{_escape(lead)}** {_escape(text)}" if lead else _escape(text))
            case Chart(name, caption):
                parts.append(f"![{name}](figures/{name}.png)\n\n{_escape(caption)}")
            case Table(header, rows):
                if block.title:
                    parts.append(f"### {_escape(block.title)}")
                rule = ["--:" if right else "---" for right in block.numeric]
                cells = [[*map(_escape, row)] for row in (header, *rows[:MARKDOWN_ROWS])]
                parts.append(
                    "\n".join(f"| {' | '.join(row)} |" for row in (cells[0], rule, *cells[1:]))
                )
                if len(rows) > MARKDOWN_ROWS:
                    parts.append(
                        f"The first {MARKDOWN_ROWS} of {len(rows):,} rows; see results.csv."
                    )
    return "\n\n".join(parts) + "\n"
