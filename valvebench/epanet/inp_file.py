"""The text of an `.inp` file, however it was saved."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..common.arrays import digest
from ..common.errors import InputError
from ..common.reading import read_text
from .spaces import mend_spaces

_HEADER = re.compile(r"^[ \t]*\[(\w+)\].*$", re.MULTILINE)
_TOKEN = re.compile(r'"[^"]*"|[^ \t]+')


@dataclass(frozen=True)
class InpFile:
    """A model's text, with `\\n` line ends. It travels to workers in place of the file."""

    name: str
    text: str
    encoding: str = "utf-8"
    """An encoding that EPANET reads: UTF-8, or the file's own code page."""
    newline: str = "\n"
    warnings: tuple[str, ...] = ()
    guessed: bool = False
    """Whether `encoding` is only a guess."""

    @cached_property
    def content_hash(self) -> str:
        return digest(self.text)[:24]

    def to_bytes(self) -> bytes:
        return self.text.replace("\n", self.newline).encode(self.encoding)

    def sections(self) -> Iterator[tuple[str, int, list[str]]]:
        """Each section's name, its header's line index and its body, up to [END]."""
        for name, line, body in self._bodies:
            yield name, line, self.text[body].split("\n")[1:]

    @cached_property
    def _bodies(self) -> list[tuple[str, int, slice]]:
        found = []
        headers = list(_HEADER.finditer(self.text))
        line, position = 0, 0
        for header, following in zip(headers, [*headers[1:], None], strict=False):
            line += self.text.count("\n", position, header.start())
            position = header.start()
            name = header[1].upper()
            if name == "END":
                break
            found.append((name, line, slice(header.end(), following and following.start() - 1)))
        return found

    def rows(self, section: str) -> Iterator[tuple[int, list[str]]]:
        """The line index and the words of each data line in a section."""
        for name, header, body in self._bodies:
            if name == section:
                for index, line in enumerate(self.text[body].split("\n")[1:], header + 1):
                    if found := words(line):
                        yield index, found


def words(line: str) -> list[str]:
    return [word.strip('"') for word in _TOKEN.findall(line.partition(";")[0])]


def quoted(word: str) -> str:
    return f'"{word}"' if " " in word else word


def replace_word(line: str, position: int, word: str) -> str:
    """`line` with one word changed, and its spacing and comment as they were."""
    start, end = list(_TOKEN.finditer(line.partition(";")[0]))[position].span()
    return line[:start] + word + line[end:]


def keep_words(line: str, number: int, ending: str) -> str:
    """`line` with all but its first words replaced by `ending`, and its comment kept."""
    found = list(_TOKEN.finditer(line.partition(";")[0]))
    return line[: found[number].start()] + ending + line[found[-1].end() :]


def read_inp(path: Path, encoding: str | None = None) -> InpFile:
    text, newline, code_page = read_text(path, encoding)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    guessed = bool(code_page and not encoding)
    warning = f"the file is not UTF-8 and is read as {code_page}; set --encoding if IDs look wrong"
    warnings = (warning,) if guessed else ()
    return InpFile(str(path), mend_spaces(text), code_page or "utf-8", newline, warnings, guessed)
