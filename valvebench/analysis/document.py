"""A report's content, and its HTML and Markdown forms. All text is escaped here, and only here."""

import base64
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARKDOWN_ROWS = 200
_NUMERIC = re.compile(r"[-+]?[\d.,/]*(e[-+]?\d+)?%?( to [\d.]+)?")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    text: str
    lead: str = ""
    """Opening words, in bold."""


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> "Table":
        return cls(header, [[str(cell) for cell in row] for row in rows])

    @property
    def numeric(self) -> list[bool]:
        columns = range(len(self.header))
        return [all(_NUMERIC.fullmatch(row[k]) for row in self.rows) for k in columns]


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    figure: "Figure"

    def render(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        self.figure.savefig(
            buffer,
            format=kind,
            dpi=140,
            metadata={"Date": None} if kind == "svg" else {"Software": None},
        )
        return buffer.getvalue()

    @property
    def data_url(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.render('svg')).decode()}"


Block = Heading | Text | Table | Chart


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
    return environment.get_template("report.html").render(title=title, blocks=kinds)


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
    for block in blocks:
        match block:
            case Heading(text):
                parts.append(f"## {_escape(text)}")
            case Text(text, lead):
                parts.append(f"**{_escape(lead)}** {_escape(text)}" if lead else _escape(text))
            case Chart(name, caption):
                parts.append(f"![{name}](figures/{name}.png)\n\n{_escape(caption)}")
            case Table(header, rows):
                rule = ["--:" if right else "---" for right in block.numeric]
                cells = [[*map(_escape, row)] for row in (header, *rows[:MARKDOWN_ROWS])]
                parts.append(
                    "\n".join(f"| {' | '.join(row)} |" for row in (cells[0], rule, *cells[1:]))
                )
                if len(rows) > MARKDOWN_ROWS:
                    parts.append(
                        f"The first {MARKDOWN_ROWS} of {len(rows):,} rows; the HTML report has all."
                    )
    return "\n\n".join(parts) + "\n"
