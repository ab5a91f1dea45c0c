"""The error that bad input raises, and help with wording it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from unicodedata import normalize

from .sentences import listed

# The surest signs first.
_TELLING = (
    r"unknown (keyword|option)|not a valid|bad value|licen[sc]e (error|expired|not)|no licen[sc]e",
    r"what\(\):|cannot open|error while loading|not (be )?found|not available|out of memory",
    r"^(?!Overall NLP).*(error|exception|fatal|invalid|assert)(?! *\.{3})",
)


class InputError(ValueError):
    """Something the user can fix. The message is one line that names the cause and the place."""


class Unsupported(InputError):
    """Choices that are each valid but cannot work together, or need a missing package."""


class StoreWarning(UserWarning):
    """Part of a results store cannot be read. The rest is used."""


@contextmanager
def place(name: str) -> Iterator[None]:
    """Name this place in any `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """An error for a misspelt name, with the nearest valid one."""
    choices = list(valid)
    message = f"unknown {kind} {str(name)!r}"
    plain = normalize("NFKC", str(name)).lower()
    alike = [choice for choice in choices if choice.lower() == plain]
    nearest = alike or get_close_matches(str(name), choices, n=1, cutoff=0.5)
    if nearest:
        message += f"; did you mean {nearest[0]!r}?"
    if len(choices) <= 12:
        message += f" (choose from {', '.join(choices)})"
    return InputError(message)


def some(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    first = listed(names[:most], ", ")
    return first if len(names) <= most else first + f" and {len(names) - most:,} more"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def telling_line(log: str) -> str:
    """The line of a program's output that says why it failed, or else its last."""
    lines = [" ".join(line.split()) for line in log.splitlines() if re.search(r"\w", line)]
    for pattern in _TELLING:
        for line in lines:
            if re.search(pattern, line, re.IGNORECASE):
                return line[:300]
    return lines[-1][:300] if lines else ""


def named(noun: str, name: str) -> str:
    """Such as "link 12"; but an ID such as link_12 says that itself."""
    return name if name.lower().startswith(noun) else f"{noun} {name}"
