"""Turn EPANET's error report into one line that gives the cause and the place."""

import re

from ..common.errors import count
from .inp_file import InpFile, words

_ERROR = re.compile(r"^\s*(?:Input )?Error (\d+):? *(.*)\n(.*)", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.]*\d,\d+([eE][-+]?\d+)?")
_SUMMARY_CODES = {"200", "233"}
_DUPLICATE_ID = "215"
_LONGEST_ID = 31
_LONGEST_LINE = 1023
"""Bytes. EPANET reads the rest of a longer line as another line."""


def explain(inp: InpFile, report: str, fallback: str) -> str:
    errors = [
        match.groups()
        for line in re.finditer(r"^.*Error \d+", report, re.MULTILINE)
        if (match := _ERROR.match(report, line.start())) and match[1] not in _SUMMARY_CODES
    ]
    if not errors:
        return f"{inp.name}: EPANET cannot use the file: {fallback}{_hint(inp, inp.text)}"
    code, cause, quoted = errors[0]
    for number, line in enumerate(inp.text.split("\n"), 1):
        encoded = line.encode(inp.encoding, "replace")
        rest = encoded[_LONGEST_LINE:].decode(inp.encoding, "ignore")
        if words(rest) and quoted.strip()[:20] in rest:
            return (
                f"{inp.name}, line {number}: the line has {len(encoded):,} bytes, over EPANET's "
                f"limit of {_LONGEST_LINE:,}; shorten it, or its comment"
            )
    cause = " ".join(cause.split()).rstrip(":")
    place = inp.name
    cause = re.sub(r"in following line of (Rule \S+)", r"of \1 in [RULES] section", cause)
    if section := re.search(r"in \[(\w+)\] section", cause):
        wanted = words(quoted)
        lines = [index for index, row in inp.rows(section[1].upper()) if row == wanted]
        if lines:
            place += f", line {lines[-1 if code == _DUPLICATE_ID else 0] + 1}"
        commas = [word for word in wanted[1:] if _DECIMAL_COMMA.fullmatch(word)]
        if commas:
            cause = (
                f"{commas[0]} in [{section[1]}] has a decimal comma or a thousands separator; "
                "write numbers as 1234.5"
            )
        for word in wanted:
            if (size := len(word.encode(inp.encoding, "replace"))) > _LONGEST_ID:
                unit = "characters" if size == len(word) else f"bytes in {inp.encoding}"
                cause = f"an ID in [{section[1]}] has {size} {unit}, over EPANET's limit of 31"
                break
        cause += f": {' '.join(wanted)!r}"
    more = f" (and {count(len(errors) - 1, 'more error')})" if len(errors) > 1 else ""
    return f"{place}: {cause}{more}{_hint(inp, cause)}"


def _hint(inp: InpFile, text: str) -> str:
    if not inp.guessed or text.isascii():
        return ""
    return (
        f"; the file was read as {inp.encoding}, so if it has another code page, "
        "name it with --encoding, such as shift_jis or gbk"
    )


def explain_not_a_number(inp: InpFile) -> str:
    """EPANET reads `nan` and `inf` as numbers, and its heads then are not."""
    for index, line in enumerate(inp.text.split("\n")):
        for word in words(line)[1:]:
            if re.fullmatch(r"[-+]?(nan|inf|infinity)", word, re.IGNORECASE):
                return f"{inp.name}, line {index + 1}: {word} is not a usable number"
    return f"{inp.name}: EPANET's heads overflow; look for an extreme length, size or demand"
